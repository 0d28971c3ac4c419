//! Makes completion inputs and targets from labelled scans and their poses.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_configs::write_atomic;
use noctule_geometry::{Point3, Pose};
use noctule_runtime::Grid;
use rayon::prelude::*;

use super::classes::{IdTable, OUTLIER_ID};
use super::files::{check_labels_length, encode_bits, read_point_ids, read_scan};
use super::visibility::reveal;
use crate::dataset::semantic_kitti::{GRID_FILE, grid_text, read_grid, sequences_folder, split_of};
use crate::files::{self, Store};
use crate::{Sequence, SequenceOptions};

/// Which grids to make.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Voxelization {
    /// The box around each scan.
    pub grid: Grid,
    /// A target merges this many scans, from the frame's own onwards.
    pub scans: usize,
    /// Frames that have fewer scans left than this are passed over.
    pub min_scans: usize,
    /// Only every so many frames get grids.
    pub every: usize,
}

impl Default for Voxelization {
    fn default() -> Self {
        Self { grid: Grid::default(), scans: 70, min_scans: 1, every: 1 }
    }
}

/// What [`voxelize`] made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Voxelized {
    /// Frames that got grids.
    pub samples: usize,
    /// Each sequence's split, and what was passed over.
    pub notes: Vec<String>,
}

/// Voxelises one sequence, or all of a dataset's, into `out/dataset/sequences/`, with the scans and
/// their labels linked in. Calls `on_frame` with the frames done and in all.
///
/// A sequence appears only when it is complete, and one that is there already is kept.
pub fn voxelize(
    source: &Path,
    out: &Path,
    settings: &Voxelization,
    mut on_frame: impl FnMut(usize, usize),
) -> Result<Voxelized> {
    settings.grid.check()?;
    ensure!(
        settings.every > 0 && (1..=settings.scans).contains(&settings.min_scans),
        "the counts must be at least 1, and the least number of scans no more than the most"
    );
    ensure!(
        Store::Disk.find(out, &["sequences"]).is_none(),
        "{} has a sequences/ folder, which would hide the result; choose another folder with -o",
        out.display()
    );
    let folders = sequence_folders(source)?;
    let jobs = folders
        .iter()
        .map(|folder| Job::plan(folder, &out.join("dataset/sequences"), settings))
        .collect::<Result<Vec<_>>>()?;
    let (finished, jobs): (Vec<Job>, Vec<Job>) = jobs.into_iter().partition(|job| job.destination.exists());
    let mut notes =
        Vec::from_iter(finished.iter().map(|job| format!("{} already exists and is kept", job.destination.display())));
    ensure!(!jobs.is_empty() || notes.is_empty(), "{}; remove it, or choose another folder with -o", notes.join(", "));
    let total = jobs.iter().map(|job| job.frames.len()).sum();
    ensure!(total > 0, "{} has no frame with {} scans left; ask for fewer", source.display(), settings.min_scans);
    record_grid(&out.join("dataset"), &settings.grid)?;

    let mut done = 0;
    for job in &jobs {
        notes.extend(job.notes());
        if job.frames.is_empty() {
            continue;
        }
        let partial = job.destination.with_file_name(format!(".{}.partial", files::name(&job.destination)));
        if partial.exists() {
            fs::remove_dir_all(&partial)?;
        }
        let mut unknown = BTreeSet::new();
        for &frame in &job.frames {
            unknown.extend(IdTable::SemanticKitti.unknown(&job.write_frame(
                frame,
                &partial.join("voxels"),
                settings,
            )?));
            done += 1;
            on_frame(done, total);
        }
        notes.extend(
            IdTable::SemanticKitti
                .complain_of(&unknown)
                .map(|complaint| format!("{}: {complaint}", job.folder.display())),
        );
        job.link_scans(&partial)
            .and_then(|()| Ok(fs::rename(&partial, &job.destination)?))
            .with_context(|| format!("cannot finish {}", job.destination.display()))?;
    }
    Ok(Voxelized { samples: total, notes })
}

fn sequence_folders(source: &Path) -> Result<Vec<PathBuf>> {
    let sequences =
        sequences_folder(&Store::Disk, source).or((files::name(source) == "sequences").then(|| source.to_owned()));
    sequences.map_or(Ok(vec![source.to_owned()]), |folder| Store::Disk.subfolders(&folder))
}

/// All sequences of a dataset share one grid.
fn record_grid(dataset: &Path, grid: &Grid) -> Result<()> {
    let path = dataset.join(GRID_FILE);
    let earlier = if path.exists() {
        Some(read_grid(&Store::Disk, &path)?)
    } else {
        dataset.join("sequences").exists().then(Default::default)
    };
    ensure!(
        earlier.is_none_or(|earlier| earlier == (*grid, None)),
        "{} already has another grid; give the same settings, or another folder with -o",
        dataset.display()
    );
    write_atomic(&path, grid_text(grid, None).as_bytes())
}

struct Job {
    folder: PathBuf,
    destination: PathBuf,
    sequence: Sequence,
    /// For each scan; none at all in a sequence such as a test one, which gets inputs only.
    labels: Vec<PathBuf>,
    frames: Vec<usize>,
}

