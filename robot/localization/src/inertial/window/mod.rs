//! The sliding window: the last keyframes and the newest frame, with all that was measured between them.

mod landmarks;
mod prior;
mod problem;
mod reception;
mod sighting;
#[cfg(test)]
mod tests;

use landmarks::Landmark;
pub use landmarks::{Feature, STILL, Support};
use nalgebra::{DMatrix, DVector, SMatrix, Vector3};
use noctule_geometry::Pose;
pub use prior::{Doubts, Prior};
use problem::Factors;
pub use reception::Reception;
pub use sighting::Optics;
use sighting::Placement;

use super::link::Link;
use super::state::State;
use crate::least_squares::{Equations, Patience, Problem, minimize};
use crate::median::median;

const ALIGNMENT: usize = 0;
/// The numbers in a state's step.
const STATE_SIZE: usize = 18;
/// Of the sightings' loss, in standard deviations.
const KNEE: f64 = 1.5;

fn pose_block(node: usize) -> usize {
    1 + 3 * node
}

fn state_blocks(node: usize) -> [usize; 3] {
    [0, 1, 2].map(|part| pose_block(node) + part)
}

/// Where a node's step begins, after the alignment's.
fn state_start(node: usize) -> usize {
    6 + STATE_SIZE * node
}

#[derive(Clone)]
pub struct Node {
    pub time_s: f64,
    /// Only the newest can be none. It then makes way for the next frame.
    pub is_keyframe: bool,
    pub is_still: bool,
    pub reception: Option<Reception>,
}

#[derive(Clone)]
pub struct Values {
    /// From the odometry's frame, with its origin at a pivot, to the local frame of the GNSS.
    pub alignment: Pose,
    /// For each node.
    pub states: Vec<State>,
    /// For each landmark.
    pub points: Vec<Vector3<f64>>,
}

impl Values {
    fn placements(&self) -> Vec<Placement> {
        self.states.iter().map(|state| (&state.pose).into()).collect()
    }
}

#[derive(Clone)]
pub struct Window {
    /// The oldest first; at least one.
    pub nodes: Vec<Node>,
    /// From each node to the next.
    pub links: Vec<Link>,
    pub values: Values,
    pub prior: Prior,
    /// Whether z is up, and the links have the accelerometer in them.
    pub has_gravity: bool,
    pub has_clock: bool,
    pub optics: Optics,
    landmarks: Vec<Landmark>,
}

impl Window {
    pub fn new(time_s: f64, state: State, prior: Prior, optics: Optics) -> Self {
        Self {
            nodes: vec![Node { time_s, is_keyframe: true, is_still: false, reception: None }],
            links: Vec::new(),
            values: Values { alignment: Pose::identity(), states: vec![state], points: Vec::new() },
            prior,
            has_gravity: false,
            has_clock: false,
            optics,
            landmarks: Vec::new(),
        }
    }

    pub fn newest(&self) -> (&Node, &State) {
        (&self.nodes[self.links.len()], &self.values.states[self.links.len()])
    }

    /// Leaves a keyframe as the newest node.
    pub fn drop_passing_frame(&mut self) {
        if let Some(node) = self.nodes.pop_if(|node| !node.is_keyframe).map(|_| self.nodes.len()) {
            self.links.pop();
            self.values.states.pop();
            self.landmarks.iter_mut().for_each(|landmark| landmark.sightings.retain(|sighting| sighting.node != node));
        }
    }

    pub fn push(&mut self, node: Node, link: Link, guess: State) {
        self.nodes.push(node);
        self.links.push(link);
        self.values.states.push(guess);
    }

    /// Starts with a wider loss if the newest frame's guess is poor, or all its sightings would count as outliers.
    pub fn optimize(&mut self, patience: Patience) {
        let mut values = self.values.clone();
        let wide = median(self.newest_misses()).map(|miss| 1.5 * miss).filter(|&knee| knee > 2.0 * KNEE);
        for knee in wide.into_iter().chain([KNEE]) {
            minimize(&Factors { window: self, knee }, &mut values, patience);
        }
        self.values = values;
    }

    /// Of the alignment and of a node's pose and motion, unless the equations have no solution.
    pub fn covariance(&self, node: usize) -> Option<SMatrix<f64, 21, 21>> {
        let factors = Factors { window: self, knee: KNEE };
        let mut equations = Equations::new(&factors.block_sizes());
        factors.linearize(&self.values, &mut equations);
        let (hessian, _) = equations.marginal();
        let wanted = Vec::from_iter((0..6).chain(state_start(node)..state_start(node) + 15));
        let units = DMatrix::from_fn(hessian.nrows(), 21, |row, column| f64::from(row == wanted[column]));
        let halves = hessian.cholesky()?.l_dirty().solve_lower_triangular(&units)?;
        Some(SMatrix::from_column_slice(halves.tr_mul(&halves).as_slice()))
    }

    /// Folds the oldest node and the landmarks that it hosts into the prior. The newest node must be a keyframe.
    pub fn marginalize(&mut self) -> Option<()> {
        let factors = Factors { window: self, knee: KNEE };
        let mut equations = Equations::new(&factors.block_sizes());
        factors.add_nodes(1, &self.values, &mut equations);
        let (hessian, gradient): (DMatrix<f64>, DVector<f64>) = equations.marginal();
        let other_poses = (2..self.nodes.len()).flat_map(|node| state_start(node)..state_start(node) + 6);
        let kept = Vec::from_iter((0..6).chain(state_start(1)..state_start(2)).chain(other_poses));
        let gone = hessian.rows(state_start(0), STATE_SIZE);
        let root = gone.columns(state_start(0), STATE_SIZE).into_owned().cholesky()?.l();
        let ties = root.solve_lower_triangular(&gone.select_columns(&kept))?;
        let slopes = root.solve_lower_triangular(&gradient.rows(state_start(0), STATE_SIZE))?;
        self.prior = Prior::new(
            self.values.alignment,
            self.values.states[1..].to_vec(),
            &(hessian.select_rows(&kept).select_columns(&kept) - ties.tr_mul(&ties)),
            &(gradient.select_rows(&kept) - ties.tr_mul(&slopes)),
        )?;
        // The earlier sightings are spent, and must not count twice.
        self.remove_oldest(self.links.len());
        Some(())
    }

    /// Forgets the oldest node. Its landmarks keep their sightings from node `first_kept` on. The prior is left as it is.
    pub fn remove_oldest(&mut self, first_kept: usize) {
        self.rehost(first_kept);
        self.nodes.remove(0);
        self.links.remove(0);
        self.values.states.remove(0);
        self.landmarks.iter_mut().flat_map(|landmark| &mut landmark.sightings).for_each(|sighting| sighting.node -= 1);
    }

    /// The mean of the links' squared residuals, which is at most about 1 if the IMU and the cameras agree.
    pub fn strain(&self) -> f64 {
        let pairs = self.links.iter().zip(self.values.states.array_windows());
        pairs.map(|(link, states)| link.residual(states.each_ref()).norm_squared()).sum::<f64>()
            / (15 * self.links.len().max(1)) as f64
    }
}
