//! Follows people and other moving things from reading to reading.

use noctule_geometry::{Bounds, Point3};
use serde::{Deserialize, Serialize};

use crate::clusters::clusters_of;
use crate::config::{Role, TrackConfig};
use crate::observation::{Ending, Rays};

/// Returns in touching cells of this side are one thing.
const CELL_M: f32 = 0.2;
/// A few stray returns at a mask's edge are nobody.
const FEWEST_RETURNS: usize = 12;
const LEAST_SIZE_M: f32 = 0.25;
/// The middle of what is seen of a thing moves by this much as its hidden part changes.
const SLACK_M: f64 = 0.4;
const FEWEST_SIGHTINGS: usize = 3;

/// Where something was at one time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sighting {
    pub time_s: f64,
    /// The corners of what was seen of it, in the world frame.
    pub min: [f32; 3],
    pub max: [f32; 3],
}

impl Sighting {
    pub fn bounds(&self) -> Bounds {
        Bounds { min: self.min.into(), max: self.max.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    pub class: u8,
    /// In order of time.
    pub sightings: Vec<Sighting>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tracker {
    ended: Vec<Track>,
    active: Vec<Track>,
}

impl Tracker {
    pub fn observe(&mut self, rays: &Rays, roles: &[Role; 256], config: &TrackConfig) {
        let time_s = rays.observation.time_s;
        let age_s = |track: &Track| track.sightings.last().map_or(f64::INFINITY, |last| time_s - last.time_s);
        let lost = self.active.extract_if(.., |track| !(0.0..=config.max_gap_s).contains(&age_s(track)));
        self.ended.extend(lost.filter(|track| track.sightings.len() >= FEWEST_SIGHTINGS));

        let mut seen = Vec::from_iter(things_in(rays, roles).into_iter().map(Some));
        let mut pairs = Vec::new();
        for (number, track) in self.active.iter().enumerate() {
            let Some(last) = track.sightings.last().map(Sighting::bounds) else { continue };
            for (thing, (class, bounds)) in seen.iter().flatten().enumerate() {
                let moved_m = f64::from((bounds.centre() - last.centre()).norm());
                // Boxes that touch may be the head and the legs of one person.
                let is_in_reach =
                    moved_m <= SLACK_M + config.max_speed_m_per_s * age_s(track) || bounds.gap_m(&last) == 0.0;
                pairs.extend((*class == track.class && is_in_reach).then_some((moved_m, number, thing)));
            }
        }
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let sighting = |bounds: Bounds| Sighting { time_s, min: bounds.min.into(), max: bounds.max.into() };
        let mut is_matched = vec![false; self.active.len()];
        for (_, number, thing) in pairs {
            if let Some((_, bounds)) = seen[thing].take_if(|_| !is_matched[number]) {
                self.active[number].sightings.push(sighting(bounds));
                is_matched[number] = true;
            }
        }
        // A track must prove itself in consecutive readings.
        let mut was_seen = is_matched.into_iter();
        self.active.retain(|track| was_seen.next() == Some(true) || track.sightings.len() >= FEWEST_SIGHTINGS);
        self.active.extend(
            seen.into_iter().flatten().map(|(class, bounds)| Track { class, sightings: vec![sighting(bounds)] }),
        );
    }

    /// Those that were seen often enough to be real, in the order of their first sightings.
    pub fn tracks(&self) -> Vec<&Track> {
        let mut tracks = Vec::from_iter(
            self.ended.iter().chain(&self.active).filter(|track| track.sightings.len() >= FEWEST_SIGHTINGS),
        );
        tracks.sort_by(|a, b| a.sightings[0].time_s.total_cmp(&b.sightings[0].time_s));
        tracks
    }

    pub fn remove_classes(&mut self, classes: &[u8]) {
        [&mut self.ended, &mut self.active]
            .into_iter()
            .for_each(|tracks| tracks.retain(|track| !classes.contains(&track.class)));
    }
}

fn things_in(rays: &Rays, roles: &[Role; 256]) -> Vec<(u8, Bounds)> {
    let moving =
        rays.observation.classes().iter().enumerate().filter(|(_, class)| roles[usize::from(**class)] == Role::Moving);
    let mut returns: Vec<(u8, Point3<f32>)> = moving
        .filter_map(|(index, &class)| {
            rays.ray(index).filter(|ray| ray.ending != Ending::Open).map(|ray| (class, ray.end))
        })
        .collect();
    returns.sort_by_key(|(class, _)| *class);
    let cell_of = |(_, point): &(u8, Point3<f32>)| point.map(|metres| (metres / CELL_M).floor() as i32).into();
    let groups = returns.chunk_by(|a, b| a.0 == b.0).flat_map(|of_class| clusters_of(of_class, cell_of, 0.0));
    groups
        .filter(|group| group.len() >= FEWEST_RETURNS)
        .filter_map(|group| Some((group[0].0, Bounds::around(group.iter().map(|(_, point)| *point))?)))
        .filter(|(_, bounds)| bounds.size().max() >= LEAST_SIZE_M)
        .collect()
}
