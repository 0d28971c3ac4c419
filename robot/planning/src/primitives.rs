//! The pieces of constant acceleration that the search puts together.

use std::f32::consts::TAU;

use noctule_geometry::{Point3, Vector3};

use crate::Settings;

/// Slower than this, the robot counts as standing.
pub const RESTING_M_PER_S: f32 = 0.05;
const REST_DIRECTIONS: u8 = 16;
const LONGEST_LANDING_S: f32 = 1.0;
/// Braking stops short of standing, as a share of the usual speed.
const CRAWL_SHARE: f32 = 0.2;

#[derive(Clone, Copy, Debug)]
pub struct Primitive {
    pub position: Point3<f32>,
    pub velocity: Vector3<f32>,
    pub acceleration: Vector3<f32>,
    pub duration_s: f32,
}

impl Primitive {
    #[inline]
    pub fn position_at(&self, time_s: f32) -> Point3<f32> {
        self.position + (self.velocity + self.acceleration * (time_s / 2.0)) * time_s
    }

    /// The state at its end, with a landing's rounding taken out.
    #[inline]
    pub fn end(&self, ground_m: f32) -> (Point3<f32>, Vector3<f32>) {
        let (mut position, mut velocity) =
            (self.position_at(self.duration_s), self.velocity + self.acceleration * self.duration_s);
        if (position.z - ground_m).abs() < 1e-3 && velocity.z.abs() < 1e-3 {
            (position.z, velocity.z) = (ground_m, 0.0);
        }
        (position, velocity)
    }

    /// Positions at most `spacing_m` apart, without the first.
    #[inline]
    pub fn samples(&self, spacing_m: f32) -> impl DoubleEndedIterator<Item = Point3<f32>> {
        let fastest = self.velocity.norm().max((self.velocity + self.acceleration * self.duration_s).norm());
        let count = (fastest * self.duration_s / spacing_m) as u32 + 1;
        (1..=count).map(move |step| self.position_at(self.duration_s * step as f32 / count as f32))
    }
}

/// Long enough to change the speed by about half, so that slow and fast robots are searched alike.
pub fn duration_s(settings: &Settings) -> f32 {
    (0.44 * settings.speed_m_per_s / settings.acceleration_m_per_s2).max(0.3 / settings.speed_m_per_s)
}

