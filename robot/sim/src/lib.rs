//! Seeded, labelled worlds and the sensors that see them.
//!
//! A world's frame has z up, and lengths are in metres.
#![forbid(unsafe_code)]

mod building;
mod camera;
mod config;
mod dice;
mod drive;
mod lidar;
mod street;
mod walker;
mod world;

pub use building::Building;
pub use config::{BuildingConfig, StreetConfig, WorldConfig};
pub use drive::{write_drive, write_views};
pub use world::World;
