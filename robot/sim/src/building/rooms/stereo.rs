//! Records the rooms with a rig of cameras and an IMU.

use std::path::Path;

use anyhow::Result;
use noctule_data::{Purpose, RigWriter, generator};
use rayon::prelude::*;

use super::{RoomsConfig, walk};
use crate::camera::render;
use crate::rig::RigConfig;

/// What the clock shows at the first frame, in seconds since 1970.
const START_S: f64 = 1.75e9;

pub fn film(
    config: &RoomsConfig,
    sensors: &RigConfig,
    (folder, seed): (&Path, u64),
    on_frame: impl Fn() -> Result<()> + Sync,
) -> Result<()> {
    let (world, course, rig) =
        (config.world(seed), walk::course(config, seed), sensors.rig(config.camera.pinhole(), config.camera.size));
    let (writer, time_s) = (RigWriter::new(folder, rig.clone()), |frame: usize| frame as f64 / config.rate_hz);
    (0..config.frame_count()).into_par_iter().try_for_each(|frame| {
        let (scene, mut random) = (world.at(time_s(frame)), generator(seed, Purpose::Tracking, frame as u64));
        for (number, camera) in rig.cameras.iter().enumerate() {
            let view = render(
                &scene,
                &camera.pinhole,
                camera.size,
                &(course(time_s(frame)) * camera.camera_to_body),
                &mut random,
            );
            writer.write_image(number, START_S + time_s(frame), &view.image)?;
        }
        on_frame()
    })?;
    writer.list_images(&Vec::from_iter((0..config.frame_count()).map(|frame| START_S + time_s(frame))))?;
    writer.finish(&sensors.record(course, [START_S, config.duration_s], seed))
}
