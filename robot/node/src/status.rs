//! What the loop says about itself.

use std::fmt;

/// How the robot should move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Follow the yaw, and the position and velocity in x and y.
    Ground,
    /// Follow all of the setpoint.
    Air,
}

/// What the robot is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It has no goal.
    Idle,
    /// It is on its way.
    Moving,
    /// It is at rest at its goal.
    Arrived,
    /// It brakes or holds its position, and goes on if the reason goes away.
    Halted(Halt),
}

/// Why the robot does not go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Halt {
    /// Readings have stopped, or have not begun.
    SensorSilent,
    /// The clock went back, or skipped.
    TimeJumped,
    /// The robot's state is not finite.
    StateInvalid,
    /// The robot is far from where it should be.
    OffTrack,
    /// There is no room at the goal or near it.
    GoalBlocked,
    /// Nothing leads to the goal within the fence.
    NoRoute,
    /// There is a route, but no motion from here that follows it.
    NoTrajectory,
    /// The user has called for an emergency stop.
    Requested,
}

impl fmt::Display for Halt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::SensorSilent => "the sensor is silent",
            Self::TimeJumped => "the clock has jumped",
            Self::StateInvalid => "the robot's state is missing or not finite",
            Self::OffTrack => "the robot is too far from its setpoint",
            Self::GoalBlocked => "the goal is in an obstacle, with no room near it",
            Self::NoRoute => "the goal is out of reach",
            Self::NoTrajectory => "no motion from here is free",
            Self::Requested => "an emergency stop was requested",
        })
    }
}

/// Messages for the user, each kept once until it is collected.
#[derive(Debug, Default)]
pub struct Notes(pub Vec<String>);

impl Notes {
    pub fn say(&mut self, note: String) {
        const MOST_KEPT: usize = 100;
        if self.0.len() < MOST_KEPT && !self.0.contains(&note) {
            self.0.push(note);
        }
    }
}
