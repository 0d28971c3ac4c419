//! A map as ROS's messages carry it.

use anyhow::Result;

use super::bt;
use crate::top_down::TopDown;
use crate::{Map, Occupancy};

/// The map from above, row by row from the lowest x and y.
#[derive(Debug)]
pub struct FloorPlan {
    pub size: [usize; 2],
    pub voxel_m: f64,
    pub origin_m: [f64; 2],
    pub cells: Vec<Occupancy>,
}

impl Map {
    /// The voxel's side in metres, and a `.bt` file's bytes after its header.
    #[doc(hidden)]
    pub fn binary_tree(&self) -> (f64, Vec<u8>) {
        let octree = self.octree();
        (octree.voxel_m(), bt::words(&octree).into_iter().flat_map(u16::to_le_bytes).collect())
    }

    /// Over a floor at this height, or else the one that the settings choose.
    #[doc(hidden)]
    pub fn floor_plan(&self, floor_m: Option<f32>) -> Result<FloorPlan> {
        let view = TopDown::of(self, floor_m)?;
        let as_image = Vec::from_iter(view.columns().map(|column| column.state));
        let cells = as_image.chunks(view.size()[0]).rev().flatten().copied().collect();
        Ok(FloorPlan { size: view.size(), voxel_m: view.voxel_m(), origin_m: view.origin_m(), cells })
    }
}
