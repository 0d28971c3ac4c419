//! Takes a sequence's frames through the SLAM, for `slam` and for `map --poses slam`.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use noctule_data::{Sequence, frame_of};
use noctule_localization::Slam;
use noctule_runtime::Segmenter;
use noctule_train::Monitor;

use super::view::SlamView;
use super::{Labeller, Spells};

pub struct Tracked {
    /// It has at least one pose.
    pub slam: Slam,
    pub frames: usize,
    /// For each frame with a colour image, without reading and labelling it.
    pub times_ms: Vec<f64>,
    pub spells: Spells<String>,
    pub rejected_features: usize,
    /// What ended the work early, after some frames were tracked.
    pub failure: Option<anyhow::Error>,
    pub was_stopped: bool,
}

/// Goes on until the frames end, one is bad, or the monitor says to stop.
pub fn track(
    sequence: &Sequence,
    frames: Range<usize>,
    (labeller, mut model): (&Labeller, Option<&mut Segmenter>),
    mut view: Option<&mut SlamView>,
    monitor: &dyn Monitor,
) -> Result<Tracked> {
    let slam = Slam::new(labeller.config.clone(), sequence.color_camera()?);
    let mut tracked = Tracked {
        slam,
        frames: 0,
        times_ms: Vec::new(),
        spells: Spells::new(None),
        rejected_features: 0,
        failure: None,
        was_stopped: false,
    };
    let last = frames.end - 1;
    monitor.begin("tracking", 0, frames.len() as u64);
    for index in frames {
        let mut step = || {
            let frame = sequence.frame(index)?;
            let prediction = model
                .as_mut()
                .zip(frame.image.as_ref().filter(|_| frame.mask.is_empty()))
                .map(|(model, image)| anyhow::Ok(model.run(frame_of(image)?)?.labels()))
                .transpose()?;
            let Some((input, image)) = labeller.frame(&frame, prediction.as_deref()).zip(frame.image.as_ref()) else {
                tracked.frames += 1;
                tracked.spells.note(Some("it has no colour image".to_owned()), (index, frame.time_s), monitor);
                return Ok(());
            };
            let started = Instant::now();
            let tracking = tracked.slam.track(&input).with_context(|| format!("frame {index}"))?;
            tracked.times_ms.push(started.elapsed().as_secs_f64() * 1e3);
            tracked.frames += 1;
            tracked.rejected_features += tracking.rejected.len();
            tracked.spells.note(tracking.pose.err().map(|lost| lost.to_string()), (index, frame.time_s), monitor);
            view.as_mut().map_or(Ok(()), |view| view.show(index, image, &tracking, &tracked.slam))
        };
        tracked.failure = step().err();
        monitor.advance();
        tracked.was_stopped = monitor.should_stop() && index < last;
        if tracked.was_stopped || tracked.failure.is_some() {
            break;
        }
    }
    if tracked.spells.lost == tracked.frames {
        let reason = tracked.spells.state.unwrap_or_default();
        tracked.failure.map_or(Ok(()), Err)?;
        bail!("no frame could be tracked: {reason}; it takes lit, textured views with depth");
    }
    tracked.slam.refine();
    let unshown = view.and_then(|view| view.finish(last, &tracked.slam).err());
    tracked.failure = tracked.failure.or(unshown);
    Ok(tracked)
}
