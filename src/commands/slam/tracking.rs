//! Takes a sequence's frames through the SLAM, for `slam` and for `map --poses slam`.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use noctule_data::{SensorFrame, Sequence, frame_of};
use noctule_geometry::Ranges;
use noctule_localization::{Lost, RgbdFrame, Slam, SlamConfig};
use noctule_runtime::Segmenter;
use noctule_train::Monitor;

use super::Spells;
use super::view::SlamView;

/// Tells the SLAM what moves: by the masks if there are any, else by a model's or the sequence's labels.
pub struct Labeller<'a> {
    pub config: &'a SlamConfig,
    uses_masks: bool,
    /// `None` without any labels.
    moving: Option<Vec<u8>>,
}

impl<'a> Labeller<'a> {
    pub fn new(sequence: &Sequence, model: Option<&Segmenter>, config: &'a SlamConfig) -> Self {
        let classes = sequence.mask_classes().or(model.map(Segmenter::classes)).or(sequence.classes());
        let moving = if sequence.has_plain_masks() {
            Some(vec![1])
        } else {
            classes.map(|classes| config.moving_labels(classes))
        };
        Self { config, uses_masks: sequence.has_plain_masks() || sequence.mask_classes().is_some(), moving }
    }

    pub fn has_labels(&self) -> bool {
        self.moving.is_some()
    }

    /// Whether classes are meant to move, and the labels have none of them.
    pub fn finds_nothing_moving(&self) -> bool {
        self.moving.as_ref().is_some_and(Vec::is_empty) && self.config.expects_moving()
    }

    /// `None` for a frame without a colour image.
    pub fn frame<'f>(&'f self, frame: &'f SensorFrame, prediction: Option<&'f [u8]>) -> Option<RgbdFrame<'f>> {
        let (Ranges::Depth(depth), Some(image)) = (&frame.ranges, &frame.image) else { return None };
        let (plain, classes) = (
            RgbdFrame::new(frame.time_s, image, depth),
            if self.uses_masks { &frame.mask } else { prediction.unwrap_or(&frame.labels) },
        );
        Some(
            self.moving
                .as_ref()
                .filter(|_| !classes.is_empty())
                .map_or(plain, |moving| plain.with_labels(classes, moving)),
        )
    }
}

pub struct Tracked {
    /// It has at least one pose.
    pub slam: Slam,
    /// For each frame with a colour image, without reading and labelling it.
    pub times_ms: Vec<f64>,
    pub spells: Spells<Lost>,
    pub rejected_features: usize,
    /// What ended the work early, after some frames were tracked.
    pub failure: Option<anyhow::Error>,
    pub was_stopped: bool,
}

/// Goes on until the frames end, one is bad, or the monitor says to stop.
pub fn track(
    sequence: &Sequence,
    frames: Range<usize>,
    (labeller, model): (&Labeller, Option<&mut Segmenter>),
    mut view: Option<&mut SlamView>,
    monitor: &dyn Monitor,
) -> Result<Tracked> {
    let slam = Slam::new(labeller.config.clone(), sequence.color_camera()?);
    let mut tracked = Tracked {
        slam,
        times_ms: Vec::new(),
        spells: Spells::new(None),
        rejected_features: 0,
        failure: None,
        was_stopped: false,
    };
    let (mut model, last) = (model.filter(|_| !labeller.uses_masks), frames.end - 1);
    monitor.begin("tracking", 0, frames.len() as u64);
    for index in frames {
        let mut step = || {
            let frame = sequence.frame(index)?;
            let prediction = model
                .as_mut()
                .zip(frame.image.as_ref())
                .map(|(model, image)| anyhow::Ok(model.run(frame_of(image)?)?.labels()))
                .transpose()?;
            let Some((input, image)) = labeller.frame(&frame, prediction.as_deref()).zip(frame.image.as_ref()) else {
                return Ok(());
            };
            let started = Instant::now();
            let tracking = tracked.slam.track(&input).with_context(|| format!("frame {index}"))?;
            tracked.times_ms.push(started.elapsed().as_secs_f64() * 1e3);
            tracked.rejected_features += tracking.rejected.len();
            tracked.spells.note(tracking.pose.err(), &format!("frame {index} ({:.3} s)", frame.time_s), monitor);
            view.as_mut().map_or(Ok(()), |view| view.show(index, image, &tracking, &tracked.slam))
        };
        tracked.failure = step().err();
        monitor.advance();
        tracked.was_stopped = monitor.should_stop() && index < last;
        if tracked.was_stopped || tracked.failure.is_some() {
            break;
        }
    }
    if tracked.spells.lost == tracked.times_ms.len() {
        let reason = tracked.spells.state.map_or("none has a colour image".to_owned(), |lost| lost.to_string());
        tracked.failure.map_or(Ok(()), Err)?;
        bail!("no frame could be tracked: {reason}; it takes lit, textured views with depth");
    }
    tracked.slam.refine();
    let unshown = view.and_then(|view| view.finish(last, &tracked.slam).err());
    tracked.failure = tracked.failure.or(unshown);
    Ok(tracked)
}
