//! RINEX 2 and 3: observations and broadcast ephemerides of GPS and Galileo.
//!
//! The `rinex` crate passes over records and values that it cannot parse, and a bad file must name its line here.

mod navigation;
mod observations;
mod time;
mod write;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
pub use navigation::{check_coverage, read_ephemerides};
use noctule_configs::{MAX_TEXT_BYTES, decode_text, read_bytes};
use noctule_geometry::gnss::{Ephemerides, Epoch, Satellite, System};
pub use observations::read_epochs;
pub use time::{date_of, unix_time_s};
pub use write::{write_ephemerides, write_epochs};

use crate::sequence::text::check_lines;

const LABEL_COLUMN: usize = 60;

/// A line of fixed columns, with its number.
#[derive(Clone, Copy)]
struct Line<'a>(usize, &'a str);

impl<'a> Line<'a> {
    /// Trimmed, and empty where the line has ended.
    fn field(self, start: usize, width: usize) -> &'a str {
        self.1.get(start..self.1.len().min(start + width)).unwrap_or_default().trim()
    }

    fn has_label(self, label: &str) -> bool {
        self.field(LABEL_COLUMN, 20).eq_ignore_ascii_case(label)
    }

    /// `None` for a blank field. Numbers end at their field's last column, so a shorter line was cut.
    fn number(self, start: usize, width: usize) -> Result<Option<f64>> {
        let text = self.field(start, width);
        let value = text.replace(['D', 'd'], "e").parse().ok().filter(|value: &f64| value.is_finite());
        ensure!(
            text.is_empty() || value.is_some() && self.1.len() >= start + width,
            "line {}: `{text}` is not a number that fills columns {} to {}; the file is damaged, or has lost its spaces",
            self.0,
            start + 1,
            start + width
        );
        Ok(value)
    }

    fn count(self, start: usize, width: usize) -> Result<usize> {
        let text = self.field(start, width);
        let count = if text.is_empty() { Some(0) } else { text.parse().ok() };
        count.with_context(|| {
            format!("line {}: `{text}` in column {} is not a count; the file is damaged", self.0, start + 1)
        })
    }

    /// From three columns. `None` for a satellite of another system.
    fn satellite(self, start: usize) -> Result<Option<Satellite>> {
        let number = self.field(start + 1, 2).parse().ok();
        Ok(match (&*self.field(start, 1).to_uppercase(), number) {
            ("" | "G", Some(number)) => Some(Satellite(System::Gps, number)),
            ("E", Some(number)) => Some(Satellite(System::Galileo, number)),
            ("R" | "C" | "J" | "S" | "I" | "T", Some(_)) => None,
            _ => bail!(
                "line {}: `{}` is not a satellite, such as G07; the file is damaged",
                self.0,
                self.field(start, 3)
            ),
        })
    }
}

struct File<'a> {
    is_version_2: bool,
    /// `O` for observations, `N` for ephemerides.
    kind: String,
    header: &'a [Line<'a>],
    body: &'a [Line<'a>],
}

/// Hands a file to `parse`, and puts its name before any error.
fn read<T>(path: &Path, parse: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let bytes = read_bytes(path, MAX_TEXT_BYTES)?;
    let split = || {
        ensure!(!matches!(bytes[..], [0x1f, 0x8b | 0x9d, ..] | [b'P', b'K', ..]), "it is compressed; unpack it first");
        // Names in the header come in any code page, and a byte of one is a column.
        let plain =
            || decode_text(&Vec::from_iter(bytes.iter().map(|&byte| if byte.is_ascii() { byte } else { b'?' })));
        let text = decode_text(&bytes).or_else(|_| plain())?.replace(|character: char| !character.is_ascii(), "?");
        check_lines(&text)?;
        let numbered = (1..).zip(text.trim_end_matches('\n').lines()).map(|(number, line)| Line(number, line));
        let lines = Vec::from_iter(numbered.skip_while(|line| line.1.trim().is_empty()));
        let first = *lines.first().context("it is empty")?;
        ensure!(!first.1.contains("COMPACT RINEX"), "it has Hatanaka's compression; expand it with crx2rnx");
        ensure!(
            first.has_label("RINEX VERSION / TYPE"),
            "line {} lacks `RINEX VERSION / TYPE` in column 61, so this is not RINEX; convert a receiver's log with RTKLIB's convbin",
            first.0
        );
        let version = first.field(0, 9).parse().unwrap_or(0.0);
        ensure!((2.0..4.0).contains(&version), "it is RINEX {}; convert it to version 2 or 3", first.field(0, 9));
        let end = lines.iter().position(|line| line.has_label("END OF HEADER"));
        let (header, body) = lines.split_at(1 + end.context("it has no `END OF HEADER`; the file was cut")?);
        parse(&File { is_version_2: version < 3.0, kind: first.field(20, 1).to_uppercase(), header, body })
    };
    split().with_context(|| path.display().to_string())
}

/// The epochs of a file of observations. Any other file adds to the ephemerides.
pub(crate) fn read_either(path: &Path, ephemerides: &mut Ephemerides) -> Result<Option<Vec<Epoch>>> {
    read(path, |file| match &*file.kind {
        "O" => observations::epochs_in(file).map(Some),
        _ => navigation::add_ephemerides(file, ephemerides).map(|()| None),
    })
}
