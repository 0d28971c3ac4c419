//! Events as Rerun entities.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use noctule_runtime::{ClassTable, IGNORE};
use rerun::datatypes::{ChannelDatatype, ImageFormat, Rgba32};
use rerun::{
    AnnotationContext, EntityPath, EntityPathPart, Image, LineStrips3D, Points3D, RecordingStream,
    RecordingStreamBuilder, Scalars, SegmentationImage, ViewCoordinates,
};

use crate::{Event, Logger, Moment};

const PATH_COLOR: [u8; 3] = [255, 40, 40];

/// A Rerun recording in a file.
#[derive(Debug)]
pub struct Recording {
    stream: RecordingStream,
    destination: String,
    /// The file that the first event will create.
    unopened: Option<PathBuf>,
}

impl Recording {
    /// Starts an `.rrd` file. The viewer joins files that share an `id` into one recording.
    ///
    /// The file appears with the first event, so work that is refused before then replaces nothing.
    pub fn create(path: &Path, id: Option<&str>) -> Result<Self> {
        noctule_configs::check_writable(path)?;
        let builder = id.into_iter().fold(builder(), RecordingStreamBuilder::recording_id);
        Ok(Self { unopened: Some(path.to_owned()), ..Self::start(builder.buffered()?, path.display().to_string()) })
    }

    /// Logging to a viewer can block for ever, so only [`Viewer`](crate::Viewer) may use this.
    pub(crate) fn connect(url: &str) -> Result<Self> {
        let advice = || format!("`{url}` is not a viewer's address, such as rerun+http://127.0.0.1:9876/proxy");
        Ok(Self::start(builder().connect_grpc_opts(url).with_context(advice)?, url.to_owned()))
    }

    fn start(stream: RecordingStream, destination: String) -> Self {
        stream.set_log_time_enabled(false);
        Self { stream, destination, unopened: None }
    }

    fn log_classes(&self, classes: &ClassTable) -> Result<()> {
        let entry = |label: u8| {
            let [red, green, blue] = classes.color(label);
            (u16::from(label), classes.name(label), Rgba32::from_rgb(red, green, blue))
        };
        let labels = (0..IGNORE).take(classes.count()).chain([IGNORE]);
        Ok(self.stream.log_static("/", &AnnotationContext::new(labels.map(entry)))?)
    }
}

fn builder() -> RecordingStreamBuilder {
    RecordingStreamBuilder::new("noctule")
}

impl Logger for Recording {
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()> {
        if let Some(path) = self.unopened.take() {
            self.stream.save(path).with_context(|| format!("cannot write {}", self.destination))?;
        }
        let (stream, (timeline, time)) = (&self.stream, moment.timeline());
        stream.reset_time();
        stream.set_time_sequence(timeline, time as i64);
        match event {
            Event::Classes(classes) => self.log_classes(classes)?,
            Event::Scalars(scalars) => {
                for (name, value) in scalars {
                    // Built from parts, since a class's name may hold any character.
                    let parts = ["curves"].into_iter().chain(name.splitn(2, '/')).map(EntityPathPart::new);
                    stream.log(EntityPath::new(parts.collect()), &Scalars::single(*value))?;
                }
            }
            Event::Segmentation { name, image, truth, prediction } => {
                let size: [u32; 2] = image.dimensions().into();
                for (view, labels) in [("truth", truth.as_ref()), ("prediction", Some(prediction))] {
                    let Some(labels) = labels else { continue };
                    let mask =
                        SegmentationImage::new(labels.clone(), ImageFormat::segmentation(size, ChannelDatatype::U8));
                    stream.log(format!("{name}/{view}/image"), &Image::from_rgb24(image.to_vec(), size))?;
                    stream.log(format!("{name}/{view}/labels"), &mask)?;
                }
            }
            Event::MapTile { tile: [x, y, z], voxel_m, centres, labels } => {
                let cells = Points3D::new(centres.iter().map(|centre| [centre.x, centre.y, centre.z]))
                    .with_class_ids(labels.iter().map(|&label| u16::from(label)))
                    .with_radii([voxel_m / 2.0])
                    .with_show_labels(false);
                stream.log(format!("world/map/{x}_{y}_{z}"), &cells)?;
            }
            Event::Path(positions) => {
                stream.log_static("world", &ViewCoordinates::RIGHT_HAND_Z_UP())?;
                let strip: Vec<[f32; 3]> =
                    positions.iter().map(|position| [position.x, position.y, position.z]).collect();
                stream.log(
                    "world/sensor",
                    &Points3D::new(strip.last().copied()).with_colors([PATH_COLOR]).with_radii([0.3]),
                )?;
                stream.log("world/path", &LineStrips3D::new([strip]).with_colors([PATH_COLOR]).with_radii([0.08]))?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.stream.flush_blocking().with_context(|| format!("cannot log to {}", self.destination))
    }
}
