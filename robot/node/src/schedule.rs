//! The running trajectory, and those that are about to take over from it.

use noctule_planning::{Motion, Trajectory};

/// Each with the time at which it starts, in order.
#[derive(Debug, Default)]
pub struct Schedule(Vec<(f64, Trajectory)>);

impl Schedule {
    pub fn only(start_s: f64, trajectory: Trajectory) -> Self {
        Self(vec![(start_s, trajectory)])
    }

    pub fn push(&mut self, start_s: f64, trajectory: Trajectory) {
        self.0.push((start_s, trajectory));
    }

    pub fn forget_before(&mut self, time_s: f64) {
        self.0.drain(..self.0.iter().rposition(|(start_s, _)| *start_s <= time_s).unwrap_or(0));
    }

    /// The last to take over, and how far into it a time is.
    pub fn latest(&self, time_s: f64) -> Option<(&Trajectory, f32)> {
        self.0.last().map(|(start_s, trajectory)| (trajectory, (time_s - start_s) as f32))
    }

    pub fn motion_at(&self, time_s: f64) -> Option<Motion> {
        let (start_s, trajectory) = self.0.iter().rfind(|(start_s, _)| *start_s <= time_s).or(self.0.first())?;
        Some(trajectory.at((time_s - start_s) as f32))
    }
}
