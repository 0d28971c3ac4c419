//! Labels pictures and builds the map, on a thread of its own, so that steering never waits for either.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use noctule_data::frame_of;
use noctule_data::ros::{Header, Picture, PointCloud2, pixel_index};
use noctule_geometry::{PointCloud, Pose};
use noctule_logging::{Event, Logger, Moment};
use noctule_mapping::{Changes, Map, Observation};
use noctule_robot::command::fusion::Sight;
use noctule_robot::command::map_view::MapView;
use noctule_robot::command::rerun_target::RerunTarget;
use noctule_runtime::{IGNORE, Segmenter};

use crate::config::RobotConfig;
use crate::health::{Count, Health};
use crate::map_files::MapFiles;
use crate::publishers::Publishers;
use crate::queue::Queue;
use crate::sensors::{Mount, Reading};

/// The map is published at most this often, and so that it takes at most a tenth of the time.
const PUBLISHING_INTERVAL: Duration = Duration::from_secs(1);
/// Rerun gets the map as often as it would for a sequence of this many frames.
const DRAWN_FRAMES: usize = 2000;
/// 2.6 MB, which a LiDAR of 64 beams stays under.
const MOST_PUBLISHED_POINTS: usize = 1 << 17;
const MOST_DRAWN_POSITIONS: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Frame,
    Model,
}

pub enum Job {
    Frame(Box<Frame>),
    Model(String, Box<Segmenter>),
}

#[derive(Default)]
pub struct Frame {
    pub reading: Option<Arc<Reading>>,
    pub sensor_to_world: Option<Pose>,
    pub picture: Option<Arc<Picture>>,
    pub mount: Option<Mount>,
    pub floor_m: Option<f32>,
    /// The planner's part of the picture in Rerun.
    pub drawing: Vec<Event>,
}

pub type Jobs = Queue<Work, Job>;

pub struct Cartographer<'a> {
    config: &'a RobotConfig,
    health: &'a Health<'a>,
    publishers: &'a Publishers,
    segmenter: Option<Segmenter>,
    map: Option<(Map, MapFiles)>,
    /// The time of the last reading in the map, and the floor's height.
    newest: Option<(f64, Option<f32>)>,
    next_publishing: Instant,
    last_save: Instant,
}

