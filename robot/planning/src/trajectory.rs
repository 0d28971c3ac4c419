//! A path with its timing.

use noctule_geometry::{Point3, Vector3, angle_between};

use crate::path::{SPACING_M, Station, stations};
use crate::primitives::RESTING_M_PER_S;
use crate::timing::speeds;
use crate::{Settings, Space};

/// In the air and nearly without level speed, the robot looks at where it will be this many stations on.
const LOOK_AHEAD_STATIONS: usize = 25;
/// After turning on the spot, the heading and the map get this long to catch up.
const SETTLING_S: f32 = 0.15;
/// A smaller turn is made while setting off.
const LEAST_TURN_RAD: f32 = 0.1;
const MOST_SKID_M_PER_S: f32 = 0.3;

/// In the air the robot can move where it does not look. It creeps if what is this far before it is
/// unseen, within a glance of the start, and off to the side.
const FEELER_M: f32 = 0.3;
const GLANCE_M: f32 = 1.5;
const SIDEWAYS_COSINE: f32 = 0.8;

/// The robot's state at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Motion {
    /// In metres.
    pub position: Point3<f32>,
    /// In m/s.
    pub velocity: Vector3<f32>,
    /// In m/s².
    pub acceleration: Vector3<f32>,
    /// Anticlockwise from the x axis.
    pub yaw_rad: f32,
    /// The yaw's rate of change.
    pub yaw_rate_rad_per_s: f32,
}

impl Motion {
    /// Without acceleration or turning.
    pub fn new(position: Point3<f32>, velocity: Vector3<f32>, yaw_rad: f32) -> Self {
        Self { position, velocity, yaw_rad, ..Self::default() }
    }

    pub(crate) fn direction(&self) -> Option<Vector3<f32>> {
        self.velocity.try_normalize(RESTING_M_PER_S)
    }
}

/// It may begin with a turn on the spot, and always ends at rest. Times count from its start.
#[derive(Clone, Debug, PartialEq)]
pub struct Trajectory {
    stations: Vec<Station>,
    speeds: Vec<f32>,
    times_s: Vec<f32>,
    yaws_rad: Vec<f32>,
    first_yaw_rad: f32,
    turn_s: f32,
}

impl Trajectory {
    /// Brakes to rest in a straight line, whatever is there. A descent ends at the ground.
    pub fn stopping(start: &Motion, settings: &Settings) -> Self {
        let (direction, length_m) =
            (start.direction().unwrap_or_default(), start.velocity.norm_squared() / (2.0 * settings.braking_m_per_s2));
        let mut end = start.position + direction * (length_m + SPACING_M);
        end.z = end.z.max(settings.ground_m);
        Self::timed(stations(&line(start.position, end), None), start, |_| 0.0, settings).0
    }

    /// From rest to rest in a straight line, whatever is there.
    #[doc(hidden)]
    pub fn straight(start: &Motion, end: Point3<f32>, speed_m_per_s: f32, settings: &Settings) -> Self {
        Self::timed(stations(&line(start.position, end), None), start, |_| speed_m_per_s, settings).0
    }

    /// `None` if the robot cannot follow the points from its present speed.
    pub(crate) fn through(
        points: &[Point3<f32>],
        start: &Motion,
        space: &impl Space,
        settings: &Settings,
    ) -> Option<Self> {
        let stations = stations(points, start.direction());
        let is_drivable = |station: &Station| {
            settings.is_airborne(&station.position) || station.level_curvature().abs() <= settings.max_curvature_per_m
        };
        if !stations.iter().all(is_drivable) {
            return None;
        }
        let wanted = wanted_speeds(&stations, start.yaw_rad, space, settings);
        let (trajectory, is_feasible) = Self::timed(stations, start, |station| wanted[station], settings);
        (is_feasible && trajectory.lands_straight(settings)).then_some(trajectory)
    }

    /// The rest of the same path from a time on, at the speeds that the space now allows. It stops
    /// short of anything that the robot would touch, or as soon after as it can.
    #[must_use]
    pub fn retimed(&self, time_s: f32, space: &impl Space, settings: &Settings) -> Self {
        let stations = self.stations_after(time_s);
        let mut wanted = wanted_speeds(&stations, self.at(time_s).yaw_rad, space, settings);
        if let Some(contact) = stations.iter().position(|station| space.is_touching(&station.position)) {
            wanted[contact.saturating_sub(4)..].fill(0.0);
        }
        Self::timed(stations, &self.at(time_s), |station| wanted[station], settings).0
    }

