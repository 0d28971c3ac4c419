//! Small, undistorted copies of a frame, in which motion blur does little harm.

use std::f32::consts::FRAC_1_SQRT_2;

use nalgebra::{Point3, Vector2, Vector3};
use noctule_geometry::{DepthImage, Pose};

use crate::camera::Camera;
use crate::image::Gray;

const FINEST_WIDTH: usize = 160;
const LEAST_SIDE: usize = 12;
pub const LEVELS: usize = 4;
/// Of the finest level's pixels, one in this many is aligned.
const SAMPLE_STRIDE: usize = 3;
/// In grey levels per pixel.
const LEAST_SLOPE: f32 = 1.0;
/// The share of slopes that are within 45° in two views of one pattern. By chance, a quarter are.
const ALIKE_SLOPES: f32 = 0.6;
/// The tangent of the slant beyond which a change of depth is taken for an outline.
const STEEPEST: f32 = 6.0;

/// Brightness and inverse depth, each followed by its slopes along x and y, and NaN where it is not known.
type Texel = [f32; 8];
pub const GRAY: usize = 0;
pub const INVERSE_DEPTH: usize = 4;

/// Small, undistorted copies of a frame, the finest first.
pub struct Thumbnails(pub(super) Vec<Level>);

pub struct Level {
    size: [usize; 2],
    pub focal_length: [f32; 2],
    pub principal_point: [f32; 2],
    texels: Vec<Texel>,
}

/// Some of a level's pixels.
pub struct Samples {
    /// Each one's column and row, brightness in 256ths, and inverse depth.
    list: Vec<([u8; 2], u16, f32)>,
    /// The share of the image that one stands for.
    pub share: f32,
}

impl Samples {
    /// The share of the image that they stand for together.
    pub fn cover(&self) -> f32 {
        self.list.len() as f32 * self.share
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.list[..])
    }
}

/// Where a thumbnail's pixels are in a frame.
pub struct Sampler {
    camera: Camera,
    side: usize,
    /// The corner of each one's square.
    corners: Vec<Option<[usize; 2]>>,
}

impl Sampler {
    pub fn new(camera: &Camera) -> Self {
        let side = camera.size[0].max(camera.size[1]).div_ceil(FINEST_WIDTH);
        let ([width, height], half) = (camera.size.map(|length| length / side), (side as f64 - 1.0) / 2.0);
        let corner = |index: usize| {
            let centre = camera.distort([index % width, index / width].map(|place| (place * side) as f64 + half));
            let corner = centre.map(|place| (place - half).round());
            let is_inside = (0..2).all(|axis| (0.0..=(camera.size[axis] - side) as f64).contains(&corner[axis]));
            is_inside.then_some(corner.map(|place| place as usize))
        };
        Self { camera: *camera, side, corners: (0..width * height).map(corner).collect() }
    }

    pub fn thumbnails(&self, image: &Gray, depths_m: &[f32], is_rejected: impl Fn([f32; 2]) -> bool) -> Thumbnails {
        let Self { camera, side, .. } = *self;
        let sample = |corner: &Option<[usize; 2]>| {
            let corner = corner.filter(|corner| !is_rejected(corner.map(|place| (place + side / 2) as f32)));
            let Some([x, y]) = corner else { return [f32::NAN; 2] };
            let (mut gray, mut depth_m, mut returns) = (0, 0.0, 0.0);
            for start in (y..y + side).map(|y| y * image.width + x) {
                for (&value, &depth) in image.pixels[start..][..side].iter().zip(&depths_m[start..][..side]) {
                    let is_return = DepthImage::is_return(depth);
                    gray += u32::from(value);
                    (depth_m, returns) =
                        (depth_m + if is_return { depth } else { 0.0 }, returns + f32::from(u8::from(is_return)));
                }
            }
            [gray as f32 / (side * side) as f32, returns / depth_m]
        };
        let (mut size, mut side) = (camera.size.map(|length| length / side), side as f32);
        let (mut values, mut levels) = (Vec::from_iter(self.corners.iter().map(sample)), Vec::new());
        while levels.len() < LEVELS && size[0].min(size[1]) >= LEAST_SIDE {
            levels.push(Level::new(&values, size, side, &camera));
            (values, size, side) = (halved(&values, size), size.map(|length| length / 2), 2.0 * side);
        }
        Thumbnails(levels)
    }
}

fn halved(values: &[[f32; 2]], [width, height]: [usize; 2]) -> Vec<[f32; 2]> {
    let mean = |corner: usize, channel: usize| {
        let known = [0, 1, width, width + 1]
            .map(|offset| values[corner + offset][channel])
            .into_iter()
            .filter(|value| !value.is_nan());
        known.clone().sum::<f32>() / known.count() as f32
    };
    let corners = (0..height / 2).flat_map(|y| (0..width / 2).map(move |x| 2 * (y * width + x)));
    corners.map(|corner| [mean(corner, 0), mean(corner, 1)]).collect()
}

