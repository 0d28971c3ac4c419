//! Scene completion beside the loop, so that planning never waits for it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow, ensure};
use noctule_geometry::{Bounds, DepthImage, Point3, Pose, Ranges, Translation3, UnitQuaternion, Vector3};
use noctule_runtime::{ClassTable, Completer, Grid, LidarPoint};

/// Something that completes scans; usually a [`Completer`].
pub trait Predictor: Send {
    /// The voxels that it fills, in a level frame with its origin on the floor under the sensor, and x where that faces.
    fn grid(&self) -> Grid;

    /// Class 0 is empty space.
    fn classes(&self) -> ClassTable;

    /// A class for every voxel.
    fn complete(&mut self, points: &[LidarPoint]) -> Result<Vec<u8>>;
}

impl Predictor for Completer {
    fn grid(&self) -> Grid {
        *Completer::grid(self)
    }

    fn classes(&self) -> ClassTable {
        Completer::classes(self).clone()
    }

    fn complete(&mut self, points: &[LidarPoint]) -> Result<Vec<u8>> {
        Ok(self.run(points)?.labels())
    }
}

/// When predictions arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pacing {
    /// Whenever they are ready. Readings that come while the model is busy are not completed.
    Free,
    /// Each with the next reading, which waits for it. Runs then repeat exactly.
    LockStep,
}

/// A reading's points in the frame that models see, and that frame's pose in the world.
///
/// The frame is level, with its origin on the floor under the sensor and x where the sensor faces.
pub fn completion_input(ranges: &Ranges, sensor_to_world: &Pose, floor_m: f32) -> (Vec<LidarPoint>, Pose) {
    let facing = sensor_to_world * if matches!(ranges, Ranges::Depth(_)) { Vector3::z() } else { Vector3::x() };
    let place = Translation3::new(sensor_to_world.translation.x, sensor_to_world.translation.y, floor_m.into());
    let to_world = Pose::from_parts(place, UnitQuaternion::from_euler_angles(0.0, 0.0, facing.y.atan2(facing.x)));
    let from_sensor = (to_world.inverse() * sensor_to_world).cast::<f32>();
    let moved = |point: Point3<f32>| {
        let [x, y, z] = (from_sensor * point).into();
        [x, y, z, 0.0]
    };
    let points = match ranges {
        Ranges::Points(points) => points.iter().copied().map(moved).collect(),
        Ranges::Depth(image) => {
            let (width, returns) = (
                image.size()[0],
                image.depths_m().iter().enumerate().filter(|(_, depth_m)| DepthImage::is_return(**depth_m)),
            );
            returns
                .map(|(index, &depth_m)| {
                    moved((image.camera().ray([index % width, index / width]).cast() * depth_m).into())
                })
                .collect()
        }
    };
    (points, to_world)
}

struct Request {
    time_s: f64,
    points: Vec<LidarPoint>,
    to_world: Pose,
}

pub struct Prediction {
    /// That of its reading.
    pub time_s: f64,
    pub grid: Grid,
    pub labels: Vec<u8>,
    pub to_world: Pose,
}

impl Prediction {
    /// In the world frame.
    pub fn bounds(&self) -> Option<Bounds> {
        let corner = |number: usize| {
            [0, 1, 2].map(|axis| {
                self.grid.origin_m[axis] + ((number >> axis & 1) * self.grid.size[axis]) as f64 * self.grid.voxel_m
            })
        };
        Bounds::around((0..8).map(|number| (self.to_world * Point3::from(corner(number))).cast()))
    }
}

/// A model on a thread of its own, which ends when this is dropped.
pub struct Perception {
    pub(crate) classes: ClassTable,
    pacing: Pacing,
    requests: SyncSender<Request>,
    results: Receiver<Result<Prediction>>,
    /// The time of the reading that the model is working on.
    pub(crate) busy_since_s: Option<f64>,
}

impl Perception {
    /// Starts the thread.
    pub fn start(mut model: impl Predictor + 'static, pacing: Pacing) -> Result<Self> {
        let (grid, classes) = (model.grid(), model.classes());
        let ((requests, inbox), (outbox, results)) = (sync_channel::<Request>(1), sync_channel(1));
        let mut answer = move |Request { time_s, points, to_world }| {
            let labels = catch_unwind(AssertUnwindSafe(|| model.complete(&points)))
                .unwrap_or_else(|_| Err(anyhow!("it panicked")))?;
            ensure!(
                labels.len() == grid.voxel_count(),
                "it gave {} labels for {} voxels",
                labels.len(),
                grid.voxel_count()
            );
            Ok(Prediction { time_s, grid, labels, to_world })
        };
        let serve = move || inbox.into_iter().try_for_each(|request| outbox.send(answer(request)).ok());
        std::thread::Builder::new()
            .name("perception".to_owned())
            .spawn(serve)
            .context("cannot start the perception thread")?;
        Ok(Self { classes, pacing, requests, results, busy_since_s: None })
    }

    /// The answer to the last reading that was offered, if it is due.
    pub(crate) fn collect(&mut self, is_at_reading: bool) -> Option<Result<Prediction>> {
        self.busy_since_s?;
        let result = match self.pacing {
            Pacing::Free => self.results.try_recv().ok(),
            Pacing::LockStep => is_at_reading.then(|| self.results.recv().ok()).flatten(),
        };
        result.inspect(|_| self.busy_since_s = None)
    }

    pub(crate) fn offer(&mut self, time_s: f64, input: impl FnOnce() -> (Vec<LidarPoint>, Pose)) {
        if self.busy_since_s.is_none() {
            let (points, to_world) = input();
            self.busy_since_s = self.requests.try_send(Request { time_s, points, to_world }).ok().map(|()| time_s);
        }
    }
}

impl std::fmt::Debug for Perception {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Perception").field("pacing", &self.pacing).finish_non_exhaustive()
    }
}
