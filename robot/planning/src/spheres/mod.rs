//! Planning through free spheres: long routes by A*, and paths with their views by RRT*.

mod graph;
mod space;
mod tree;

pub use graph::{SphereGraph, SphereRoute};
pub use space::{FreeSpace, Safety};
pub use tree::{ViewLimits, ViewTree, Viewpoint};
