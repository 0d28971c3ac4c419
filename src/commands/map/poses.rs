//! `map --poses slam`: tracks the whole sequence before any of it is fused, so that the map has every correction.

use std::ops::Range;

use anyhow::{Result, ensure};
use noctule_data::Sequence;
use noctule_geometry::Up;
use noctule_localization::{EstimatorConfig, SlamConfig};
use noctule_runtime::Segmenter;
use noctule_train::Monitor;

use crate::commands::estimate::Replay;
use crate::commands::slam::{Labeller, Tracked, track};
use crate::console::Console;
use crate::sequence_flags::SequenceFlags;

const STOPPED: &str = "stopped while tracking, before there was a map";

pub enum PoseFinder {
    Slam(SlamConfig),
    Estimator(EstimatorConfig),
}

impl PoseFinder {
    /// The one for the sequence's kind of camera.
    pub fn load(input: &SequenceFlags, config: Option<&str>) -> Result<Self> {
        Ok(if input.is_rig() {
            Self::Estimator(EstimatorConfig::load(config, &[])?)
        } else {
            Self::Slam(SlamConfig::load(config, &[])?)
        })
    }

    pub fn labeller(&self, sequence: &Sequence, model: Option<&Segmenter>) -> Result<Option<Labeller<'_>>> {
        if let Self::Slam(config) = self { Labeller::new(sequence, model, config).map(Some) } else { Ok(None) }
    }

    /// Those of the frames that get a pose, with that pose, and the axis of their world that points up.
    pub fn posed(
        &self,
        (input, sequence, frames): (&SequenceFlags, Sequence, Range<usize>),
        model: Option<&mut Segmenter>,
        console: &Console,
    ) -> Result<(Sequence, Up)> {
        let config = match self {
            Self::Estimator(config) => config,
            Self::Slam(config) => {
                let labeller = Labeller::new(&sequence, model.as_deref(), config)?;
                let Tracked { slam, failure, was_stopped, .. } =
                    track(&sequence, frames, (&labeller, model), None, console)?;
                failure.map_or(Ok(()), Err)?;
                ensure!(!was_stopped, STOPPED);
                return Ok((sequence.with_poses(&slam.trajectory())?, Up::MinusY));
            }
        };
        let (recording, times_s) =
            (input.open_rig(config, console)?, Vec::from_iter(sequence.poses().map(|(time_s, _)| time_s)));
        let (all_s, mut replay) = (recording.times_s(), Replay::new(&recording, config.clone(), false)?);
        let first = all_s.partition_point(|time_s| *time_s < times_s[frames.start]);
        let end = all_s.partition_point(|time_s| *time_s <= times_s[frames.end - 1]);
        ensure!(first < end, "the grey and the colour cameras have none of these frames in common; keep one pair");
        replay.run(first..end, None, console)?;
        replay.failure.take().map_or(Ok(()), Err)?;
        ensure!(!replay.was_stopped, STOPPED);
        if replay.parts().count() > 1 {
            console.note("note: tracking started anew in another world frame; mapping only the main part");
        }
        let poses = replay
            .trajectory(replay.main_part())
            .filter(|(time_s, _)| times_s.binary_search_by(|own| own.total_cmp(time_s)).is_ok());
        let is_level = replay.estimator.rig().imu.is_some() || replay.estimator.earth().is_some();
        Ok((sequence.with_poses(&Vec::from_iter(poses))?, if is_level { Up::Z } else { Up::MinusY }))
    }
}
