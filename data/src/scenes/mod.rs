//! LiDAR scenes for completion: their classes, their files, and making them from labelled scans.

pub(crate) mod classes;
pub(crate) mod files;
mod scene;
mod synthetic;
mod visibility;
mod voxelize;
mod writer;

pub use classes::classes;
pub(crate) use classes::point_classes;
pub use files::{encode_voxel_labels, read_scan_or_grid};
pub use scene::{Needs, Scene};
pub use synthetic::synthetic_scan;
pub use voxelize::{Voxelization, Voxelized, voxelize};
pub use writer::SceneWriter;
