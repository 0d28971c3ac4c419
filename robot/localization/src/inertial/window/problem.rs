//! The window's factors as one least-squares problem.

use nalgebra::{DMatrix, DVector, Matrix1x3, Matrix3, SMatrix, SVector, Vector1};

use super::reception::clock_walk;
use super::sighting::Placement;
use super::{ALIGNMENT, Landmark, Values, Window, pose_block, state_blocks};
use crate::inertial::state::{BLOCK_SIZES, from_blocks, nudged};
use crate::least_squares::{Equations, Problem, Step, cauchy};

/// In standard deviations.
pub const GNSS_KNEE: f64 = 2.0;
/// What a sighting costs whose landmark is behind the camera, as a squared residual.
const BEHIND: f64 = 1e6;
const STILL_M_PER_S: f64 = 0.03;
/// The information that keeps a clock or an alignment in place while nothing measures it.
const HOLD: f64 = 1e-6;

pub struct Factors<'a> {
    pub window: &'a Window,
    /// Of the sightings' loss, in standard deviations.
    pub knee: f64,
}

impl Problem<3> for Factors<'_> {
    type State = Values;

    fn block_sizes(&self) -> Vec<usize> {
        [&[6][..], &BLOCK_SIZES.repeat(self.window.nodes.len())].concat()
    }

    fn cost(&self, values: &Values) -> f64 {
        let (window, poses) = (self.window, values.placements());
        let of_landmark = |(landmark, point): (&Landmark, _)| {
            let misses = window.misses(landmark, point, &poses);
            let of_sightings = misses.map(|miss| cauchy(miss.map_or(BEHIND, |miss| miss * miss), self.knee.powi(2)).0);
            of_sightings.sum::<f64>() + ((point.z - landmark.guess) / window.depth_doubt()).powi(2)
        };
        let mut cost =
            window.prior.cost(values) + window.landmarks.iter().zip(&values.points).map(of_landmark).sum::<f64>();
        for (node, state) in window.nodes.iter().zip(&values.states) {
            let rows = node.reception.iter().flat_map(|reception| reception.rows(&values.alignment, state));
            cost += rows.map(|row| row.weight * cauchy(row.residual.powi(2), GNSS_KNEE.powi(2)).0).sum::<f64>();
            cost += f64::from(node.is_still) * (state.velocity / STILL_M_PER_S).norm_squared();
        }
        for (link, states) in window.links.iter().zip(values.states.array_windows()) {
            cost += link.residual(states.each_ref()).norm_squared();
            cost += f64::from(window.has_clock) * clock_walk(states.each_ref(), link.duration_s).0.norm_squared();
        }
        cost
    }

    fn linearize(&self, values: &Values, equations: &mut Equations<3>) {
        self.add_nodes(self.window.nodes.len(), values, equations);
        equations.add_normal(&[ALIGNMENT], &(DMatrix::identity(6, 6) * HOLD), &DVector::zeros(6));
    }

    fn moved(&self, values: &Values, step: &Step<3>) -> Values {
        let states = values.states.iter().enumerate().map(|(node, state)| {
            let [pose, motion, clock] = state_blocks(node);
            state.moved(&step.block(pose), &step.block(motion), &step.block(clock))
        });
        Values {
            alignment: nudged(&values.alignment, &step.block(ALIGNMENT)),
            states: states.collect(),
            points: values.points.iter().zip(&step.landmarks).map(|(point, step)| point + step).collect(),
        }
    }
}

impl Factors<'_> {
    /// The prior, and all that is tied to the first `count` nodes: their links, receptions and hosted landmarks.
    pub fn add_nodes(&self, count: usize, values: &Values, equations: &mut Equations<3>) {
        let (window, poses) = (self.window, values.placements());
        let (hessian, gradient) = window.prior.normal(values);
        equations.add_normal(&window.prior.blocks(), &hessian, &gradient);
        for node in 0..count {
            self.add_own(node, values, equations);
            self.add_link(node, values, equations);
        }
        for (landmark, point) in
            window.landmarks.iter().zip(&values.points).filter(|(landmark, _)| landmark.host() < count)
        {
            self.add_landmark(landmark, point, &poses, equations);
        }
    }

    fn add_own(&self, node: usize, values: &Values, equations: &mut Equations<3>) {
        let (own, state, [pose, motion, clock]) = (&self.window.nodes[node], &values.states[node], state_blocks(node));
        equations.add(&SVector::zeros(), Some((clock, &(Matrix3::identity() * HOLD.sqrt()))));
        if own.is_still {
            let by_motion: SMatrix<f64, 3, 9> = from_blocks(&[(0, 0, Matrix3::identity() / STILL_M_PER_S)]);
            equations.add(&(state.velocity / STILL_M_PER_S), Some((motion, &by_motion)));
        }
        if let Some(reception) = &own.reception {
            let rows = reception.rows(&values.alignment, state);
            let roots = Vec::from_iter(
                rows.iter().map(|row| (row.weight * cauchy(row.residual.powi(2), GNSS_KNEE.powi(2)).1).sqrt()),
            );
            let transposed = DMatrix::from_fn(24, rows.len(), |column, row| rows[row].derivative[column] * roots[row]);
            let residual = DVector::from_fn(rows.len(), |row, _| rows[row].residual * roots[row]);
            equations.add_normal(
                &[ALIGNMENT, pose, motion, clock],
                &(&transposed * transposed.transpose()),
                &(transposed * residual),
            );
        }
    }

    /// From a node to the next.
    fn add_link(&self, node: usize, values: &Values, equations: &mut Equations<3>) {
        let Some(link) = self.window.links.get(node) else { return };
        let (states, [own, next]) =
            ([node, node + 1].map(|node| &values.states[node]), [node, node + 1].map(state_blocks));
        let derivatives = link.derivatives(states);
        let transposed = DMatrix::from_fn(30, 15, |column, row| derivatives[column / 15][(row, column % 15)]);
        let gradient = &transposed * DVector::from_column_slice(link.residual(states).as_slice());
        equations.add_normal(&[own[0], own[1], next[0], next[1]], &(&transposed * transposed.transpose()), &gradient);
        if self.window.has_clock {
            let (residual, [by_own, by_next]) = clock_walk(states, link.duration_s);
            equations.add_pair(&residual, Some((own[2], &by_own)), Some((next[2], &by_next)));
        }
    }

    fn add_landmark(
        &self,
        landmark: &Landmark,
        point: &SVector<f64, 3>,
        poses: &[Placement],
        equations: &mut Equations<3>,
    ) {
        let (optics, host, doubt) = (&self.window.optics, landmark.host(), self.window.depth_doubt());
        equations.begin_landmark();
        equations.add_sighting(
            &Vector1::new((point.z - landmark.guess) / doubt),
            &Matrix1x3::new(0.0, 0.0, doubt.recip()),
            None,
        );
        for sighting in &landmark.sightings {
            let poses = [&poses[host], &poses[sighting.node]];
            let Some(residual) = optics.residual(point, poses, sighting) else { continue };
            let (found, root) = (
                optics.derivatives(point, poses, sighting.camera),
                cauchy(residual.norm_squared(), self.knee.powi(2)).1.sqrt(),
            );
            let by_poses = found.by_poses.map(|derivative| derivative * root);
            let blocks = [(host, &by_poses[0]), (sighting.node, &by_poses[1])]
                .map(|(node, derivative)| (host != sighting.node).then_some((pose_block(node), derivative)));
            equations.add_hosted_sighting(&(residual * root), &(found.by_landmark * root), blocks);
        }
    }
}
