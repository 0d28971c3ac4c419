//! Network definitions and losses.
//!
//! This crate serves Noctule's other crates, and is not a stable interface.
#![forbid(unsafe_code)]
#![doc(hidden)]
// The networks keep the capitals of their papers.
#![allow(clippy::upper_case_acronyms)]

mod backend;
mod batnet;
mod config;
mod cpu;
mod custom_operation;
mod flat;
mod layers;
mod lbscnet;
#[cfg(feature = "tch")]
mod libtorch;
mod loss;
mod network;
mod pspnet;
mod scene_input;
mod sconet;
mod weights;

pub use batnet::{AttentionKind, BatNetConfig, FeedForwardKind};
pub use config::ModelConfig;
pub use flat::Part;
pub use layers::Precision;
pub use lbscnet::LBSCNetConfig;
pub use loss::LossConfig;
pub use network::Network;
pub use pspnet::{PspNetConfig, Stem};
pub use scene_input::SceneInput;
pub use sconet::SCONetConfig;
pub use weights::{Weights, depends_on_classes, torchvision_name};
