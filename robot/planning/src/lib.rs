//! Energy-aware routes and trajectories for robots that drive and fly.
//!
//! The methods are those of AGRNav and HE-Nav, from J. Wang's thesis "High-Performance and
//! Energy-Saving Autonomous Navigation System for Aerial-Ground Robots". A [`RouteMap`] gives a coarse
//! [`Route`] to the goal. A [`Planner`] searches along it with motion primitives, smooths the result
//! as a B-spline and gives it its timing.
//!
//! Positions are those of the robot's centre in a world frame with z up, in metres.
#![forbid(unsafe_code)]

mod costs;
mod lbfgs;
mod path;
mod planner;
mod primitives;
mod queue;
mod route;
mod route_map;
mod search;
mod settings;
mod smooth;
mod space;
mod spheres;
mod spline;
mod timing;
mod trajectory;

pub use planner::{Plan, Planner};
#[doc(hidden)]
pub use primitives::RESTING_M_PER_S;
pub use route::Route;
pub use route_map::RouteMap;
pub use settings::{Settings, Weights};
pub use space::{DistanceField, Space};
pub use spheres::{FreeSpace, Safety, SphereGraph, SphereRoute, ViewLimits, ViewTree, Viewpoint};
pub use trajectory::{Motion, Trajectory};
