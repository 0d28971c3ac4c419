//! A camera's walk through every room, written as a sequence.

use std::f64::consts::TAU;
use std::path::Path;

use anyhow::Result;
use noctule_configs::write_atomic;
use noctule_data::{Purpose, RgbdWriter, generator};
use noctule_geometry::{Point3, Pose, UnitQuaternion, angle_between, level_camera_to_body};
use rayon::prelude::*;

use super::plan::Use;
use super::{Building, moved};
use crate::camera::{self, DepthCamera};
use crate::{BuildingConfig, World};

pub const RATE_HZ: f64 = 4.0;
const EYE_HEIGHT_M: f32 = 1.35;
const STEP_M: f64 = 0.3;
const TURN_RAD: f64 = 0.4;
/// The camera nods between the floor and the ceiling, once in this many frames.
const NOD_FRAMES: f64 = 5.3;

/// Positions in the world frame, and headings in radians.
struct Walk(Vec<(Point3<f64>, f64)>);

impl Walk {
    fn turn_by(&mut self, angle_rad: f64) {
        let Some(&(position, heading_rad)) = self.0.last() else { return };
        let steps = (angle_rad.abs() / TURN_RAD).ceil();
        self.0.extend((1..=steps as u32).map(|step| (position, heading_rad + angle_rad * f64::from(step) / steps)));
    }

    fn go_to(&mut self, target: Point3<f64>) {
        let Some(&(start, heading_rad)) = self.0.last() else { return self.0.push((target, 0.0)) };
        let (way, steps) = (target - start, ((target - start).norm() / STEP_M).ceil());
        if way.norm() > 0.01 {
            let towards_rad = way.y.atan2(way.x);
            self.turn_by(angle_between(heading_rad, towards_rad));
            self.0.extend((1..=steps as u32).map(|step| (start + way * (f64::from(step) / steps), towards_rad)));
        }
    }
}

impl Building {
    /// The camera's poses in the world: along each corridor, once round in each room, and up the stairs.
    pub fn tour(&self) -> Vec<Pose> {
        let (plan, mut walk) = (&self.plan, Walk(Vec::new()));
        let eye = |[x, y]: [f32; 2], storey: usize| {
            moved(&self.plan_to_world, Point3::new(x, y, plan.floor_m(storey) + EYE_HEIGHT_M)).cast()
        };
        walk.go_to(eye([0.5, 0.0], 0));
        for storey in 0..plan.storeys {
            let rooms = plan.rooms.iter().filter(|room| room.storey == storey);
            let mut viewpoints = Vec::from_iter(rooms.clone().filter_map(|room| room.viewpoint()));
            viewpoints.sort_by(|a, b| a[0].total_cmp(&b[0]));
            for [x, y] in viewpoints {
                [[x, 0.0], [x, y]].into_iter().for_each(|place| walk.go_to(eye(place, storey)));
                walk.turn_by(1.5 * TAU);
                walk.go_to(eye([x, 0.0], storey));
            }
            if let Some(hall) = rooms.clone().find(|room| room.purpose == Use::StairHall && storey + 1 < plan.storeys)
                && let Some(above) =
                    plan.rooms.iter().find(|room| room.purpose == Use::StairHall && room.storey == storey + 1)
                && let Some(([x, y], [above_x, _])) = hall.viewpoint().zip(above.viewpoint())
            {
                let flight = plan.flight(hall);
                let ([foot_m, head_m], on_stairs_m) = (flight.x, flight.y[0].midpoint(flight.y[1]));
                let below = [[x, 0.0], [x, y], [foot_m - 0.6, y], [foot_m - 0.6, on_stairs_m], [foot_m, on_stairs_m]];
                let upstairs = [
                    [head_m, on_stairs_m],
                    [head_m + 0.6, on_stairs_m],
                    [head_m + 0.6, y],
                    [above_x, y],
                    [above_x, 0.0],
                ];
                below.into_iter().for_each(|place| walk.go_to(eye(place, storey)));
                upstairs.into_iter().for_each(|place| walk.go_to(eye(place, storey + 1)));
            }
        }
        let pose = |(frame, (position, heading_rad)): (u32, (Point3<f64>, f64))| {
            let downward_rad = 0.2 + 0.35 * (TAU * f64::from(frame) / NOD_FRAMES).sin();
            Pose::from_parts(position.into(), UnitQuaternion::from_euler_angles(0.0, downward_rad, heading_rad))
                * level_camera_to_body()
        };
        (0..).zip(walk.0).map(pose).collect()
    }

    /// Records the [`tour`](Self::tour) with depth, colour, true labels and true poses, and writes the
    /// ground truth beside it as `truth.json`. An error from `on_frame` stops it.
    pub fn write_tour(
        &self,
        config: &BuildingConfig,
        folder: &Path,
        seed: u64,
        on_frame: impl Fn() -> Result<()> + Sync,
    ) -> Result<()> {
        let poses = self.tour();
        film((&self.world, seed), &config.camera, (&poses, RATE_HZ), folder, on_frame)?;
        write_atomic(&folder.join("truth.json"), &serde_json::to_vec(&self.truth(poses.len()))?)
    }
}

/// Writes a sequence with a frame for each pose from the camera to the world. The seed chooses the noise.
pub(super) fn film(
    (world, seed): (&World, u64),
    sensor: &DepthCamera,
    (poses, rate_hz): (&[Pose], f64),
    folder: &Path,
    on_frame: impl Fn() -> Result<()> + Sync,
) -> Result<()> {
    let writer = RgbdWriter::new(folder);
    poses.par_iter().enumerate().try_for_each(|(frame, camera_to_world)| {
        let mut random = generator(seed, Purpose::Sensor, frame as u64);
        let view = camera::render(
            &world.at(frame as f64 / rate_hz),
            &sensor.pinhole(),
            sensor.size,
            camera_to_world,
            &mut random,
        );
        writer.write_frame(frame, &sensor.measure(view.depths_m, &mut random), &view.image, &view.labels)?;
        on_frame()
    })?;
    writer.finish(&sensor.pinhole(), poses, rate_hz, world.classes())
}