impl Level {
    fn new(values: &[[f32; 2]], size @ [width, height]: [usize; 2], side: f32, camera: &Camera) -> Self {
        let focal_length = camera.pinhole.focal_length.map(|length| length as f32 / side);
        let principal_point = camera.pinhole.principal_point.map(|place| (place as f32 + 0.5) / side - 0.5);
        let mut texels = vec![[f32::NAN; 8]; values.len()];
        for index in (1..height - 1).flat_map(|y| y * width + 1..(y + 1) * width - 1) {
            let slope =
                |step: usize, channel: usize| (values[index + step][channel] - values[index - step][channel]) / 2.0;
            let ([gray, inverse_depth], along_x, along_y) = (values[index], slope(1, 1), slope(width, 1));
            let is_smooth = (along_x.abs() + along_y.abs()) * focal_length[0] < STEEPEST * inverse_depth;
            let inverse_depth = if is_smooth { inverse_depth } else { f32::NAN };
            texels[index] = [gray, slope(1, 0), slope(width, 0), 0.0, inverse_depth, along_x, along_y, 0.0];
        }
        Self { size, focal_length, principal_point, texels }
    }

    /// Every `stride`th pixel that is known, in slanted rows.
    pub fn samples(&self, stride: usize) -> Samples {
        let rows = self.texels.chunks(self.size[0]).enumerate();
        let texels = rows.flat_map(|(y, row)| {
            row.iter().enumerate().skip(y % stride).step_by(stride).map(move |(x, texel)| ([x as u8, y as u8], texel))
        });
        let known = texels.filter(|(_, texel)| !(texel[GRAY] + texel[INVERSE_DEPTH]).is_nan());
        let mut list =
            Vec::from_iter(known.map(|(pixel, texel)| (pixel, (256.0 * texel[GRAY]) as u16, texel[INVERSE_DEPTH])));
        list.shrink_to_fit();
        Samples { list, share: stride as f32 / self.texels.len() as f32 }
    }

    /// Samples of a level like this one, as points in their camera's frame and their brightness.
    pub fn points(&self, samples: &Samples) -> Vec<(Vector3<f32>, f32)> {
        let point = |&(pixel, gray, inverse_depth): &([u8; 2], u16, f32)| {
            let [x, y] =
                [0, 1].map(|axis| (f32::from(pixel[axis]) - self.principal_point[axis]) / self.focal_length[axis]);
            (Vector3::new(x, y, 1.0) / inverse_depth, f32::from(gray) / 256.0)
        };
        samples.list.iter().map(point).collect()
    }

    #[inline(always)]
    pub fn at(&self, x: f32, y: f32) -> Option<Texel> {
        let [width, height] = self.size;
        if !(x >= 0.0 && y >= 0.0 && x < (width - 1) as f32 && y < (height - 1) as f32) {
            return None;
        }
        let (column, row) = (x as u32, y as u32);
        let (right, down, corner) = (x - column as f32, y - row as f32, row as usize * width + column as usize);
        let (above, below, mut texel) = (&self.texels[corner..][..2], &self.texels[corner + width..][..2], [0.0; 8]);
        for lane in 0..8 {
            let upper = above[0][lane] + (above[1][lane] - above[0][lane]) * right;
            let lower = below[0][lane] + (below[1][lane] - below[0][lane]) * right;
            texel[lane] = upper + (lower - upper) * down;
        }
        Some(texel)
    }
}

impl Thumbnails {
    /// The standard deviation of the brightness, in grey levels.
    pub fn contrast(&self) -> f32 {
        let values = self
            .0
            .iter()
            .take(1)
            .flat_map(|level| &level.texels)
            .map(|texel| texel[GRAY])
            .filter(|gray| !gray.is_nan());
        let (count, sum, squares) = values.fold((1e-9, 0.0, 0.0), |(count, sum, squares), gray| {
            (count + 1.0, sum + f64::from(gray), squares + f64::from(gray * gray))
        });
        (squares / count - (sum / count).powi(2)).max(0.0).sqrt() as f32
    }

    /// Whether a later frame shows the same pattern after a motion. Two rooms of one shape align well without that.
    pub fn has_pattern_of(&self, later: &Self, motion: &Pose) -> bool {
        let (level, samples, motion) = (&self.0[0], self.samples(), motion.cast::<f32>());
        let (mut sloped, mut alike) = (0.0, 0.0);
        for ((point, _), &([x, y], ..)) in level.points(&samples).iter().zip(&samples.list) {
            let point = motion * Point3::from(*point);
            let [column, row] =
                [0, 1].map(|axis| level.focal_length[axis] * point[axis] / point.z + level.principal_point[axis]);
            let Some(other) = later.0[0].at(column, row) else { continue };
            let [own, other] = [level.texels[usize::from(y) * level.size[0] + usize::from(x)], other]
                .map(|texel| Vector2::new(texel[GRAY + 1], texel[GRAY + 2]));
            if own.norm() > LEAST_SLOPE && other.norm() > 0.0 {
                sloped += 1.0;
                alike += f32::from(u8::from(own.dot(&other) > FRAC_1_SQRT_2 * own.norm() * other.norm()));
            }
        }
        sloped >= 100.0 && alike > ALIKE_SLOPES * sloped
    }

    /// What a keyframe keeps.
    pub fn samples(&self) -> Samples {
        self.0[0].samples(SAMPLE_STRIDE)
    }
}
