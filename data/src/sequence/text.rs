//! Lines of numbers, with any of the usual separators.

use anyhow::{Context, Result};

pub fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, ',' | ';' | '|')
}

/// The lines that are neither empty nor comments, with their numbers.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let trimmed = (1..).zip(text.lines().map(|line| line.trim_matches(is_separator)));
    trimmed.filter(|(_, content)| !content.is_empty() && !is_comment(content.trim_start_matches('"')))
}

/// A spreadsheet's error starts like a comment, but stands for a value.
fn is_comment(text: &str) -> bool {
    text.starts_with('#')
        && !["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"].iter().any(|error| text.starts_with(error))
}

/// The numbers before any comment. They need not be finite.
pub fn numbers(text: &str) -> Result<Vec<f64>> {
    let fields = text.split(is_separator).map(|field| field.trim_matches('"')).filter(|field| !field.is_empty());
    fields.take_while(|field| !is_comment(field)).map(number).collect()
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

/// A stamp from here up is not in seconds, which would be thousands of years after 1970.
pub const LEAST_FINE_STAMP: f64 = 1e11;

/// Seconds, from a stamp in seconds, or in milli-, micro- or nanoseconds since 1970.
pub fn seconds(stamp: f64) -> f64 {
    [1e9, 1e6, 1e3]
        .into_iter()
        .find(|per_s| stamp >= LEAST_FINE_STAMP * per_s / 1e3)
        .map_or(stamp, |per_s| stamp / per_s)
}
