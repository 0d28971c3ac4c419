//! Finds the face of a box that each pixel shows.

use noctule_geometry::{Pinhole, Pose, Vector3};
use parry3d::math::Vector;

use crate::print::Print;
use crate::world::{Finish, Solid};

const NEAREST_M: f32 = 0.02;
pub const SKY: u32 = u32::MAX;

/// One side of a box. Vectors are in the camera's frame.
pub struct Face {
    pub normal: Vector3<f32>,
    /// Its dot product with a ray of z = 1 is the inverse of the depth there.
    pub inverse_depth: Vector3<f32>,
    /// The texture's axes, and the camera's place along each.
    pub axes: [(Vector3<f32>, f32); 2],
    pub brightness: f32,
    pub print: Print,
}

pub struct Raster {
    pub size: [usize; 2],
    pub faces: Vec<Face>,
    /// Row by row, an index of a face or `SKY`.
    pub shown: Vec<u32>,
    pub inverse_depths_per_m: Vec<f32>,
    focal_px: f32,
    centre_px: [f32; 2],
}

impl Raster {
    pub fn new<'a>(
        solids: impl Iterator<Item = &'a Solid>,
        (camera, size): (&Pinhole, [usize; 2]),
        camera_to_world: &Pose,
    ) -> Self {
        let mut raster = Self {
            size,
            faces: Vec::new(),
            shown: vec![SKY; size[0] * size[1]],
            inverse_depths_per_m: vec![0.0; size[0] * size[1]],
            focal_px: camera.focal_length[0] as f32,
            centre_px: camera.principal_point.map(|place| place as f32),
        };
        let world_to_camera = camera_to_world.inverse().cast::<f32>();
        for solid in solids {
            let (Some(cuboid), Finish::Printed(print)) = (solid.shape.as_cuboid(), solid.finish) else { continue };
            let centre = world_to_camera.transform_point(&solid.pose.translation.to_array().into()).coords;
            let axes =
                Vector::AXES.map(|axis| world_to_camera * Vector3::from((solid.pose.rotation * axis).to_array()));
            let half_m = cuboid.half_extents.to_array();
            for (facing, side) in (0..3).flat_map(|facing| [(facing, -1.0), (facing, 1.0)]) {
                let (normal, along) = (axes[facing] * side, [1, 2].map(|next| (facing + next) % 3));
                let (middle, [u, v]) = (centre + normal * half_m[facing], along.map(|axis| axes[axis] * half_m[axis]));
                if normal.dot(&middle) < -1e-4 {
                    let face = Face {
                        normal,
                        inverse_depth: normal / normal.dot(&middle),
                        axes: along.map(|axis| (axes[axis], -axes[axis].dot(&centre))),
                        brightness: solid.color.x,
                        print: Print { seed: print.seed.wrapping_add(if side < 0.0 { 8 } else { 0 }), ..print },
                    };
                    raster.fill(face, [middle - u - v, middle + u - v, middle + u + v, middle - u + v]);
                }
            }
        }
        raster
    }

    /// The ray through a pixel, with z = 1.
    #[inline(always)]
    pub fn ray(&self, [x, y]: [f32; 2]) -> [f32; 2] {
        [(x - self.centre_px[0]) / self.focal_px, (y - self.centre_px[1]) / self.focal_px]
    }

    pub fn focal_px(&self) -> f32 {
        self.focal_px
    }

    pub fn project(&self, point: &Vector3<f32>) -> [f32; 2] {
        [0, 1].map(|axis| self.centre_px[axis] + self.focal_px * point[axis] / point.z)
    }

    fn fill(&mut self, face: Face, corners: [Vector3<f32>; 4]) {
        let mut outline = Vec::with_capacity(5);
        for (from, to) in corners.iter().zip(corners.iter().cycle().skip(1)) {
            outline.extend((from.z >= NEAREST_M).then(|| self.project(from)));
            if (from.z >= NEAREST_M) != (to.z >= NEAREST_M) {
                outline.push(self.project(&from.lerp(to, (NEAREST_M - from.z) / (to.z - from.z))));
            }
        }
        let ([width, height], number) = (self.size, self.faces.len() as u32);
        for y in pixels_between(outline.iter().map(|corner| corner[1]), height) {
            let edges = outline.iter().zip(outline.iter().cycle().skip(1));
            let crossing = edges.filter(|(from, to)| (from[1] <= y as f32) != (to[1] <= y as f32));
            let ends =
                crossing.map(|(from, to)| from[0] + (to[0] - from[0]) * (y as f32 - from[1]) / (to[1] - from[1]));
            let (span, [left, down]) = (pixels_between(ends, width), self.ray([0.0, y as f32]));
            let (first, step) =
                (face.inverse_depth.dot(&Vector3::new(left, down, 1.0)), face.inverse_depth.x / self.focal_px);
            let depths = &mut self.inverse_depths_per_m[y * width..][span.clone()];
            for ((nearest, shown), x) in depths.iter_mut().zip(&mut self.shown[y * width..][span.clone()]).zip(span) {
                let own = first + step * x as i32 as f32;
                (*nearest, *shown) = if own > *nearest { (own, number) } else { (*nearest, *shown) };
            }
        }
        self.faces.push(face);
    }
}

/// With a little overlap, so that rounding leaves no crack between two faces.
fn pixels_between(places: impl Iterator<Item = f32>, count: usize) -> std::ops::Range<usize> {
    let (low, high) = places.fold((f32::MAX, f32::MIN), |(low, high), place| (low.min(place), high.max(place)));
    let end = ((high + 1.002) as usize).min(count);
    (((low - 0.002).ceil() as usize).min(end))..end
}
