//! GPS time, its dates, and its distance from UTC.

use anyhow::{Context, Result};
use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, date};

use super::Line;

const START: DateTime = date(1980, 1, 6).at(0, 0, 0, 0);
const START_UNIX_S: f64 = 315_964_800.0;
/// UTC was 12 s behind before the first of these days, and fell one more behind on each.
const LEAPS: [Date; 6] =
    [date(1999, 1, 1), date(2006, 1, 1), date(2009, 1, 1), date(2012, 7, 1), date(2015, 7, 1), date(2017, 1, 1)];

/// From the year, month, day, hour, minute and second in these columns.
pub(super) fn gps_time_s(line: Line, start: usize, width: usize) -> Result<f64> {
    let text = line.field(start, width);
    let parse = || {
        let [year, month, day, hour, minute, second] = Vec::from_iter(text.split_whitespace())[..] else { return None };
        let [month, day, hour, minute] = [month, day, hour, minute].map(|field| field.parse().ok());
        let year = match year.parse().ok()? {
            short @ 0..80 => 2000 + short,
            short @ 80..100 => 1900 + short,
            year => year,
        };
        let second = second.parse::<f64>().ok().filter(|second| (0.0..61.0).contains(second))?;
        let minute = DateTime::new(year, month?, day?, hour?, minute?, 0, 0).ok()?;
        Some(minute.duration_since(START).as_secs_f64() + second)
    };
    parse().with_context(|| format!("line {}: `{text}` is not a date and a time; the file is damaged", line.0))
}

pub(super) fn calendar(gps_time_s: f64) -> DateTime {
    START.saturating_add(SignedDuration::from_micros((gps_time_s * 1e6).round() as i64))
}

/// A GPS time as people write it, to the second.
pub fn date_of(gps_time_s: f64) -> String {
    calendar(gps_time_s.round()).to_string().replace('T', " ")
}

/// The seconds since 1970 that a computer's clock shows at a GPS time from mid-1997 on.
pub fn unix_time_s(gps_time_s: f64) -> f64 {
    let day = calendar(gps_time_s).date();
    gps_time_s + START_UNIX_S - 12.0 - LEAPS.iter().filter(|leap| **leap <= day).count() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_fall_in_their_weeks_and_utc_lags_by_the_leap_seconds() {
        let [old_s, new_s] =
            [" 05  4  2  2  0  0.0", "2021 03 19 12 00 00"].map(|text| gps_time_s(Line(1, text), 0, 30).unwrap());
        assert_eq!([old_s, new_s], [1316.0 * 604_800.0 + 525_600.0, 2149.0 * 604_800.0 + 475_200.0]);
        assert_eq!([unix_time_s(old_s), unix_time_s(new_s)], [1_112_407_200.0 - 13.0, 1_616_155_200.0 - 18.0]);
        assert_eq!(date_of(new_s), "2021-03-19 12:00:00");
        assert!(gps_time_s(Line(1, "2021 02 30 12 00 00"), 0, 30).is_err());
    }
}
