//! SemanticKITTI's binary files. None has a header, so only lengths and plausible values can be checked.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_runtime::{ClassTable, Grid, LidarPoint};

use crate::files::{self, Store};

const POINT_BYTES: usize = size_of::<LidarPoint>();
pub(crate) const MAX_FILE_BYTES: u64 = 256 << 20;

pub(crate) fn check_scan_length(path: &Path, bytes: u64) -> Result<()> {
    ensure!(
        bytes.is_multiple_of(POINT_BYTES as u64),
        "{}: {bytes} bytes are not a whole number of {POINT_BYTES}-byte points; the scan is truncated, or not x, y, z and remission as 32-bit floats",
        path.display()
    );
    Ok(())
}

pub(crate) fn read_scan(store: &Store, path: &Path) -> Result<Vec<LidarPoint>> {
    let points = read_records(store, path)?;
    check_layout(path, &points)?;
    Ok(points)
}

/// Catches the two other usual layouts when their length happens to fit.
fn check_layout(path: &Path, points: &[LidarPoint]) -> Result<()> {
    const PROBED_POINTS: usize = 1000;
    let (values, place) = (points.as_flattened(), path.display());
    let cure = "save x, y, z and remission as 32-bit floats";
    // Half of a 64-bit float reads as a wild number. The largest floats may stand for a missing return.
    let probed = &values[..values.len().min(4 * PROBED_POINTS)];
    let wild = probed.iter().filter(|value| (1e12..1e38).contains(&value.abs())).count();
    ensure!(wild < 8 || 50 * wild < probed.len(), "{place} seems to hold 64-bit floats, or no points at all; {cure}");
    // Read by fours, such a file has negative coordinates where remissions should be.
    let is_by_fives = values.len().is_multiple_of(5)
        && values.chunks(5).all(|record| record[3] >= 0.0 && record[4] >= 0.0)
        && points.iter().filter(|point| point[3] < 0.0).count() >= 8;
    ensure!(!is_by_fives, "{place} seems to have five values for each point, as nuScenes has; {cure}");
    Ok(())
}

fn read_records(store: &Store, path: &Path) -> Result<Vec<LidarPoint>> {
    let bytes = store.read(path, MAX_FILE_BYTES)?;
    check_scan_length(path, bytes.len() as u64)?;
    Ok(bytes
        .as_chunks::<POINT_BYTES>()
        .0
        .iter()
        .map(|record| [0, 1, 2, 3].map(|field| f32::from_le_bytes(record.as_chunks().0[field])))
        .collect())
}

pub(super) fn check_labels_length(path: &Path, bytes: u64, scan_bytes: u64) -> Result<()> {
    let (points, place) = (scan_bytes / POINT_BYTES as u64, path.display());
    ensure!(
        bytes == 4 * points,
        "{place}: {bytes} bytes are not 4 for each of the scan's {points} points; the labels are truncated or belong to another scan"
    );
    Ok(())
}

/// Each point's raw id, without its instance.
pub(crate) fn read_point_ids(store: &Store, path: &Path, points: usize) -> Result<Vec<u16>> {
    let bytes = store.read(path, MAX_FILE_BYTES)?;
    check_labels_length(path, bytes.len() as u64, (POINT_BYTES * points) as u64)?;
    Ok(bytes.as_chunks().0.iter().map(|&[low, high, _, _]| u16::from_le_bytes([low, high])).collect())
}

fn read_grid_file(store: &Store, path: &Path, grid: &Grid, bits_per_voxel: usize) -> Result<Vec<u8>> {
    let (bytes, expected, [x, y, z]) =
        (store.read(path, MAX_FILE_BYTES)?, grid.voxel_count() * bits_per_voxel / 8, grid.size);
    ensure!(
        bytes.len() == expected,
        "{}: a {x}x{y}x{z} grid takes {expected} bytes here, not {}; the file is truncated, or was made for another grid",
        path.display(),
        bytes.len()
    );
    Ok(bytes)
}

/// One bit for each voxel, the most significant first.
pub(super) fn read_bits(store: &Store, path: &Path, grid: &Grid) -> Result<Vec<bool>> {
    let unpack = |byte: u8| -> [bool; 8] { std::array::from_fn(|bit| byte << bit & 0x80 != 0) };
    Ok(read_grid_file(store, path, grid, 1)?.into_iter().map(unpack).collect::<Vec<_>>().into_flattened())
}

pub(super) fn encode_bits(bits: &[bool]) -> Vec<u8> {
    bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit))).collect()
}

pub(super) fn read_voxel_ids(store: &Store, path: &Path, grid: &Grid) -> Result<Vec<u16>> {
    Ok(read_grid_file(store, path, grid, 16)?.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect())
}

/// The content of a `.label` file of voxels: each class's raw id, in 16 bits.
pub fn encode_voxel_labels(labels: &[u8], classes: &ClassTable) -> Vec<u8> {
    labels.iter().flat_map(|&label| classes.id(label).to_le_bytes()).collect()
}

/// The points and the occupancy behind a `.bin` file.
///
/// It is a grid if its folder is called `voxels` or its content shows it, and else a scan. A grid's scan is
/// looked for only if `needs_points`.
pub fn read_scan_or_grid(path: &Path, grid: &Grid, needs_points: bool) -> Result<(Vec<LidarPoint>, Vec<bool>)> {
    ensure!(
        files::name(path).ends_with(".bin"),
        "{} is not a scan; give a .bin file of x, y, z and remission as 32-bit floats",
        path.display()
    );
    let absolute = std::path::absolute(path)?;
    let folder = absolute.parent().unwrap_or(&absolute);
    if files::name(folder) != "voxels" {
        let points = read_records(&Store::Disk, path)?;
        // A scan can have a grid's length, but only scattered bits read as subnormal floats.
        let is_grid = 8 * POINT_BYTES * points.len() == grid.voxel_count()
            && points.as_flattened().iter().any(|value| value.is_subnormal());
        if !is_grid {
            check_layout(path, &points)?;
            let occupancy = grid.occupancy(&points);
            return Ok((points, occupancy));
        }
    }
    let scan = folder.with_file_name("velodyne").join(path.file_name().unwrap_or_default());
    let points = if needs_points {
        read_scan(&Store::Disk, &scan).context("this model needs the grid's scan too")?
    } else {
        Vec::new()
    };
    Ok((points, read_bits(&Store::Disk, path, grid)?))
}
