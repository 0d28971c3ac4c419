//! Tells the SLAM what moves: by a frame's mask if it has one, else by a model's or the sequence's labels.

use anyhow::{Result, ensure};
use noctule_data::{SensorFrame, Sequence};
use noctule_geometry::Ranges;
use noctule_localization::{RgbdFrame, SlamConfig};
use noctule_runtime::Segmenter;

pub struct Labeller<'a> {
    pub config: &'a SlamConfig,
    /// The values that move, in the masks and in the labels; `None` where there are none.
    moving: [Option<Vec<u8>>; 2],
}

impl<'a> Labeller<'a> {
    /// Fails if classes are meant to move, and the labels have none of them.
    pub fn new(sequence: &Sequence, model: Option<&Segmenter>, config: &'a SlamConfig) -> Result<Self> {
        let [of_masks, of_labels] = [sequence.mask_classes(), model.map(Segmenter::classes).or(sequence.classes())]
            .map(|classes| classes.map(|classes| config.moving_labels(classes)));
        let moving = [of_masks.or(sequence.has_plain_masks().then(|| vec![1])), of_labels];
        ensure!(
            !(config.expects_moving() && moving.iter().flatten().next().is_some_and(Vec::is_empty)),
            "none of the labels' classes is listed as moving; name those that are, as in semantics.moving=[\"person\"], or none with []"
        );
        Ok(Self { config, moving })
    }

    pub fn has_labels(&self) -> bool {
        self.moving.iter().any(Option::is_some)
    }

    /// `None` for a frame without a colour image.
    pub fn frame<'f>(&'f self, frame: &'f SensorFrame, prediction: Option<&'f [u8]>) -> Option<RgbdFrame<'f>> {
        let (Ranges::Depth(depth), Some(image)) = (&frame.ranges, &frame.image) else { return None };
        let (plain, sources) =
            (RgbdFrame::new(frame.time_s, image, depth), [&frame.mask, prediction.unwrap_or(&frame.labels)]);
        let mut usable = sources.into_iter().zip(&self.moving).filter(|(classes, _)| !classes.is_empty());
        Some(usable.find_map(|(classes, moving)| Some(plain.with_labels(classes, moving.as_ref()?))).unwrap_or(plain))
    }
}
