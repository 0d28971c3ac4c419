//! The perceive, localise, map and plan loop of a robot that drives and flies.
//!
//! Give a [`Navigator`] every sensor reading, and ask it for a setpoint at the controller's rate. The
//! world frame has z up, the ground is level, and positions are those of the robot's centre, in metres.
//!
//! ```
//! use noctule_geometry::{Point3, Pose, Ranges, Vector3};
//! use noctule_mapping::Observation;
//! use noctule_robot::{Mode, Motion, NavigationConfig, Navigator};
//!
//! let mut navigator = Navigator::new(&NavigationConfig::load("henav", &[])?, 0.0)?;
//! let at_rest = Motion::new(Point3::new(0.0, 0.0, 0.2), Vector3::zeros(), 0.0);
//! navigator.set_goal(&at_rest.position, Point3::new(5.0, 0.0, 0.0))?;
//! let scan = Ranges::Points(vec![Point3::new(3.0, 2.0, 0.0)]);
//! navigator.sense(&Observation::new(&scan, Pose::translation(0.0, 0.0, 0.2)).at(0.0))?;
//! navigator.step(0.0, &at_rest);
//! let setpoint = navigator.step(0.2, &at_rest);
//! assert!(setpoint.mode == Mode::Ground && setpoint.motion.velocity.x > 0.0);
//! # anyhow::Ok(())
//! ```
#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod command;
mod config;
mod explorer;
mod goal;
mod guidance;
mod localizer;
mod navigator;
mod outlook;
mod perception;
mod saved_map;
mod schedule;
mod shipped;
mod status;
mod surroundings;

pub use config::{NavigationConfig, VehicleConfig};
pub use explorer::{Activity, Explorer, ExplorerConfig, Memory, Steering};
pub use goal::goal_for;
#[doc(hidden)]
pub use guidance::Replan;
pub use localizer::Localizer;
pub use navigator::{Navigator, Setpoint};
pub use noctule_planning::Motion;
#[doc(hidden)]
pub use perception::completion_input;
pub use perception::{Pacing, Perception, Predictor};
pub use saved_map::{Journey, plan_on_map};
pub use shipped::load_model;
pub use status::{Halt, Mode, Status};
