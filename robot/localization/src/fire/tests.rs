//! FIRE on tracks of known points, and on bad input.

use std::collections::HashMap;

use nalgebra::{Point3, Vector3};
use noctule_geometry::{Pinhole, level_camera_to_body};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::median::median;

const SIZE: [usize; 2] = [320, 240];
const PERIOD_S: f64 = 0.2;

fn camera() -> RigCamera {
    RigCamera::new(Pinhole::from_field_of_view(SIZE, 90f64.to_radians()), SIZE, level_camera_to_body())
}

fn fire() -> Fire {
    Fire::new(FireConfig::load(None, &[]).unwrap(), camera()).unwrap()
}

fn level([x, y]: [f64; 2], heading: f64) -> Pose {
    Pose::new(Vector3::new(x, y, 0.0), Vector3::z() * heading)
}

/// Along a corridor, weaving and changing speed.
fn weave(time_s: f64) -> Pose {
    level([time_s + 0.4 * time_s.sin(), 0.6 * (0.7 * time_s).sin()], 0.5 * (1.3 * time_s).sin())
}

struct Moment {
    truth: Pose,
    sight: Sight,
    /// Of each keypoint.
    true_per_m: Vec<f64>,
}

impl Moment {
    fn keypoints(&self) -> impl Iterator<Item = (&Keypoint, f64)> {
        self.sight
            .keypoints
            .iter()
            .zip(&self.true_per_m)
            .map(|(own, truth)| (own, f64::from(own.inverse_range_per_m) - truth))
    }

    /// Those of the keypoints that claim to be within 5 %, as shares of their ranges.
    fn errors(&self) -> Vec<f64> {
        let sure = self.keypoints().filter(|(keypoint, _)| keypoint.position(0.05).is_some());
        sure.map(|(keypoint, miss)| miss.abs() / f64::from(keypoint.inverse_range_per_m)).collect()
    }
}

/// Through a corridor of points, one in ten of which is tracked wrongly.
fn fly(seed: u64, images: u32, path: impl Fn(f64) -> Pose, odometry: impl Fn(f64) -> Pose) -> Vec<Moment> {
    let (mut random, camera, mut fire) = (ChaCha8Rng::seed_from_u64(seed), camera(), fire());
    let points = Vec::from_iter((0..1500).map(|index| {
        let (x, across, side) =
            (random.random_range(-10.0..50.0), random.random_range(-2.0..2.0), [-2.0, 2.0][index % 2]);
        if index % 4 < 2 { Point3::new(x, side, across) } else { Point3::new(x, across, side) }
    }));
    let mut slips = HashMap::<u64, [f32; 2]>::new();
    let moment = |image: u32| {
        let time_s = f64::from(image) * PERIOD_S;
        let (to_camera, mut tracks, mut seen) = ((path(time_s) * camera.camera_to_body).inverse(), vec![], vec![]);
        for (id, point) in (0..).zip(&points).map(|(id, point)| (id, (to_camera * point).coords)) {
            let Some(pixel) = camera.pixel(&point).filter(|_| point.norm() < 14.0) else { continue };
            let (slip, most_px) = (slips.entry(id).or_default(), if id % 10 == 0 { 3.0 } else { 0.03 });
            *slip = slip.map(|slip| slip + random.random_range(-most_px..most_px));
            let pixel = [0, 1].map(|axis| pixel[axis] + slip[axis] + random.random_range(-0.15..0.15));
            tracks.push(Track { id, pixel, right_pixel: None });
            seen.push((camera.ray(pixel).unwrap().normalize().cast::<f32>(), 1.0 / point.norm()));
        }
        fire.push_odometry(time_s, odometry(time_s)).unwrap();
        let sight = fire.push_tracks(time_s, tracks);
        let truth = |keypoint: &Keypoint| seen.iter().find(|(ray, _)| *ray == keypoint.direction).unwrap().1;
        Moment { truth: path(time_s), true_per_m: sight.keypoints.iter().map(truth).collect(), sight }
    };
    (0..images).map(moment).collect()
}

#[test]
fn ranges_are_right_and_honest_with_late_and_drifting_odometry() {
    let odometry = |time_s: f64| {
        let mut pose = level([0.0; 2], 0.003 * time_s) * weave((time_s - 0.1).max(0.0));
        pose.translation.vector.z += 0.01 * time_s;
        pose
    };
    for seed in 0..3 {
        let moments = fly(seed, 150, weave, odometry);
        let errors = Vec::from_iter(moments.iter().flat_map(Moment::errors));
        let (typical, gross) =
            (median(errors.iter().copied()).unwrap(), errors.iter().filter(|own| **own > 0.2).count());
        assert!(
            errors.len() > 50 * 150 && typical < 0.02 && gross < errors.len() / 500,
            "{typical} {gross} {}",
            errors.len()
        );
        let all = Vec::from_iter(moments.iter().flat_map(Moment::keypoints));
        let beyond = all.iter().filter(|(own, miss)| miss.abs() > 3.0 * f64::from(own.deviation_per_m)).count();
        assert!(beyond < all.len() / 50, "{beyond} of {}", all.len());
        // The odometry ends 0.09 rad and 0.3 m off.
        let miss = moments[149].sight.body_to_world * moments[149].truth.inverse();
        let height_m = moments[149].sight.body_to_world.translation.z;
        assert!(miss.rotation.angle() < 0.01 && height_m.abs() < 0.05, "{miss} {height_m}");
    }
}

