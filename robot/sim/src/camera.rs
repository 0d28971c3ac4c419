//! A camera: one ray for each pixel, with sunlight, shadows, haze and sensor noise.

use image::{GrayImage, Luma, Rgb, RgbImage};
use noctule_geometry::{DepthImage, Pinhole, Point3, Pose, Vector3};
use parry3d::math::Vector;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::Deserialize;

use crate::print::scatter;
use crate::world::{Finish, Hit, Snapshot};

/// A depth camera sees nothing nearer.
const NEAREST_DEPTH_M: f32 = 0.2;
const SIGHT_M: f32 = 2000.0;
const HAZE_DISTANCE_M: f32 = 300.0;
const AMBIENT_LIGHT: f32 = 0.6;
const NOISE: f32 = 0.015;

pub(crate) struct View {
    pub image: RgbImage,
    pub labels: GrayImage,
    /// True depths, row by row; infinite in the sky.
    pub depths_m: Vec<f32>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DepthCamera {
    pub size: [usize; 2],
    pub horizontal_fov_deg: f64,
    pub range_m: f32,
    /// The standard deviation at 1 m. As with any triangulation, it grows with the depth's square.
    pub noise_m: f32,
    /// The share of pixels that have no depth.
    pub dropout: f64,
}

impl DepthCamera {
    pub fn pinhole(&self) -> Pinhole {
        Pinhole::from_field_of_view(self.size, self.horizontal_fov_deg.to_radians())
    }

    /// What it makes of true depths.
    pub fn measure(&self, mut depths_m: Vec<f32>, random: &mut ChaCha8Rng) -> DepthImage {
        for depth_m in &mut depths_m {
            let is_measured = (NEAREST_DEPTH_M..=self.range_m).contains(depth_m) && !random.random_bool(self.dropout);
            *depth_m = if is_measured {
                *depth_m + self.noise_m * depth_m.powi(2) * random.sample::<f32, _>(StandardNormal)
            } else {
                0.0
            };
        }
        DepthImage::new(self.pinhole(), self.size, depths_m).expect("there is a depth for each pixel")
    }
}

pub(crate) fn render(
    scene: &Snapshot,
    camera: &Pinhole,
    [width, height]: [usize; 2],
    camera_to_world: &Pose,
    random: &mut ChaCha8Rng,
) -> View {
    let (origin, light) = (Point3::from(camera_to_world.translation.vector.cast()), &scene.world.light);
    let (mut labels, mut depths_m) = (GrayImage::new(width as u32, height as u32), Vec::with_capacity(width * height));
    let image = RgbImage::from_fn(width as u32, height as u32, |x, y| {
        let ray = camera.ray([x as usize, y as usize]);
        let direction = (camera_to_world * ray).normalize().cast();
        let (class, color, distance_m) = match scene.cast(origin, direction, SIGHT_M) {
            Some(hit) => (hit.solid.class, shade(scene, &hit, (origin, direction), camera), hit.distance_m),
            None => (light.sky_class, light.horizon.lerp(&light.zenith, direction.z.max(0.0).sqrt()), f32::INFINITY),
        };
        labels.put_pixel(x, y, Luma([class]));
        depths_m.push(distance_m / ray.norm() as f32);
        Rgb(color.map(|channel| (255.0 * (channel + random.random_range(-NOISE..NOISE))) as u8).into())
    });
    View { image, labels, depths_m }
}

fn shade(
    scene: &Snapshot,
    hit: &Hit,
    (origin, direction): (Point3<f32>, Vector3<f32>),
    camera: &Pinhole,
) -> Vector3<f32> {
    let (light, point) = (&scene.world.light, origin + direction * hit.distance_m);
    // Just off the surface, so that neither the shadow ray nor the pattern flickers on it.
    let above = point + hit.normal * 0.02;
    let color = match hit.solid.finish {
        Finish::Mottled { size_m, strength } => {
            hit.solid.color * (1.0 + strength * scatter((above / size_m).map(|place| place.floor() as i32).into()))
        }
        Finish::Printed(print) => {
            let (pose, [point, normal]) =
                (hit.solid.pose, [point.coords, hit.normal].map(|vector| Vector::from_array(vector.into())));
            let [point, normal] =
                [point - pose.translation, normal].map(|vector| (pose.rotation.inverse() * vector).to_array().into());
            let pixel_m =
                hit.distance_m / camera.focal_length[0] as f32 / hit.normal.dot(&direction).abs().max(0.05).sqrt();
            hit.solid.color * print.at(point, normal, pixel_m)
        }
        Finish::Windows if is_window(above, hit.normal) => Vector3::new(0.16, 0.22, 0.3),
        Finish::Windows => hit.solid.color,
    };
    let facing = hit.normal.dot(&light.towards_sun);
    let is_sunlit = facing > 0.0 && !(light.casts_shadows && scene.cast(above, light.towards_sun, SIGHT_M).is_some());
    let lit = color * (AMBIENT_LIGHT + if is_sunlit { 0.6 * facing } else { 0.0 });
    light.horizon.lerp(&lit, (-hit.distance_m / HAZE_DISTANCE_M).exp())
}

fn is_window(point: Point3<f32>, normal: Vector3<f32>) -> bool {
    let along_wall = if normal.x.abs() > 0.5 { point.y } else { point.x };
    normal.z.abs() < 0.5 && along_wall.rem_euclid(2.4) < 1.1 && (1.1..2.4).contains(&point.z.rem_euclid(3.0))
}

/// True depths alone, which takes half the rays of a picture.
pub(crate) fn depths_m(scene: &Snapshot, camera: &DepthCamera, camera_to_world: &Pose) -> Vec<f32> {
    let (origin, pinhole, [width, height]) =
        (Point3::from(camera_to_world.translation.vector.cast()), camera.pinhole(), camera.size);
    let depth_m = |pixel: usize| {
        let ray: Vector3<f32> = (camera_to_world * pinhole.ray([pixel % width, pixel / width])).cast();
        scene
            .cast(origin, ray.normalize(), camera.range_m * ray.norm())
            .map_or(f32::INFINITY, |hit| hit.distance_m / ray.norm())
    };
    (0..width * height).map(depth_m).collect()
}
