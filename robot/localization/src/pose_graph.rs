//! Pose-graph optimisation. An edge's error is the logarithm of the motion by which its ends miss it.

use anyhow::{Context, Result, ensure};
use nalgebra::{Matrix6, SMatrix, SVector};
use noctule_geometry::{Edge, Pose, PoseGraph};

use crate::least_squares::{Equations, Optimization, Patience, Problem, Step, factor_size, minimize};
use crate::lie::{self, Twist};

const PATIENCE: Patience = Patience { iterations: 200, gain: 1e-5 };
/// The numbers in the Cholesky factor, which then takes 1.6 GB.
const MOST_FACTOR_SIZE: usize = 200_000_000;

/// Moves a graph's poses to where they best agree with its edges.
///
/// Fixed vertices stay, and so does the first of each connected part that has none.
pub fn optimize(graph: &mut PoseGraph) -> Result<Optimization> {
    let mut poses = Vec::from_iter(graph.vertices.iter().map(|vertex| vertex.pose));
    let done = if graph.is_planar {
        Agreement::new(graph, PoseGraph::PLANAR_AXES)?.reach(&mut poses)?
    } else {
        Agreement::new(graph, [0, 1, 2, 3, 4, 5])?.reach(&mut poses)?
    };
    ensure!(done.cost.is_finite(), "the graph's cost is not finite; check the size of its numbers");
    graph.vertices.iter_mut().zip(poses).for_each(|(vertex, pose)| vertex.pose = pose);
    Ok(done)
}

/// Over `D` of a twist's axes.
struct Agreement<'a, const D: usize> {
    edges: &'a [Edge],
    axes: [usize; D],
    /// For each edge, the matrix that whitens its error.
    whiteners: Vec<SMatrix<f64, D, D>>,
    /// For each vertex that moves.
    blocks: Vec<Option<usize>>,
}

impl<'a, const D: usize> Agreement<'a, D> {
    fn new(graph: &'a PoseGraph, axes: [usize; D]) -> Result<Self> {
        let whitener = |(number, edge): (usize, &Edge)| {
            let [first, second] = edge.ends;
            ensure!(
                first != second && first.max(second) < graph.vertices.len(),
                "edge {number} does not join two vertices"
            );
            Edge::whitener(&select(&edge.information, axes))
                .with_context(|| format!("the information of edge {number} is negative along some axis"))
        };
        let whiteners = graph.edges.iter().enumerate().map(whitener).collect::<Result<_>>()?;
        let mut numbers = 0..;
        let blocks =
            held_vertices(graph).into_iter().map(|is_held| if is_held { None } else { numbers.next() }).collect();
        Ok(Self { edges: &graph.edges, axes, whiteners, blocks })
    }

    fn reach(mut self, poses: &mut Vec<Pose>) -> Result<Optimization> {
        let (count, most_blocks) = (poses.len(), MOST_FACTOR_SIZE / (D * D));
        ensure!(
            count * count / 2 <= most_blocks
                || factor_size(count, self.edges.iter().map(|edge| edge.ends)).is_some_and(|size| size <= most_blocks),
            "the graph is too densely joined, since its factorisation would take over 1.6 GB; remove edges between distant poses"
        );
        // The solver takes very little information for none.
        let unit = self.whiteners.iter().map(|whitener| whitener.amax()).fold(1e-100, f64::max).min(1.0);
        self.whiteners.iter_mut().for_each(|whitener| *whitener /= unit);
        let done = minimize(&self, poses, PATIENCE);
        Ok(Optimization { initial_cost: done.initial_cost * unit * unit, cost: done.cost * unit * unit, ..done })
    }

    fn along_axes(&self, twist: &Twist) -> SVector<f64, D> {
        self.axes.map(|axis| twist[axis]).into()
    }
}

fn select<const D: usize>(matrix: &Matrix6<f64>, axes: [usize; D]) -> SMatrix<f64, D, D> {
    SMatrix::from_fn(|row, column| matrix[(axes[row], axes[column])])
}

