//! What planners ask of a map.

use noctule_geometry::{Point3, Vector3};

/// Where the robot's centre may be.
pub trait Space {
    /// Whether the robot would be nearer to an obstacle than its radius and its safety margin.
    fn is_blocked(&self, position: &Point3<f32>) -> bool;

    /// Whether it would have no margin left. A robot that is already within the margin may leave
    /// through positions that are blocked, but not through these.
    fn is_touching(&self, position: &Point3<f32>) -> bool {
        self.is_blocked(position)
    }

    /// Whether a sensor has shown the position to be empty or not.
    fn is_seen(&self, _position: &Point3<f32>) -> bool {
        true
    }

    /// Whether the ground there allows the higher speed.
    fn is_easy(&self, _position: &Point3<f32>) -> bool {
        false
    }
}

/// Distances to obstacles, for AGRNav's collision cost.
pub trait DistanceField {
    /// How far a position is from being blocked, and the derivative of that.
    fn room_m(&self, position: &Point3<f32>) -> (f32, Vector3<f32>);
}

/// A start within the margin has this far to get out of it.
const LEEWAY_M: f32 = 0.6;

/// A space as it holds for the trajectories from one start.
pub(crate) struct SpaceFrom<'a, S> {
    pub space: &'a S,
    start: Point3<f32>,
    leeway_m2: f32,
}

impl<'a, S: Space> SpaceFrom<'a, S> {
    /// A moving robot cannot swerve at once, so what is just ahead of it counts as its start.
    pub fn new(space: &'a S, start: Point3<f32>, velocity: Vector3<f32>) -> Self {
        let is_hemmed_in = [0.0, 0.04, 0.08, 0.12].iter().any(|&time_s| space.is_blocked(&(start + velocity * time_s)));
        Self { space, start, leeway_m2: if is_hemmed_in { LEEWAY_M.powi(2) } else { 0.0 } }
    }

    #[inline]
    pub fn forbids(&self, position: &Point3<f32>) -> bool {
        self.space.is_blocked(position)
            && ((position - self.start).norm_squared() >= self.leeway_m2 || self.space.is_touching(position))
    }
}
