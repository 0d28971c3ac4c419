//! What one view changes in the points, the spheres and the frontiers.

use std::f32::consts::TAU;

use noctule_geometry::{Point3, Sphere, Vector3};
use noctule_runtime::vectorized;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;

use crate::spheres::contents::{Motion, Obstacle, Owned};
use crate::spheres::{Contents, Frontier, SphereConfig, SphereView};

/// A sphere goes if it reaches out of a larger one by less than this share of its radius, and this share of the detail.
const REDUNDANT_WITHIN: [f32; 2] = [0.2, 0.4];
const CLIMBING_STEPS: usize = 2;
const RETRIED_SPHERES: usize = 10;
const FRONTIER_TRIES: usize = 6;
/// As shares of the frontiers' gap: how far outside its sphere one lies, and that sphere's least radius.
const FRONTIER_STEP: f32 = 0.5;
const FRONTIER_RADIUS: f32 = 0.8;
const LANES: usize = 16;

/// Positions by axis, so that the search for the nearest fills vectors.
struct Cloud(Vec<[[f32; LANES]; 3]>);

pub fn apply(
    contents: &mut Contents,
    (view, to_world): (&SphereView, &Motion),
    submap: u32,
    config: &SphereConfig,
    random: &mut ChaCha8Rng,
) {
    let (here, to_sensor) = (Point3::from(to_world.translation.vector), to_world.inverse());
    let is_in_range =
        |point: &Point3<f32>, margin_m: f32| (point - here).norm_squared() < (config.range_m + margin_m).powi(2);
    contents.obstacles.retain(|(obstacle, _)| {
        // The vaguer a point, the less deep it need be in the free volume to go.
        let (seen, margin_m) = (to_sensor * obstacle.position, (config.detail_m - obstacle.deviation_m).max(0.0));
        !(is_in_range(&obstacle.position, 0.0)
            && view.holds(&seen)
            && view.boundary.nearest_offset(&seen, margin_m, margin_m).is_none())
    });
    add_obstacles(&mut contents.obstacles, (view, to_world), submap, config.detail_m);

    let [least_m, most_m] = config.radius_m;
    let cloud =
        Cloud::new(contents.obstacles().filter(|point| is_in_range(point, most_m.max(3.0 * config.frontier_gap_m))));
    let seen = Cloud::new(view.obstacles.iter().map(|(point, _)| *point));
    let room_m = |centre: &Point3<f32>, boundary: Option<Vector3<f32>>| {
        boundary.map_or(most_m, |offset| offset.norm()).min(cloud.distance_m(&(to_world * centre)))
    };
    let mut near =
        Vec::from_iter(contents.spheres.extract_if(.., |(sphere, _)| is_in_range(&sphere.centre, sphere.radius_m)));
    let mut fresh = Vec::new();
    near.retain_mut(|(sphere, owner)| {
        let (centre, before_m) = (to_sensor * sphere.centre, sphere.radius_m);
        sphere.radius_m = before_m.min(seen.distance_m(&centre));
        sphere.radius_m =
            view.surfaces.nearest_offset(&centre, sphere.radius_m, 0.0).map_or(sphere.radius_m, |offset| offset.norm());
        if view.holds(&centre) {
            sphere.radius_m =
                sphere.radius_m.max(room_m(&centre, view.boundary.nearest_offset(&centre, most_m, sphere.radius_m)));
        }
        let is_too_small = sphere.radius_m < least_m.min(before_m);
        let has_changed = is_too_small || (sphere.radius_m - before_m).abs() > 0.1 * config.detail_m;
        fresh.extend((has_changed && sphere.radius_m >= least_m).then_some((*sphere, *owner)));
        !has_changed
    });
    for number in 0..config.samples {
        let Some(mut centre) = view.sample(random.random()) else { continue };
        let mut boundary = view.boundary.nearest_offset(&centre, most_m, 0.0);
        // Moving away from the nearest wall makes a sphere larger. Those that stay fill the corners.
        for _ in 0..number % (CLIMBING_STEPS + 1) {
            let Some(offset) = boundary else { break };
            let (further, radius_m) = (centre + offset * 0.5, offset.norm());
            let own = view.boundary.nearest_offset(&further, most_m, radius_m);
            (centre, boundary) = if own.is_none_or(|own| own.norm() > radius_m) { (further, own) } else { break };
        }
        let radius_m = room_m(&centre, boundary);
        fresh.extend((radius_m >= least_m).then_some((Sphere { centre: to_world * centre, radius_m }, submap)));
    }
    let added = merge(&mut near, fresh, config);
    renew_frontiers(&mut contents.frontiers, (&near, &added), (&cloud, is_in_range), config, random);
    contents.spheres.append(&mut near);
}

