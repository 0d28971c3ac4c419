//! Turns frames' stamps into times that only go forward.

/// This many stamps in a row that follow each other, but not the latest, mean that the clock was set back.
const STAMPS_OF_A_RESET: usize = 3;
/// How long that is taken to have lasted.
const RESET_S: f64 = 2.0;

#[derive(Default)]
pub struct Clock {
    latest_s: Option<f64>,
    /// Added to the stamps.
    shift_s: f64,
    /// The last stamp, if it was too early, and the number of those that led up to it.
    early: Option<(f64, usize)>,
}

impl Clock {
    /// `None` for a stamp that is out of order.
    pub fn advance(&mut self, stamp_s: f64) -> Option<f64> {
        let time_s = Some(stamp_s + self.shift_s).filter(|time_s| time_s.is_finite())?;
        let early = self.early.take();
        if let Some(latest_s) = self.latest_s.filter(|&latest_s| time_s <= latest_s) {
            let count = 1 + early.filter(|(last_s, _)| stamp_s > *last_s).map_or(0, |(_, count)| count);
            if count < STAMPS_OF_A_RESET {
                self.early = Some((stamp_s, count));
                return None;
            }
            self.shift_s = latest_s + RESET_S - stamp_s;
        }
        self.latest_s = Some(stamp_s + self.shift_s);
        self.latest_s
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_from_the_future_costs_two_frames() {
        let mut clock = Clock::default();
        let times_s = [1.0, 1.0, f64::NAN, 2.0, 900.0, 3.0, 4.0, 5.0, 6.0].map(|stamp_s| clock.advance(stamp_s));
        assert_eq!(times_s, [Some(1.0), None, None, Some(2.0), Some(900.0), None, None, Some(902.0), Some(903.0)]);
    }
}
