//! Builds a sphere map: splits it into submaps, links them, and keeps them laid out around the robot.

mod update;

use anyhow::{Result, ensure};
use noctule_geometry::{Bounds, Point3, Pose, Sphere};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::contents::{Footprint, Motion};
use super::file::FURTHEST_M;
use super::icp::{self, Placement, Target};
use super::map::{Link, is_same_area};
use super::surfels::surfels;
use super::{Contents, SphereConfig, SphereMap, SphereView};

const FOOTPRINT_SPACING_M: f32 = 0.25;
/// A loop needs this many pairs of surfels, and may move the submap by this much.
const LOOP_PAIRS: usize = 150;
const LOOP_SHIFT_M: f32 = 1.2;

/// Builds a [`SphereMap`] from views and drifting poses.
///
/// ```
/// use noctule_geometry::{DepthImage, Pinhole, Point3, Pose, Ranges};
/// use noctule_mapping::{SphereConfig, SphereMapper, SphereView};
///
/// let config = SphereConfig::load(None, &[])?;
/// let wall = DepthImage::new(Pinhole::from_field_of_view([64, 48], 1.6), [64, 48], vec![4.0; 64 * 48]).unwrap();
/// let mut mapper = SphereMapper::new(config.clone());
/// mapper.insert(&SphereView::of_ranges(&Ranges::Depth(wall), &config), &Pose::identity())?;
/// let is_free = |z| mapper.contents().spheres().any(|sphere| sphere.depth_m(&Point3::new(0.0, 0.0, z)) > 0.0);
/// assert!(is_free(2.5) && !is_free(4.1));
/// # anyhow::Ok(())
/// ```
pub struct SphereMapper {
    config: SphereConfig,
    /// Its contents are only those of the submaps that no link leads to any more.
    map: SphereMap,
    /// The others, in the world frame.
    contents: Contents,
    /// From each of those to the world frame.
    poses: Vec<Option<Pose>>,
    last_pose: Option<Motion>,
    context_m: f32,
    random: ChaCha8Rng,
}

impl SphereMapper {
    /// With an empty map.
    pub fn new(config: SphereConfig) -> Self {
        Self {
            config,
            map: SphereMap::default(),
            contents: Contents::default(),
            poses: Vec::new(),
            last_pose: None,
            context_m: 0.0,
            random: ChaCha8Rng::seed_from_u64(0),
        }
    }

    /// Adds a reading. The world frame is any in which the poses are smooth, such as the odometry's.
    pub fn insert(&mut self, view: &SphereView, sensor_to_world: &Pose) -> Result<()> {
        let pose: Motion = sensor_to_world.cast();
        ensure!(
            pose.translation.vector.norm() < FURTHEST_M / 4.0 && pose.rotation.coords.sum().is_finite(),
            "the sensor's pose is not finite, or over 250 km from the origin; give it in a local frame"
        );
        let step = self.last_pose.replace(pose).map(|last| last.inv_mul(&pose));
        if let Some(step) = step.filter(|step| step.translation.vector.norm() <= self.config.jump_m) {
            self.context_m += step.translation.vector.norm() + self.config.submap_m_per_rad * step.rotation.angle();
            if self.context_m > self.config.submap_m {
                self.split();
            }
        } else {
            self.map = self.map();
            (self.contents, self.poses) = (Contents::default(), vec![None; self.map.submaps]);
            self.begin_submap();
        }
        let (here, submap) = (Point3::from(pose.translation.vector), self.submap());
        if self.contents.footprints.last().is_none_or(|(last, _)| (last.position - here).norm() > FOOTPRINT_SPACING_M) {
            self.contents.footprints.push((Footprint { position: here, areas: Vec::new() }, submap));
        }
        update::apply(&mut self.contents, (view, &pose), submap, &self.config, &mut self.random);
        Ok(())
    }

