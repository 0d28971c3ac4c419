//! The CSV files of EuRoC's layout, whose lines start with a time.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::sequence::text::{LEAST_FINE_STAMP, finite_numbers, is_separator, lines_under_titles, read_list};

/// What a kind of file is like.
pub struct Form {
    /// The columns after the time.
    pub names: &'static str,
    /// How the title of the first of them starts, if they are in another order.
    pub wrong_titles: &'static [&'static str],
    /// More readings in a second mean that the times are in another unit.
    pub most_hz: f64,
    /// Whether several lines may have one time.
    pub repeats: bool,
}

/// Gives `parse` each line's time in seconds and the rest of it, from the separator on.
pub fn read_lines<T>(path: &Path, form: &Form, mut parse: impl FnMut(f64, &str) -> Result<T>) -> Result<Vec<T>> {
    let (text, name) = (read_list(path)?, path.display());
    let lines = lines_under_titles(&text).map(|(line, content)| {
        let (stamp, rest) = content.split_at(content.find(is_separator).unwrap_or(content.len()));
        let stamp = finite_numbers(stamp).and_then(|numbers| numbers.first().copied().context("the time is missing"));
        Ok((line, stamp.with_context(|| format!("{name}, line {line}"))?, rest))
    });
    let lines: Vec<(usize, f64, &str)> = lines.collect::<Result<_>>()?;
    let &(first_line, ..) =
        lines.first().with_context(|| format!("{name} has no readings; fill it, or remove its folder"))?;
    let titles = text
        .lines()
        .take(first_line - 1)
        .filter(|line| !line.trim().is_empty())
        .last()
        .unwrap_or_default()
        .to_lowercase();
    let mut titles =
        titles.split([',', ';', '\t']).map(|title| title.trim_matches(|letter: char| !letter.is_alphanumeric()));
    ensure!(
        titles.nth(1).is_none_or(|title| !form.wrong_titles.iter().any(|start| title.starts_with(start))),
        "{name}: by their titles, the columns are in another order; write `time,{}`",
        form.names
    );
    for &[(_, last, _), (line, stamp, _)] in lines.array_windows() {
        ensure!(
            stamp > last || form.repeats && stamp == last,
            "{name}, line {line}: the time is not after that of the line before; start each line with its whole time, and sort them"
        );
    }
    let per_s = units_per_s(&Vec::from_iter(lines.iter().map(|(_, stamp, _)| *stamp)), form.most_hz)
        .with_context(|| format!("{name}: the times are too close together; give them in nanoseconds or in seconds"))?;
    lines
        .into_iter()
        .map(|(line, stamp, rest)| parse(stamp / per_s, rest).with_context(|| format!("{name}, line {line}")))
        .collect()
}

/// Seconds and nanoseconds are told apart by the steps between the stamps, which are in order.
fn units_per_s(stamps: &[f64], most_hz: f64) -> Option<f64> {
    let (steps, last) = (stamps.chunk_by(|a, b| a == b).count() - 1, stamps[stamps.len() - 1]);
    let step = (last - stamps[0]) / steps as f64;
    let per_s = if last < LEAST_FINE_STAMP && (steps == 0 || step < 1e3) { 1.0 } else { 1e9 };
    (steps == 0 || per_s / step <= most_hz).then_some(per_s)
}

/// `names` says what they are, after the time.
pub fn columns<const N: usize>(rest: &str, names: &str) -> Result<[f64; N]> {
    let numbers = finite_numbers(rest)?;
    let count = numbers.len() + 1;
    numbers
        .try_into()
        .ok()
        .with_context(|| format!("there are {count} numbers; write `time,{names}`, with points as decimal marks"))
}
