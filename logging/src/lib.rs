//! Rerun and JSON Lines behind one small trait.
#![forbid(unsafe_code)]

mod json_lines;
#[cfg(feature = "rerun")]
mod recording;
#[cfg(feature = "rerun")]
mod viewer;

use anyhow::Result;
use image::RgbImage;
pub use json_lines::JsonLines;
use noctule_geometry::PointCloud;
use noctule_runtime::{ClassTable, Grid};
#[cfg(feature = "rerun")]
pub use recording::Recording;
#[cfg(feature = "rerun")]
pub use viewer::Viewer;

/// A place on a timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Moment {
    /// After this many training steps.
    Step(u64),
    /// At this frame of a sequence or dataset.
    Frame(u64),
}

impl Moment {
    fn timeline(self) -> (&'static str, u64) {
        match self {
            Self::Step(step) => ("step", step),
            Self::Frame(frame) => ("frame", frame),
        }
    }
}

/// Something to log. A logger passes over the kinds that it cannot hold.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The names and colours of all labels.
    Classes(ClassTable),
    /// One point on each of these named curves.
    Scalars(Vec<(String, f64)>),
    /// An image with its labels, row by row.
    Segmentation {
        /// Tells this view from others.
        name: &'static str,
        /// The camera image.
        image: RgbImage,
        /// The true labels, where they are known.
        truth: Option<Vec<u8>>,
        /// The network's labels.
        prediction: Vec<u8>,
    },
    /// A completed scan. Voxels are in the grid's order, and class 0 is empty space.
    Scene {
        /// The box of voxels.
        grid: Grid,
        /// The network's input.
        occupancy: Vec<bool>,
        /// The true labels, where they are known.
        truth: Option<Vec<u8>>,
        /// The network's labels.
        prediction: Vec<u8>,
    },
    /// All occupied cells of one tile of a map. They replace the tile's earlier cells.
    MapTile {
        /// Which tile this is.
        tile: [i32; 3],
        /// The side of a cell, in metres.
        voxel_m: f32,
        /// The cells' centres in the world frame.
        centres: PointCloud,
        /// One label for each cell.
        labels: Vec<u8>,
    },
    /// The sensor's positions so far, in the world frame.
    Path(PointCloud),
}

/// A destination for events.
pub trait Logger {
    /// Logs one event.
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()>;

    /// Returns once everything logged so far has been handed over.
    fn flush(&mut self) -> Result<()>;
}

impl<L: Logger + ?Sized> Logger for &mut L {
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()> {
        (**self).log(moment, event)
    }

    fn flush(&mut self) -> Result<()> {
        (**self).flush()
    }
}

/// Any number of loggers act as one.
impl Logger for Vec<Box<dyn Logger + '_>> {
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()> {
        self.iter_mut().try_for_each(|logger| logger.log(moment, event))
    }

    fn flush(&mut self) -> Result<()> {
        self.iter_mut().try_for_each(|logger| logger.flush())
    }
}
