//! Worlds for exploration and for multi-session area navigation, after HARDNAV (T. Musil's thesis, CTU Prague).
//!
//! All their solids are boxes, so pictures are rasterised, which is many times faster than casting rays.

mod body;
mod config;
mod film;
mod layout;
mod movers;
mod odometry;
mod outdoor;
mod raster;
mod symmetric;
#[cfg(test)]
mod tests;
mod tour;
mod trial;
mod visit;

pub use config::SiteConfig;
pub use tour::Tour;
pub use trial::{Expedition, ExplorationConfig, Findings};
pub use visit::{Action, Senses, Task, Verdict, Visit};

/// The aspects of a visit that are drawn apart from each other.
#[derive(Clone, Copy)]
enum Aspect {
    Start,
    Crates,
    Passages,
    Movers,
    Odometry,
    TourOdometry,
}

impl Aspect {
    fn dice(self, seed: u64) -> crate::dice::Dice {
        crate::dice::Dice::for_visit(seed, self as u64)
    }
}
