//! From a description to the list of frames.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_geometry::{Pinhole, Pose};

use super::depth::DEPTH_EXTENSIONS;
use super::description::{Description, FILE_NAME, check_depth_units, pinhole};
use super::labels::{Labelling, Masks};
use super::streams::{self, Key, paired};
use super::{CameraMount, FrameFiles, RigSequence, Sequence, SequenceOptions, timeline};
use crate::files::{IMAGE_EXTENSIONS, Store::Disk};
use crate::scenes::files::check_scan_length;

impl Sequence {
    /// Opens a folder in the layout of KITTI, EuRoC, TUM RGB-D or 7-Scenes, a folder with a
    /// `sequence.toml`, such a file itself, or a ROS 2 bag.
    pub fn open(path: &Path, options: &SequenceOptions) -> Result<Self> {
        if crate::bag::is_bag(path) {
            return Self::open_bag(path, options);
        }
        options.bag.check_unused(path)?;
        if options.stereo || RigSequence::is_in(path) && Disk.find(path, &["velodyne"]).is_none() {
            return Self::of_stereo(path, options, |cameras| RigSequence::open(path, cameras));
        }
        let mut description = Description::of(path)?;
        apply(options, &mut description)?;
        let (mut notes, is_depth) = (std::mem::take(&mut description.notes), description.depth_units_per_m.is_some());
        let mut entries =
            streams::list(&description.ranges, if is_depth { &DEPTH_EXTENSIONS } else { &["bin"] }, &mut notes)?;
        if description.lidar_to_camera_0.is_some()
            && let Some(odd) = entries.iter().find(|entry| {
                !matches!(entry.key, Key::Number(_)) && crate::files::stem(&entry.path).parse::<u64>().is_err()
            })
        {
            anyhow::bail!("{} is not named by its frame number, as in 000042; rename or move it", odd.path.display());
        }
        let times_s = timeline::times_s(&mut entries, &description, options.without_poses, &mut notes)?;
        let mut poses = vec![Some(Pose::identity()); entries.len()];
        if !options.without_poses {
            let source = description.poses.as_deref().with_context(|| {
                format!("{} has no poses; add them as its layout has them (poses.txt for KITTI, groundtruth.txt for TUM), or give --poses FILE or --poses slam", path.display())
            })?;
            poses = timeline::poses(source, (&entries, &times_s), &description, &mut notes)?;
        }
        let guess = "the folder's name does not say which TUM camera it is; using ROS's default intrinsics, unless --intrinsics is given";
        notes.extend(description.color_camera.is_none().then(|| guess.to_owned()));
        let poses_to_world = description.lidar_to_camera_0.map(|lidar_to_camera_0| {
            poses.iter_mut().flatten().for_each(|pose| *pose *= lidar_to_camera_0);
            let to_world = options
                .poses_to_world
                .unwrap_or_else(|| poses.iter().flatten().next().map_or(Pose::identity(), Pose::inverse));
            poses.iter_mut().flatten().for_each(|pose| *pose = to_world * *pose);
            to_world
        });

        let color = description.color.as_deref();
        let images = paired(&entries, color, &IMAGE_EXTENSIONS, &mut notes)?;
        let label_source = options.labels.then(|| {
            description.labels.as_deref().with_context(|| {
                format!(
                    "{} has no labels; add them as labels/, name them in a {FILE_NAME}, or use --model",
                    path.display()
                )
            })
        });
        let labels = paired(
            &entries,
            label_source.transpose()?,
            if is_depth { &["png"] } else { &["label", "png"] },
            &mut notes,
        )?;
        let labelling = options.labels.then(|| Labelling::read(description.classes.as_deref())).transpose()?;

        ensure!(is_depth || options.masks.is_none(), "{} has scans, which take no masks", path.display());
        let mut mask_files = paired(&entries, options.masks.as_deref(), &["png"], &mut notes)?.into_iter();
        let masks = options.masks.as_deref().map(Masks::in_folder).transpose()?;

        let count = entries.len();
        let mut frames = Vec::new();
        for ((((entry, time_s), pose), image), labels) in
            entries.into_iter().zip(times_s).zip(poses).zip(images).zip(labels)
        {
            let (mask, Some(sensor_to_world)) = (mask_files.next().flatten(), pose) else { continue };
            if !is_depth {
                check_scan_length(&entry.path, Disk.length(&entry.path)?)?;
            }
            frames.push(FrameFiles {
                ranges: entry.path.into(),
                image: image.map(Into::into),
                labels,
                mask,
                time_s,
                sensor_to_world,
            });
        }
        let sources = description.sources();
        let Description { name, camera, color_camera, lidar_to_camera_0, depth_units_per_m, up, .. } = description;
        let camera = if is_depth { Ok(camera?) } else { camera };
        let sequence = Self {
            name,
            without_pose: count - frames.len(),
            frames,
            camera,
            depth_units_per_m,
            color_camera,
            labelling,
            masks,
            sources,
            lidar_to_camera_0,
            up,
            poses_to_world,
            notes,
            stereo: None,
        };
        depth_units_per_m.map_or(Ok(()), |units_per_m| sequence.check_depth_scale(units_per_m))?;
        Ok(sequence)
    }
}

fn apply(options: &SequenceOptions, description: &mut Description) -> Result<()> {
    description.poses = options.poses.clone().or(description.poses.take());
    if let Some(units_per_m) = options.depth_units_per_m {
        ensure!(
            description.depth_units_per_m.is_some(),
            "{} has scans, which take no depth scale",
            description.name.display()
        );
        check_depth_units(units_per_m)?;
        description.depth_units_per_m = Some(units_per_m);
    }
    if let Some(intrinsics) = options.intrinsics {
        let known = description.camera.as_ref().map(|mount| mount.lidar_to_camera).ok();
        let lidar_to_camera = known
            .or(description.depth_units_per_m.map(|_| Pose::identity()))
            .context("the scans have no camera whose intrinsics could be replaced")?;
        description.camera = Ok(CameraMount { camera: pinhole(intrinsics)?, lidar_to_camera });
        description.color_camera.get_or_insert_default();
    }
    let apart = description.color_camera.as_mut().and_then(|camera| camera.apart.as_mut());
    if let (Some((color, _)), Some(zoom), Ok(CameraMount { camera, .. })) =
        (apart, description.color_zoom, &description.camera)
    {
        *color = Pinhole { focal_length: camera.focal_length.map(|length| length * zoom), ..*camera };
    }
    Ok(())
}
