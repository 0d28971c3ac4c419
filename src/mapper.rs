//! A frame's whole path: scan and image in, labelled cells out.

use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::{Context, Result};
use image::RgbImage;
use noctule_data::{CameraMount, KittiSequence, Scan, frame_of};
use noctule_geometry::{Point3, PointCloud};
use noctule_logging::{Event, Logger, Moment};
use noctule_mapping::{Octree, Tile};
use noctule_runtime::{IGNORE, Segmenter, Top3};
use noctule_train::Monitor;

/// A long sequence is redrawn this many times, or its recording would grow by megabytes a frame.
const MOST_REDRAWS: usize = 200;

pub struct Mapper<'a> {
    pub map: Octree,
    pub max_range_m: f64,
    /// The model and the camera whose images it labels.
    pub labeller: Option<(&'a mut Segmenter, CameraMount)>,
    pub logger: Option<&'a mut dyn Logger>,
}

#[derive(Default)]
pub struct Tally {
    /// The LiDAR's positions in the world frame.
    pub path: PointCloud,
    pub insert_times_ms: Vec<f64>,
    pub points: usize,
    pub labelled_points: usize,
    pub skipped_points: usize,
    pub frames_without_image: usize,
}

impl Mapper<'_> {
    /// Goes on until the sequence ends or the monitor says to stop.
    pub fn add_sequence(&mut self, sequence: &KittiSequence, monitor: &dyn Monitor) -> Result<Tally> {
        let (frames, mut tally, mut stale_tiles) = (sequence.frame_count(), Tally::default(), BTreeSet::new());
        if let (Some(logger), Some((model, _))) = (&mut self.logger, &self.labeller) {
            logger.log(Moment::Frame(0), &Event::Classes(model.classes().clone()))?;
        }
        monitor.begin("mapping", 0, frames as u64);
        for frame in 0..frames {
            let scan = sequence.scan(frame)?;
            let image = if self.labeller.is_some() { sequence.image(frame)? } else { None };
            tally.frames_without_image += usize::from(self.labeller.is_some() && image.is_none());
            let is_last = frame + 1 == frames || monitor.should_stop();
            let redraws = self.logger.is_some() && (is_last || frame.is_multiple_of(frames.div_ceil(MOST_REDRAWS)));
            let (labels, view) = self.label(&scan, image, redraws)?;

            let started = Instant::now();
            let origin = Point3::from(scan.lidar_to_world.translation.vector.cast());
            let points: PointCloud =
                scan.points.iter().map(|point| (scan.lidar_to_world * point.cast::<f64>()).cast()).collect();
            let insertion = self
                .map
                .insert(origin, &points, &labels, self.max_range_m)
                .with_context(|| format!("frame {frame}"))?;
            tally.insert_times_ms.push(started.elapsed().as_secs_f64() * 1e3);
            tally.path.push(origin);
            tally.points += points.len();
            tally.labelled_points += labels.iter().flatten().count();
            tally.skipped_points += insertion.skipped;

            stale_tiles.extend(insertion.changed);
            if let Some(logger) = self.logger.as_mut().filter(|_| redraws) {
                let tiles = std::mem::take(&mut stale_tiles).into_iter().map(|tile| tile_event(&self.map, tile));
                tiles
                    .chain(view)
                    .chain([Event::Path(tally.path.clone())])
                    .try_for_each(|event| logger.log(Moment::Frame(frame as u64), &event))?;
            }
            monitor.advance();
            if is_last {
                break;
            }
        }
        self.logger.as_mut().map_or(Ok(()), |logger| logger.flush())?;
        Ok(tally)
    }

    /// Each point's classes where the camera sees it, and the labelled image if it is wanted.
    fn label(
        &mut self,
        scan: &Scan,
        image: Option<RgbImage>,
        wants_view: bool,
    ) -> Result<(Vec<Option<Top3>>, Option<Event>)> {
        let (Some((model, camera)), Some(image)) = (&mut self.labeller, image) else {
            return Ok((Vec::new(), None));
        };
        let result = model.run(frame_of(&image)?);
        let labels =
            scan.points.iter().map(|point| camera.pixel(point, &image).map(|[x, y]| result.top3_at(x, y))).collect();
        Ok((
            labels,
            wants_view.then(|| Event::Segmentation { name: "camera", prediction: result.labels(), image, truth: None }),
        ))
    }
}

fn tile_event(map: &Octree, tile: Tile) -> Event {
    let (centres, labels) = map
        .occupied_cells_in(tile)
        .map(|cell| (cell.centre, cell.label.map_or(IGNORE, |label| label.best().class)))
        .unzip();
    Event::MapTile { tile: tile.index(), voxel_m: map.voxel_m() as f32, centres, labels }
}