fn held_vertices(graph: &PoseGraph) -> Vec<bool> {
    let mut neighbours = vec![Vec::new(); graph.vertices.len()];
    for &Edge { ends: [first, second], .. } in &graph.edges {
        neighbours[first].push(second);
        neighbours[second].push(first);
    }
    let mut is_held = Vec::from_iter(graph.vertices.iter().map(|vertex| vertex.is_fixed));
    let (mut is_reached, mut open) =
        (is_held.clone(), Vec::from_iter((0..is_held.len()).filter(|&vertex| is_held[vertex])));
    for vertex in 0..is_held.len() {
        while let Some(reached) = open.pop() {
            open.extend(neighbours[reached].iter().filter(|&&next| !std::mem::replace(&mut is_reached[next], true)));
        }
        if !std::mem::replace(&mut is_reached[vertex], true) {
            is_held[vertex] = true;
            open.push(vertex);
        }
    }
    is_held
}

fn error(edge: &Edge, [first, second]: [Pose; 2]) -> Twist {
    lie::log(&edge.motion.inv_mul(&first.inv_mul(&second)))
}

/// By steps `pose * exp(step)` of the two ends.
fn derivatives(error: &Twist, [first, second]: [Pose; 2]) -> [Matrix6<f64>; 2] {
    let by_second = lie::inverse_right_jacobian(error);
    [-by_second * lie::adjoint(&second.inv_mul(&first)), by_second]
}

impl<const D: usize> Problem<1> for Agreement<'_, D> {
    type State = Vec<Pose>;

    fn block_sizes(&self) -> Vec<usize> {
        vec![D; self.blocks.iter().flatten().count()]
    }

    fn cost(&self, poses: &Vec<Pose>) -> f64 {
        let errors = self.edges.iter().map(|edge| self.along_axes(&error(edge, edge.ends.map(|end| poses[end]))));
        errors.zip(&self.whiteners).map(|(error, whitener)| (whitener * error).norm_squared()).sum()
    }

    fn linearize(&self, poses: &Vec<Pose>, equations: &mut Equations<1>) {
        for (edge, whitener) in self.edges.iter().zip(&self.whiteners) {
            let ends = edge.ends.map(|end| poses[end]);
            let error = error(edge, ends);
            let jacobians = derivatives(&error, ends).map(|jacobian| whitener * select(&jacobian, self.axes));
            let [first, second] = [0, 1].map(|end| self.blocks[edge.ends[end]].zip(Some(&jacobians[end])));
            equations.add_pair(&(whitener * self.along_axes(&error)), first, second);
        }
    }

    fn moved(&self, poses: &Vec<Pose>, step: &Step<1>) -> Vec<Pose> {
        let moved = |(pose, block): (&Pose, &Option<usize>)| {
            let Some(along_axes) = block.map(|block| step.block::<D>(block)) else { return *pose };
            let mut twist = Twist::zeros();
            self.axes.iter().zip(&along_axes).for_each(|(&axis, &value)| twist[axis] = value);
            lie::renormalized(pose * lie::exp(&twist))
        };
        poses.iter().zip(&self.blocks).map(moved).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::least_squares::tests::differences;

    #[test]
    fn the_derivatives_match_finite_differences() {
        let [first, second, motion] = [0.3, -0.4, 0.1]
            .map(|size| lie::exp(&(Twist::new(3.0, -1.0, 2.0, 1.0, 0.5, -1.0) * size + Twist::repeat(0.2))));
        let edge = Edge::new([0, 1], motion, Matrix6::identity());
        let [by_first, by_second] = derivatives(&error(&edge, [first, second]), [first, second]);
        assert!((differences(|step| error(&edge, [first * lie::exp(&step), second])) - by_first).amax() < 1e-4);
        assert!((differences(|step| error(&edge, [first, second * lie::exp(&step)])) - by_second).amax() < 1e-4);
    }
}
