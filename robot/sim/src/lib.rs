//! Seeded, labelled worlds, the sensors that see them, and navigation trials.
//!
//! A world's frame has z up, and lengths are in metres.
#![forbid(unsafe_code)]

mod arena;
mod building;
mod camera;
mod config;
mod dice;
mod drive;
mod flight;
mod lidar;
mod print;
mod rig;
mod scenes;
mod site;
mod street;
mod trial;
mod voxels;
mod walker;
mod world;

pub use arena::ArenaConfig;
pub use building::{Building, RoomsConfig};
pub use config::{BuildingConfig, StreetConfig, WorldConfig};
pub use drive::{write_drive, write_views};
pub use flight::FlightConfig;
pub use scenes::ScenesConfig;
pub use site::{Action, Expedition, ExplorationConfig, Findings, Senses, SiteConfig, Task, Tour, Verdict, Visit};
#[doc(hidden)]
pub use trial::Plant;
pub use trial::{Course, Ending, Run, Trial, TrialConfig};
pub use world::World;
