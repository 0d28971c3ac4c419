//! The motion between two frames, from the brightness and the depth of all their pixels (as in Kerl et al. 2013).
//!
//! It works on small copies, where motion blur does little harm.

use nalgebra::{Matrix6, SMatrix, SVector, Vector3};
use noctule_geometry::{DepthImage, Pose};

use crate::camera::Camera;
use crate::image::{Gray, with_vectors};
use crate::lie;

const FINEST_WIDTH: usize = 160;
const LEAST_SIDE: usize = 12;
/// From the finest level on.
const ITERATIONS: [usize; 4] = [3, 6, 12, 20];
/// The spread of brightness in grey levels, and of inverse depth in 1/m: expected at first, and at the least.
const FIRST_SPREAD: [f32; 2] = [30.0, 0.05];
const LEAST_SPREAD: [f32; 2] = [2.0, 0.002];
/// The tangent of the slant beyond which a change of depth is taken for an outline.
const STEEPEST: f32 = 6.0;

/// Brightness and inverse depth, each followed by its slopes along x and y, and NaN where it is not known.
type Texel = [f32; 8];
const GRAY: usize = 0;
const INVERSE_DEPTH: usize = 4;

/// Small, undistorted copies of a frame, the finest first.
pub struct Thumbnails(Vec<Level>);

struct Level {
    size: [usize; 2],
    focal_length: [f32; 2],
    principal_point: [f32; 2],
    texels: Vec<Texel>,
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
        let side = camera.size[0].div_ceil(FINEST_WIDTH);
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
        while levels.len() < ITERATIONS.len() && size[0].min(size[1]) >= LEAST_SIDE {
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

    /// Every `stride`th point that is known, in the camera's frame, and its brightness.
    fn points(&self, stride: usize) -> Vec<(Vector3<f32>, f32)> {
        let point = |(index, texel): (usize, &Texel)| {
            let pixel = [index % self.size[0], index / self.size[0]];
            let [x, y] = [0, 1].map(|axis| (pixel[axis] as f32 - self.principal_point[axis]) / self.focal_length[axis]);
            (!(texel[GRAY] + texel[INVERSE_DEPTH]).is_nan())
                .then(|| (Vector3::new(x, y, 1.0) / texel[INVERSE_DEPTH], texel[GRAY]))
        };
        self.texels.iter().enumerate().step_by(stride).filter_map(point).collect()
    }

    #[inline(always)]
    fn at(&self, x: f32, y: f32) -> Option<Texel> {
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

/// One pass over the points.
#[derive(Default)]
struct Sums {
    /// Of rows of the derivatives by the twist and by the change of exposure, and then the residual.
    products: [[f32; 8]; 8],
    /// For brightness and for inverse depth: the residuals, and their weighted squares in units of the spread.
    counts: [f32; 2],
    squares: [f32; 2],
}

impl Sums {
    /// With the weights of Student's distribution of five degrees.
    #[inline(always)]
    fn add(&mut self, kind: usize, by_point: Vector3<f32>, point: &Vector3<f32>, residual: f32, sharpness: f32) {
        let (by_turn, squared) = (point.cross(&by_point), (residual * sharpness).powi(2));
        let row = [by_point.x, by_point.y, by_point.z, by_turn.x, by_turn.y, by_turn.z, kind as f32 - 1.0, residual];
        let weight = 6.0 / (5.0 + squared);
        for (sums, factor) in self.products.iter_mut().zip(row) {
            let factor = factor * weight * sharpness * sharpness;
            for lane in 0..8 {
                sums[lane] += factor * row[lane];
            }
        }
        self.counts[kind] += 1.0;
        self.squares[kind] += weight * squared;
    }

    fn of(points: &[(Vector3<f32>, f32)], level: &Level, motion: &Pose, exposure: f32, spread: [f32; 2]) -> Self {
        let (rotation, shift) =
            (motion.rotation.to_rotation_matrix().cast::<f32>(), motion.translation.vector.cast::<f32>());
        let ([fx, fy], [cx, cy], sharpness) = (level.focal_length, level.principal_point, spread.map(f32::recip));
        let mut sums = Self::default();
        with_vectors!(for (point, gray) in points {
            let point = rotation * point + shift;
            let inverse = point.z.max(1e-3).recip();
            let (x, y) = (point.x * inverse, point.y * inverse);
            let Some(texel) = level.at(fx * x + cx, fy * y + cy) else { continue };
            for (kind, first, expected) in [(0, GRAY, gray + exposure), (1, INVERSE_DEPTH, inverse)] {
                let (along_x, along_y, residual) =
                    (texel[first + 1] * fx * inverse, texel[first + 2] * fy * inverse, texel[first] - expected);
                let along_z = kind as f32 * inverse * inverse - along_x * x - along_y * y;
                if !(residual + along_z).is_nan() {
                    sums.add(kind, Vector3::new(along_x, along_y, along_z), &point, residual, sharpness[kind]);
                }
            }
        });
        sums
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

    /// From this frame's camera to a later one's, if the two then agree and pin the motion down.
    pub fn motion_to(&self, later: &Self, guess: Pose) -> Option<Pose> {
        let (mut motion, mut exposure, mut spread) = (guess, 0.0, FIRST_SPREAD);
        let (mut overlap, mut hessian) = (0.0, Matrix6::zeros());
        for (index, (earlier, level)) in self.0.iter().zip(&later.0).enumerate().rev() {
            let stride = if index == 0 { 3 } else { 1 };
            let points = earlier.points(stride);
            for _ in 0..ITERATIONS[index] {
                let sums = Sums::of(&points, level, &motion, exposure, spread);
                let products = SMatrix::<f32, 8, 8>::from(sums.products).cast::<f64>();
                let damped = products.fixed_view::<7, 7>(0, 0) + SMatrix::<f64, 7, 7>::identity() * 1e-2;
                let Some(factor) = damped.cholesky().filter(|_| sums.counts[1] >= 30.0) else { break };
                let step: SVector<f64, 7> = -factor.solve(&products.fixed_view::<7, 1>(0, 7));
                (motion, exposure) = (lie::exp(&step.fixed_rows::<6>(0).into()) * motion, exposure + step[6] as f32);
                spread = [0, 1].map(|kind| {
                    (spread[kind] * (sums.squares[kind] / sums.counts[kind]).sqrt()).max(LEAST_SPREAD[kind])
                });
                (overlap, hessian) = (
                    sums.counts[1] * stride as f32 / level.texels.len() as f32,
                    products.fixed_view::<6, 6>(0, 0).into(),
                );
                if step.fixed_rows::<6>(0).norm() * f64::from(level.focal_length[0]) < 0.02 {
                    break;
                }
            }
        }
        let agrees = spread[0] < 0.5 * later.contrast() && spread[1] < 0.02 && overlap > 0.1;
        let is_pinned = hessian.try_inverse().is_some_and(|covariance| covariance.diagonal().amax() < 0.003f64.powi(2));
        (agrees && is_pinned).then(|| lie::renormalized(motion))
    }
}
