//! Every factor's derivatives against finite differences, and marginalisation against the whole problem.

use nalgebra::{Point3, SVector, Vector2, Vector6};
use noctule_geometry::gnss::{Satellite, System};
use noctule_geometry::{Pinhole, RigCamera};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::reception::clock_walk;
use super::sighting::Sighting;
use super::*;
use crate::gnss::Ranging;
use crate::inertial::link::tests::circling;
use crate::inertial::state::nudged;
use crate::least_squares::tests::differences;

struct Dice(ChaCha8Rng);

impl Dice {
    fn each(test: impl Fn(&mut Self)) {
        (0..10).for_each(|seed| test(&mut Self(ChaCha8Rng::seed_from_u64(seed))));
    }

    fn vector<const N: usize>(&mut self, size: f64) -> SVector<f64, N> {
        SVector::from_fn(|_, _| self.0.random_range(-size..size))
    }

    fn pose(&mut self, size: f64) -> Pose {
        nudged(&Pose::identity(), &self.vector(size))
    }

    fn state(&mut self) -> State {
        State { pose: self.pose(0.8), velocity: self.vector(3.0), bias: self.vector(0.1), clock: self.vector(5.0) }
    }

    fn optics(&mut self) -> Optics {
        let camera = |pose| RigCamera::new(Pinhole::from_field_of_view([640, 480], 1.4), [640, 480], pose);
        Optics::new(&[self.pose(0.1), self.pose(0.1)].map(camera), 1.0)
    }

    /// Its satellites are near, or rounding would drown the differences.
    fn reception(&mut self) -> Reception {
        let ranging = |system| Ranging {
            satellite: Satellite(system, 1),
            position: Point3::from(self.vector(500.0)),
            velocity: self.vector(30.0),
            range_m: 400.0,
            rate_m_per_s: Some(3.0),
            slant: 1.5,
            model_variance: 1.0,
        };
        Reception {
            rangings: [System::Gps, System::Galileo].map(ranging).into(),
            link: circling(0.3, &Vector6::zeros(), Vector6::zeros()),
            antenna_m: self.vector(0.5),
            pivot_m: self.vector(5.0),
            noise: [1.0, 0.1],
            fix_m: Some([self.vector(3.0), Vector3::new(1.0, 1.0, 2.0)]),
            weights: [0.25, 1.0],
        }
    }

    /// Four frames on a circle, which all see twenty landmarks with a little noise.
    fn window(&mut self) -> Window {
        let start = State { velocity: Vector3::x() * 2.0, ..State::default() };
        let prior = Prior::start(start, Doubts { tilt_rad: 0.1, velocity_m_per_s: 1.0, bias: [0.1; 2] });
        let (mut window, link) =
            (Window::new(0.0, start, prior, self.optics()), circling(0.1, &start.bias, start.bias));
        let points = Vec::from_iter((0..20).map(|_| self.vector::<2>(0.5).push(0.3 + self.vector::<1>(0.2).x)));
        for node in 0..4 {
            let poses = window.values.placements();
            let features = Vec::from_iter((0..).zip(&points).map(|(id, point)| {
                let [left, right] = [0, 1].map(|camera| {
                    let [.., seen] = window.optics.transfer(point, [&poses[0], &poses[node]], camera);
                    seen.xy() / seen.z + self.vector(1e-3)
                });
                Feature { id, left, right: Some(right) }
            }));
            window.observe(&features);
            if node < 3 {
                window.push(window.nodes[0].clone(), link.clone(), link.predict(window.newest().1));
            }
        }
        window
    }
}

/// A step's pose, motion and clock, of which the end may be missing.
fn stepped(state: &State, step: &[f64]) -> State {
    let whole = SVector::<f64, 18>::from_fn(|row, _| step.get(row).copied().unwrap_or(0.0));
    state.moved(&whole.fixed_rows::<6>(0).into(), &whole.fixed_rows::<9>(6).into(), &whole.fixed_rows::<3>(15).into())
}

fn assert_close<const R: usize, const C: usize>(found: SMatrix<f64, R, C>, expected: SMatrix<f64, R, C>) {
    for (found, expected) in found.row_iter().zip(expected.row_iter()) {
        assert!(expected.amax() > 0.0 && (found - expected).amax() < 1e-5 * expected.amax(), "{found} {expected}");
    }
}

#[test]
fn the_links_and_the_clocks_derivatives() {
    Dice::each(|dice| {
        let (link, start, end) = (circling(0.5, &dice.vector(0.1), dice.vector(0.1)), dice.state(), dice.state());
        let [by_start, by_end] = link.derivatives([&start, &end]);
        assert_close(by_start, differences::<15, 15>(|step| link.residual([&stepped(&start, step.as_slice()), &end])));
        assert_close(by_end, differences::<15, 15>(|step| link.residual([&start, &stepped(&end, step.as_slice())])));
        let (_, [by_start, by_end]) = clock_walk([&start, &end], 0.4);
        assert_close(
            by_start,
            differences(|step| clock_walk([&State { clock: start.clock + step, ..start }, &end], 0.4).0),
        );
        assert_close(
            by_end,
            differences(|step| clock_walk([&start, &State { clock: end.clock + step, ..end }], 0.4).0),
        );
    });
}

