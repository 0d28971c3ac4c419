//! Time re-allocation: the fastest speeds along a path that keep within the limits.
//!
//! The thesis stretches a whole trajectory until its worst point is feasible, which slows all of it
//! and changes its first velocity. A pass backwards and one forwards slow only what has to be.

use crate::Settings;
use crate::path::Station;

/// The speed at each station, from `first_speed` to rest at the last.
///
/// `wanted` gives each station's highest speed. The robot gets under it as soon as it can, and if
/// that brings it to rest early, there are fewer speeds than stations. Also returns whether the first
/// speed is low enough for the bends and the end to come.
pub fn speeds(
    stations: &[Station],
    first_speed: f32,
    wanted: impl Fn(usize) -> f32,
    settings: &Settings,
) -> (Vec<f32>, bool) {
    let last = stations.len() - 1;
    let lengths_m = Vec::from_iter(stations.windows(2).map(|leg| (leg[1].position - leg[0].position).norm()));
    let bends = Vec::from_iter(stations.iter().map(|station| station.bend.norm().max(1e-6)));
    let leg_bend = |leg: usize| bends[leg].max(bends[leg + 1]);
    let cornering = |station: usize, limit: f32| limit / leg_bend(station.saturating_sub(1)).max(leg_bend(station));
    // All of these are squares of speeds.
    let ceilings = |limit: f32, cap: &dyn Fn(usize) -> f32| {
        let mut squares = vec![0.0; last + 1];
        for leg in (0..last).rev() {
            squares[leg] =
                gain(squares[leg + 1], lengths_m[leg], leg_bend(leg), limit).min(cornering(leg, limit)).min(cap(leg));
        }
        squares
    };
    let turning = |station: usize| match settings.is_airborne(&stations[station].position) {
        true => f32::INFINITY,
        false => settings.yaw_rate_rad_per_s / stations[station].level_curvature().abs(),
    };
    let usual = ceilings(settings.acceleration_m_per_s2, &|station| wanted(station).min(turning(station)).powi(2));
    let is_feasible = first_speed.powi(2) <= ceilings(settings.braking_m_per_s2, &|_| f32::INFINITY)[0] + 1e-4;

    let (mut speeds, mut square) = (vec![first_speed], first_speed.powi(2));
    for leg in 0..last {
        let grip = (settings.braking_m_per_s2.powi(2) - (square * leg_bend(leg)).powi(2)).max(0.0).sqrt();
        let slowest = if leg + 1 == last { 0.0 } else { square - 2.0 * lengths_m[leg] * grip };
        square = gain(square, lengths_m[leg], leg_bend(leg), settings.acceleration_m_per_s2)
            .min(usual[leg + 1])
            .max(slowest)
            .max(0.0);
        if square == 0.0 && speeds[leg] == 0.0 {
            break;
        }
        speeds.push(square.sqrt());
    }
    (speeds, is_feasible)
}

/// The highest square of speed at one end of a leg, given that at the other, such that the
/// acceleration along the leg and that of its bend together stay within the limit at the faster end.
fn gain(square: f32, length_m: f32, bend: f32, limit: f32) -> f32 {
    let (reach, turn) = (2.0 * length_m, 2.0 * length_m * bend);
    let discriminant = (1.0 + turn * turn) * (reach * limit).powi(2) - (turn * square).powi(2);
    ((square + discriminant.max(0.0).sqrt()) / (1.0 + turn * turn)).max(square)
}
