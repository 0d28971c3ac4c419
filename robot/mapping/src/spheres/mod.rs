//! Sphere maps, after T. Musil's thesis (CTU Prague): free spheres, obstacle points and frontiers, in submaps.

mod builder;
mod config;
mod contents;
mod file;
mod icp;
mod map;
mod matching;
mod surfels;
mod triangle;
mod view;

pub use builder::SphereMapper;
pub use config::SphereConfig;
pub use contents::{Contents, Frontier};
pub use map::SphereMap;
pub use matching::{Hypothesis, MapMatcher};
pub use view::SphereView;
