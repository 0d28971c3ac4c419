//! A colour camera: one ray for each pixel, with sunlight, shadows, haze and sensor noise.

use image::{GrayImage, Luma, Rgb, RgbImage};
use noctule_geometry::{Pinhole, Point3, Pose, Vector3};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use crate::World;
use crate::world::{Finish, Hit};

const SIGHT_M: f32 = 2000.0;
const HAZE_DISTANCE_M: f32 = 300.0;
const AMBIENT_LIGHT: f32 = 0.6;
const NOISE: f32 = 0.015;

/// The image and its true labels.
pub(crate) fn render(
    world: &World,
    camera: &Pinhole,
    [width, height]: [usize; 2],
    camera_to_world: &Pose,
    random: &mut ChaCha8Rng,
) -> (RgbImage, GrayImage) {
    let origin = Point3::from(camera_to_world.translation.vector.cast());
    let mut labels = GrayImage::new(width as u32, height as u32);
    let image = RgbImage::from_fn(width as u32, height as u32, |x, y| {
        let direction = (camera_to_world * camera.ray([x as usize, y as usize])).normalize().cast();
        let (class, color) = match world.cast(origin, direction, SIGHT_M) {
            Some(hit) => (hit.solid.class, shade(world, &hit, origin + direction * hit.distance_m)),
            None => (world.light.sky_class, world.light.horizon.lerp(&world.light.zenith, direction.z.max(0.0).sqrt())),
        };
        labels.put_pixel(x, y, Luma([class]));
        Rgb(color.map(|channel| (255.0 * (channel + random.random_range(-NOISE..NOISE))) as u8).into())
    });
    (image, labels)
}

fn shade(world: &World, hit: &Hit, point: Point3<f32>) -> Vector3<f32> {
    // Just off the surface, so that neither the shadow ray nor the pattern flickers on it.
    let above = point + hit.normal * 0.02;
    let color = match hit.solid.finish {
        Finish::Mottled { size_m, strength } => hit.solid.color * (1.0 + strength * blotch(above / size_m)),
        Finish::Windows if is_window(above, hit.normal) => Vector3::new(0.16, 0.22, 0.3),
        Finish::Windows => hit.solid.color,
    };
    let facing = hit.normal.dot(&world.light.towards_sun);
    let is_sunlit = facing > 0.0 && world.cast(above, world.light.towards_sun, SIGHT_M).is_none();
    let lit = color * (AMBIENT_LIGHT + if is_sunlit { 0.6 * facing } else { 0.0 });
    world.light.horizon.lerp(&lit, (-hit.distance_m / HAZE_DISTANCE_M).exp())
}

/// A fixed random value in -1..1 for each unit cube.
fn blotch(point: Point3<f32>) -> f32 {
    let mixed = point.iter().fold(0u32, |mixed, coordinate| {
        (mixed.rotate_left(13) ^ coordinate.floor() as i32 as u32).wrapping_mul(0x9E37_79B1)
    });
    ((mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) >> 24) as f32 / 127.5 - 1.0
}

fn is_window(point: Point3<f32>, normal: Vector3<f32>) -> bool {
    let along_wall = if normal.x.abs() > 0.5 { point.y } else { point.x };
    normal.z.abs() < 0.5 && along_wall.rem_euclid(2.4) < 1.1 && (1.1..2.4).contains(&point.z.rem_euclid(3.0))
}
