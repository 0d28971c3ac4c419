//! The CSV files of EuRoC's layout, whose lines start with a time.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_configs::read_text;

use crate::sequence::text::{LEAST_FINE_STAMP, content_lines, finite_numbers, is_separator};

/// Gives `parse` each line's time in seconds and the rest of it. A time is in nanoseconds, unless it has a fraction.
pub fn read_lines<T>(path: &Path, may_repeat: bool, mut parse: impl FnMut(f64, &str) -> Result<T>) -> Result<Vec<T>> {
    let (text, mut last_s) = (read_text(path)?, f64::MIN);
    let is_title =
        |content: &str| content.split(is_separator).all(|field| field.trim_matches('"').parse::<f64>().is_err());
    let lines = content_lines(&text).skip_while(|(_, content)| is_title(content));
    let rows = lines.map(|(line, content)| {
        let (stamp, rest) = content.split_once(is_separator).unwrap_or((content, ""));
        let mut read = || {
            let value = *finite_numbers(stamp)?.first().context("the time is missing")?;
            let time_s = if stamp.contains('.') && value < LEAST_FINE_STAMP { value } else { value / 1e9 };
            ensure!(
                time_s > last_s || may_repeat && time_s == last_s,
                "the time is not after that of the line before; sort the lines, and write the times in full"
            );
            last_s = time_s;
            parse(time_s, rest.trim_matches(is_separator))
        };
        read().with_context(|| format!("{}, line {line}", path.display()))
    });
    let rows: Vec<T> = rows.collect::<Result<_>>()?;
    ensure!(!rows.is_empty(), "{} has no readings; fill it, or remove its folder", path.display());
    Ok(rows)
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
