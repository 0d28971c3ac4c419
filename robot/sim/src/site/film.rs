//! Turns a raster into a grey picture, with the light and the weather of the moment.

use std::f32::consts::TAU;

use image::GrayImage;
use noctule_geometry::{Pose, Vector3};

use super::config::Conditions;
use super::raster::{Face, Raster};
use crate::print::scatter;
use crate::world::Light;

const NOISE: f32 = 0.015;
const SWING_PERIOD_S: f32 = 30.0;
const POOL_SPACING_M: f32 = 7.0;
/// Particles repeat in cubes of this side, one of which is centred on the camera.
const WEATHER_M: f32 = 8.0;
const EXPOSURE_S: f32 = 0.02;
const LANES: usize = 16;

pub struct Exposure<'a> {
    pub raster: &'a Raster,
    pub camera_to_world: Pose,
    pub light: &'a Light,
    pub conditions: &'a Conditions,
    pub time_s: f32,
    /// Differs from picture to picture.
    pub grain: i32,
}

struct Particles {
    per_m3: f32,
    size_m: f32,
    velocity_m_per_s: Vector3<f32>,
    swirl_m_per_s: f32,
    brightness: f32,
}

impl Exposure<'_> {
    pub fn develop(&self) -> GrayImage {
        let ([width, height], conditions) = (self.raster.size, self.conditions);
        let mut levels = vec![self.light.horizon.x; width * height + LANES];
        noctule_runtime::vectorized(
            #[inline(always)]
            || self.shade(&mut levels),
        );
        let (falling, drifting) = (Vector3::new(0.8, 0.3, -6.0), Vector3::new(0.2, -0.1, 0.0));
        for particles in [
            Particles {
                per_m3: conditions.rain,
                size_m: 0.005,
                velocity_m_per_s: falling,
                swirl_m_per_s: 0.3,
                brightness: 0.95,
            },
            Particles {
                per_m3: conditions.dust,
                size_m: 0.02,
                velocity_m_per_s: drifting,
                swirl_m_per_s: 0.25,
                brightness: 0.85,
            },
        ] {
            self.sprinkle(&particles, &mut levels);
        }
        let swing = 1.0 + conditions.light_swing * (TAU * self.time_s / SWING_PERIOD_S).sin();
        let gain = conditions.light * swing * (1.0 + conditions.flicker * scatter([self.grain, -1, -1]));
        let pixels = (0..).zip(&levels[..width * height]);
        let pixels =
            pixels.map(|(pixel, level)| (255.0 * (gain * level + NOISE * scatter([self.grain, pixel, 0]))) as u8);
        GrayImage::from_raw(width as u32, height as u32, pixels.collect()).expect("there is a level for each pixel")
    }

    #[inline(always)]
    fn shade(&self, levels: &mut [f32]) {
        let (raster, width) = (self.raster, self.raster.size[0]);
        let to_camera = self.camera_to_world.rotation.inverse().cast::<f32>();
        let (sun, origin) = (to_camera * self.light.towards_sun, self.camera_to_world.translation.vector.cast::<f32>());
        let pools = [Vector3::x(), Vector3::y()].map(|axis| {
            let phase = origin.dot(&axis) / POOL_SPACING_M + self.conditions.light_turn_deg / 360.0;
            (to_camera * axis / POOL_SPACING_M, phase)
        });
        for (y, row) in raster.shown.chunks(width).enumerate() {
            let mut start = 0;
            for run in row.chunk_by(|a, b| a == b) {
                if let Some(face) = raster.faces.get(run[0] as usize) {
                    for x in (start..start + run.len()).step_by(LANES) {
                        let (group, count) = (self.shade_group(face, [x, y], &sun, &pools), start + run.len() - x);
                        levels[y * width + x..][..count.min(LANES)].copy_from_slice(&group[..count.min(LANES)]);
                    }
                }
                start += run.len();
            }
        }
    }

    #[inline(always)]
    fn shade_group(
        &self,
        face: &Face,
        [x, y]: [usize; 2],
        sun: &Vector3<f32>,
        pools: &[(Vector3<f32>, f32); 2],
    ) -> [f32; LANES] {
        let lit = face.brightness * (0.8 + 0.3 * face.normal.dot(sun));
        let fog_per_m = if self.conditions.fog_m > 0.0 { 3.0 / self.conditions.fog_m } else { 0.0 };
        let (mut levels, sky) = ([0.0; LANES], self.light.horizon.x);
        for (lane, level) in levels.iter_mut().enumerate() {
            let [right, down] = self.raster.ray([x as f32 + lane as i32 as f32, y as f32]);
            let along = |axis: &Vector3<f32>| axis.x * right + axis.y * down + axis.z;
            let (depth_m, length) =
                (1.0 / along(&face.inverse_depth).max(1e-4), (1.0 + right * right + down * down).sqrt());
            let place = |(axis, start): &(Vector3<f32>, f32)| start + along(axis) * depth_m;
            let slant = (along(&face.normal).abs() / length).max(0.05);
            let pixel_m = depth_m / self.raster.focal_px() / slant.sqrt();
            let texture = face.print.on_face([place(&face.axes[0]), place(&face.axes[1])], pixel_m);
            let surface = lit * texture * (0.8 + 0.5 * hump(place(&pools[0])) * hump(place(&pools[1])));
            *level = sky + (surface - sky) * decay(fog_per_m * depth_m * length);
        }
        levels
    }

    fn sprinkle(&self, particles: &Particles, levels: &mut [f32]) {
        let (raster, [width, height]) = (self.raster, self.raster.size);
        let (to_camera, origin) =
            (self.camera_to_world.rotation.inverse().cast::<f32>(), self.camera_to_world.translation);
        for number in 0..(particles.per_m3 * WEATHER_M.powi(3)) as i32 {
            let draw = |what: i32| Vector3::from([0, 1, 2].map(|axis| scatter([number, axis, what])));
            let velocity = particles.velocity_m_per_s + draw(0) * particles.swirl_m_per_s;
            let place = (draw(1) + draw(2) / 128.0) * WEATHER_M + velocity * self.time_s - origin.vector.cast();
            let head = to_camera * place.map(|place_m| place_m.rem_euclid(WEATHER_M) - WEATHER_M / 2.0);
            let tail = head - to_camera * velocity * EXPOSURE_S;
            if head.z.min(tail.z) < 0.3 {
                continue;
            }
            let ([from, to], size_px) =
                ([head, tail].map(|end| raster.project(&end)), particles.size_m * raster.focal_px() / head.z);
            let (steps, side) =
                ((to[0] - from[0]).hypot(to[1] - from[1]).min(200.0) as usize + 1, size_px.ceil() as usize);
            for step in 0..steps {
                let [left, top] = [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * step as f32 / steps as f32);
                if left < 0.0 || top < 0.0 {
                    continue;
                }
                let [columns, rows] = [(left, width), (top, height)]
                    .map(|(at, end)| at as usize..(at as usize).saturating_add(side).min(end));
                for pixel in rows.flat_map(|y| columns.clone().map(move |x| y * width + x)) {
                    if raster.inverse_depths_per_m[pixel] * head.z < 1.0 {
                        levels[pixel] += (particles.brightness - levels[pixel]) * size_px / side as f32;
                    }
                }
            }
        }
    }
}

/// A smooth wave from 0 to 1, with a period of 1.
#[inline(always)]
fn hump(place: f32) -> f32 {
    let ramp = (2.0 * (place - place.floor()) - 1.0).abs();
    ramp * ramp * (3.0 - 2.0 * ramp)
}

/// `exp(-x)` to within 0.01, in vector instructions.
#[inline(always)]
fn decay(x: f32) -> f32 {
    1.0 / (1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x / 24.0))))
}
