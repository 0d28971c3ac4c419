//! A sequence of KITTI odometry (Geiger et al.) or SemanticKITTI (Behley et al.).

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use image::RgbImage;
use noctule_geometry::{Point3, Pose};

use super::kitti_text::{read_calibration, read_poses};
use super::{CameraMount, Scan};
use crate::files::{self, IMAGE_EXTENSIONS, Store::Disk};
use crate::read_image;
use crate::scenes::files::{check_scan_length, read_scan};

/// Scans with poses, read one at a time. The world frame is the first scan's LiDAR frame.
#[derive(Debug)]
pub struct KittiSequence {
    folder: PathBuf,
    frames: Vec<Frame>,
    camera: Result<CameraMount>,
    notes: Vec<String>,
}

#[derive(Debug)]
struct Frame {
    scan: PathBuf,
    image: Option<PathBuf>,
    lidar_to_world: Pose,
}

impl KittiSequence {
    /// Opens a folder with `velodyne/`, `calib.txt` and `poses.txt`, and usually `image_2/`.
    pub fn open(folder: &Path) -> Result<Self> {
        let scans = by_frame_number(Disk.with_extension(&scan_folder(folder)?, &["bin"])?)?;
        let mut images = by_frame_number(Disk.files_in(folder, "image_2", &IMAGE_EXTENSIONS)?)?;
        let calibration = read_calibration(&Disk.find(folder, &["calib.txt"]).unwrap_or(folder.join("calib.txt")))?;
        let poses_path = poses_path(folder)?;
        let poses = read_poses(&poses_path)?;

        let mut frames = Vec::new();
        for (number, scan) in &scans {
            if let Some(camera_0_to_world) = poses.get(*number) {
                check_scan_length(scan, Disk.length(scan)?)?;
                frames.push(Frame {
                    scan: scan.clone(),
                    image: images.remove(number),
                    lidar_to_world: camera_0_to_world * calibration.lidar_to_camera_0,
                });
            }
        }
        let counts = format!("{} has {} poses for {} scans", poses_path.display(), poses.len(), scans.len());
        let to_first =
            frames.first().with_context(|| format!("{counts}; no scan has a pose"))?.lidar_to_world.inverse();
        frames.iter_mut().for_each(|frame| frame.lidar_to_world = to_first * frame.lidar_to_world);
        let is_ragged = frames.len() != scans.len() || frames.len() != poses.len();
        let notes =
            Vec::from_iter(is_ragged.then(|| format!("{counts}; using the {} frames that have both", frames.len())));
        Ok(Self { folder: folder.to_owned(), frames, camera: calibration.color_camera, notes })
    }

    /// The number of scans that have a pose; at least one.
    pub fn frame_count(&self) -> usize {
        self.frames.len()
    }

    /// What was passed over while opening.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The left colour camera. Fails if the sequence has no calibration or no images for it.
    pub fn camera(&self) -> Result<CameraMount> {
        let has_images = self.frames.iter().any(|frame| frame.image.is_some());
        ensure!(
            has_images,
            "{} has no images for its scans; add the colour images as image_2/, or map without a model",
            self.folder.display()
        );
        self.camera.as_ref().copied().map_err(|error| anyhow!("{error:#}"))
    }

    /// Reads the scan of a frame, counted from 0.
    pub fn scan(&self, index: usize) -> Result<Scan> {
        let frame = self.frame(index)?;
        let points = read_scan(&Disk, &frame.scan)?.iter().map(|&[x, y, z, _]| Point3::new(x, y, z)).collect();
        Ok(Scan { points, lidar_to_world: frame.lidar_to_world })
    }

    /// Each frame's scan file, and its pose from the LiDAR to the world.
    pub(crate) fn scan_files(&self) -> impl Iterator<Item = (&Path, Pose)> {
        self.frames.iter().map(|frame| (frame.scan.as_path(), frame.lidar_to_world))
    }

    /// Reads the left colour image of a frame, if it has one.
    pub fn image(&self, index: usize) -> Result<Option<RgbImage>> {
        self.frame(index)?.image.as_deref().map(read_image).transpose()
    }

    fn frame(&self, index: usize) -> Result<&Frame> {
        self.frames.get(index).with_context(|| format!("{} has no frame {index}", self.folder.display()))
    }
}

fn scan_folder(folder: &Path) -> Result<PathBuf> {
    let mut nearby = Disk.subfolders(folder)?;
    if let Some(scans) = Disk.find(folder, &["velodyne"]) {
        return Ok(scans);
    }
    nearby.extend(
        ["sequences", "dataset/sequences"]
            .iter()
            .filter_map(|below| Disk.subfolders(&folder.join(below)).ok())
            .flatten(),
    );
    nearby.extend(folder.parent().map(Path::to_owned));
    match nearby.iter().find(|other| Disk.find(other, &["velodyne"]).is_some()) {
        Some(other) => {
            bail!("{} is not a sequence; give one sequence's folder, such as {}", folder.display(), other.display())
        }
        None => bail!("{} is not a KITTI sequence: it needs velodyne/, calib.txt and poses.txt", folder.display()),
    }
}

/// SemanticKITTI keeps poses in the sequence's folder, and KITTI odometry beside `sequences/`.
fn poses_path(folder: &Path) -> Result<PathBuf> {
    let beside_sequences = || {
        let folder = folder.canonicalize().ok()?;
        Disk.find(&folder.parent()?.parent()?.join("poses"), &[&format!("{}.txt", files::name(&folder))])
    };
    (Disk.find(folder, &["poses.txt"]).or_else(beside_sequences)).with_context(|| {
        format!(
            "{} has no poses.txt; add SemanticKITTI's, or KITTI odometry's poses/ folder beside sequences/",
            folder.display()
        )
    })
}

fn by_frame_number(paths: Vec<PathBuf>) -> Result<BTreeMap<usize, PathBuf>> {
    let mut numbered = BTreeMap::new();
    for path in paths {
        let number = files::stem(&path).parse().ok().with_context(|| {
            format!("{} is not named by its frame number, as in 000042; rename or move it", path.display())
        })?;
        if let Some(other) = numbered.insert(number, path) {
            bail!("{} and {} are the same frame; keep one", other.display(), numbered[&number].display());
        }
    }
    Ok(numbered)
}
