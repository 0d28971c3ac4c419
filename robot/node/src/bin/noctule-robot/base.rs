//! Sends a base its velocities, and stops it if the loop stalls.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use noctule_data::ros::{Header, Twist};

use crate::publishers::Publishers;
use crate::queue::lock;

/// After this long on the wall clock without a command, the loop counts as stalled.
pub const STALL: Duration = Duration::from_millis(250);
const POLLING: Duration = Duration::from_millis(25);

pub struct Base<'a> {
    publishers: &'a Publishers,
    frame: &'a str,
    /// When the last Twist was sent, by the wall clock and by the robot's, and whether it asked for motion.
    last: Mutex<Option<(Instant, f64, bool)>>,
}

impl<'a> Base<'a> {
    pub fn new(publishers: &'a Publishers, frame: &'a str) -> Self {
        Self { publishers, frame, last: Mutex::new(None) }
    }

    pub fn send(&self, time_s: f64, twist: Twist) {
        let mut last = lock(&self.last);
        *last = Some((Instant::now(), time_s, twist != Twist::default()));
        self.publishers.twist(Header::new(time_s, self.frame), twist);
    }

    /// Unless it has been told to stop already, or has been given a velocity within this time.
    pub fn stop_if_unattended_for(&self, patience: Duration) {
        if let Some((sent, time_s, _)) =
            lock(&self.last).filter(|(sent, _, moves)| *moves && sent.elapsed() >= patience)
        {
            self.publishers.twist(Header::new(time_s + sent.elapsed().as_secs_f64(), self.frame), Twist::default());
        }
    }

    /// Until the other end of the channel is dropped.
    pub fn watch(&self, end: &Receiver<()>) {
        while end.recv_timeout(POLLING) == Err(RecvTimeoutError::Timeout) {
            self.stop_if_unattended_for(STALL);
        }
    }
}
