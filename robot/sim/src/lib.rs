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

#[doc(hidden)]
pub use arena::ArenaConfig;
#[doc(hidden)]
pub use building::{Building, RoomsConfig};
#[doc(hidden)]
pub use config::{BuildingConfig, StreetConfig, WorldConfig};
#[doc(hidden)]
pub use drive::{write_drive, write_views};
#[doc(hidden)]
pub use flight::FlightConfig;
#[doc(hidden)]
pub use scenes::ScenesConfig;
pub use site::{Action, Senses, SiteConfig, Task, Tour, Verdict, Visit};
#[doc(hidden)]
pub use site::{Expedition, ExplorationConfig, Findings};
#[doc(hidden)]
pub use trial::{Course, Ending, Plant, Run, Trial, TrialConfig};
#[doc(hidden)]
pub use world::World;
