//! The semantic octree and its file formats.
//!
//! ```
//! use noctule_geometry::Point3;
//! use noctule_mapping::{Occupancy, Octree};
//!
//! let mut map = Octree::new(0.2)?;
//! map.insert(Point3::origin(), &[Point3::new(5.1, 0.1, 0.1)], &[], 50.0)?;
//! assert_eq!(map.occupancy(&Point3::new(2.5, 0.1, 0.1)), Occupancy::Free);
//! assert_eq!(map.occupancy(&Point3::new(5.1, 0.1, 0.1)), Occupancy::Occupied);
//! assert_eq!(map.occupancy(&Point3::new(5.3, 0.1, 0.1)), Occupancy::Unknown);
//! # anyhow::Ok(())
//! ```
#![forbid(unsafe_code)]

mod formats;
mod fusion;
mod octree;

pub use formats::{write_bt, write_ply};
pub use fusion::fuse;
pub use octree::{Cell, Insertion, Occupancy, Octree, Tile};
