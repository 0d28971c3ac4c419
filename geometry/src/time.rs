//! Looking things up by their time.

/// The item of a list in order of time that is nearest to a time, if it is near enough. Of two, the earlier wins.
pub fn nearest_in_time<T>(list: &[T], time_of: impl Fn(&T) -> f64, time_s: f64, most_apart_s: f64) -> Option<&T> {
    let (next, apart_s) =
        (list.partition_point(|item| time_of(item) < time_s), |item: &T| (time_of(item) - time_s).abs());
    let around = list[next.saturating_sub(1)..list.len().min(next + 1)].iter();
    around.min_by(|a, b| apart_s(a).total_cmp(&apart_s(b))).filter(|item| apart_s(item) <= most_apart_s)
}
