//! Submaps and the links between them. There is no common frame.

use noctule_geometry::{Point3, Pose, Vector3};

use super::Contents;

/// Submaps, each in a frame of its own, linked only by relative poses.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SphereMap {
    pub(super) submaps: usize,
    /// Each item is in its own submap's frame.
    pub(super) contents: Contents,
    pub(super) links: Vec<Link>,
    pub(super) areas: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub ends: [usize; 2],
    /// From the second's frame to the first's.
    pub motion: Pose,
}

impl SphereMap {
    /// How many submaps there are. They are numbered in the order of their making.
    pub fn submaps(&self) -> usize {
        self.submaps
    }

    /// The two submaps of each link.
    pub fn links(&self) -> impl ExactSizeIterator<Item = [usize; 2]> {
        self.links.iter().map(|link| link.ends)
    }

    /// The names of the areas that the trail has passed through.
    pub fn areas(&self) -> &[String] {
        &self.areas
    }

    /// All items, each in its own submap's frame. [`Contents::moved`] brings them into one.
    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    /// The motion from each submap's frame to one submap's, over the fewest links; `None` where no links lead.
    ///
    /// Drift thus shows as seams far from that submap, and never near it.
    pub fn poses_around(&self, submap: usize) -> Vec<Option<Pose>> {
        let mut neighbours = vec![Vec::new(); self.submaps];
        for Link { ends: [first, second], motion } in &self.links {
            neighbours[*first].push((*second, *motion));
            neighbours[*second].push((*first, motion.inverse()));
        }
        let mut poses = Vec::from_iter((0..self.submaps).map(|own| (own == submap).then(Pose::identity)));
        let mut open =
            std::collections::VecDeque::from_iter((submap < self.submaps).then_some((submap, Pose::identity())));
        while let Some((own, pose)) = open.pop_front() {
            for &(next, motion) in &neighbours[own] {
                if poses[next].is_none() {
                    poses[next] = Some(pose * motion);
                    open.push_back((next, pose * motion));
                }
            }
        }
        poses
    }

    /// The place of the trail that is nearest to the middle of an area, whose name may be in any letter case.
    ///
    /// Returns its submap, the place in that submap's frame, and its distance from the trail outside the area.
    #[doc(hidden)]
    pub fn heart_of(&self, area: &str) -> Option<(usize, Point3<f32>, f32)> {
        let area = self.areas.iter().position(|name| is_same_area(name, area))? as u32;
        let (_, first) = self.contents.footprints.iter().find(|(footprint, _)| footprint.areas.contains(&area))?;
        let around = self.contents.moved(&self.poses_around(*first as usize));
        let (inside, outside): (Vec<_>, Vec<_>) = around
            .footprints
            .iter()
            .map(|(footprint, _)| footprint)
            .partition(|footprint| footprint.areas.contains(&area));
        let middle =
            inside.iter().map(|footprint| footprint.position.coords).sum::<Vector3<f32>>() / inside.len() as f32;
        let places = inside.iter().map(|footprint| footprint.position);
        let heart = places.min_by(|a, b| (a.coords - middle).norm().total_cmp(&(b.coords - middle).norm()))?;
        let margin_m =
            outside.iter().map(|footprint| (footprint.position - heart).norm()).fold(f32::INFINITY, f32::min);
        Some((*first as usize, heart, margin_m))
    }
}

pub fn is_same_area(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}
