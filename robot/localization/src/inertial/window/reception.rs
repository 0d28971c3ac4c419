//! The GNSS factors: pseudoranges, Doppler shifts or a receiver's own fix, and the receiver's clock.

use nalgebra::{Matrix3, RowSVector, SMatrix, Vector3};
use noctule_geometry::Pose;

use crate::gnss::Ranging;
use crate::inertial::link::Link;
use crate::inertial::state::{State, from_blocks};
use crate::lie::matrix;

/// The random walks of the clock's bias and of Galileo's offset in m/√s, and of the drift in m/s/√s. They suit the
/// temperature-compensated crystals of cheap receivers.
const CLOCK_WALK: [f64; 3] = [0.3, 0.01, 0.2];

/// What the receiver said a little after a frame. Places are in the local frame: east, north and up from an origin.
#[derive(Clone)]
pub struct Reception {
    /// From the frame to that moment.
    pub link: Link,
    /// In the body's frame.
    pub antenna_m: Vector3<f64>,
    /// The place of the odometry's frame that the alignment turns about.
    pub pivot_m: Vector3<f64>,
    pub rangings: Vec<Ranging>,
    /// Of a satellite overhead: a range's noise in metres, and a rate's in m/s.
    pub noise: [f64; 2],
    /// A position, and its standard deviations.
    pub fix_m: Option<[Vector3<f64>; 2]>,
    /// Of a position or a range, and of a rate: errors last, so one epoch says less than its noise suggests.
    pub weights: [f64; 2],
}

/// One measurement, whitened.
pub struct Row {
    pub residual: f64,
    /// By the alignment, and by the state's pose, motion and clock.
    pub derivative: RowSVector<f64, 24>,
    pub weight: f64,
}

impl Reception {
    /// The antenna's position and velocity, and the derivatives of each.
    pub fn antenna(&self, alignment: &Pose, state: &State) -> [(Vector3<f64>, SMatrix<f64, 3, 24>); 2] {
        // The link is short, and was integrated with about this bias.
        let (change, dt, gravity) = (self.link.as_integrated(), self.link.duration_s, self.link.gravity);
        let (to_local, to_odometry) = (matrix(&alignment.rotation), matrix(&state.pose.rotation));
        let lever = change.position + change.turn * self.antenna_m;
        let swing = change.velocity + change.turn * self.link.rate_rad_per_s.cross(&self.antenna_m);
        let position =
            state.position() - self.pivot_m + (state.velocity + gravity * dt / 2.0) * dt + to_odometry * lever;
        let velocity = state.velocity + gravity * dt + to_odometry * swing;
        let by_turns = |whole: Vector3<f64>, own: Vector3<f64>| -> SMatrix<f64, 3, 24> {
            from_blocks(&[
                (0, 3, -to_local * whole.cross_matrix()),
                (0, 9, -to_local * to_odometry * own.cross_matrix()),
            ])
        };
        let by_shifts: SMatrix<f64, 3, 24> =
            from_blocks(&[(0, 0, Matrix3::identity()), (0, 6, to_local), (0, 12, to_local * dt)]);
        [
            (alignment.translation.vector + to_local * position, by_turns(position, lever) + by_shifts),
            (to_local * velocity, by_turns(velocity, swing) + from_blocks(&[(0, 12, to_local)])),
        ]
    }

    /// The ranges in their order, or the fix's three coordinates; then the rates.
    pub fn rows(&self, alignment: &Pose, state: &State) -> Vec<Row> {
        let [(position, by_position), (velocity, by_velocity)] = self.antenna(alignment, state);
        let row = |kind: usize, variance: f64, miss: f64, mut derivative: RowSVector<f64, 24>, by_clock: [f64; 3]| {
            let deviation = (variance + self.link.covariance[(6 * kind, 6 * kind)]).sqrt();
            derivative.fixed_columns_mut::<3>(21).copy_from_slice(&by_clock);
            let residual = (miss + state.clock.dot(&Vector3::from(by_clock))) / deviation;
            Row { residual, derivative: derivative / deviation, weight: self.weights[kind] }
        };
        let fix = self.fix_m.iter().flat_map(|[place, deviations]| {
            [0, 1, 2].map(|axis| {
                row(0, deviations[axis].powi(2), (position - place)[axis], by_position.row(axis).into(), [0.0; 3])
            })
        });
        let ranges = self.rangings.iter().map(|ranging| {
            let (away, [gps, galileo]) = (position - ranging.position.coords, ranging.by_clock());
            let (variance, by_clock) = (self.noise[0].powi(2) * ranging.slant, [gps, galileo, self.link.duration_s]);
            row(0, variance, away.norm() - ranging.range_m, away.normalize().transpose() * by_position, by_clock)
        });
        let rates = self.rangings.iter().filter_map(|ranging| {
            let (away, relative) = (position - ranging.position.coords, velocity - ranging.velocity);
            let (direction, rate) = (away.normalize(), away.normalize().dot(&relative));
            let derivative = direction.transpose() * by_velocity
                + (relative - direction * rate).transpose() / away.norm() * by_position;
            Some(row(
                1,
                self.noise[1].powi(2) * ranging.slant,
                rate - ranging.rate_m_per_s?,
                derivative,
                [0.0, 0.0, 1.0],
            ))
        });
        fix.chain(ranges).chain(rates).collect()
    }
}

/// The whitened residual of two states' clocks, and its derivative by each.
pub fn clock_walk([start, end]: [&State; 2], duration_s: f64) -> (Vector3<f64>, [Matrix3<f64>; 2]) {
    let mut variances = Vector3::from(CLOCK_WALK).map(|walk| walk * walk * duration_s);
    variances.x += variances.z * duration_s.powi(2) / 12.0;
    let whitening = Matrix3::from_diagonal(&variances.map(|variance| variance.sqrt().recip()));
    let mut derivatives = [-Matrix3::identity(), Matrix3::identity()];
    derivatives.iter_mut().for_each(|derivative| derivative[(0, 2)] = -duration_s / 2.0);
    let [by_start, by_end] = derivatives.map(|derivative| whitening * derivative);
    (by_start * start.clock + by_end * end.clock, [by_start, by_end])
}
