//! Writes a completion dataset with classes of its own, in SemanticKITTI's layout.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use noctule_configs::write_atomic;
use noctule_runtime::{ClassTable, Grid, LidarPoint};

use super::files::{encode_bits, encode_voxel_labels};
use crate::dataset::semantic_kitti::{GRID_FILE, grid_text};

/// Samples may be written in any order.
#[derive(Debug)]
pub struct SceneWriter {
    dataset: PathBuf,
    grid: Grid,
    classes: ClassTable,
}

impl SceneWriter {
    /// Starts a dataset. Class 0 is empty space.
    pub fn create(folder: &Path, grid: &Grid, classes: &ClassTable) -> Result<Self> {
        grid.check()?;
        let dataset = folder.join("dataset");
        write_atomic(&dataset.join(GRID_FILE), grid_text(grid, Some(classes)).as_bytes())?;
        Ok(Self { dataset, grid: *grid, classes: classes.clone() })
    }

    /// Writes a scan and a class for every voxel to the split `train`, `val` or `test`. Each point
    /// takes its voxel's class.
    pub fn write(&self, split: &str, number: u64, points: &[LidarPoint], target: &[u8]) -> Result<()> {
        let sequences = [("train", "00"), ("val", "08"), ("test", "11")];
        let (_, sequence) = sequences
            .iter()
            .find(|(name, _)| *name == split)
            .with_context(|| format!("there is no split `{split}`"))?;
        let write = |folder: &str, ending: &str, bytes: &[u8]| {
            write_atomic(&self.dataset.join(format!("sequences/{sequence}/{folder}/{number:06}.{ending}")), bytes)
        };
        let class_of = |&[x, y, z, _]: &LidarPoint| {
            self.grid
                .voxel_at([x, y, z].map(f64::from))
                .and_then(|voxel| target.get(voxel))
                .map_or(0, |&class| u32::from(self.classes.id(class)))
        };
        write("velodyne", "bin", &Vec::from_iter(points.as_flattened().iter().flat_map(|value| value.to_le_bytes())))?;
        write("labels", "label", &Vec::from_iter(points.iter().map(class_of).flat_map(u32::to_le_bytes)))?;
        write("voxels", "label", &encode_voxel_labels(target, &self.classes))?;
        write("voxels", "invalid", &encode_bits(&vec![false; target.len()]))?;
        write("voxels", "bin", &encode_bits(&self.grid.occupancy(points)))
    }
}
