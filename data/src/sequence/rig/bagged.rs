//! A bag's cameras, IMU and receiver.

use anyhow::{Context, Result, ensure};
use noctule_geometry::Up;

use super::{Exposure, GnssLog, RigOptions, RigSequence, Source, Truth, check_overlap};
use crate::ros::{USUAL_IMU_NOISE, rig_of};
use crate::sequence::survey::{Kind, Survey};

impl RigSequence {
    pub(in crate::sequence) fn of_bag(survey: &Survey, options: &RigOptions) -> Result<Self> {
        let (name, mut notes, mut cameras) =
            (survey.bag.name(), survey.notes.clone(), survey.streams(Kind::Camera, 2)?);
        ensure!(!cameras.is_empty(), "{} has no camera; {}", name.display(), survey.contents());
        cameras.truncate(if options.without_stereo { 1 } else { 2 });
        let [imu, receiver] = [(Kind::Imu, options.without_imu), (Kind::Receiver, options.without_gnss)]
            .map(|(kind, is_left_out)| if is_left_out { Ok(None) } else { survey.stream(kind) });
        let (imu, mut receiver) = (imu?, receiver?);
        if let Some(silent) = receiver.take_if(|receiver| receiver.fixes.is_empty()) {
            notes.push(format!("{}: {} never has a fix", name.display(), silent.topic));
        }
        let infos: Result<Vec<_>> =
            cameras.iter().map(|camera| Ok((camera.topic.as_str(), survey.info(camera)?))).collect();
        let others =
            (imu.map(|imu| (imu.frame.as_str(), USUAL_IMU_NOISE)), receiver.map(|receiver| receiver.frame.as_str()));
        let (rig, _) = rig_of(&infos?, others, &survey.transforms).with_context(|| name.display().to_string())?;

        let left = cameras[0];
        let rights =
            cameras.get(1).map_or(Ok(vec![None; left.frames.len()]), |right| survey.paired(left, right, &mut notes))?;
        let frames =
            Vec::from_iter(left.frames.iter().zip(rights).enumerate().map(|(number, (&(time_s, entry), right))| {
                Exposure { time_s, number, source: Source::Images(survey.stored(entry), right) }
            }));
        let samples = imu.map_or(Vec::new(), |imu| imu.samples.clone());
        if let Some((first, last)) = samples.first().zip(samples.last()) {
            let span_s = [first, last].map(|sample| sample.time_s - options.imu_ahead_s);
            check_overlap(name, span_s, &frames, "set `imu_ahead_s` to the IMU's lead")?;
        }
        Ok(Self {
            name: name.to_owned(),
            posed_camera_to_body: rig.cameras[0].camera_to_body,
            rig,
            truth: Some(Truth::Known(survey.poses(&left.frame, &left.times_s()).map_err(|error| format!("{error:#}")))),
            frames,
            imu: samples,
            gnss: GnssLog {
                fixes: receiver.map_or(Vec::new(), |receiver| receiver.fixes.clone()),
                ..GnssLog::default()
            },
            sources: survey.bag.files().to_vec(),
            up: Up::Z,
            notes,
        })
    }
}
