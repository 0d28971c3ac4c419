//! Seeded, labelled worlds and the sensors that see them.
//!
//! The world frame has x along the street, y to its left and z up, in metres.
#![forbid(unsafe_code)]

mod camera;
mod config;
mod lidar;
mod record;
mod street;
mod world;

pub use config::StreetConfig;
pub use record::{write_drive, write_views};
pub use street::classes;
pub use world::World;
