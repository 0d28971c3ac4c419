//! A coarse way to the goal.

use noctule_geometry::Point3;

use crate::Settings;

/// Points a few decimetres apart, from near the robot to the goal. It ignores the robot's dynamics.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub(crate) points: Vec<Point3<f32>>,
    /// From each point to the goal: the length, and the cost in seconds of driving.
    pub(crate) left_m: Vec<f32>,
    pub(crate) left_cost: Vec<f32>,
}

impl Route {
    pub(crate) fn new(points: Vec<Point3<f32>>, settings: &Settings) -> Self {
        let (mut left_m, mut left_cost) = (vec![0.0; points.len()], vec![0.0; points.len()]);
        for (index, leg) in points.windows(2).enumerate().rev() {
            left_m[index] = left_m[index + 1] + (leg[1] - leg[0]).norm();
            left_cost[index] = left_cost[index + 1] + settings.cost_between(&leg[0], &leg[1]);
        }
        Self { points, left_m, left_cost }
    }

    /// At least two; the last is the goal.
    pub fn points(&self) -> &[Point3<f32>] {
        &self.points
    }

    pub(crate) fn goal(&self) -> Point3<f32> {
        self.points[self.points.len() - 1]
    }

    /// The nearest of the next `window` points from the index `from` on.
    #[inline]
    pub(crate) fn nearest(&self, position: &Point3<f32>, from: usize, window: usize) -> usize {
        let candidates = self.points.iter().enumerate().skip(from).take(window);
        let nearer = |held: (usize, f32), (index, point): (usize, &Point3<f32>)| {
            let distance_m2 = (point - position).norm_squared();
            if distance_m2 < held.1 { (index, distance_m2) } else { held }
        };
        candidates.fold((from, f32::INFINITY), nearer).0
    }

    /// The first point that is at least this much further along, or else the goal.
    #[inline]
    pub(crate) fn ahead(&self, from: usize, distance_m: f32) -> usize {
        (from..self.points.len())
            .find(|&index| self.left_m[from] - self.left_m[index] >= distance_m)
            .unwrap_or(self.points.len() - 1)
    }
}
