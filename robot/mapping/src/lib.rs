//! Semantic maps: an octree, a TSDF with its mesh and its ESDF, the scene graph, and their files.
//!
//! Lengths are in metres. A [`Map`] holds an [`Octree`] or a [`Tsdf`] with its classes and settings;
//! both can also be used alone.
//!
//! ```
//! use noctule_geometry::{Point3, Pose, Ranges};
//! use noctule_mapping::{Observation, Occupancy, Octree, RayRules};
//!
//! let (mut map, scan) = (Octree::new(0.2)?, Ranges::Points(vec![Point3::new(5.1, 0.1, 0.1)]));
//! map.insert(&Observation::new(&scan, Pose::identity()), &RayRules::up_to(50.0))?;
//! assert_eq!(map.occupancy(&Point3::new(2.5, 0.1, 0.1)), Occupancy::Free);
//! assert_eq!(map.occupancy(&Point3::new(5.1, 0.1, 0.1)), Occupancy::Occupied);
//! assert_eq!(map.occupancy(&Point3::new(5.3, 0.1, 0.1)), Occupancy::Unknown);
//! # anyhow::Ok(())
//! ```
#![forbid(unsafe_code)]

mod bundles;
mod changes;
mod clusters;
mod config;
mod esdf;
mod formats;
mod fusion;
mod graph;
mod grid;
mod level;
mod local;
mod map;
mod mesh;
mod observation;
mod octree;
mod raster;
mod sparse;
mod spheres;
mod top_down;
mod tracks;
mod tsdf;
mod walk;

pub use changes::{Changes, Insertion, Tile};
pub use config::MapConfig;
pub use esdf::{Clearance, Esdf};
pub use formats::Coloring;
#[doc(hidden)]
pub use fusion::fuse;
pub use graph::{Edge, Layer, Node, Relation, SceneGraph, Waypoint};
#[doc(hidden)]
pub use local::Crowding;
pub use local::LocalMap;
pub use map::{Map, Volume};
pub use mesh::{Mesh, Mesher, Vertex};
pub use observation::{Color, Observation, RayRules};
pub use octree::{Cell, Counts, Occupancy, Octree, RayEnd};
pub use spheres::{Contents, Frontier, Hypothesis, MapMatcher, SphereConfig, SphereMap, SphereMapper, SphereView};
pub use tsdf::{Tsdf, TsdfVoxel};
