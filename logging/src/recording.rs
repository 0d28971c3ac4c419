//! Events as Rerun entities.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use noctule_geometry::{Bounds, Matrix3, Point3, UnitQuaternion, Up, Vector3};
use noctule_runtime::{ClassTable, Grid, IGNORE};
use rerun::datatypes::{ChannelDatatype, ImageFormat, Rgba32};
use rerun::{
    AnnotationContext, Arrows3D, Boxes3D, Ellipsoids3D, EntityPath, EntityPathPart, Image, LineStrips2D, LineStrips3D,
    Mesh3D, Points2D, Points3D, RecordingStream, RecordingStreamBuilder, Scalars, SegmentationImage, ViewCoordinates,
};

use crate::{Event, Logger, Moment};

const INPUT_COLOR: [u8; 3] = [200, 200, 200];
const MISSED_COLOR: [u8; 3] = [60, 120, 255];
const INVENTED_COLOR: [u8; 3] = [255, 60, 60];
const WRONG_CLASS_COLOR: [u8; 3] = [255, 220, 60];
const KEYFRAME_COLOR: [u8; 3] = [80, 170, 255];
const LOOP_COLOR: [u8; 3] = [255, 80, 220];
/// One line along all edges of a small pyramid, in a camera's frame.
const FRUSTUM_M: [[f64; 3]; 10] = {
    let (tip, [a, b, c, d]) =
        ([0.0; 3], [[-0.06, -0.045, 0.1], [0.06, -0.045, 0.1], [0.06, 0.045, 0.1], [-0.06, 0.045, 0.1]]);
    [a, tip, b, a, d, tip, c, d, c, b]
};
const PATH_COLOR: [u8; 3] = [255, 40, 40];
const FITTING_COLOR: [u8; 3] = [40, 255, 70];
const SATELLITE_ARROW_M: f64 = 5.0;
/// The standard deviations that hold 95 % of a position.
const UNCERTAINTY: f64 = 2.8;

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

    /// Where there is a truth, voxels that it ignores are hidden: nothing trains them, so their
    /// predictions are arbitrary.
    fn log_scene(&self, grid: &Grid, occupancy: &[bool], truth: Option<&[u8]>, prediction: &[u8]) -> Result<()> {
        let is_known = |voxel: usize| truth.is_none_or(|truth| truth[voxel] != IGNORE);
        let chosen =
            |is_shown: &dyn Fn(usize) -> bool| Vec::from_iter((0..occupancy.len()).filter(|&voxel| is_shown(voxel)));
        let cloud = |voxels: &[usize]| {
            Points3D::new(voxels.iter().map(|&voxel| grid.centre_m(voxel).map(|value| value as f32)))
                .with_radii([grid.voxel_m as f32 / 2.0])
        };
        let log =
            |name: &str, points: Points3D| self.stream.log(format!("scene/{name}"), &points.with_show_labels(false));

        self.stream.log_static("scene", &ViewCoordinates::FLU())?;
        log("input", cloud(&chosen(&|voxel| occupancy[voxel])).with_colors([INPUT_COLOR]))?;
        for (name, labels) in [("prediction", prediction)].into_iter().chain(truth.map(|truth| ("truth", truth))) {
            let voxels = chosen(&|voxel| labels[voxel] != 0 && is_known(voxel));
            log(name, cloud(&voxels).with_class_ids(voxels.iter().map(|&voxel| u16::from(labels[voxel]))))?;
        }
        let Some(truth) = truth else { return Ok(()) };
        for (name, color, occupied) in [
            ("missed", MISSED_COLOR, (true, false)),
            ("invented", INVENTED_COLOR, (false, true)),
            ("wrong_class", WRONG_CLASS_COLOR, (true, true)),
        ] {
            let voxels = chosen(&|voxel| {
                is_known(voxel)
                    && truth[voxel] != prediction[voxel]
                    && (truth[voxel] != 0, prediction[voxel] != 0) == occupied
            });
            log(&format!("errors/{name}"), cloud(&voxels).with_colors([color]))?;
        }
        Ok(())
    }

    fn log_estimate(
        &self,
        position: &Point3<f64>,
        covariance: &Matrix3<f64>,
        satellites: &[(String, Vector3<f64>, bool)],
    ) -> Result<()> {
        let (centre, eigen): ([f32; 3], _) = (position.cast().into(), covariance.symmetric_eigen());
        let [x, y] = [0, 1].map(|axis| eigen.eigenvectors.column(axis).into_owned());
        let turn = UnitQuaternion::from_basis_unchecked(&[x, y, x.cross(&y)]).cast::<f32>();
        let reach: [f32; 3] = eigen.eigenvalues.map(|variance| (UNCERTAINTY * variance.max(0.0).sqrt()) as f32).into();
        let ellipsoid = Ellipsoids3D::from_centers_and_half_sizes([centre], [reach])
            .with_quaternions([rerun::Quaternion::from_xyzw(turn.coords.into())]);
        self.stream.log("world/uncertainty", &ellipsoid.with_colors([KEYFRAME_COLOR]))?;
        let vectors =
            satellites.iter().map(|(_, direction, _)| <[f32; 3]>::from((direction * SATELLITE_ARROW_M).cast()));
        let arrows = Arrows3D::from_vectors(vectors)
            .with_origins(satellites.iter().map(|_| centre))
            .with_labels(satellites.iter().map(|(name, ..)| name.as_str()))
            .with_colors(satellites.iter().map(|(.., fits)| if *fits { FITTING_COLOR } else { INVENTED_COLOR }));
        Ok(self.stream.log("world/satellites", &arrows)?)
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

fn arrays(points: &[Point3<f32>]) -> Vec<[f32; 3]> {
    points.iter().map(|&point| point.into()).collect()
}

fn view_coordinates(up: Up) -> ViewCoordinates {
    match up {
        Up::X => ViewCoordinates::RIGHT_HAND_X_UP(),
        Up::Y => ViewCoordinates::RIGHT_HAND_Y_UP(),
        Up::Z => ViewCoordinates::RIGHT_HAND_Z_UP(),
        Up::MinusX => ViewCoordinates::RIGHT_HAND_X_DOWN(),
        Up::MinusY => ViewCoordinates::RIGHT_HAND_Y_DOWN(),
        Up::MinusZ => ViewCoordinates::RIGHT_HAND_Z_DOWN(),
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
            Event::Scene { grid, occupancy, truth, prediction } => {
                self.log_scene(grid, occupancy, truth.as_deref(), prediction)?
            }
            Event::MapTile { tile: [x, y, z], voxel_m, centres, labels, colors } => {
                let cells = Points3D::new(arrays(centres))
                    .with_class_ids(labels.iter().map(|&label| u16::from(label)))
                    .with_colors(colors.iter().copied())
                    .with_radii([voxel_m / 2.0])
                    .with_show_labels(false);
                stream.log(format!("world/map/{x}_{y}_{z}"), &cells)?;
            }
            Event::MeshTile { tile: [x, y, z], vertices, colors, triangles } => {
                let mesh = Mesh3D::new(arrays(vertices)).with_vertex_colors(colors.iter().copied());
                stream
                    .log(format!("world/mesh/{x}_{y}_{z}"), &mesh.with_triangle_indices(triangles.iter().copied()))?;
            }
            Event::GraphLayer { name, color, nodes, lines, edges } => {
                let corners = |corner: fn(&Bounds) -> [f32; 3]| nodes.iter().map(move |(_, bounds)| corner(bounds));
                let boxes = Boxes3D::from_mins_and_sizes(
                    corners(|bounds| bounds.min.into()),
                    corners(|bounds| bounds.size().into()),
                );
                let boxes = boxes.with_labels(nodes.iter().map(|(name, _)| name.as_str())).with_colors([*color]);
                stream.log(format!("world/graph/{name}/nodes"), &boxes)?;
                for (part, strips) in [
                    ("lines", Vec::from_iter(lines.iter().map(|line| arrays(line)))),
                    ("edges", edges.iter().map(|edge| arrays(edge)).collect()),
                ] {
                    stream
                        .log(format!("world/graph/{name}/{part}"), &LineStrips3D::new(strips).with_colors([*color]))?;
                }
            }
            Event::Navigation { name, color, radius_m, positions } => {
                let (path, positions) = (format!("navigation/{name}"), arrays(positions));
                stream.log_static("navigation", &view_coordinates(Up::Z))?;
                match radius_m {
                    Some(radius_m) => {
                        stream.log(path, &Points3D::new(positions).with_colors([*color]).with_radii([*radius_m]))?
                    }
                    None => {
                        stream.log(path, &LineStrips3D::new([positions]).with_colors([*color]).with_radii([0.02]))?
                    }
                }
            }
            Event::Spheres { name, balls, lines } => {
                let centres = balls.iter().map(|(ball, _)| <[f32; 3]>::from(ball.centre));
                let shapes = Ellipsoids3D::from_centers_and_radii(centres, balls.iter().map(|(ball, _)| ball.radius_m));
                stream.log(format!("navigation/{name}"), &shapes.with_colors(balls.iter().map(|(_, color)| *color)))?;
                let lines = LineStrips3D::new(lines.iter().map(|ends| arrays(ends))).with_colors([LOOP_COLOR]);
                stream.log(format!("navigation/{name}/lines"), &lines)?;
            }
            Event::Features { image, groups } => {
                stream.log("camera/image", &Image::from_rgb24(image.to_vec(), image.dimensions().into()))?;
                for (name, color, pixels) in groups {
                    // Rerun's pixel centres are at halves.
                    let points = Points2D::new(pixels.iter().map(|pixel| pixel.map(|place| place + 0.5)));
                    stream.log(format!("camera/{name}"), &points.with_colors([*color]).with_radii([2.0]))?;
                }
            }
            Event::Keyframes { poses, landmarks, loops } => {
                let frusta =
                    poses.iter().map(|pose| arrays(&FRUSTUM_M.map(|corner| (pose * Point3::from(corner)).cast())));
                stream.log("world/keyframes", &LineStrips3D::new(frusta).with_colors([KEYFRAME_COLOR]))?;
                stream.log("world/landmarks", &Points3D::new(arrays(landmarks)).with_colors([INPUT_COLOR]))?;
                let loops = LineStrips3D::new(loops.iter().map(|ends| arrays(ends)));
                stream.log("world/loops", &loops.with_colors([LOOP_COLOR]).with_radii([0.02]))?;
            }
            Event::Tracks { image, tails } => {
                if let Some(image) = image {
                    stream.log("camera/image", &Image::from_rgb24(image.to_vec(), image.dimensions().into()))?;
                }
                let lines =
                    tails.iter().map(|tail| Vec::from_iter(tail.iter().map(|pixel| pixel.map(|place| place + 0.5))));
                stream.log("camera/tracks", &LineStrips2D::new(lines).with_colors([FITTING_COLOR]))?;
            }
            Event::Estimate { position, covariance, satellites } => {
                self.log_estimate(position, covariance, satellites)?
            }
            Event::Path { positions, up } => {
                stream.log_static("world", &view_coordinates(*up))?;
                let (strip, points) = (arrays(positions), rerun::Radius::new_ui_points);
                stream.log(
                    "world/sensor",
                    &Points3D::new(strip.last().copied()).with_colors([PATH_COLOR]).with_radii([points(6.0)]),
                )?;
                stream.log(
                    "world/path",
                    &LineStrips3D::new([strip]).with_colors([PATH_COLOR]).with_radii([points(1.5)]),
                )?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.stream.flush_blocking().with_context(|| format!("cannot log to {}", self.destination))
    }
}