impl Job {
    fn plan(folder: &Path, sequences: &Path, settings: &Voxelization) -> Result<Self> {
        let sequence = Sequence::open(folder, &SequenceOptions::default())?;
        ensure!(
            sequence.poses_to_world().is_some(),
            "{} is not in KITTI's layout, with velodyne/, calib.txt and poses.txt",
            folder.display()
        );
        // A link's own name decides the split, not that of its end.
        let (given_name, folder) = (folder.file_name(), folder.canonicalize()?);
        let destination = sequences.join(given_name.or(folder.file_name()).unwrap_or_default());

        let known: HashMap<String, PathBuf> = Store::Disk
            .files_in(&folder, "labels", &["label"])?
            .into_iter()
            .map(|path| (files::stem(&path), path))
            .collect();
        let labels_of = |scan: &Path| {
            let labels = known.get(&files::stem(scan)).with_context(|| {
                format!("{}: the scan has no file in labels/; add it, or remove the scan", scan.display())
            })?;
            check_labels_length(labels, Store::Disk.length(labels)?, Store::Disk.length(scan)?)?;
            Ok(labels.clone())
        };
        let labels = sequence
            .scan_files()
            .filter(|_| !known.is_empty())
            .map(|(scan, _)| labels_of(scan))
            .collect::<Result<_>>()?;
        let frames =
            (0..(sequence.frame_count() + 1).saturating_sub(settings.min_scans)).step_by(settings.every).collect();
        Ok(Self { folder, destination, sequence, labels, frames })
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        let (place, frames, split) = (self.destination.display(), self.frames.len(), split_of(&self.destination));
        let lack = if self.labels.is_empty() { ", without targets, since there is no labels/" } else { "" };
        self.sequence.notes().iter().cloned().chain([format!("{place}: {frames} samples of the {split} split{lack}")])
    }

    /// Returns the target's raw ids.
    fn write_frame(
        &self,
        frame: usize,
        folder: &Path,
        Voxelization { grid, scans, .. }: &Voxelization,
    ) -> Result<Vec<u16>> {
        let merged: Vec<_> = self.sequence.scan_files().skip(frame).take(*scans).collect();
        let (own_scan, world_to_frame) = (merged[0].0, merged[0].1.inverse());
        let write = |extension: &str, bytes: &[u8]| {
            write_atomic(&folder.join(own_scan.file_name().unwrap_or_default()).with_extension(extension), bytes)
        };
        write("bin", &encode_bits(&grid.occupancy(&read_scan(&Store::Disk, own_scan)?)))?;
        if self.labels.is_empty() {
            return Ok(Vec::new());
        }

        let votes_of = |((scan, lidar_to_world), labels): (&(&Path, Pose), &PathBuf)| -> Result<Vec<(u32, u16)>> {
            let (points, to_frame) = (read_scan(&Store::Disk, scan)?, world_to_frame * lidar_to_world);
            let labelled = points
                .iter()
                .zip(read_point_ids(&Store::Disk, labels, points.len())?)
                .filter(|(point, _)| grid.accepts(point));
            let voxel_of =
                |&[x, y, z, _]: &[f32; 4]| grid.voxel_at((to_frame * Point3::new(x, y, z).cast::<f64>()).into());
            Ok(labelled.filter_map(|(point, id)| Some((voxel_of(point)? as u32, id))).collect())
        };
        let ids = majority_ids(
            merged.par_iter().zip(&self.labels[frame..]).map(votes_of).collect::<Result<Vec<_>>>()?.concat(),
            grid,
        );
        write("label", &Vec::from_iter(ids.iter().flat_map(|id| id.to_le_bytes())))?;

        let occupied: Vec<bool> = ids.iter().map(|&id| id != 0).collect();
        let mut hidden: Vec<bool> = occupied.iter().map(|occupied| !occupied).collect();
        for (index, (_, lidar_to_world)) in merged.iter().enumerate() {
            reveal(grid, &occupied, (world_to_frame * lidar_to_world).translation.vector.into(), &mut hidden);
            if index == 0 {
                write("occluded", &encode_bits(&hidden))?;
            }
        }
        write("invalid", &encode_bits(&hidden))?;
        Ok(ids)
    }

    fn link_scans(&self, folder: &Path) -> Result<()> {
        for name in ["velodyne", "labels", "image_2", "calib.txt", "poses.txt"] {
            if let Some(original) = Store::Disk.find(&self.folder, &[name]) {
                link(&original, &folder.join(name))?;
            }
        }
        Ok(())
    }
}

#[cfg(unix)]
fn link(original: &Path, link: &Path) -> std::io::Result<()> {
    std::os::unix::fs::symlink(original, link)
}

#[cfg(windows)]
fn link(original: &Path, link: &Path) -> std::io::Result<()> {
    if original.is_dir() {
        std::os::windows::fs::symlink_dir(original, link)
    } else {
        std::os::windows::fs::symlink_file(original, link)
    }
}

/// The most frequent raw id in each voxel, and 0 for empty ones.
fn majority_ids(mut votes: Vec<(u32, u16)>, grid: &Grid) -> Vec<u16> {
    votes.par_sort_unstable();
    let mut ids = vec![0; grid.voxel_count()];
    for votes in votes.chunk_by(|a, b| a.0 == b.0) {
        let (voxel, id) = votes.chunk_by(|a, b| a == b).rev().max_by_key(|same| same.len()).unwrap_or(votes)[0];
        // Among points 0 means unlabelled, but among voxels it would mean empty.
        ids[voxel as usize] = if id == 0 { OUTLIER_ID } else { id };
    }
    ids
}