pub fn clear(contents: &mut Contents, sphere: Sphere, submap: u32, config: &SphereConfig, random: &mut ChaCha8Rng) {
    let is_near = |point: &Point3<f32>, margin_m: f32| sphere.depth_m(point) > -margin_m - config.frontier_gap_m;
    contents.obstacles.retain(|(obstacle, _)| sphere.depth_m(&obstacle.position) < 0.0);
    let added = merge(&mut contents.spheres, vec![(sphere, submap)], config);
    if !added.is_empty() {
        let cloud = Cloud::new(contents.obstacles().filter(|point| is_near(point, 3.0 * config.frontier_gap_m)));
        renew_frontiers(&mut contents.frontiers, (&contents.spheres, &added), (&cloud, is_near), config, random);
    }
}

/// Of two that are too close, the more certain stays. Other submaps keep their own, for matching.
fn add_obstacles(
    obstacles: &mut Owned<Obstacle>,
    (view, to_world): (&SphereView, &Motion),
    submap: u32,
    detail_m: f32,
) {
    let first = obstacles.partition_point(|(_, owner)| *owner < submap);
    let mut own = Cloud::new(obstacles[first..].iter().map(|(obstacle, _)| obstacle.position));
    for &(point, deviation_m) in &view.obstacles {
        let new = Obstacle { position: to_world * point, facing: to_world * -point.coords.normalize(), deviation_m };
        let rival = own.first_within(&new.position, detail_m).map(|place| first + place);
        match rival {
            None => obstacles.push((new, submap)),
            Some(rival) if deviation_m <= obstacles[rival].0.deviation_m => obstacles[rival].0 = new,
            Some(_) => continue,
        }
        own.put(rival.unwrap_or(obstacles.len() - 1) - first, &new.position);
    }
}

/// Returns those that were not redundant.
fn merge(spheres: &mut Owned<Sphere>, mut fresh: Owned<Sphere>, config: &SphereConfig) -> Owned<Sphere> {
    let covers = |large: &Sphere, small: &Sphere| {
        let slack_m = REDUNDANT_WITHIN[0] * small.radius_m + REDUNDANT_WITHIN[1] * config.detail_m;
        let reach_m = large.radius_m - small.radius_m + slack_m;
        (large.radius_m >= small.radius_m) & ((large.centre - small.centre).norm_squared() < reach_m * reach_m)
    };
    fresh.sort_by(|a, b| b.0.radius_m.total_cmp(&a.0.radius_m));
    fresh.retain(|&(new, owner)| {
        let is_needed = !spheres.iter().any(|(old, _)| covers(old, &new));
        if is_needed {
            spheres.retain(|(old, _)| !covers(&new, old));
            spheres.push((new, owner));
        }
        is_needed
    });
    fresh
}

