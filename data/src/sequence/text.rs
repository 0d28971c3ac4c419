//! Lines of numbers, with any of the usual separators.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::{MAX_TEXT_BYTES, decode_text, read_bytes};

/// Each line costs far more memory than its bytes once it is parsed.
const MOST_LINES: usize = 2_000_000;
const MOST_LINE_BYTES: usize = 64 << 10;
const MOST_CALIBRATION_BYTES: u64 = 1 << 20;
const SPREADSHEET_ERRORS: [&str; 6] = ["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"];

/// A file with a line for each frame, reading or edge.
pub fn read_list(path: &Path) -> Result<String> {
    read_up_to(path, MAX_TEXT_BYTES)
}

/// A file of a few matrices or keys.
pub fn read_calibration(path: &Path) -> Result<String> {
    read_up_to(path, MOST_CALIBRATION_BYTES)
}

fn read_up_to(path: &Path, most_bytes: u64) -> Result<String> {
    let text = decode_text(&read_bytes(path, most_bytes)?);
    text.and_then(|text| check_lines(&text).map(|()| text)).with_context(|| path.display().to_string())
}

pub fn check_lines(text: &str) -> Result<()> {
    for (line, content) in (1..).zip(text.lines()) {
        ensure!(line <= MOST_LINES, "it has more than the limit of {MOST_LINES} lines; split it");
        ensure!(
            content.len() <= MOST_LINE_BYTES,
            "line {line} is longer than the limit of {} KiB; give each record a line of its own",
            MOST_LINE_BYTES >> 10
        );
    }
    Ok(())
}

pub fn is_separator(character: char) -> bool {
    character.is_whitespace() || ends_cell(character)
}

/// Unlike spaces and tabs, two of these in a row stand for an empty cell.
fn ends_cell(character: char) -> bool {
    matches!(character, ',' | ';' | '|')
}

/// The lines that are neither empty nor comments, with their numbers.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let trimmed = (1..).zip(text.lines().map(|line| line.trim_matches(is_separator)));
    trimmed.filter(|(_, content)| {
        !content.is_empty() && !is_comment(content.trim_start_matches('"')) && !announces_separator(content)
    })
}

/// The same, without the lines of column titles above them.
pub fn lines_under_titles(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_value = |field: &str| is_spreadsheet_error(field) || parse_number(field).is_some();
    content_lines(text)
        .skip_while(move |(_, content)| !content.split(is_separator).any(|field| is_value(field.trim_matches('"'))))
}

/// Spreadsheets may begin with a line such as `sep=;`.
pub fn announces_separator(line: &str) -> bool {
    line.len() <= 5 && line.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("sep="))
}

fn is_comment(text: &str) -> bool {
    text.starts_with('#') && !is_spreadsheet_error(text)
}

/// It starts like a comment, but stands for a value.
fn is_spreadsheet_error(text: &str) -> bool {
    SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error))
}

/// The numbers before any comment. They need not be finite.
///
/// An empty cell or a decimal comma is an error, since it would move all later numbers into other columns.
pub fn numbers(text: &str) -> Result<Vec<f64>> {
    let (mut numbers, mut cells_ended, mut length) = (Vec::new(), 0, 0);
    for part in text.split_inclusive(is_separator) {
        let field = part.trim_end_matches(is_separator).trim_matches('"');
        if is_comment(field) {
            break;
        }
        if !field.is_empty() {
            ensure!(std::mem::take(&mut cells_ended) < 2, "a cell is empty; fill it, or remove the line");
            numbers.push(parse_number(field).with_context(|| format!("`{field:.40}` is not a number"))?);
        }
        cells_ended += usize::from(part.ends_with(ends_cell));
        length += part.len();
    }
    let cells = text[..length].split(|character| character == '"' || character != ',' && is_separator(character));
    match cells.map(|cell| cell.trim_matches(',')).find(|cell| cell.matches(',').count() == 1) {
        Some(cell) if numbers.len() > 2 => bail!("`{cell:.40}` has a comma; the decimal mark must be a point"),
        _ => Ok(numbers),
    }
}

fn parse_number(field: &str) -> Option<f64> {
    field.parse().ok().or_else(|| {
        // Microsoft's C library writes these for infinity and NaN.
        let (starts, field) = (["1.#inf", "1.#ind", "1.#qnan", "nan("], field.trim_start_matches('-').to_lowercase());
        starts.iter().any(|start| field.starts_with(start)).then_some(f64::NAN)
    })
}

pub fn finite_numbers(text: &str) -> Result<Vec<f64>> {
    let numbers = numbers(text)?;
    match numbers.iter().find(|number| !number.is_finite()) {
        Some(number) => bail!("`{number}` is not a finite number"),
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

/// Real files repeat a time here and there. Most are repeated once a spreadsheet has kept only their first digits.
pub fn check_not_rounded(path: &Path, times_s: impl Iterator<Item = f64>) -> Result<()> {
    let times_s = Vec::from_iter(times_s);
    ensure!(
        2 * times_s.chunk_by(|a, b| a == b).count() >= times_s.len(),
        "{}: most times equal the one before, as if a spreadsheet had rounded them; save them with all their digits",
        path.display()
    );
    Ok(())
}