    /// The emergency stop: from a time on, brakes as hard as it may along the same path.
    #[must_use]
    pub fn halted(&self, time_s: f32, settings: &Settings) -> Self {
        Self::timed(self.stations_after(time_s), &self.at(time_s), |_| 0.0, settings).0
    }

    /// The time until it is at rest.
    pub fn duration_s(&self) -> f32 {
        self.times_s[self.times_s.len() - 1]
    }

    /// Where it comes to rest.
    pub fn end(&self) -> Point3<f32> {
        self.stations[self.stations.len() - 1].position
    }

    /// The positions from a time on, at most 4 cm apart.
    #[doc(hidden)]
    pub fn positions_after(&self, time_s: f32) -> impl Iterator<Item = &Point3<f32>> + Clone {
        self.stations[self.times_s.partition_point(|&own_s| own_s < time_s)..].iter().map(|station| &station.position)
    }

    /// The state at a time; before the start, the first, and after the end, the last.
    pub fn at(&self, time_s: f32) -> Motion {
        let (Station { position, tangent, bend }, speed, push, (leg, share)) = self.station_at(time_s);
        if time_s < self.times_s[0] {
            let (turn_rad, is_turning) = (angle_between(self.first_yaw_rad, self.yaws_rad[0]), time_s < self.turn_s);
            let yaw_rate_rad_per_s = if is_turning { turn_rad / self.turn_s } else { 0.0 };
            let yaw_rad =
                if is_turning { self.first_yaw_rad + yaw_rate_rad_per_s * time_s.max(0.0) } else { self.yaws_rad[0] };
            return Motion { position, velocity: tangent * speed, yaw_rad, yaw_rate_rad_per_s, ..Motion::default() };
        }
        let next = (leg + 1).min(self.stations.len() - 1);
        let turn_rad = angle_between(self.yaws_rad[leg], self.yaws_rad[next]);
        Motion {
            position,
            velocity: tangent * speed,
            acceleration: tangent * push + bend * speed * speed,
            yaw_rad: self.yaws_rad[leg] + turn_rad * share,
            yaw_rate_rad_per_s: turn_rad / (self.times_s[next] - self.times_s[leg]).max(1e-3),
        }
    }

    /// Whether the heading has caught up with the motion wherever the wheels touch down.
    fn lands_straight(&self, settings: &Settings) -> bool {
        let is_airborne = |index: usize| settings.is_airborne(&self.stations[index].position);
        let mut landings = (1..self.stations.len()).filter(|&index| is_airborne(index - 1) && !is_airborne(index));
        landings.all(|index| {
            self.speeds[index] * angle_between(self.yaws_rad[index - 1], self.yaws_rad[index]).abs()
                <= MOST_SKID_M_PER_S
        })
    }

    /// Its energy, in seconds of driving.
    pub fn cost(&self, settings: &Settings) -> f32 {
        let legs = self.times_s.windows(2).zip(&self.stations);
        self.times_s[0]
            + legs
                .map(|(times_s, station)| {
                    (times_s[1] - times_s[0]) * settings.power(settings.is_airborne(&station.position))
                })
                .sum::<f32>()
    }

