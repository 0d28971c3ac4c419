//! Writes what the sensors see of a street in the layouts of real recordings, so that the same readers serve both.

use std::f64::consts::PI;
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use noctule_data::{CameraMount, KittiWriter, Purpose, generator, write_class_list, write_png};
use noctule_geometry::{Pinhole, Pose, Translation3, UnitQuaternion, level_camera_to_body};
use rand::RngExt;
use rayon::prelude::*;

use crate::camera::{self, View};
use crate::{StreetConfig, World, lidar};

const DRIVE_HEIGHT_M: f64 = 1.7;

/// The camera looks forward from just ahead of and below the LiDAR.
fn mount(config: &StreetConfig) -> CameraMount {
    let camera_to_lidar = Translation3::new(0.2, 0.0, -0.1) * level_camera_to_body();
    let camera = Pinhole::from_field_of_view(config.camera.size, config.camera.horizontal_fov_deg.to_radians());
    CameraMount { camera, lidar_to_camera: camera_to_lidar.inverse() }
}

/// Adds a split to an image dataset: `views` random views from the road of each seed's street.
pub fn write_views(
    config: &StreetConfig,
    root: &Path,
    split: &str,
    seeds: Range<u64>,
    views: u64,
    on_view: impl Fn() + Sync,
) -> Result<()> {
    write_class_list(&root.join("classes.txt"), World::street(config, seeds.start).classes())?;
    let mount = mount(config);
    seeds.into_par_iter().try_for_each(|seed| {
        let world = World::street(config, seed);
        (0..views).try_for_each(|view| {
            let mut random = generator(seed, Purpose::Sensor, view);
            let heading = if random.random_bool(0.5) { PI } else { 0.0 };
            let mut spread = |reach: f64| random.random_range(-reach..reach);
            let position =
                Translation3::new(f64::from(config.length_m) * (0.5 + spread(0.35)), spread(1.0), 1.6 + spread(0.4));
            let lidar_to_world = Pose::from_parts(
                position,
                UnitQuaternion::from_euler_angles(spread(0.03), spread(0.08), heading + spread(0.8)),
            );
            let View { image, labels, .. } = camera::render(
                &world.at(0.0),
                &mount.camera,
                config.camera.size,
                &(lidar_to_world * mount.lidar_to_camera.inverse()),
                &mut random,
            );
            let name = format!("{seed:04}_{view:03}.png");
            write_png(&root.join("images").join(split).join(&name), &image)?;
            write_png(&root.join("masks").join(split).join(&name), &labels)?;
            on_view();
            Ok(())
        })
    })
}

/// Records a weaving drive along a street in KITTI's layout, and returns the LiDAR's first pose in
/// the world, which is the frame of a map made from the recording.
pub fn write_drive(
    config: &StreetConfig,
    world: &World,
    folder: &Path,
    frames: u64,
    on_frame: impl Fn() -> Result<()>,
) -> Result<Pose> {
    let pose_at = |frame: u64| {
        let x = 0.8 * f64::from(config.length_m) * frame as f64 / frames as f64;
        let (y, slope) = (0.8 * (x / 6.0).sin(), 0.8 / 6.0 * (x / 6.0).cos());
        Pose::from_parts(
            Translation3::new(x, y, DRIVE_HEIGHT_M),
            UnitQuaternion::from_euler_angles(0.0, 0.0, slope.atan()),
        )
    };
    let mount = mount(config);
    let mut writer = KittiWriter::new(folder, mount);
    for frame in 0..frames {
        let (lidar_to_world, noise) = (pose_at(frame), |sensor| generator(sensor, Purpose::Sensor, frame));
        let scene = world.at(0.0);
        let ((points, _), View { image, .. }) = rayon::join(
            || lidar::scan(&scene, &config.lidar, &lidar_to_world, &mut noise(0)),
            || {
                camera::render(
                    &scene,
                    &mount.camera,
                    config.camera.size,
                    &(lidar_to_world * mount.lidar_to_camera.inverse()),
                    &mut noise(1),
                )
            },
        );
        writer.add(&points, &image, &lidar_to_world)?;
        on_frame()?;
    }
    writer.finish(world.classes())?;
    Ok(pose_at(0))
}