/// Lists what the robot can do next, within its speed, acceleration and curvature.
pub fn successors(
    position: Point3<f32>,
    velocity: Vector3<f32>,
    (settings, speed_limit): (&Settings, f32),
    list: &mut Vec<Primitive>,
) {
    let (limit, duration_s, speed) = (settings.acceleration_m_per_s2, duration_s(settings), velocity.norm());
    // A robot that is too fast must always be able to slow down.
    let allowed = speed_limit.max(speed - 0.7 * limit * duration_s);
    let mut add = |acceleration: Vector3<f32>| {
        let end = velocity + acceleration * duration_s;
        let acceleration = (end.cap_magnitude(allowed) - velocity) / duration_s;
        if acceleration.norm_squared() <= 1.002 * limit * limit
            && (speed > RESTING_M_PER_S || acceleration != Vector3::zeros())
        {
            list.push(Primitive { position, velocity, acceleration, duration_s });
        }
    };
    let (up, height_m) = (Vector3::z(), position.z - settings.ground_m);
    let is_driving = height_m <= 0.0 && velocity.z == 0.0;
    let Some(forward) = Vector3::new(velocity.x, velocity.y, 0.0).try_normalize(RESTING_M_PER_S) else {
        for (y, x) in (0..REST_DIRECTIONS).map(|step| (TAU * f32::from(step) / f32::from(REST_DIRECTIONS)).sin_cos()) {
            let climbs: &[f32] = if is_driving { &[0.0, 0.8] } else { &[0.0, 0.8, -0.8] };
            climbs.iter().for_each(|&climb| {
                add(Vector3::new(x, y, 0.0) * limit * (1.0 - climb * climb).sqrt() + up * limit * climb)
            });
        }
        [1.0, 0.0, -0.5, -1.0].into_iter().for_each(|climb| add(up * limit * climb));
        return land(position, velocity, settings, list);
    };
    let left = up.cross(&forward);
    if is_driving {
        let hardest_braking = ((speed - CRAWL_SHARE * settings.speed_m_per_s) / duration_s).clamp(0.0, limit);
        for turn in [0.0f32, 0.25, -0.25, 0.6, -0.6, 0.9, -0.9] {
            let spare = limit * (1.0 - turn * turn).sqrt();
            for push in [spare, 0.0, -spare.min(hardest_braking)]
                .into_iter()
                .enumerate()
                .filter(|(kind, _)| *kind != 1 || speed < 0.9 * allowed)
                .map(|(_, push)| push)
            {
                // The curvature is |v × a| / |v|³, and highest where the speed is lowest.
                let slowest = speed.min(speed + push * duration_s).min(allowed);
                let sharpest = 0.9 * settings.max_curvature_per_m * slowest.powi(3) / speed;
                add(forward * push + left * turn * limit.min(sharpest));
            }
        }
        for (climb, push) in [(1.0, 0.0), (0.85, 0.52), (0.85, -0.52), (0.5, 0.0)] {
            add(up * limit * climb + forward * (limit * push).max(-hardest_braking));
        }
        return;
    }
    let level_off = (-velocity.z / duration_s / limit).clamp(-0.9, 0.9);
    for climb in [0.85, -0.85, level_off, 0.0].into_iter().take(3 + usize::from(level_off.abs() > 0.3)) {
        let spare = limit * (1.0f32 - climb * climb).sqrt();
        for (push, turn) in [(1.0, 0.0), (0.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0), (0.8, 0.5), (0.8, -0.5)] {
            add(up * limit * climb + (forward * push + left * turn) * spare);
        }
    }
    [1.0, -1.0].into_iter().for_each(|climb| add(up * limit * climb));
    land(position, velocity, settings, list);
}

/// Drops the primitives that would hit the ground, and adds those that touch it with no vertical speed.
fn land(position: Point3<f32>, velocity: Vector3<f32>, settings: &Settings, list: &mut Vec<Primitive>) {
    let (height_m, limit) = (position.z - settings.ground_m, settings.acceleration_m_per_s2);
    list.retain(|primitive| {
        let (end, velocity) = primitive.end(settings.ground_m);
        let lowest_s = (-primitive.velocity.z / primitive.acceleration.z).clamp(0.0, primitive.duration_s);
        let dips = primitive.acceleration.z > 0.0 && primitive.position_at(lowest_s).z < settings.ground_m - 1e-4;
        !dips && end.z - settings.ground_m >= velocity.z.min(0.0).powi(2) / (2.0 * limit)
    });
    let (duration_s, climb) = (-2.0 * height_m / velocity.z, velocity.z.powi(2) / (2.0 * height_m));
    if !(0.0..=LONGEST_LANDING_S).contains(&duration_s) || climb > settings.braking_m_per_s2 || duration_s == 0.0 {
        return;
    }
    let (level, spare) = (Vector3::new(velocity.x, velocity.y, 0.0), (limit * limit - climb * climb).max(0.0).sqrt());
    let forward = level.try_normalize(RESTING_M_PER_S).unwrap_or_default();
    for (push, turn) in [(1.0, 0.0), (0.0, 0.0), (0.0, 0.7), (0.0, -0.7), (-0.7, 0.0)] {
        let change = (forward * push + Vector3::z().cross(&forward) * turn) * spare * duration_s;
        let end = (level + if push > 0.0 { change } else { change.cap_magnitude(level.norm() / 2.0) })
            .cap_magnitude(settings.speed_m_per_s.max(level.norm()));
        list.push(Primitive {
            position,
            velocity,
            acceleration: (end - level) / duration_s + Vector3::z() * climb,
            duration_s,
        });
    }
}
