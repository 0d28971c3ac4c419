//! Lines of numbers, with any of the usual separators.

use anyhow::{Context, Result};

pub fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, ',' | ';' | '|')
}

/// The lines that are neither empty nor comments, with their numbers.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let trimmed = (1..).zip(text.lines().map(|line| line.trim_matches(is_separator)));
    trimmed.filter(|(_, content)| !content.is_empty() && !content.trim_start_matches('"').starts_with('#'))
}

/// The numbers before any comment. They need not be finite.
pub fn numbers(text: &str) -> Result<Vec<f64>> {
    let fields = text.split(is_separator).map(|field| field.trim_matches('"')).filter(|field| !field.is_empty());
    fields.take_while(|field| !field.starts_with('#')).map(number).collect()
}

fn number(field: &str) -> Result<f64> {
    // Microsoft's C library writes these for infinity and NaN.
    let is_lost = ["1.#inf", "1.#ind", "1.#qnan", "nan("]
        .iter()
        .any(|start| field.to_lowercase().trim_start_matches('-').starts_with(start));
    field.parse().ok().or(is_lost.then_some(f64::NAN)).with_context(|| format!("`{field}` is not a number"))
}

pub fn finite_numbers(text: &str) -> Result<Vec<f64>> {
    let numbers = numbers(text)?;
    match numbers.iter().find(|number| !number.is_finite()) {
        Some(number) => anyhow::bail!("`{number}` is not a finite number"),
        None => Ok(numbers),
    }
}

/// Seconds, from a stamp in seconds or, as ROS and EuRoC write them, in nanoseconds since 1970.
pub fn seconds(stamp: f64) -> f64 {
    if stamp >= 1e17 { stamp / 1e9 } else { stamp }
}
