//! Other vehicles, which go to and fro beside the tour's way.

use noctule_geometry::{Point3, Vector3};

use super::layout::{Layout, Look};
use crate::dice::Dice;
use crate::world::Solid;

const SIZE_M: [f32; 3] = [0.8, 0.6, 1.3];
/// It comes no nearer to the robot of its own accord.
const SHYNESS_M: f32 = 2.0;

pub struct Mover {
    ends: [Point3<f32>; 2],
    /// From 0 at the first end to 1 at the other.
    progress: f32,
    speed_m_per_s: f32,
    look: Look,
}

impl Mover {
    pub fn new(layout: &Layout, robot: &Point3<f32>, dice: &mut Dice) -> Option<Self> {
        let legs =
            layout.tour.windows(2).map(|leg| [0, 1].map(|end| Point3::new(leg[end][0], leg[end][1], SIZE_M[2] / 2.0)));
        let long = Vec::from_iter(legs.filter(|[from, to]| (to - from).norm() > 5.0));
        let mut draw = |_| {
            let [from, to] = *dice.pick(&long);
            let aside = Vector3::z().cross(&(to - from).normalize()) * 0.7 * dice.sign() as f32;
            let (progress, speed_m_per_s) = (dice.between(0.0, 1.0), dice.between(0.4, 0.9));
            Self { ends: [from + aside, to + aside], progress, speed_m_per_s, look: Look::draw(dice, 0.4) }
        };
        (0..20).map(&mut draw).find(|mover| (mover.at(mover.progress) - robot).norm() > 2.0 * SHYNESS_M)
    }

    pub fn advance(&mut self, layout: &Layout, robot: &Point3<f32>, step_s: f32) {
        let next = self.progress + self.speed_m_per_s * step_s / (self.ends[1] - self.ends[0]).norm();
        let [here, there] = [self.progress, next].map(|progress| self.at(progress));
        let nears = |distance_m: &dyn Fn(&Point3<f32>) -> f32, least_m: f32| {
            distance_m(&there) < least_m.min(distance_m(&here))
        };
        let is_blocked = nears(&|point| (point - robot).xy().norm(), SHYNESS_M)
            || nears(&|point| layout.world.clearance_m(point), 0.5);
        if is_blocked || !(0.0..=1.0).contains(&next) {
            self.speed_m_per_s = -self.speed_m_per_s;
        } else {
            self.progress = next;
        }
    }

    pub fn solid(&self) -> Solid {
        let along = self.ends[1] - self.ends[0];
        self.look.on_box(self.at(self.progress).into(), SIZE_M, along.y.atan2(along.x))
    }

    fn at(&self, progress: f32) -> Point3<f32> {
        self.ends[0].lerp(&self.ends[1], progress)
    }
}
