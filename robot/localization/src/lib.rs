//! Semantic RGB-D SLAM, visual-inertial-GNSS estimation, depth from one camera, and pose-graph optimisation.
//!
//! ```
//! use noctule_geometry::{ColorCamera, DepthImage, Pinhole};
//! use noctule_localization::{Lost, RgbdFrame, Slam, SlamConfig};
//!
//! let mut slam = Slam::new(SlamConfig::load(None, &[])?, ColorCamera::default());
//! let camera = Pinhole::from_field_of_view([320, 240], 1.1);
//! let depth = DepthImage::new(camera, [320, 240], vec![2.0; 320 * 240]).unwrap();
//! let black = vec![0; 3 * 320 * 240];
//! assert_eq!(slam.track(&RgbdFrame::new(0.0, &black, &depth))?.pose, Err(Lost::NoFeatures));
//! # anyhow::Ok(())
//! ```
#![forbid(unsafe_code)]

mod camera;
mod clock;
mod config;
mod dense;
mod features;
mod fire;
mod flow;
mod frame;
mod gnss;
mod image;
mod inertial;
mod keyframes;
mod least_squares;
mod lie;
mod loops;
mod map;
mod mapper;
mod matching;
mod median;
mod orb;
mod places;
mod pose_graph;
mod ransac;
mod semantics;
mod slam;
mod tracker;

pub use config::SlamConfig;
pub use fire::{Fire, FireConfig, Sight};
pub use frame::RgbdFrame;
pub use gnss::{NoFix, SinglePoint, single_point};
pub use inertial::{Estimate, Estimator, EstimatorConfig, SatelliteView, Trouble};
pub use least_squares::Optimization;
#[doc(hidden)]
pub use places::Places;
pub use pose_graph::optimize;
pub use slam::{Loop, Slam, Tracking};
pub use tracker::Lost;
