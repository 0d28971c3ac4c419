//! Runs a network on whole images and scenes.

use anyhow::{Context, Result};
use burn::tensor::{Device, Tensor, TensorData};
use image::RgbImage;
use noctule_data::{Protocol, best_classes, frame_of};
use noctule_models::{Network, SceneInput};
use noctule_runtime::{Grid, LidarPoint, Window};

/// A network outside autodiff, with what it needs to turn raw input into tensors.
#[derive(Debug)]
pub struct Predictor {
    pub(crate) network: Network,
    pub(crate) device: Device,
    pub(crate) grid: Option<Grid>,
    pub(crate) reads_points: bool,
}

impl Predictor {
    /// The network itself.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// An image's logits at its own size, as `[class][row][column]`.
    pub fn logits(&self, image: &RgbImage) -> Result<Vec<f32>> {
        let frame = frame_of(image)?;
        let size @ [width, height] = frame.size();
        let mut planes = vec![0.0; 3 * width * height];
        frame.resample(size, Window { origin: [0, 0], size }, &mut planes);
        let input = Tensor::from_data(TensorData::new(planes, [1, 3, height, width]), &self.device);
        Ok(self.network.logits(input)?.into_data().try_into_vec()?)
    }

    /// An image's labels, row by row.
    pub fn labels(&self, image: &RgbImage, protocol: &Protocol) -> Result<Vec<u8>> {
        protocol.labels(image, |image| self.logits(image))
    }

    /// A scene's logits, as `[class][voxel]`.
    pub fn scene_logits(&self, points: &[LidarPoint], occupancy: &[bool]) -> Result<Vec<f32>> {
        let grid = self.grid.as_ref().context("this network labels images, not LiDAR scans")?;
        let input = SceneInput::new(grid, occupancy, &[points][..usize::from(self.reads_points)], &self.device);
        Ok(self.network.complete(&input)?.into_data().try_into_vec()?)
    }

    /// A scene's labels.
    pub fn scene_labels(&self, points: &[LidarPoint], occupancy: &[bool]) -> Result<Vec<u8>> {
        Ok(best_classes(&self.scene_logits(points, occupancy)?, occupancy.len()))
    }
}
