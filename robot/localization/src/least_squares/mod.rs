//! Levenberg-Marquardt for any sparse problem.
//!
//! Unknowns come in blocks of any size, and as landmarks of `L` numbers each. A landmark is tied only to blocks
//! of six, and is eliminated before the sparse Cholesky factorisation.

mod block_matrix;
mod equations;

use block_matrix::Factoriser;
pub use block_matrix::factor_size;
pub use equations::{Equations, Step};

/// As a share of the diagonal. Any more would stall the slow modes of a long chain of poses.
const LEAST_DAMPING: f64 = 1e-10;
const MOST_DAMPING: f64 = 1e6;

pub trait Problem<const L: usize> {
    type State;

    fn block_sizes(&self) -> Vec<usize>;

    /// The sum of the losses of the squared, whitened residuals.
    fn cost(&self, state: &Self::State) -> f64;

    fn linearize(&self, state: &Self::State, equations: &mut Equations<L>);

    fn moved(&self, state: &Self::State, step: &Step<L>) -> Self::State;
}

/// When to stop.
#[derive(Clone, Copy)]
pub struct Patience {
    pub iterations: usize,
    /// The least share of the cost that an iteration must save.
    pub gain: f64,
}

/// What an optimisation did.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Optimization {
    /// The sum of squared, whitened errors at the start.
    pub initial_cost: f64,
    /// The same at the end.
    pub cost: f64,
    /// The steps taken.
    pub iterations: usize,
    /// Whether it ended because no step gained enough, rather than at the limit.
    pub has_converged: bool,
}

pub fn minimize<const L: usize, P: Problem<L>>(problem: &P, state: &mut P::State, patience: Patience) -> Optimization {
    let (mut equations, mut factoriser) = (Equations::new(&problem.block_sizes()), Factoriser::default());
    let (cost, mut damping) = (problem.cost(state), LEAST_DAMPING);
    let mut done = Optimization { initial_cost: cost, cost, iterations: 0, has_converged: false };
    while done.cost.is_finite() && done.iterations < patience.iterations && !done.has_converged {
        equations.clear();
        problem.linearize(state, &mut equations);
        let (before, least_gain) = (done.cost, patience.gain * done.cost + 1e-18);
        while damping < MOST_DAMPING {
            let moved = equations.solve(damping, &mut factoriser).map(|step| problem.moved(state, &step));
            match moved.map(|moved| (problem.cost(&moved), moved)) {
                Some((cost, moved)) if cost < before => {
                    (*state, done.cost, damping) = (moved, cost, (damping / 10.0).max(LEAST_DAMPING));
                    done.iterations += 1;
                    break;
                }
                Some((cost, _)) if cost - before <= least_gain => break,
                _ => damping *= 30.0,
            }
        }
        done.has_converged = before - done.cost <= least_gain;
    }
    done
}

/// Huber's loss of a squared residual, and the weight that stands for it in a linearisation.
pub fn huber(squared: f64, squared_knee: f64) -> (f64, f64) {
    if squared <= squared_knee {
        return (squared, 1.0);
    }
    let weight = (squared_knee / squared).sqrt();
    (2.0 * weight * squared - squared_knee, weight)
}

/// Cauchy's, which a residual far beyond the knee hardly pulls on.
pub fn cauchy(squared: f64, squared_knee: f64) -> (f64, f64) {
    let raised = 1.0 + squared / squared_knee;
    (squared_knee * raised.ln(), raised.recip())
}

#[cfg(test)]
pub mod tests {
    use nalgebra::{DMatrix, DVector, Matrix3, SMatrix, SVector, Vector3};
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// The derivative at zero, by central differences.
    pub fn differences<const R: usize, const C: usize>(
        function: impl Fn(SVector<f64, C>) -> SVector<f64, R>,
    ) -> SMatrix<f64, R, C> {
        let along = |axis: usize, step: f64| function(SVector::from_fn(|row, _| if row == axis { step } else { 0.0 }));
        let column = |axis: usize| (along(axis, 1e-6) - along(axis, -1e-6)) / 2e-6;
        SMatrix::from_columns(&std::array::from_fn::<_, C, _>(column))
    }

    #[test]
    fn eliminating_landmarks_gives_the_step_of_one_dense_solve() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut draw = |_, _| random.random_range(-1.0..1.0);
        let (mut equations, mut rows) = (Equations::<3>::new(&[6, 3, 6]), Vec::new());
        let starts = [0, 6, 9];
        for landmark in 0..8 {
            equations.begin_landmark();
            for block in [2, 0, 2] {
                let (residual, by_block, by_landmark) = (
                    Vector3::from_fn(&mut draw),
                    SMatrix::<f64, 3, 6>::from_fn(&mut draw),
                    Matrix3::from_fn(&mut draw),
                );
                equations.add_sighting(&residual, &by_landmark, Some((block, &by_block)));
                let mut dense = DMatrix::zeros(3, 39);
                dense.view_mut((0, starts[block]), (3, 6)).copy_from(&by_block);
                dense.view_mut((0, 15 + 3 * landmark), (3, 3)).copy_from(&by_landmark);
                rows.push((dense, residual));
            }
            let (residual, by_first, by_second) =
                (Vector3::from_fn(&mut draw), SMatrix::<f64, 3, 6>::from_fn(&mut draw), Matrix3::from_fn(&mut draw));
            equations.add_pair(&residual, Some((2, &by_first)), Some((1, &by_second)));
            let mut dense = DMatrix::zeros(3, 39);
            dense.view_mut((0, 9), (3, 6)).copy_from(&by_first);
            dense.view_mut((0, 6), (3, 3)).copy_from(&by_second);
            rows.push((dense, residual));
        }
        let hessian = rows.iter().fold(DMatrix::zeros(39, 39), |sum, (rows, _)| sum + rows.transpose() * rows);
        let gradient = rows.iter().fold(DVector::zeros(39), |sum, (rows, residual)| sum + rows.transpose() * residual);
        let damped = &hessian + DMatrix::from_diagonal(&(hessian.diagonal() * 0.01));
        let expected = damped.lu().solve(&-gradient).unwrap();

        let step = equations.solve(0.01, &mut Factoriser::default()).unwrap();
        assert!((step.block::<3>(1) - expected.rows(6, 3)).amax() < 1e-7);
        assert!((step.block::<6>(2) - expected.rows(9, 6)).amax() < 1e-7);
        assert!((step.landmarks[7] - expected.rows(36, 3)).amax() < 1e-7);
    }

    #[test]
    fn a_robust_weight_is_the_slope_of_its_loss() {
        for (loss, squared) in [huber, cauchy].into_iter().flat_map(|loss| [1.0, 5.0, 400.0].map(|at| (loss, at))) {
            let slope = (loss(squared + 1e-6, 4.0).0 - loss(squared - 1e-6, 4.0).0) / 2e-6;
            assert!((slope - loss(squared, 4.0).1).abs() < 1e-6);
        }
    }
}