    /// Adds space that is known to be free without being seen, such as the robot's own, once there is a reading.
    pub fn clear(&mut self, sphere: Sphere) {
        if self.last_pose.is_some() && sphere.radius_m > 0.0 && sphere.centre.coords.norm() < FURTHEST_M / 4.0 {
            let (submap, radius_m) = (self.submap(), sphere.radius_m.min(self.config.radius_m[1]));
            update::clear(&mut self.contents, Sphere { radius_m, ..sphere }, submap, &self.config, &mut self.random);
        }
    }

    /// Says that the last reading was taken in an area of this name.
    pub fn label(&mut self, area: &str) {
        let Some((footprint, _)) = self.contents.footprints.last_mut() else { return };
        let areas = &mut self.map.areas;
        let number = areas.iter().position(|name| is_same_area(name, area)).unwrap_or(areas.len());
        areas.extend((number == areas.len()).then(|| area.to_owned()));
        footprint.areas.extend((!footprint.areas.contains(&(number as u32))).then_some(number as u32));
    }

    /// Ends the present submap, and begins one that is linked to it. Nothing happens before the first reading.
    pub fn split(&mut self) {
        let Some(Some(ended)) = self.poses.last().copied() else { return };
        if let Some(link) = self.loop_link().filter(|_| self.config.close_loops) {
            self.map.links.push(link);
        }
        let poses = self.map.poses_around(self.submap() as usize).into_iter().map(|pose| Some(ended * pose?));
        let poses = Vec::from_iter(poses);
        let motions = poses.iter().zip(&self.poses).map(|(new, old)| Some((*new)? * (*old)?.inverse()));
        (self.contents, self.poses) = (self.contents.moved(&Vec::from_iter(motions)), poses);
        let begun = self.begin_submap();
        self.map.links.push(Link { ends: [self.map.submaps - 2, self.map.submaps - 1], motion: ended.inv_mul(&begun) });
    }

    /// The submaps that links lead to from the present one, in the world frame.
    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    /// From each submap's frame to the world's; `None` where no links lead. The last is the present one.
    pub fn poses(&self) -> &[Option<Pose>] {
        &self.poses
    }

    /// The two submaps of each link.
    pub fn links(&self) -> impl ExactSizeIterator<Item = [usize; 2]> {
        self.map.links()
    }

    /// The map so far.
    pub fn map(&self) -> SphereMap {
        let mut map = self.map.clone();
        map.contents
            .append(self.contents.moved(&Vec::from_iter(self.poses.iter().map(|pose| Some((*pose)?.inverse())))));
        map
    }

    fn submap(&self) -> u32 {
        self.map.submaps as u32 - 1
    }

    /// Its frame is at the sensor, along the world's axes.
    fn begin_submap(&mut self) -> Pose {
        let pose = Pose::from(self.last_pose.unwrap_or_default().translation.cast::<f64>());
        self.poses.push(Some(pose));
        (self.map.submaps, self.context_m) = (self.map.submaps + 1, 0.0);
        pose
    }

    /// To the older submap that shares most surface with the present one.
    fn loop_link(&self) -> Option<Link> {
        let (present, obstacles) = (self.submap(), self.contents.obstacles.iter());
        let own = surfels(obstacles.clone().filter(|(_, submap)| *submap == present));
        let near = Bounds::around(own.iter().map(|surfel| surfel.position))?.grown(LOOP_SHIFT_M);
        let mut shares = vec![0; self.map.submaps];
        let older = obstacles.filter(|(obstacle, submap)| submap + 2 < present && near.contains(&obstacle.position));
        older.clone().for_each(|(_, submap)| shares[*submap as usize] += 1);
        let best = (0..shares.len()).max_by_key(|&submap| shares[submap])?;
        let target = Target::new(surfels(older.filter(|(_, submap)| (*submap as usize).abs_diff(best) <= 1)));
        let fit = icp::align(&own, &target, Placement::identity(), 10, false);
        let shift_m = (fit.motion * near.centre() - near.centre()).norm();
        let motion = self.poses[best]?.inv_mul(&(fit.motion.isometry.cast() * self.poses[present as usize]?));
        (fit.pairs >= LOOP_PAIRS && fit.is_firm && shift_m < LOOP_SHIFT_M)
            .then_some(Link { ends: [best, present as usize], motion })
    }
}
