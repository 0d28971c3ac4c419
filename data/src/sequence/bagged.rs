//! A bag's depth images or scans as a sequence.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use noctule_geometry::{ColorCamera, Distortion, Pose, Up};

use super::description::{check_depth_units, pinhole};
use super::poses::poses_from;
use super::survey::{Kind, Stream, Survey};
use super::{CameraMount, FrameFiles, RigSequence, Sequence, SequenceOptions};

impl Sequence {
    pub(super) fn open_bag(path: &Path, options: &SequenceOptions) -> Result<Self> {
        let name = path.display();
        ensure!(
            !options.labels && options.masks.is_none(),
            "{name} is a bag, which takes no labels or masks; label it with --model"
        );
        let survey = Survey::of(path, &options.bag)?;
        let kind = if survey.count(Kind::Depth) > 0 { Kind::Depth } else { Kind::Scan };
        if options.stereo || survey.count(kind) == 0 && survey.is_rig() {
            return Self::of_stereo(path, options, |cameras| RigSequence::of_bag(&survey, cameras));
        }
        let Some(ranges) = survey.stream(kind)? else {
            bail!("{name} has no depth images, point clouds or pair of cameras; {}", survey.contents())
        };
        ensure!(
            kind == Kind::Depth || options.depth_units_per_m.is_none(),
            "{name} has scans, which take no depth scale"
        );
        let depth_units_per_m = options.depth_units_per_m.or(ranges.depth_units_per_m);
        depth_units_per_m.map_or(Ok(()), check_depth_units)?;

        let (color, mut notes, times_s) = (survey.stream(Kind::Camera)?, survey.notes.clone(), ranges.times_s());
        let images = color.map_or(Ok(vec![None; times_s.len()]), |color| survey.paired(ranges, color, &mut notes))?;
        let (camera, color_camera) = match kind {
            Kind::Depth => {
                let (mount, color_camera) = depth_cameras(&survey, (ranges, color), options, &mut notes)?;
                (Ok(mount), color_camera)
            }
            _ => {
                let mut color_camera = ColorCamera::default();
                (lidar_camera(&survey, (ranges, color), options, &mut color_camera.distortion), color_camera)
            }
        };
        if let (Some(_), Err(error)) = (color, &camera) {
            notes.push(format!("the images are not used: {error:#}"));
        }
        let poses = match &options.poses {
            _ if options.without_poses => vec![Some(Pose::identity()); times_s.len()],
            Some(file) => poses_from(file, times_s.iter().copied().enumerate(), path)?,
            None => survey.poses(&ranges.frame, &times_s)?,
        };
        let frames = Vec::from_iter(ranges.frames.iter().zip(images).zip(poses).filter_map(
            |((&(time_s, entry), image), pose)| {
                Some(FrameFiles {
                    ranges: survey.stored(entry),
                    image,
                    labels: None,
                    mask: None,
                    time_s,
                    sensor_to_world: pose?,
                })
            },
        ));
        let without_pose = times_s.len() - frames.len();
        notes.extend(
            (without_pose > 0).then(|| {
                format!("{name}: {without_pose} of the {} frames have no pose, and are left out", times_s.len())
            }),
        );
        let sequence = Self {
            name: path.to_owned(),
            frames,
            without_pose,
            camera,
            depth_units_per_m,
            color_camera: Some(color_camera),
            labelling: None,
            masks: None,
            sources: survey.bag.files().to_vec(),
            lidar_to_camera_0: None,
            up: Up::Z,
            poses_to_world: None,
            notes,
            stereo: None,
        };
        depth_units_per_m.map_or(Ok(()), |units_per_m| sequence.check_depth_scale(units_per_m))?;
        Ok(sequence)
    }
}

fn depth_cameras(
    survey: &Survey,
    (depth, color): (&Stream, Option<&Stream>),
    options: &SequenceOptions,
    notes: &mut Vec<String>,
) -> Result<(CameraMount, ColorCamera)> {
    let (name, mut color_camera) = (survey.bag.name().display(), ColorCamera::default());
    let calibrated = |stream: &Stream, size| {
        survey.info(stream)?.camera_for(&stream.topic, size).with_context(|| format!("{name}, {}", stream.topic))
    };
    let size = survey.stored(depth.frames[0].1).depths()?.0;
    let camera = match options.intrinsics {
        Some(intrinsics) => pinhole(intrinsics)?,
        None => calibrated(depth, size).map_err(|error| anyhow!("{error:#}, or give --intrinsics"))?.pinhole,
    };
    if let Some(color) = color.filter(|color| survey.info(color).is_ok()) {
        let own = survey.info(color)?.camera(&color.topic).with_context(|| format!("{name}, {}", color.topic))?;
        color_camera.distortion = own.distortion;
        if crate::ros::frame_name(&color.frame) != crate::ros::frame_name(&depth.frame) {
            let motion = survey.transforms.latest(&depth.frame, &color.frame).with_context(|| name.to_string())?.1;
            color_camera.apart = Some((own.pinhole, motion));
            notes.push(format!(
                "{name}: depth is not aligned to colour, so a map's colours and labels are a little off"
            ));
        }
    }
    Ok((CameraMount { camera, lidar_to_camera: Pose::identity() }, color_camera))
}

fn lidar_camera(
    survey: &Survey,
    (scans, color): (&Stream, Option<&Stream>),
    options: &SequenceOptions,
    lens: &mut Distortion,
) -> Result<CameraMount> {
    let color = color.context("there is no camera")?;
    let camera = match options.intrinsics {
        Some(intrinsics) => pinhole(intrinsics)?,
        None => {
            let own = survey.info(color)?.camera(&color.topic)?;
            *lens = own.distortion;
            own.pinhole
        }
    };
    Ok(CameraMount { camera, lidar_to_camera: survey.transforms.latest(&scans.frame, &color.frame)?.1 })
}
