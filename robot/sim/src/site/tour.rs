//! The guided first visit of multi-session area navigation.

use noctule_geometry::{Vector3, angle_between};

use super::body::Body;
use super::config::{Conditions, SiteConfig};
use super::odometry::Odometry;
use super::{Action, Aspect, Senses, Task, Visit};

const SPEED_M_PER_S: f32 = 1.2;
const TURN_RAD_PER_M: f32 = 1.4;
/// The guide turns to the next corner this far before the present one.
const CORNER_M: f32 = 0.9;
const LONGEST_S: f64 = 36_000.0;

/// The recording of a guide's way through all areas of a site, as it was before the config's `[conditions]`.
///
/// A config and a seed always give the same recording, so it is played instead of stored.
pub struct Tour {
    visit: Visit,
    next_corner: usize,
    /// From the picture that was last given to the next.
    action: Option<Action>,
}

impl Tour {
    /// Of the site that [`Visit::reset`] makes from the same config and seed.
    pub fn new(config: &SiteConfig, seed: u64) -> Self {
        let mut config = config.clone();
        config.conditions = Conditions::of_tour();
        let mut visit = Visit::reset(&config, seed, Task::Explore, LONGEST_S);
        let (from, to) = (visit.layout.tour[0], visit.layout.tour[1]);
        visit.body = Body::new(config.robot, from, (to[1] - from[1]).atan2(to[0] - from[0]));
        (visit.odometry, visit.noise_seed) = (Odometry::new(&config, Aspect::TourOdometry.dice(seed)), !seed);
        Self { visit, next_corner: 1, action: None }
    }

    /// The visit at the picture that was last given, for its truth.
    pub fn visit(&self) -> &Visit {
        &self.visit
    }

    /// Whether it has been played to the end of its way, which a robot too large or too sluggish for it prevents.
    pub(crate) fn is_complete(&self) -> bool {
        self.next_corner == self.visit.layout.tour.len()
    }

    fn steer(&mut self) -> Option<Action> {
        let Visit { body, layout, config, .. } = &self.visit;
        let to = |corner: usize| layout.tour.get(corner).map(|[x, y]| [x - body.position.x, y - body.position.y]);
        while to(self.next_corner).is_some_and(|[x, y]| x.hypot(y) < CORNER_M) {
            self.next_corner += 1;
        }
        let [x, y] = to(self.next_corner)?;
        let (error_rad, robot) = (angle_between(body.yaw_rad, y.atan2(x)), &config.robot);
        let top_m_per_s =
            SPEED_M_PER_S.min(robot.max_speed_m_per_s).min(0.25 / robot.lag_s).min(0.25 * config.rate_hz as f32);
        let speed_m_per_s = (top_m_per_s / (1.0 + error_rad.abs()))
            .min(robot.max_yaw_rate_rad_per_s / TURN_RAD_PER_M / error_rad.abs().min(1.0));
        let turn_rad_per_m = (3.0 * error_rad).clamp(-TURN_RAD_PER_M, TURN_RAD_PER_M);
        Some(Action::moving(Vector3::x() * speed_m_per_s, speed_m_per_s * turn_rad_per_m))
    }
}

impl Iterator for Tour {
    type Item = Senses;

    fn next(&mut self) -> Option<Senses> {
        if self.action.is_some_and(|action| self.visit.step(&action).is_some()) {
            return None;
        }
        self.action = Some(self.steer().unwrap_or(Action { signals: true, ..Action::default() }));
        let areas = self.visit.layout.areas_at(self.visit.body.position).cloned().collect();
        Some(Senses { areas, ..self.visit.sense() })
    }
}
