//! A frame's whole path: ranges and image in, labelled voxels out.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use noctule_data::{SensorFrame, Sequence, frame_of};
use noctule_geometry::{PointCloud, Ranges};
use noctule_logging::{Event, Logger};
use noctule_mapping::{Changes, Map, Observation};
use noctule_robot::command::fusion::Sight;
use noctule_runtime::{IGNORE, Segmenter};
use noctule_train::Monitor;

use crate::commands::slam::Labeller;
use crate::map_view::MapView;

pub struct Mapper<'a> {
    map: &'a mut Map,
    sequence: &'a Sequence,
    model: Option<&'a mut Segmenter>,
    masker: Option<&'a Labeller<'a>>,
}

#[derive(Default)]
pub struct Tally {
    /// The sensor's positions in the world frame; at least one.
    pub path: PointCloud,
    pub insert_times_ms: Vec<f64>,
    pub points: usize,
    pub labelled_points: usize,
    pub skipped_points: usize,
    /// What ended the work early, after some frames were in the map.
    pub failure: Option<anyhow::Error>,
}

impl<'a> Mapper<'a> {
    /// Fails if the three do not go together.
    pub fn new(map: &'a mut Map, sequence: &'a Sequence, model: Option<&'a mut Segmenter>) -> Result<Self> {
        model.as_ref().map_or(Ok(()), |_| sequence.check_has_images())?;
        model
            .as_ref()
            .map(|model| model.classes())
            .or(sequence.classes())
            .map_or(Ok(()), |classes| map.use_classes(classes))?;
        ensure!(
            !map.ray_rules()?.clears_without_return || sequence.has_depth_images(),
            "`clear_without_return` needs depth images, since a scan's file does not say where its empty rays went"
        );
        Ok(Self { map, sequence, model, masker: None })
    }

    /// Also leaves out the depths that the SLAM takes for moving, such as the rim that a label misses.
    pub fn leaving_out(self, masker: Option<&'a Labeller<'a>>) -> Result<Self> {
        ensure!(
            masker.is_none() || !self.map.ray_rules()?.clears_without_return,
            "`clear_without_return` would clear what is behind the things that SLAM leaves out; turn it off"
        );
        Ok(Self { masker, ..self })
    }

    pub fn map(&self) -> &Map {
        self.map
    }

    /// Goes on until the frames end, one is bad, or the monitor says to stop.
    pub fn run(
        &mut self,
        frames: Range<usize>,
        logger: Option<&mut dyn Logger>,
        monitor: &dyn Monitor,
    ) -> Result<Tally> {
        let (mut tally, mut view) =
            (Tally::default(), logger.map(|logger| MapView::new(logger, Some(self.map), frames.clone())));
        monitor.begin("mapping", 0, frames.len() as u64);
        for index in frames.clone() {
            let is_last = index + 1 == frames.end || monitor.should_stop();
            let added = self
                .sequence
                .frame(index)
                .and_then(|frame| self.add(frame, &mut tally).with_context(|| format!("frame {index}")));
            match (added, &mut view) {
                (Err(error), _) if tally.path.is_empty() => return Err(error),
                (Err(error), _) => tally.failure = Some(error),
                (Ok((changes, picture)), Some(view)) => {
                    tally.failure = view.show((index, is_last), self.map, (changes, picture), &tally.path).err();
                }
                (Ok(_), None) => {}
            }
            monitor.advance();
            if is_last || tally.failure.is_some() {
                break;
            }
        }
        Ok(tally)
    }

    /// Also returns the image with the model's labels.
    fn add(&mut self, frame: SensorFrame, tally: &mut Tally) -> Result<(Changes, Option<Event>)> {
        let segmentation = self
            .model
            .as_mut()
            .zip(frame.image.as_ref())
            .map(|(model, image)| anyhow::Ok(model.run(frame_of(image)?)?))
            .transpose()?;
        let prediction = segmentation.as_ref().map(|result| result.labels());
        let moving = self
            .masker
            .and_then(|masker| Some(masker.frame(&frame, prediction.as_deref())?.moving_pixels(masker.config)))
            .transpose()?;
        let SensorFrame { time_s, sensor_to_world, mut ranges, image, pixels, labels, .. } = frame;
        let is_scan = matches!(ranges, Ranges::Points(_));
        if let (Some(moving), Ranges::Depth(depth)) = (moving, &mut ranges) {
            // The map makes tracks of what is labelled as moving, and keeps it out by itself.
            let (dropped, classes) = (self.map.ray_rules()?.dropped, prediction.as_ref().unwrap_or(&labels));
            depth.erase(|pixel| moving[pixel] && classes.get(pixel).is_none_or(|class| !dropped.contains(class)));
        }

        let started = Instant::now();
        let sight = Sight {
            image: image.as_ref(),
            pixels: is_scan.then_some(&pixels),
            prediction: segmentation.as_ref().zip(prediction.as_deref()),
            labels: &labels,
        };
        let classes = sight.classes();
        let insertion = sight.fuse(self.map, Observation::new(&ranges, sensor_to_world).at(time_s), &classes)?;
        tally.insert_times_ms.push(started.elapsed().as_secs_f64() * 1e3);

        tally.path.push(sensor_to_world.translation.vector.cast().into());
        tally.points += ranges.count();
        tally.labelled_points += classes.iter().filter(|&&class| class != IGNORE).count();
        tally.skipped_points += insertion.skipped;
        let picture = image.zip(prediction).map(|(image, prediction)| Event::Segmentation {
            name: "camera",
            image,
            truth: None,
            prediction,
        });
        Ok((insertion.changes, picture))
    }
}
