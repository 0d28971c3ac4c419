//! What a range sensor measures.

use crate::{Pinhole, PointCloud};

/// One reading of a range sensor, in the sensor's own frame.
#[derive(Clone, Debug)]
pub enum Ranges {
    /// Returns in any order, as from a LiDAR.
    Points(PointCloud),
    /// One depth for each pixel.
    Depth(DepthImage),
}

impl Ranges {
    /// The number of points or pixels, with or without a return.
    #[inline]
    pub fn count(&self) -> usize {
        match self {
            Self::Points(points) => points.len(),
            Self::Depth(image) => image.depths_m.len(),
        }
    }
}

/// Distances along a camera's z axis, not along its rays.
#[derive(Clone, Debug)]
pub struct DepthImage {
    camera: Pinhole,
    size: [usize; 2],
    depths_m: Vec<f32>,
}

impl DepthImage {
    /// Takes depths row by row; one that is not a positive, finite number means no return.
    ///
    /// Returns `None` unless there is one for each pixel of `size` (width, height), and at least one.
    pub fn new(camera: Pinhole, size: [usize; 2], depths_m: Vec<f32>) -> Option<Self> {
        let fits = !depths_m.is_empty() && size[0].checked_mul(size[1]) == Some(depths_m.len());
        fits.then_some(Self { camera, size, depths_m })
    }

    /// Whether a depth is a measurement.
    #[inline(always)]
    #[doc(hidden)]
    pub fn is_return(depth_m: f32) -> bool {
        (depth_m > 0.0) & (depth_m < f32::INFINITY)
    }

    /// The camera's intrinsics.
    #[inline]
    pub fn camera(&self) -> &Pinhole {
        &self.camera
    }

    /// Width and height in pixels.
    #[inline]
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// Takes the return from each pixel whose index is chosen.
    #[doc(hidden)]
    pub fn erase(&mut self, is_chosen: impl Fn(usize) -> bool) {
        self.depths_m
            .iter_mut()
            .enumerate()
            .filter(|(pixel, _)| is_chosen(*pixel))
            .for_each(|(_, depth_m)| *depth_m = 0.0);
    }

    /// Row by row.
    #[inline]
    pub fn depths_m(&self) -> &[f32] {
        &self.depths_m
    }
}
