//! Says when tracking is lost and why, and when it is back.

use std::fmt::Display;

use noctule_train::Monitor;

/// Spells without a pose that get a note each.
const MOST_NOTES: usize = 20;

pub struct Spells<T> {
    /// Why the last frame had no pose.
    pub state: Option<T>,
    pub lost: usize,
    count: usize,
}

impl<T: Display + PartialEq> Spells<T> {
    /// `state` needs no note.
    pub fn new(state: Option<T>) -> Self {
        Self { state, lost: 0, count: 0 }
    }

    pub fn note(&mut self, state: Option<T>, (index, time_s): (usize, f64), monitor: &dyn Monitor) {
        self.lost += usize::from(state.is_some());
        if std::mem::replace(&mut self.state, state) != self.state {
            let frame =
                if time_s.is_finite() { format!("frame {index} ({time_s:.3} s)") } else { format!("frame {index}") };
            self.count += usize::from(self.state.is_some());
            match &self.state {
                _ if self.count > MOST_NOTES => monitor.status(&format!("{} frames lost", self.lost)),
                Some(lost) => monitor.note(&format!("lost at {frame}: {lost}")),
                None => monitor.note(&format!("tracking from {frame}")),
            }
        }
    }
}
