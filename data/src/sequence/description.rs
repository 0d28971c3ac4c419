//! `sequence.toml`, which says where a recording's files are. The public layouts are such descriptions, built in.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::{Config, has_extension, read_text};
use noctule_geometry::{ColorCamera, Distortion, Pinhole, Pose, Up, pose_from_rows};
use serde::Deserialize;

use super::poses::{NOT_RIGID, read_matrix};
use super::text::read_list;
use super::{CameraMount, kitti};
use crate::files::{self, Store::Disk};

pub const FILE_NAME: &str = "sequence.toml";
pub const FORMAT_VERSION: u32 = 1;

/// Paths lead to streams, as `streams::list` takes them.
pub struct Description {
    /// The folder or file that the user named.
    pub name: PathBuf,
    pub ranges: PathBuf,
    /// `None` for scans.
    pub depth_units_per_m: Option<f64>,
    /// For a depth camera, the mount is the identity.
    pub camera: Result<CameraMount>,
    /// `None` if the intrinsics are a guess.
    pub color_camera: Option<ColorCamera>,
    /// For a colour camera that is not calibrated: its focal length over the depth camera's.
    pub color_zoom: Option<f64>,
    pub color: Option<PathBuf>,
    pub labels: Option<PathBuf>,
    pub classes: Option<PathBuf>,
    pub poses: Option<PathBuf>,
    pub times: Option<PathBuf>,
    pub rate_hz: f64,
    pub up: Up,
    /// Only for KITTI: from the LiDAR to camera 0, which its poses are for.
    pub lidar_to_camera_0: Option<Pose>,
    pub notes: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    version: Option<u32>,
    depth: Option<PathBuf>,
    depth_units_per_m: Option<f64>,
    scans: Option<PathBuf>,
    color: Option<PathBuf>,
    labels: Option<PathBuf>,
    classes: Option<PathBuf>,
    poses: Option<PathBuf>,
    times: Option<PathBuf>,
    rate_hz: Option<f64>,
    #[serde(default)]
    up: Up,
    camera: Option<Camera>,
    color_camera: Option<WrittenColorCamera>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenColorCamera {
    distortion: Option<Vec<f64>>,
    intrinsics: Option<[f64; 4]>,
    depth_to_color: Option<[f64; 12]>,
}

impl WrittenColorCamera {
    fn checked(&self, config: &Config) -> Result<ColorCamera> {
        let (mut camera, problem) = (ColorCamera::default(), |key: &str, complaint: &str| {
            config.problem(&format!("color_camera.{key}"), complaint)
        });
        if let Some(given) = &self.distortion {
            camera.distortion = distortion(given).with_context(|| problem("distortion", DISTORTION_RULE))?;
        }
        ensure!(
            self.intrinsics.is_some() == self.depth_to_color.is_some(),
            problem(
                "intrinsics",
                "and `depth_to_color` go together; give both, or neither if depth is aligned to colour"
            )
        );
        if let Some((intrinsics, rows)) = self.intrinsics.zip(self.depth_to_color) {
            let pinhole = pinhole(intrinsics).with_context(|| problem("intrinsics", "is not valid"))?;
            let motion = pose_from_rows(&rows).with_context(|| problem("depth_to_color", NOT_RIGID))?;
            ensure!(
                motion.translation.vector.norm() <= 1.0,
                problem("depth_to_color", "puts the cameras over 1 m apart; give it in metres")
            );
            camera.apart = Some((pinhole, motion));
        }
        Ok(camera)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Camera {
    fx: f64,
    fy: f64,
    cx: f64,
    cy: f64,
    lidar_to_camera: Option<Vec<f64>>,
}

impl Description {
    /// Of a description file, or of a folder that has one or is in a public layout.
    pub fn of(path: &Path) -> Result<Self> {
        if has_extension(path, "toml") {
            return Self::read(path);
        }
        ensure!(
            !path.is_file(),
            "{} is not a sequence; give its folder, a .toml file that describes it, or an .mcap bag",
            path.display()
        );
        let mut nearby = Disk.subfolders(path)?;
        if let Some(describe) = layout_of(path) {
            return describe(path);
        }
        let deeper = ["sequences", "dataset/sequences"]
            .map(|below| path.join(below))
            .into_iter()
            .chain(nearby.iter().take(20).cloned());
        nearby.extend(Vec::from_iter(deeper.filter_map(|below| Disk.subfolders(&below).ok()).flatten().take(200)));
        nearby.extend(path.parent().map(Path::to_owned));
        match nearby.iter().find(|other| layout_of(other).is_some() || super::RigSequence::is_in(other)) {
            Some(other) => {
                bail!("{} is not a sequence; give one sequence's folder, such as {}", path.display(), other.display())
            }
            None => bail!(
                "{} is not a sequence: it has no velodyne/ or pair of cameras (KITTI), cam0/ (EuRoC), depth.txt (TUM) or frame-*.depth.png (7-Scenes); describe your own layout in a {FILE_NAME}",
                path.display()
            ),
        }
    }

    /// The files and folders that it names, and its own file.
    pub fn sources(&self) -> Vec<PathBuf> {
        let own = [FILE_NAME, "calib.txt", "camera-intrinsics.txt"].map(|name| Disk.find(&self.name, &[name]));
        let named = [&self.color, &self.labels, &self.classes, &self.poses, &self.times].map(Option::clone);
        [self.name.clone(), self.ranges.clone()].into_iter().chain(own.into_iter().chain(named).flatten()).collect()
    }

    /// A sequence of nothing but ranges.
    pub fn bare(name: &Path, ranges: PathBuf, camera: Result<CameraMount>) -> Self {
        let (depth_units_per_m, color, labels, classes, poses, times, lidar_to_camera_0, notes) = Default::default();
        Self {
            name: name.to_owned(),
            ranges,
            depth_units_per_m,
            camera,
            color_camera: Some(ColorCamera::default()),
            color_zoom: None,
            color,
            labels,
            classes,
            poses,
            times,
            rate_hz: 30.0,
            up: Up::Z,
            lidar_to_camera_0,
            notes,
        }
    }

    fn read(path: &Path) -> Result<Self> {
        let config = Config::from_text(&path.display().to_string(), &read_text(path)?)?;
        let written: Written = config.parse()?;
        let problem = |key: &str, complaint: &str| config.problem(key, complaint);
        ensure!(
            written.version.is_none_or(|version| version <= FORMAT_VERSION),
            problem("version", "is newer than this Noctule reads; update Noctule")
        );
        let place = |relative: Option<PathBuf>| {
            Some(in_any_case(path.parent()?.join(relative?.to_string_lossy().replace('\\', "/"))))
        };
        let is_depth = written.depth.is_some();
        ensure!(
            is_depth != written.scans.is_some(),
            problem(".", "give either `depth` or `scans`, as in depth = \"depth\"")
        );
        let needs_units = "give it for depth images and only for them: 1000 for millimetres, 1 for metres";
        ensure!(is_depth == written.depth_units_per_m.is_some(), problem("depth_units_per_m", needs_units));

        let camera = written
            .camera
            .as_ref()
            .with_context(|| problem("camera", "is missing; add a [camera] table with fx, fy, cx and cy"));
        let camera = camera.and_then(|&Camera { fx, fy, cx, cy, ref lidar_to_camera }| {
            let pinhole = pinhole([fx, fy, cx, cy]).with_context(|| problem("camera", "is not valid"))?;
            let key = "camera.lidar_to_camera";
            ensure!(
                is_depth == lidar_to_camera.is_none(),
                problem(key, "give it for scans and only for them, as the 12 numbers of a 3x4 matrix")
            );
            let rigid = |rows: &Vec<f64>| pose_from_rows(rows[..].try_into().ok()?);
            let lidar_to_camera = lidar_to_camera
                .as_ref()
                .map_or(Some(Pose::identity()), rigid)
                .with_context(|| problem(key, NOT_RIGID))?;
            Ok(CameraMount { camera: pinhole, lidar_to_camera })
        });
        let camera = if written.camera.is_some() || written.color.is_some() { Ok(camera?) } else { camera };
        let rate_hz = written.rate_hz.unwrap_or(if is_depth { 30.0 } else { 10.0 });
        config.check_ranges(&[
            ("rate_hz", rate_hz, 0.001, 1e4),
            ("depth_units_per_m", written.depth_units_per_m.unwrap_or(1.0), 1e-6, 1e9),
        ])?;
        Ok(Self {
            depth_units_per_m: written.depth_units_per_m,
            color_camera: Some(
                written.color_camera.map_or(Ok(ColorCamera::default()), |camera| camera.checked(&config))?,
            ),
            color: place(written.color),
            labels: place(written.labels),
            classes: place(written.classes).or_else(|| place(Some("classes.txt".into()))),
            poses: place(written.poses),
            times: place(written.times),
            rate_hz,
            up: written.up,
            ..Self::bare(path, place(written.depth.or(written.scans)).unwrap_or_default(), camera)
        })
    }
}

fn in_any_case(path: PathBuf) -> PathBuf {
    let Some(folder) = path
        .parent()
        .filter(|_| !path.exists() && path.file_name().is_some())
        .map(|folder| in_any_case(folder.to_owned()))
    else {
        return path;
    };
    Disk.find(&Path::new(".").join(&folder), &[&files::name(&path)])
        .unwrap_or(folder.join(path.file_name().unwrap_or_default()))
}

fn layout_of(folder: &Path) -> Option<fn(&Path) -> Result<Description>> {
    let names = Vec::from_iter(Disk.entries(folder).ok()?.iter().map(|path| files::name(path)));
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    if has(FILE_NAME) {
        Some(|folder| Description::read(&Disk.find(folder, &[FILE_NAME]).unwrap_or_default()))
    } else if has("velodyne") {
        Some(kitti::describe)
    } else if has("depth.txt") {
        Some(tum)
    } else {
        names.iter().any(|name| name.starts_with("frame-") && name.ends_with(".depth.png")).then_some(seven_scenes)
    }
}

pub fn check_depth_units(units_per_m: f64) -> Result<()> {
    ensure!(
        (1e-6..=1e9).contains(&units_per_m),
        "a depth scale of {units_per_m} units per metre is out of range; millimetres are 1000"
    );
    Ok(())
}

/// From fx, fy, cx and cy in pixels.
pub fn pinhole([fx, fy, cx, cy]: [f64; 4]) -> Result<Pinhole> {
    ensure!(
        [fx, fy].iter().all(|length| (1.0..1e6).contains(length)) && [cx, cy].iter().all(|place| place.abs() < 1e6),
        "fx, fy, cx and cy must be in pixels, with focal lengths from 1 to a million"
    );
    Ok(Pinhole { focal_length: [fx, fy], principal_point: [cx, cy] })
}

pub const DISTORTION_RULE: &str = "must be OpenCV's [k1, k2, p1, p2] and perhaps k3, each under 100";

/// `None` if the coefficients break [`DISTORTION_RULE`].
pub fn distortion(coefficients: &[f64]) -> Option<Distortion> {
    let (&[k1, k2, p1, p2], k3 @ ([] | [_])) = coefficients.split_first_chunk()? else { return None };
    let all = [k1, k2, p1, p2, k3.first().copied().unwrap_or(0.0)];
    all.iter().all(|coefficient| coefficient.abs() < 100.0).then_some(Distortion(all))
}

fn depth_camera(intrinsics: [f64; 4]) -> Result<CameraMount> {
    Ok(CameraMount { camera: pinhole(intrinsics)?, lidar_to_camera: Pose::identity() })
}

/// TUM RGB-D (Sturm et al.) has no calibration files, so the camera follows from the name.
fn tum(folder: &Path) -> Result<Description> {
    const CAMERAS: [(&str, [f64; 4], [f64; 5]); 3] = [
        ("1", [517.3, 516.5, 318.6, 255.3], [0.2624, -0.9531, -0.0054, 0.0026, 1.1633]),
        ("2", [520.9, 521.0, 325.1, 249.7], [0.2312, -0.7849, -0.0033, -0.0001, 0.9172]),
        ("3", [535.4, 539.2, 320.1, 247.6], [0.0; 5]),
    ];
    let list = Disk.find(folder, &["depth.txt"]).unwrap_or_default();
    let comments =
        String::from_iter(read_list(&list)?.lines().take_while(|line| line.starts_with(['#', '"']))).to_lowercase();
    let names = [files::name(&folder.canonicalize()?), comments];
    let named = |name: &String| {
        CAMERAS
            .iter()
            .find(|(number, ..)| ["freiburg", "fr"].iter().any(|stem| name.contains(&format!("{stem}{number}"))))
    };
    let known = names.iter().find_map(named);
    let color_camera = known.map(|&(.., coefficients)| {
        let mut camera = ColorCamera::default();
        camera.distortion = Distortion(coefficients);
        camera
    });
    Ok(Description {
        depth_units_per_m: Some(5000.0),
        color: Disk.find(folder, &["rgb.txt"]),
        poses: Disk.find(folder, &["groundtruth.txt"]),
        labels: Disk.find(folder, &["labels.txt", "labels"]),
        classes: Some(folder.join("classes.txt")),
        color_camera,
        ..Description::bare(folder, list, depth_camera(known.map_or([525.0, 525.0, 319.5, 239.5], |camera| camera.1)))
    })
}

/// 7-Scenes (Shotton et al.). Its world is about the frame of a level camera.
fn seven_scenes(folder: &Path) -> Result<Description> {
    let file =
        [folder.to_owned(), folder.join("..")].iter().find_map(|folder| Disk.find(folder, &["camera-intrinsics.txt"]));
    let from_file = |path: &PathBuf| {
        let [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0] = read_matrix(path)?[..] else {
            bail!("{}: write the 3x3 matrix fx 0 cx, 0 fy cy, 0 0 1", path.display())
        };
        depth_camera([fx, fy, cx, cy]).with_context(|| path.display().to_string())
    };
    let camera = file.as_ref().map_or(depth_camera([585.0, 585.0, 320.0, 240.0]), from_file);
    let stream = |kind: &str| {
        let is_there = Disk.entries(folder).ok()?.iter().any(|path| files::name(path).contains(&format!(".{kind}.")));
        is_there.then(|| folder.join(format!("frame-*.{kind}.{}", if kind == "pose" { "txt" } else { "png" })))
    };
    // The dataset does not calibrate its colour camera. These are a Kinect's usual values, with the offset that
    // LIRIS measured on another Kinect, as relocalisation benchmarks take them (Brachmann et al. 2021).
    let depth_to_color = Pose::new([-0.025559, 0.000101, 0.002032].into(), [0.008161, -0.007893, -0.002709].into());
    let mut color_camera = ColorCamera::default();
    color_camera.apart = Some((pinhole([525.0, 525.0, 320.0, 240.0])?, depth_to_color));
    Ok(Description {
        depth_units_per_m: Some(1000.0),
        color_camera: Some(color_camera),
        color_zoom: Some(525.0 / 585.0),
        color: stream("color"),
        poses: stream("pose"),
        labels: stream("label"),
        classes: Some(folder.join("classes.txt")),
        up: Up::MinusY,
        ..Description::bare(folder, folder.join("frame-*.depth.png"), camera)
    })
}
