//! What the robot can do, and what a plan is judged by.

use noctule_geometry::Point3;

/// Higher than this above the ground, the robot flies.
const AIRBORNE_M: f32 = 0.01;

/// The defaults are those of the thesis's robot.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The height of the robot's centre when it drives. The ground is level.
    pub ground_m: f32,
    /// The speed to travel at.
    pub speed_m_per_s: f32,
    /// The same over easy ground.
    pub easy_speed_m_per_s: f32,
    /// The speed at which to drive into space that has not been seen.
    pub unseen_speed_m_per_s: f32,
    /// The length of the acceleration to plan with, which leaves the controller some to spare.
    pub acceleration_m_per_s2: f32,
    /// The most that may be used when there is no other way to slow down in time.
    pub braking_m_per_s2: f32,
    /// On the ground, while moving. At rest the robot turns on the spot.
    pub max_curvature_per_m: f32,
    /// On the ground.
    pub yaw_rate_rad_per_s: f32,
    /// The power when flying, over that when driving; 1 makes flying cost nothing extra.
    pub flying_cost: f32,
    /// A ceiling alone does not keep it down, since a start that is too near an obstacle may cross what is blocked.
    pub may_fly: bool,
    /// How far along the route one trajectory goes.
    pub horizon_m: f32,
    /// A detour through unseen space counts this many times its length, since it may lead nowhere.
    pub unseen_detour_cost: f32,
    /// The same through seen space, which may well lead to more of the other. With a whole map it should be 1.
    pub seen_detour_cost: f32,
    /// The other terms of the costs.
    pub weights: Weights,
}

/// The search's costs are relative to 1 for a second of driving.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Weights {
    /// In the search, for a second of 1 m/s².
    pub effort: f32,
    /// In the search, for a second of turning at 1 rad/s on the ground.
    pub steering: f32,
    /// Of the search's estimate of what remains. Above 1, the search is quick but not optimal.
    pub heuristic: f32,
    /// Of the spline's acceleration and jerk.
    pub smoothness: f32,
    /// Of its nearness to obstacles.
    pub collision: f32,
    /// Of its excess speed, acceleration and jerk.
    pub feasibility: f32,
    /// Of its excess curvature on the ground.
    pub curvature: f32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ground_m: 0.2,
            speed_m_per_s: 2.46,
            easy_speed_m_per_s: 2.46,
            unseen_speed_m_per_s: 1.0,
            acceleration_m_per_s2: 2.85,
            braking_m_per_s2: 2.95,
            max_curvature_per_m: 3.0,
            yaw_rate_rad_per_s: 3.0,
            flying_cost: 988.33 / 251.45,
            may_fly: true,
            horizon_m: 6.0,
            unseen_detour_cost: 20.0,
            seen_detour_cost: 1.0,
            weights: Weights {
                effort: 0.01,
                steering: 0.05,
                heuristic: 1.3,
                smoothness: 1.0,
                collision: 2.0,
                feasibility: 10.0,
                curvature: 0.02,
            },
        }
    }
}

impl Settings {
    /// Whether the robot flies when its centre is here.
    #[inline]
    pub fn is_airborne(&self, position: &Point3<f32>) -> bool {
        position.z > self.ground_m + AIRBORNE_M
    }

    #[inline]
    pub(crate) fn power(&self, is_airborne: bool) -> f32 {
        if is_airborne { self.flying_cost } else { 1.0 }
    }

    pub(crate) fn top_speed_m_per_s(&self) -> f32 {
        self.speed_m_per_s.max(self.easy_speed_m_per_s)
    }

    /// The mean speed of a climb of a metre or two, from level flight to level flight.
    pub(crate) fn climb_m_per_s(&self) -> f32 {
        (0.6 * self.acceleration_m_per_s2.sqrt()).min(0.7 * self.speed_m_per_s)
    }

    /// A rough cost of going straight from one point to another, in seconds of driving.
    #[inline]
    pub(crate) fn cost_between(&self, from: &Point3<f32>, to: &Point3<f32>) -> f32 {
        let time_s = ((to - from).xy().norm() / self.speed_m_per_s).max((to.z - from.z).abs() / self.climb_m_per_s());
        time_s * self.power(self.is_airborne(from) || self.is_airborne(to))
    }
}
