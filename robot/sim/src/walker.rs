//! A person who walks to and fro along a route.

use noctule_geometry::{Point3, Vector3};
use parry3d::shape::SharedShape;

use crate::print::Print;
use crate::world::{Finish, Solid, placement};

pub const HEIGHT_M: f32 = 1.72;
const STRIDE_M: f32 = 1.4;

pub struct Walker {
    /// On the floor, in the world frame.
    pub route: Vec<Point3<f32>>,
    pub speed_m_per_s: f32,
    /// How far the walk has got at time 0.
    pub head_start_m: f32,
    pub class: u8,
    pub clothes: [Vector3<f32>; 2],
    /// On the clothes.
    pub print: Option<Print>,
}

impl Walker {
    /// Where the feet are, and the heading in radians.
    pub fn place_at(&self, time_s: f64) -> (Point3<f32>, f32) {
        let outward = self.route.windows(2).map(|leg| (leg[0], leg[1]));
        let legs = outward.clone().chain(outward.rev().map(|(from, to)| (to, from)));
        let mut left_m = self.walked_m(time_s).rem_euclid(legs.clone().map(|(from, to)| (to - from).norm()).sum());
        for (from, to) in legs {
            let step = to - from;
            if left_m < step.norm() {
                return (from + step.normalize() * left_m, step.y.atan2(step.x));
            }
            left_m -= step.norm();
        }
        (self.route[0], 0.0)
    }

    pub fn solids_at(&self, time_s: f64) -> impl Iterator<Item = Solid> {
        let ((feet, heading_rad), [shirt, trousers]) = (self.place_at(time_s), self.clothes);
        let swing_m = 0.18 * (std::f32::consts::TAU * self.walked_m(time_s) / STRIDE_M).sin();
        let limb = |forward_m: f32, aside_m: f32, half_m: f32, [low_m, high_m]: [f32; 2], color| {
            Solid::block(
                self.class,
                [forward_m - half_m, aside_m - half_m, low_m],
                [forward_m + half_m, aside_m + half_m, high_m],
                color,
            )
        };
        let mut body = [
            limb(swing_m, 0.09, 0.07, [0.0, 0.85], trousers),
            limb(-swing_m, -0.09, 0.07, [0.0, 0.85], trousers),
            Solid::block(self.class, [-0.11, -0.17, 0.85], [0.11, 0.17, 1.48], shirt),
            limb(-swing_m / 2.0, 0.21, 0.04, [0.8, 1.45], shirt),
            limb(swing_m / 2.0, -0.21, 0.04, [0.8, 1.45], shirt),
            Solid::new(
                self.class,
                SharedShape::ball(0.12),
                [0.0, 0.0, HEIGHT_M - 0.12],
                Vector3::new(0.75, 0.58, 0.46),
            ),
        ];
        if let (Some(print), [clothed @ .., _head]) = (self.print, &mut body) {
            clothed.iter_mut().for_each(|part| part.finish = Finish::Printed(print));
        }
        let pose = placement(feet.into(), heading_rad);
        body.into_iter().map(move |solid| solid.moved(&pose))
    }

    fn walked_m(&self, time_s: f64) -> f32 {
        self.head_start_m + self.speed_m_per_s * time_s as f32
    }
}
