//! Observation files: the pseudorange and the Doppler shift of L1 and E1.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_geometry::gnss::{Epoch, Satellite, Signal, System};

use super::time::gps_time_s;
use super::{File, LABEL_COLUMN, Line};

/// Each in order of preference.
const RANGE_CODES: [&str; 9] = ["C1C", "C1X", "C1B", "C1L", "C1S", "C1W", "C1P", "C1", "P1"];
const DOPPLER_CODES: [&str; 8] = ["D1C", "D1X", "D1B", "D1L", "D1S", "D1W", "D1P", "D1"];
/// A value and its two flags.
const VALUE_WIDTH: usize = 16;
const VALUES_PER_LINE_2: usize = 5;
const SATELLITES_PER_LINE_2: usize = 12;

/// Reads the epochs that have a GPS or Galileo pseudorange. There is at least one, and they are in order of time.
pub fn read_epochs(path: &Path) -> Result<Vec<Epoch>> {
    super::read(path, epochs_in)
}

pub(super) fn epochs_in(file: &File) -> Result<Vec<Epoch>> {
    ensure!(file.kind == "O", "it holds no observations; give the observations first, and then the ephemerides");
    let mut reader = Reader { file, rest: file.body, codes: HashMap::new() };
    reader.read_header(file.header)?;
    let mut epochs = Vec::<Epoch>::new();
    while let Some(&first) = reader.rest.split_off_first() {
        let Some(epoch) = reader.epoch(first)?.filter(|epoch| !epoch.signals.is_empty()) else { continue };
        let last_s = epochs.last().map_or(f64::MIN, |last| last.gps_time_s);
        ensure!(
            epoch.gps_time_s >= last_s,
            "line {}: the epoch is earlier than the one before; sort the file",
            first.0
        );
        // Files that were joined often repeat an epoch.
        epochs.extend((epoch.gps_time_s > last_s).then_some(epoch));
    }
    ensure!(!epochs.is_empty(), "it has no L1 pseudorange of GPS or Galileo, such as C1C; record those");
    Ok(epochs)
}

struct Reader<'a> {
    file: &'a File<'a>,
    rest: &'a [Line<'a>],
    /// By a system's letter. Version 2 has one list for all, under the empty name.
    codes: HashMap<String, Vec<String>>,
}

impl<'a> Reader<'a> {
    fn read_header(&mut self, lines: &[Line]) -> Result<()> {
        let mut system = String::new();
        for &line in lines {
            if line.has_label("# / TYPES OF OBSERV") || line.has_label("SYS / # / OBS TYPES") {
                if !line.field(0, 6).is_empty() {
                    system = line.field(0, 1).to_uppercase();
                    self.codes.remove(&system);
                }
                let codes = line.field(6, LABEL_COLUMN - 6).split_whitespace().map(str::to_uppercase);
                self.codes.entry(system.clone()).or_default().extend(codes);
            }
            let clock = line.field(48, 3).to_uppercase();
            ensure!(
                !line.has_label("TIME OF FIRST OBS") || ["", "GPS", "GAL", "QZS"].contains(&&*clock),
                "line {}: its times are in {clock}; convert the file to GPS time",
                line.0
            );
            ensure!(
                !(line.has_label("SYS / SCALE FACTOR") && line.count(2, 4)? > 1),
                "line {}: its values are scaled; convert the file without a scale factor",
                line.0
            );
        }
        ensure!(!self.codes.is_empty(), "the header does not list the types of observation; the file is damaged");
        Ok(())
    }

    /// `None` for a record that holds something else.
    fn epoch(&mut self, first: Line<'a>) -> Result<Option<Epoch>> {
        if first.1.trim().is_empty() {
            return Ok(None);
        }
        let flag_column = if self.file.is_version_2 { 28 } else { 31 };
        ensure!(
            self.file.is_version_2 || first.1.starts_with('>'),
            "line {}: an epoch must start here, with `>`; the count of the one before is wrong",
            first.0
        );
        let (flag, count) = (first.count(flag_column, 1)?, first.count(flag_column + 1, 3)?);
        if (2..=5).contains(&flag) {
            let lines = self.take(count, first)?;
            return self.read_header(lines).map(|()| None);
        }
        let gps_time_s = gps_time_s(first, 1, flag_column - 2)?;
        let mut signals =
            if self.file.is_version_2 { self.signals_2(first, count)? } else { self.signals_3(first, count)? };
        signals.sort_by_key(|signal| signal.satellite);
        signals.dedup_by_key(|signal| signal.satellite);
        Ok((flag < 2).then_some(Epoch { gps_time_s, signals }))
    }

    fn signals_2(&mut self, first: Line<'a>, count: usize) -> Result<Vec<Signal>> {
        let lists = [&[first], self.take(count.saturating_sub(1) / SATELLITES_PER_LINE_2, first)?].concat();
        let (length, mut signals) = (self.codes.get("").map_or(0, Vec::len).div_ceil(VALUES_PER_LINE_2), Vec::new());
        for place in 0..count {
            let satellite = lists[place / SATELLITES_PER_LINE_2].satellite(32 + 3 * (place % SATELLITES_PER_LINE_2))?;
            // The file's last lines are blank, and so gone, if its last values are missing.
            let lines = self.take(if place + 1 == count { length.min(self.rest.len()) } else { length }, first)?;
            let value = |index: usize| {
                let line = lines.get(index / VALUES_PER_LINE_2);
                line.map_or(Ok(None), |line| line.number(index % VALUES_PER_LINE_2 * VALUE_WIDTH, VALUE_WIDTH - 2))
            };
            if let Some((satellite, codes)) = satellite.zip(self.codes.get("")) {
                signals.extend(signal(satellite, codes, value)?);
            }
        }
        Ok(signals)
    }

    fn signals_3(&mut self, first: Line<'a>, count: usize) -> Result<Vec<Signal>> {
        let mut signals = Vec::new();
        for line in self.take(count, first)? {
            let Some(satellite) = line.satellite(0)? else { continue };
            let Some(codes) = self.codes.get(if satellite.0 == System::Gps { "G" } else { "E" }) else {
                bail!("line {}: the header lists no types of observation for {satellite}; the file is damaged", line.0)
            };
            signals.extend(signal(satellite, codes, |index| line.number(3 + index * VALUE_WIDTH, VALUE_WIDTH - 2))?);
        }
        Ok(signals)
    }

    fn take(&mut self, count: usize, first: Line) -> Result<&'a [Line<'a>]> {
        let cut = || format!("line {}: the file ends within this epoch; remove it from here on", first.0);
        self.rest.split_off(..count).with_context(cut)
    }
}

/// `value` reads the observation at an index of `codes`. Zero stands for none.
fn signal(
    satellite: Satellite,
    codes: &[String],
    value: impl Fn(usize) -> Result<Option<f64>>,
) -> Result<Option<Signal>> {
    let best = |wanted: &[&str]| {
        let indices = wanted.iter().filter_map(|wanted| codes.iter().position(|code| code == wanted));
        indices.filter_map(|index| value(index).transpose()).find(|found| !matches!(found, Ok(0.0))).transpose()
    };
    let doppler_hz = best(&DOPPLER_CODES)?;
    Ok(best(&RANGE_CODES)?.map(|pseudorange_m| Signal::new(satellite, pseudorange_m, doppler_hz)))
}
