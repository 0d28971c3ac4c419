//! Network definitions and losses.
#![forbid(unsafe_code)]

mod batnet;
mod cpu;
mod layers;
mod loss;
mod network;
mod weights;

pub use batnet::{AttentionKind, BatNetConfig, FeedForwardKind};
pub use network::{ModelConfig, Network};
pub use weights::Weights;