#[test]
fn ranges_do_not_decay_in_a_minute_of_hovering() {
    let path = |time_s: f64| weave(time_s.min(6.0));
    let moments = fly(0, 340, path, |time_s| level([0.01 * (9.0 * time_s).sin(), 0.0], 0.0) * path(time_s));
    let (before, after) = (moments[35].errors(), moments[339].errors());
    assert!(after.len() > 50 && after.len() >= before.len() * 9 / 10, "{} of {}", after.len(), before.len());
    assert!(median(after.into_iter()).unwrap() < median(before.into_iter()).unwrap() + 0.002);
    assert!(moments[35..].iter().all(|moment| !moment.sight.is_keyframe));
}

#[test]
fn turning_on_the_spot_gives_no_range() {
    let path = |time_s: f64| level([0.0; 2], 1.2 * time_s.max(0.0));
    for moment in fly(0, 60, path, |time_s| level([0.01 * (9.0 * time_s).sin(), 0.0], 0.0) * path(time_s - 0.1)) {
        assert!(moment.sight.keypoints.is_empty() && !moment.sight.is_keyframe);
        let miss = moment.truth.inv_mul(&moment.sight.body_to_world);
        assert!(miss.rotation.angle() < 0.02 && miss.translation.vector.norm() < 0.1, "{miss}");
    }
}

#[test]
fn a_jump_is_reported_once_and_bridged() {
    for jump in [level([40.0, -7.0], 2.0), level([0.0, 0.9], 0.0)] {
        let moments = fly(0, 60, weave, |time_s| if time_s > 5.9 { jump * weave(time_s) } else { weave(time_s) });
        for (image, moment) in moments.iter().enumerate() {
            assert_eq!(moment.sight.has_jumped, image == 30);
            assert!(moment.truth.inv_mul(&moment.sight.body_to_world).translation.vector.norm() < 0.1);
            assert!(image < 20 || median(moment.errors().into_iter()).unwrap() < 0.03);
        }
    }
}

#[test]
fn blank_images_and_noise_give_the_odometry_and_no_range() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for brightest in [0, 255] {
        let mut fire = fire();
        for time_s in (0..30).map(|image| f64::from(image) * PERIOD_S) {
            let gray = Vec::from_iter((0..SIZE[0] * SIZE[1]).map(|_| random.random_range(0..=brightest)));
            fire.push_odometry(time_s, weave(time_s)).unwrap();
            let sight = fire.push_image(time_s, &gray).unwrap();
            assert!(sight.keypoints.is_empty());
            assert!(crate::lie::log(&weave(time_s).inv_mul(&sight.body_to_world)).norm() < 1e-6);
        }
    }
}

#[test]
fn bad_input_is_refused_and_changes_nothing() {
    let (mut fire, gray) = (fire(), vec![0; SIZE[0] * SIZE[1]]);
    assert!(fire.push_image(0.0, &gray).is_err());
    fire.push_odometry(1.0, weave(1.0)).unwrap();
    fire.push_image(1.0, &gray).unwrap();
    for time_s in [1.0, 0.5, f64::NAN, f64::INFINITY] {
        assert!(fire.push_odometry(time_s, weave(2.0)).is_err() && fire.push_image(time_s, &gray).is_err());
    }
    for pose in [level([f64::NAN, 0.0], 0.0), level([0.0; 2], f64::NAN), level([1e300, 0.0], 0.0)] {
        assert!(fire.push_odometry(1.2, pose).is_err());
    }
    assert!(fire.push_image(1.2, &gray[1..]).is_err());
    fire.push_odometry(1.2, weave(1.2)).unwrap();
    assert!(crate::lie::log(&weave(1.2).inv_mul(&fire.push_image(1.2, &gray).unwrap().body_to_world)).norm() < 1e-9);

    let (mut tiny, mut flat) = (camera(), camera());
    (tiny.size, flat.pinhole.focal_length[0]) = ([8, 8], 0.0);
    assert!([tiny, flat].into_iter().all(|camera| Fire::new(FireConfig::load(None, &[]).unwrap(), camera).is_err()));
    assert!(FireConfig::load(None, &["window=0".into()]).is_err());
}
