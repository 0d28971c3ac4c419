//! The first guess of how the odometry's frame lies on the Earth, from single-point fixes along the way.

use std::collections::VecDeque;

use nalgebra::Vector3;
use noctule_geometry::Pose;

use super::trouble::fit_turn;

const MOST_PAIRS: usize = 120;
/// At first, and after a misfit: a receiver on another clock fits for as long as the robot goes straight.
const LEAST_PAIRS: [usize; 2] = [3, 30];
const MOST_YAW_DOUBT_RAD: f64 = 0.04;
/// The mean of the squared, whitened errors.
const MOST_MISFIT: f64 = 9.0;

/// A position or a velocity in the odometry's frame and in the local one, and the standard deviation between them.
#[derive(Clone, Copy)]
pub struct Pair(pub [Vector3<f64>; 2], pub f64);

#[derive(Default)]
pub struct Aligner {
    pairs: VecDeque<(Pair, Option<Pair>)>,
    has_misfitted: bool,
}

pub enum Verdict {
    /// The robot has not moved far enough to show its heading.
    Open,
    Misfit,
    /// From the odometry's frame to the local one.
    Found(Pose),
}

impl Aligner {
    /// `tilt_rad` is how far the odometry's z axis may be from up.
    pub fn add(&mut self, position: Pair, velocity: Option<Pair>, tilt_rad: f64) -> Verdict {
        self.pairs.drain(..self.pairs.len().saturating_sub(MOST_PAIRS - 1));
        self.pairs.push_back((position, velocity));
        let positions = self.pairs.iter().map(|(position, _)| *position);
        let total: f64 = positions.clone().map(|Pair(_, deviation)| deviation.powi(-2)).sum();
        let means = [0, 1].map(|side| {
            positions.clone().map(|Pair(places, deviation)| places[side] * deviation.powi(-2)).sum::<Vector3<f64>>()
                / total
        });
        let centred =
            positions.map(|Pair([own, local], deviation)| Pair([own - means[0], local - means[1]], deviation));
        let all = centred.chain(self.pairs.iter().filter_map(|(_, velocity)| *velocity));
        let whitened = Vec::from_iter(all.map(|Pair(vectors, deviation)| vectors.map(|vector| vector / deviation)));
        let sureness = whitened.iter().map(|[own, _]| own.xy().norm_squared()).sum::<f64>().sqrt();
        let turn = fit_turn(whitened.iter().copied().chain([[Vector3::z() / tilt_rad; 2]]));
        let Some(turn) = turn.filter(|_| self.pairs.len() >= LEAST_PAIRS[0]) else {
            return Verdict::Open;
        };
        let misfit = whitened.iter().map(|[own, local]| (turn * own - local).norm_squared()).sum::<f64>();
        if misfit > MOST_MISFIT * whitened.len() as f64 {
            self.pairs.drain(..self.pairs.len() / 2);
            self.has_misfitted = true;
            return Verdict::Misfit;
        }
        if self.pairs.len() < LEAST_PAIRS[usize::from(self.has_misfitted)] || sureness * MOST_YAW_DOUBT_RAD < 1.0 {
            return Verdict::Open;
        }
        Verdict::Found(Pose::from_parts((means[1] - turn * means[0]).into(), turn))
    }
}