    fn timed(
        mut stations: Vec<Station>,
        start: &Motion,
        wanted: impl Fn(usize) -> f32,
        settings: &Settings,
    ) -> (Self, bool) {
        let first_speed = start.direction().filter(|_| stations.len() > 1).map_or(0.0, |_| start.velocity.norm());
        let (speeds, is_feasible) = speeds(&stations, first_speed, wanted, settings);
        stations.truncate(speeds.len());
        let mut yaw_rad = start.yaw_rad;
        let mut yaws_rad = Vec::from_iter(stations.iter().enumerate().map(|(index, station)| {
            let ahead = stations[(index + LOOK_AHEAD_STATIONS).min(stations.len() - 1)].position - station.position;
            let way = [station.tangent.xy(), ahead.xy()].into_iter().find(|way| way.norm() > 0.3 && stations.len() > 1);
            yaw_rad = way.map_or(yaw_rad, |way| way.y.atan2(way.x));
            yaw_rad
        }));
        let turn_rad = angle_between(start.yaw_rad, yaws_rad[0]).abs();
        let turn_s =
            if first_speed == 0.0 && turn_rad > LEAST_TURN_RAD { turn_rad / settings.yaw_rate_rad_per_s } else { 0.0 };
        let mut times_s = vec![if turn_s > 0.0 { turn_s + SETTLING_S } else { 0.0 }];
        for (leg, speeds) in stations.windows(2).zip(speeds.windows(2)) {
            times_s.push(
                times_s[times_s.len() - 1] + 2.0 * (leg[1].position - leg[0].position).norm() / (speeds[0] + speeds[1]),
            );
        }
        // In the air the heading is free, and turns no faster than the robot can.
        if first_speed > 0.0 && settings.is_airborne(&start.position) {
            yaws_rad[0] = start.yaw_rad;
        }
        for index in (1..stations.len()).filter(|&index| settings.is_airborne(&stations[index].position)) {
            let most_rad = settings.yaw_rate_rad_per_s * (times_s[index] - times_s[index - 1]);
            yaws_rad[index] =
                yaws_rad[index - 1] + angle_between(yaws_rad[index - 1], yaws_rad[index]).clamp(-most_rad, most_rad);
        }
        (Self { stations, speeds, times_s, yaws_rad, first_yaw_rad: start.yaw_rad, turn_s }, is_feasible)
    }

    /// With the speed, the acceleration along the path, and the leg and the share of it that is done.
    fn station_at(&self, time_s: f32) -> (Station, f32, f32, (usize, f32)) {
        let leg = self.times_s.partition_point(|&own_s| own_s <= time_s).saturating_sub(1);
        let (from, Some(to)) = (self.stations[leg], self.stations.get(leg + 1)) else {
            return (self.stations[leg], 0.0, 0.0, (leg, 0.0));
        };
        let (elapsed_s, first) = ((time_s - self.times_s[leg]).max(0.0), self.speeds[leg]);
        let push = (self.speeds[leg + 1] - first) / (self.times_s[leg + 1] - self.times_s[leg]);
        let share = ((first + push * elapsed_s / 2.0) * elapsed_s / (to.position - from.position).norm()).min(1.0);
        let tangent = from.tangent.lerp(&to.tangent, share).try_normalize(1e-6).unwrap_or(to.tangent);
        (
            Station {
                position: from.position + (to.position - from.position) * share,
                tangent,
                bend: from.bend.lerp(&to.bend, share),
            },
            (first + push * elapsed_s).max(0.0),
            push,
            (leg, share),
        )
    }

    fn stations_after(&self, time_s: f32) -> Vec<Station> {
        let (station, _, _, (leg, _)) = self.station_at(time_s);
        let later = self.stations[leg + 1..].iter().skip_while(|next| (next.position - station.position).norm() < 1e-3);
        [station].into_iter().chain(later.copied()).collect()
    }
}

fn line(from: Point3<f32>, to: Point3<f32>) -> Vec<Point3<f32>> {
    let legs = ((to - from).norm() / SPACING_M * 2.0).ceil().max(2.0);
    (0..=legs as u32).map(|leg| from + (to - from) * (leg as f32 / legs)).collect()
}

fn wanted_speeds(stations: &[Station], yaw_rad: f32, space: &impl Space, settings: &Settings) -> Vec<f32> {
    let (start, facing) = (stations[0].position, Vector3::new(yaw_rad.cos(), yaw_rad.sin(), 0.0));
    let wanted = |Station { position, tangent, .. }: &Station| {
        let (front, is_airborne) = (position + tangent * FEELER_M, settings.is_airborne(position));
        let way = (front - start).xy();
        // The sensor is unlikely to get a look at it in time.
        let is_aside =
            (FEELER_M / 2.0..GLANCE_M).contains(&way.norm()) && way.dot(&facing.xy()) < SIDEWAYS_COSINE * way.norm();
        match is_airborne {
            true if is_aside && !space.is_seen(&front) => {
                settings.unseen_speed_m_per_s.min(settings.speed_m_per_s) / 3.0
            }
            false if !space.is_seen(position) => settings.unseen_speed_m_per_s.min(settings.speed_m_per_s),
            false if space.is_easy(position) => settings.easy_speed_m_per_s,
            _ => settings.speed_m_per_s,
        }
    };
    stations.iter().map(wanted).collect()
}
