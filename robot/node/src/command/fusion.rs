//! Puts a reading into a map, with the colours and labels that a picture has for it.

use anyhow::Result;
use image::RgbImage;
use noctule_mapping::{Insertion, Map, Observation};
use noctule_runtime::{ClassTable, IGNORE, Segmentation};

/// The voxel's side and the maximum range in metres, where the user sets none.
pub const LIDAR_SIZES: (f64, f64) = (0.2, 50.0);
pub const DEPTH_SIZES: (f64, f64) = (0.05, 5.0);

#[derive(Clone, Copy)]
pub struct Sight<'a> {
    pub image: Option<&'a RgbImage>,
    /// The pixel that shows each return; `None` for a depth image whose pixels are the picture's.
    pub pixels: Option<&'a [Option<usize>]>,
    /// A model's result, and its class for each pixel.
    pub prediction: Option<(&'a Segmentation<'a>, &'a [u8])>,
    /// Without a model: a class for each return, or none at all.
    pub labels: &'a [u8],
}

impl Sight<'_> {
    /// A class for each return; empty if there are no labels.
    pub fn classes(&self) -> Vec<u8> {
        match (self.prediction, self.pixels) {
            (None, _) => self.labels.to_vec(),
            (Some((_, classes)), None) => classes.to_vec(),
            (Some((_, classes)), Some(pixels)) => {
                pixels.iter().map(|pixel| pixel.map_or(IGNORE, |pixel| classes[pixel])).collect()
            }
        }
    }

    /// `classes` are those of [`classes`](Self::classes).
    pub fn fuse(&self, map: &mut Map, observation: Observation, classes: &[u8]) -> Result<Insertion> {
        let (image_colors, pixels) =
            (self.image.map_or(&[][..], |image| image.as_chunks().0), self.pixels.unwrap_or_default());
        let (point_colors, has_color): (Vec<[u8; 3]>, Vec<bool>) =
            pixels.iter().map(|pixel| pixel.map_or(([0; 3], false), |pixel| (image_colors[pixel], true))).unzip();
        let beliefs = self.prediction.map(|(result, _)| {
            let width = result.size()[0];
            move |index: usize| {
                let pixel = pixels.get(index).copied().flatten().unwrap_or(index);
                result.top3_at(pixel % width, pixel / width)
            }
        });
        let observation =
            observation.with_colors(if self.pixels.is_some() { &point_colors } else { image_colors }, &has_color);
        map.insert(&match &beliefs {
            Some(beliefs) => observation.with_beliefs(classes, beliefs),
            None => observation.with_labels(classes, map.classes().map_or(0, ClassTable::count)),
        })
    }
}