#[test]
fn a_sightings_derivatives_in_either_camera() {
    Dice::each(|dice| {
        let (optics, poses, point) = (dice.optics(), [dice.pose(0.2), dice.pose(0.2)], dice.vector::<2>(0.4).push(0.4));
        for camera in 0..2 {
            let sighting = Sighting { node: 1, camera, place: Vector2::zeros() };
            let residual = |point, poses: [Pose; 2]| {
                optics.residual(&point, [&(&poses[0]).into(), &(&poses[1]).into()], &sighting).unwrap()
            };
            let found = optics.derivatives(&point, [&(&poses[0]).into(), &(&poses[1]).into()], camera);
            assert_close(found.by_landmark, differences(|step| residual(point + step, poses)));
            assert_close(found.by_poses[0], differences(|step| residual(point, [nudged(&poses[0], &step), poses[1]])));
            assert_close(found.by_poses[1], differences(|step| residual(point, [poses[0], nudged(&poses[1], &step)])));
        }
    });
}

#[test]
fn the_derivatives_of_fixes_ranges_and_rates() {
    Dice::each(|dice| {
        let (reception, alignment, state) = (dice.reception(), dice.pose(1.5), dice.state());
        let expected = differences::<7, 24>(|step| {
            let rows = reception
                .rows(&nudged(&alignment, &step.fixed_rows::<6>(0).into()), &stepped(&state, &step.as_slice()[6..]));
            SVector::from_fn(|row, _| rows[row].residual)
        });
        let rows = reception.rows(&alignment, &state);
        assert_close(SMatrix::from_fn(|row, column| rows[row].derivative[column]), expected);
    });
}

/// This covers the prior away from where it was made, rest, the robust weights, and where each block goes.
#[test]
fn the_whole_gradient_is_the_slope_of_the_whole_cost() {
    Dice::each(|dice| {
        let mut window = dice.window();
        (window.has_clock, window.nodes[2].is_still) = (true, true);
        window.prior.expect_alignment(dice.pose(0.3), [1.0, 0.1, 0.2]);
        window.nodes.iter_mut().for_each(|node| node.reception = Some(dice.reception()));
        window.marginalize().unwrap();
        window.values.points.clear();
        window.landmarks.clear();
        window.values.states.iter_mut().for_each(|state| *state = stepped(state, dice.vector::<18>(0.01).as_slice()));
        let (factors, values) = (Factors { window: &window, knee: KNEE }, &window.values);
        let mut equations = Equations::new(&factors.block_sizes());
        factors.linearize(values, &mut equations);
        let slopes = differences::<1, 60>(|step| {
            let states = (0..3).map(|node| stepped(&values.states[node], &step.as_slice()[state_start(node)..]));
            let alignment = nudged(&values.alignment, &step.fixed_rows::<6>(0).into());
            [factors.cost(&Values { alignment, states: states.collect(), points: Vec::new() }) / 2.0].into()
        });
        for (found, expected) in equations.marginal().1.iter().zip(&slopes) {
            assert!((found - expected).abs() < 1e-5 * expected.abs() + 1e-2, "{found} {expected}");
        }
    });
}

#[test]
fn marginalising_keeps_the_optimum_and_the_covariance() {
    Dice::each(|dice| {
        let mut window = dice.window();
        let patience = Patience { iterations: 50, gain: 1e-9 };
        window.optimize(patience);
        let (before, covariance) = (*window.newest().1, window.covariance(3).unwrap());
        window.marginalize().unwrap();
        window.optimize(patience);
        assert!((window.newest().1.position() - before.position()).norm() < 1e-4);
        let ratios = window.covariance(2).unwrap().diagonal().component_div(&covariance.diagonal());
        assert!(ratios.add_scalar(-1.0).amax() < 0.01, "{ratios}");
    });
}

#[test]
fn the_prior_learns_no_heading_from_estimates_that_move() {
    let mut window = Dice(ChaCha8Rng::seed_from_u64(0)).window();
    window.marginalize().unwrap();
    let cost = |bend_m: f64, yaw_rad: f64| {
        let (mut values, turn) = (window.values.clone(), Pose::rotation(Vector3::z() * yaw_rad));
        values.states[2].pose.translation.y += bend_m;
        values
            .states
            .iter_mut()
            .for_each(|state| (state.pose, state.velocity) = (turn * state.pose, turn * state.velocity));
        window.prior.cost(&values)
    };
    let [straight, bent] = [0.0, 0.05].map(|bend_m| cost(bend_m, 1e-3) + cost(bend_m, -1e-3) - 2.0 * cost(bend_m, 0.0));
    assert!((bent / straight - 1.0).abs() < 1e-3, "{straight} {bent}");
}
