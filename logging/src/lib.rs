//! Rerun, W&B and JSON Lines behind one small trait.
//!
//! This crate serves Noctule's other crates, and is not a stable interface.
#![forbid(unsafe_code)]
#![doc(hidden)]

mod json_lines;
mod monitor;
#[cfg(feature = "rerun")]
mod recording;
mod system;
#[cfg(feature = "rerun")]
mod viewer;
mod wandb;

use anyhow::Result;
use image::RgbImage;
pub use json_lines::JsonLines;
pub use monitor::Monitor;
use noctule_geometry::{Bounds, Matrix3, Point3, PointCloud, Pose, Sphere, Up, Vector3};
use noctule_runtime::{ClassTable, Grid};
#[cfg(feature = "rerun")]
pub use recording::Recording;
#[doc(hidden)]
pub use system::{cpu_name, memory_mb, peak_memory_mb};
#[cfg(feature = "rerun")]
pub use viewer::Viewer;
pub use wandb::{WandbConfig, WandbLog};

/// A place on a timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Moment {
    /// After this many training steps.
    Step(u64),
    /// At this frame of a sequence or dataset.
    Frame(u64),
    /// At this reading of a navigating robot's sensor.
    Reading(u64),
}

impl Moment {
    fn timeline(self) -> (&'static str, u64) {
        match self {
            Self::Step(step) => ("step", step),
            Self::Frame(frame) => ("frame", frame),
            Self::Reading(reading) => ("reading", reading),
        }
    }
}

/// Columns and rows in an image.
pub type Pixels = Vec<[f32; 2]>;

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
        /// One for each cell, in place of its class's; or none.
        colors: Vec<[u8; 3]>,
    },
    /// The triangles of one tile of a map. They replace the tile's earlier ones.
    MeshTile {
        /// Which tile this is.
        tile: [i32; 3],
        /// In the world frame.
        vertices: PointCloud,
        /// One for each vertex.
        colors: Vec<[u8; 3]>,
        /// Indices of vertices.
        triangles: Vec<[u32; 3]>,
    },
    /// One layer of a scene graph. It replaces the layer's earlier state.
    GraphLayer {
        /// Such as `rooms`.
        name: &'static str,
        /// Of all that is in it.
        color: [u8; 3],
        /// Each node's name and box, in the world frame.
        nodes: Vec<(String, Bounds)>,
        /// Outlines and tracks.
        lines: Vec<PointCloud>,
        /// The layer's edges, from one node's position to another's.
        edges: Vec<[Point3<f32>; 2]>,
    },
    /// One part of a navigation's picture. It replaces that part's earlier state.
    Navigation {
        /// Such as `route`.
        name: &'static str,
        /// Of all of it.
        color: [u8; 3],
        /// That of the points; `None` joins them into a line.
        radius_m: Option<f32>,
        /// In the world frame, with z up.
        positions: PointCloud,
    },
    /// Balls and lines of a sphere map, in the frame of [`Event::Navigation`]. They replace the earlier ones of this name.
    Spheres {
        /// Such as `submaps`.
        name: &'static str,
        /// Each with its colour.
        balls: Vec<(Sphere, [u8; 3])>,
        /// The ends of each.
        lines: Vec<[Point3<f32>; 2]>,
    },
    /// An image with features on it.
    Features {
        /// The camera image.
        image: RgbImage,
        /// Each kind's name, colour and pixels.
        groups: Vec<(&'static str, [u8; 3], Pixels)>,
    },
    /// A SLAM's map, in the world frame. It replaces the earlier one.
    Keyframes {
        /// From each keyframe's camera.
        poses: Vec<Pose>,
        /// What they see.
        landmarks: PointCloud,
        /// The two ends of each loop.
        loops: Vec<[Point3<f32>; 2]>,
    },
    /// Features that are followed through the frames.
    Tracks {
        /// The camera image, if there is one.
        image: Option<RgbImage>,
        /// Each feature's last few pixels, the newest last.
        tails: Vec<Pixels>,
    },
    /// Where an estimator believes the robot to be, in the world frame. It replaces the earlier one.
    Estimate {
        /// In metres.
        position: Point3<f64>,
        /// In m².
        covariance: Matrix3<f64>,
        /// Each one's name, the direction towards it, and whether its range fits.
        satellites: Vec<(String, Vector3<f64>, bool)>,
    },
    /// The sensor's positions so far.
    Path {
        /// In the world frame.
        positions: PointCloud,
        /// The world's axis that points up.
        up: Up,
    },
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