fn renew_frontiers(
    frontiers: &mut Owned<Frontier>,
    (spheres, added): (&Owned<Sphere>, &Owned<Sphere>),
    (obstacles, is_in_range): (&Cloud, impl Fn(&Point3<f32>, f32) -> bool),
    config: &SphereConfig,
    random: &mut ChaCha8Rng,
) {
    let gap_m = config.frontier_gap_m;
    let is_within = |spheres: &Owned<Sphere>, point: &Point3<f32>, margin_m: f32| {
        spheres.iter().any(|(sphere, _)| (point - sphere.centre).norm_squared() < (sphere.radius_m + margin_m).powi(2))
    };
    // Spheres stop short of a wall, so it is the way ahead that tells a door from the gap before one.
    let is_unknown = |spheres: &Owned<Sphere>, Frontier { position, outward }: &Frontier| {
        !is_within(spheres, position, FRONTIER_STEP * gap_m / 2.0)
            && [0.0, 1.0, 2.0].iter().all(|gaps| obstacles.distance_m(&(position + outward * (gaps * gap_m))) > gap_m)
    };
    let mut near = Vec::from_iter(frontiers.extract_if(.., |(frontier, _)| is_in_range(&frontier.position, 0.0)));
    near.retain(|(frontier, _)| is_unknown(added, frontier) && is_within(spheres, &frontier.position, gap_m));
    // A stray point may have wiped out a door's frontiers, so old spheres are tried again too.
    let again = Vec::from_iter(spheres.sample(random, RETRIED_SPHERES));
    for (sphere, submap) in added.iter().chain(again).filter(|(sphere, _)| sphere.radius_m > FRONTIER_RADIUS * gap_m) {
        for _ in 0..FRONTIER_TRIES * (2.0 * sphere.radius_m / gap_m) as usize {
            let ((sin, cos), up) = (random.random_range(0.0..TAU).sin_cos(), random.random_range(-1.0..1.0f32));
            let outward = Vector3::new(cos, sin, 0.0) * (1.0 - up * up).sqrt() + Vector3::z() * up;
            let position = sphere.centre + outward * (sphere.radius_m + FRONTIER_STEP * gap_m);
            let is_apart = near.iter().all(|(other, _)| (other.position - position).norm_squared() > gap_m * gap_m);
            if is_apart && is_in_range(&position, 0.0) && is_unknown(spheres, &Frontier { position, outward }) {
                near.push((Frontier { position, outward }, *submap));
            }
        }
    }
    frontiers.append(&mut near);
}

impl Cloud {
    const NOWHERE: f32 = 1e15;

    fn new(points: impl Iterator<Item = Point3<f32>>) -> Self {
        let mut cloud = Self(Vec::new());
        points.enumerate().for_each(|(place, point)| cloud.put(place, &point));
        cloud
    }

    fn put(&mut self, place: usize, point: &Point3<f32>) {
        self.0.resize(self.0.len().max(place / LANES + 1), [[Self::NOWHERE; LANES]; 3]);
        (0..3).for_each(|axis| self.0[place / LANES][axis][place % LANES] = point[axis]);
    }

    fn distance_m(&self, point: &Point3<f32>) -> f32 {
        f32::from_bits(vectorized(
            #[inline(always)]
            || {
                let mut nearest = [f32::MAX.to_bits(); LANES];
                for group in &self.0 {
                    for (lane, nearest) in nearest.iter_mut().enumerate() {
                        *nearest = squared_m2(group, lane, point).to_bits().min(*nearest);
                    }
                }
                nearest.into_iter().fold(u32::MAX, u32::min)
            },
        ))
        .sqrt()
    }

    fn first_within(&self, point: &Point3<f32>, distance_m: f32) -> Option<usize> {
        let is_near = |group, lane| squared_m2(group, lane, point) < distance_m * distance_m;
        // The newest points are the likeliest to be seen again.
        let group =
            self.0.iter().rposition(|group| (0..LANES).map(|lane| u32::from(is_near(group, lane))).sum::<u32>() > 0)?;
        (0..LANES).find(|&lane| is_near(&self.0[group], lane)).map(|lane| group * LANES + lane)
    }
}

/// It is not negative, so its bits order as it does.
#[inline(always)]
fn squared_m2([x, y, z]: &[[f32; LANES]; 3], lane: usize, point: &Point3<f32>) -> f32 {
    (x[lane] - point.x).powi(2) + (y[lane] - point.y).powi(2) + (z[lane] - point.z).powi(2)
}