impl<'a> Cartographer<'a> {
    /// `outputs` replace the config's files.
    pub fn new(
        config: &'a RobotConfig,
        (segmenter, outputs): (Option<Segmenter>, &[PathBuf]),
        (health, publishers): (&'a Health<'a>, &'a Publishers),
    ) -> Result<Self> {
        let start = |settings: &noctule_mapping::MapConfig| {
            let mut map = config.output.extend.as_deref().map_or_else(|| Map::new(settings.clone()), Map::load)?;
            segmenter.iter().try_for_each(|model| map.use_classes(model.classes()))?;
            map.set_config(settings.clone()).context("the [map] table does not suit the map")?;
            map.ray_rules()?;
            let paths = if outputs.is_empty() { &config.output.maps } else { outputs };
            let files = MapFiles::new(paths, outputs.is_empty(), &map)?;
            anyhow::Ok((map, files))
        };
        let (map, now) = (config.map.as_ref().map(start).transpose()?, Instant::now());
        ensure!(map.is_some() || outputs.is_empty(), "--output needs `enable.map`");
        Ok(Self { config, health, publishers, segmenter, map, newest: None, next_publishing: now, last_save: now })
    }

    /// Until the queue is closed.
    pub fn work(&mut self, jobs: &Jobs, rerun: &RerunTarget) -> Result<()> {
        let (mut loggers, mut path, mut number) = (rerun.open()?, PointCloud::new(), 0);
        let mut view = MapView::new(&mut loggers, self.map.as_ref().map(|(map, _)| map), 0..DRAWN_FRAMES);
        while let Some(job) = jobs.pop() {
            let mut frame = match job {
                Job::Frame(frame) => frame,
                Job::Model(name, model) => {
                    self.swap(&name, *model);
                    continue;
                }
            };
            let Ok((changes, picture)) = self.add(&frame).map_err(|error| self.health.complain("map", error)) else {
                continue;
            };
            if rerun.is_set() {
                path.drain(..path.len().saturating_sub(MOST_DRAWN_POSITIONS));
                path.extend(
                    frame.sensor_to_world.map(|pose| noctule_geometry::Point3::from(pose.translation.vector.cast())),
                );
                let drawn = match &self.map {
                    Some((map, _)) => view.show((number, false), map, (changes, picture), &path),
                    None => view.log(Moment::Frame(number as u64), Vec::from_iter(picture)),
                };
                let drawn =
                    drawn.and_then(|()| view.log(Moment::Frame(number as u64), std::mem::take(&mut frame.drawing)));
                drawn.unwrap_or_else(|error| self.health.complain("rerun", error));
                number += 1;
            }
            self.publish_and_save_if_due();
        }
        if let Some((map, _)) = self.map.as_ref().filter(|_| rerun.is_set()) {
            view.show((number, true), map, Default::default(), &path)?;
        }
        loggers.flush()
    }

    /// Returns the files; none if nothing was mapped, so that an idle run replaces no map.
    pub fn save(&mut self) -> Result<Vec<PathBuf>> {
        self.last_save = Instant::now();
        let Some((map, files)) = self.map.as_mut().filter(|_| self.newest.is_some()) else { return Ok(Vec::new()) };
        files.save(map, self.health).map(|()| files.paths().to_vec())
    }

    fn swap(&mut self, name: &str, model: Segmenter) {
        let fits = self.map.iter_mut().try_for_each(|(map, _)| map.use_classes(model.classes()));
        self.segmenter = if fits.is_ok() { Some(model) } else { self.segmenter.take() };
        report_swap(self.health, name, fits);
    }

    /// Also returns the image with its labels.
    fn add(&mut self, frame: &Frame) -> Result<(Changes, Option<Event>)> {
        // A reading is worth having without its picture.
        let complain = |error| self.health.complain("color", error);
        let image = frame.picture.as_ref().and_then(|picture| picture.rgb().map_err(complain).ok());
        let segmentation =
            self.segmenter.as_mut().zip(image.as_ref()).map(|(model, image)| anyhow::Ok(model.run(frame_of(image)?)?));
        let segmentation = segmentation.transpose()?;
        let labels = segmentation.as_ref().map(|result| result.labels());
        if let Some(((result, labels), picture)) =
            segmentation.as_ref().zip(labels.as_ref()).zip(frame.picture.as_ref())
        {
            self.publishers.labels(picture.header(), result.size(), labels);
            self.health.add(Count::LabelledFrames, 1);
        }
        let mut changes = Changes::default();
        if let Some(reading) = &frame.reading {
            let size = image.as_ref().map(|image| [image.width(), image.height()].map(|side| side as usize));
            let pixels = frame
                .mount
                .as_ref()
                .zip(size)
                .and_then(|(mount, size)| pixels_of(reading, mount, size).map_err(complain).ok());
            let sight = Sight {
                image: image.as_ref().filter(|_| pixels.is_some()),
                prediction: segmentation.as_ref().zip(labels.as_deref()).filter(|_| pixels.is_some()),
                pixels: pixels.as_ref().and_then(|pixels| pixels.as_deref()),
                labels: &[],
            };
            let classes = sight.classes();
            if let Some((result, _)) = sight.prediction {
                let step = classes.len().div_ceil(MOST_PUBLISHED_POINTS) | 1;
                let labelled = reading.returns().zip(&classes).step_by(step).filter(|(_, class)| **class != IGNORE);
                let points =
                    labelled.filter_map(|(point, &class)| Some((point?, result.classes().color(class), class)));
                self.publishers.cloud(|| PointCloud2::labelled(Header::new(reading.time_s, &reading.frame), points));
            }
            if let Some(((map, _), pose)) = self.map.as_mut().zip(frame.sensor_to_world) {
                changes =
                    sight.fuse(map, Observation::new(&reading.ranges, pose).at(reading.time_s), &classes)?.changes;
                self.newest = Some((reading.time_s, frame.floor_m));
                self.health.add(Count::MappedFrames, 1);
            }
        }
        let picture = image.zip(labels).map(|(image, prediction)| Event::Segmentation {
            name: "camera",
            image,
            truth: None,
            prediction,
        });
        Ok((changes, picture))
    }

    fn publish_and_save_if_due(&mut self) {
        let (Some((map, _)), Some((time_s, floor_m)), started) = (&self.map, self.newest, Instant::now()) else {
            return;
        };
        if started >= self.next_publishing {
            self.publishers.map(
                &Header::new(time_s, &self.config.frames.world),
                map,
                floor_m.or(self.config.frames.floor_m),
            );
            self.next_publishing = started + PUBLISHING_INTERVAL.max(10 * started.elapsed());
        }
        let interval_s = self.config.output.save_every_s;
        if interval_s > 0.0
            && self.last_save.elapsed().as_secs_f64() >= interval_s
            && let Err(error) = self.save()
        {
            self.health.complain("saving", error);
        }
    }
}

pub fn report_swap(health: &Health, name: &str, result: Result<()>) {
    health.add(if result.is_ok() { Count::SwappedModels } else { Count::RefusedModels }, 1);
    match result {
        Ok(()) => health.say(&format!("now using the model {name}")),
        Err(error) => health.refuse("model", format!("{name} is refused, and the old model stays: {error:#}")),
    }
}

/// The pixel that shows each return; `None` if the two are aligned.
fn pixels_of(reading: &Reading, mount: &Mount, size: [usize; 2]) -> Result<Option<Vec<Option<usize>>>> {
    let Mount::Projected(camera, motion) = mount else {
        ensure!(
            size[0] * size[1] == reading.ranges.count(),
            "the colour and depth images differ in size; publish the colour camera's CameraInfo"
        );
        return Ok(None);
    };
    ensure!(camera.size == size, "the image's size is not that of its CameraInfo; publish the one for these images");
    Ok(Some(reading.returns().map(|point| pixel_index(camera, &(motion * point?.cast()))).collect()))
}
