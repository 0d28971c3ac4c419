//! Poses, and measurements between them.

use nalgebra::{Matrix6, SMatrix};

use crate::Pose;

/// Poses to be brought into agreement with measurements.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PoseGraph {
    /// Whether the poses only move in x and y, and turn about z.
    pub is_planar: bool,
    /// The poses.
    pub vertices: Vec<Vertex>,
    /// The measurements.
    pub edges: Vec<Edge>,
}

/// One pose of a graph.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Vertex {
    /// What files call it.
    pub id: u64,
    /// From its frame to the world's.
    pub pose: Pose,
    /// Whether it must stay where it is.
    pub is_fixed: bool,
}

/// A measurement of one vertex from another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Edge {
    /// Two indices of vertices.
    pub ends: [usize; 2],
    /// From the frame of the second to that of the first.
    pub motion: Pose,
    /// The inverse covariance, over a shift in metres and then a turn in radians, both in the second's frame.
    pub information: Matrix6<f64>,
}

impl PoseGraph {
    /// The axes of [`Edge::information`] that count in a planar graph.
    #[doc(hidden)]
    pub const PLANAR_AXES: [usize; 3] = [0, 1, 5];
}

impl Vertex {
    /// One that is free to move.
    pub fn new(id: u64, pose: Pose) -> Self {
        Self { id, pose, is_fixed: false }
    }
}

impl Edge {
    /// From its fields.
    pub fn new(ends: [usize; 2], motion: Pose, information: Matrix6<f64>) -> Self {
        Self { ends, motion, information }
    }

    /// The matrix `W` with `WᵀW = information`, unless that is negative along some axis. It may be zero along some.
    #[doc(hidden)]
    pub fn whitener<const D: usize>(information: &SMatrix<f64, D, D>) -> Option<SMatrix<f64, D, D>> {
        let floor = SMatrix::identity() * (information.amax() * 1e-12).max(1e-300);
        Some((information + floor).cholesky()?.l().transpose())
    }
}
