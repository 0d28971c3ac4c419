//! Navigation files: the ephemerides, and the ionosphere's model.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_geometry::gnss::{Ephemerides, Ephemeris, Epoch, Klobuchar, Satellite, System, WEEK_S};

use super::time::{date_of, gps_time_s};
use super::{File, Line};

pub const VALUE_WIDTH: usize = 19;
const RECORD_LINES: usize = 8;
/// Galileo's data sources: set if the clock is that of E1 with E5a, rather than with E5b.
const E5A_CLOCK: u32 = 1 << 8;

/// Reads the GPS and Galileo ephemerides of one or more files.
pub fn read_ephemerides(paths: &[impl AsRef<Path>]) -> Result<Ephemerides> {
    let mut all = Ephemerides::default();
    for path in paths {
        super::read(path.as_ref(), |file| add_ephemerides(file, &mut all))?;
    }
    Ok(all)
}

pub(super) fn add_ephemerides(file: &File, all: &mut Ephemerides) -> Result<()> {
    ensure!(file.kind != "O", "it holds observations; give a navigation file of the same day");
    all.ionosphere = ionosphere(file.header)?.or(all.ionosphere);
    let lines = Vec::from_iter(file.body.iter().copied().filter(|line| !line.1.trim().is_empty()));
    for record in lines.chunk_by(|_, next| next.field(0, 3).is_empty()) {
        if let Some(satellite) = satellite_of(record[0], file)? {
            all.insert(ephemeris(satellite, record, if file.is_version_2 { 3 } else { 4 })?);
        }
    }
    Ok(())
}

/// Fails unless some satellite of these epochs has an ephemeris for its time.
pub fn check_coverage(epochs: &[Epoch], ephemerides: &Ephemerides) -> Result<()> {
    let is_covered =
        |epoch: &Epoch| epoch.signals.iter().any(|signal| ephemerides.at(signal.satellite, epoch.gps_time_s).is_some());
    if epochs.iter().any(is_covered) {
        return Ok(());
    }
    let span = |times_s: Vec<f64>| match [f64::min, f64::max].map(|outer| times_s.iter().copied().reduce(outer)) {
        [Some(first_s), Some(last_s)] => format!("run from {} to {}", date_of(first_s), date_of(last_s)),
        _ => "have nothing of GPS or Galileo".to_owned(),
    };
    bail!(
        "there is no ephemeris for the day: the observations {}, and the ephemerides {}; get that day's broadcast file",
        span(epochs.iter().map(|epoch| epoch.gps_time_s).collect()),
        span(ephemerides.iter().map(|ephemeris| ephemeris.orbit_time_s).collect())
    )
}

fn ionosphere(header: &[Line]) -> Result<Option<Klobuchar>> {
    let terms = |label_2: &str, name_3: &str| {
        let found = header.iter().find_map(|&line| {
            let is_3 = line.has_label("IONOSPHERIC CORR") && line.field(0, 4).eq_ignore_ascii_case(name_3);
            (is_3 || line.has_label(label_2)).then_some((line, if is_3 { 5 } else { 2 }))
        });
        let Some((line, start)) = found else { return anyhow::Ok(None) };
        let [a, b, c, d] = [0, 1, 2, 3].map(|place| line.number(start + 12 * place, 12));
        Ok(Some([a?, b?, c?, d?].map(Option::unwrap_or_default)))
    };
    Ok(terms("ION ALPHA", "GPSA")?.zip(terms("ION BETA", "GPSB")?).map(|(alpha, beta)| Klobuchar { alpha, beta }))
}

/// A file of version 2 holds one system, and gives only the number.
fn satellite_of(first: Line, file: &File) -> Result<Option<Satellite>> {
    let system = match &*file.kind {
        _ if !file.is_version_2 => return first.satellite(0),
        "N" => System::Gps,
        "E" | "L" => System::Galileo,
        _ => return Ok(None),
    };
    Ok(Some(Satellite(system, first.count(0, 2)? as u8)))
}

fn ephemeris(satellite: Satellite, record: &[Line], indent: usize) -> Result<Ephemeris> {
    let (first, count) = (record[0], record.len());
    ensure!(
        count == RECORD_LINES,
        "line {}: the ephemeris of {satellite} has {count} lines instead of {RECORD_LINES}; remove it",
        first.0
    );
    let spare = |row: usize, column: usize| record[row].number(indent + column * VALUE_WIDTH, VALUE_WIDTH);
    let at = |row: usize, column: usize| {
        spare(row, column)?
            .with_context(|| format!("line {}: value {} is missing; remove this ephemeris", record[row].0, column + 1))
    };
    let (mut own, is_gps) = (Ephemeris::default(), satellite.0 == System::Gps);
    own.satellite = satellite;
    own.clock_time_s = gps_time_s(first, indent - 1, VALUE_WIDTH + 1)?;
    own.clock = [at(0, 1)?, at(0, 2)?, at(0, 3)?];
    (own.extra_motion_rad_per_s, own.mean_anomaly_rad) = (at(1, 2)?, at(1, 3)?);
    (own.eccentricity, own.major_axis_m) = (at(2, 1)?, at(2, 3)?.powi(2));
    // Some writers give the week modulo 1,024, so it is taken from the clock's date.
    let in_week_s = at(3, 0)?;
    own.orbit_time_s = in_week_s + WEEK_S * ((own.clock_time_s - in_week_s) / WEEK_S).round();
    (own.node_rad, own.node_rad_per_s, own.perigee_rad) = (at(3, 2)?, at(4, 3)?, at(4, 2)?);
    (own.inclination_rad, own.inclination_rad_per_s) = (at(4, 0)?, at(5, 0)?);
    own.latitude_harmonics_rad = [at(2, 0)?, at(2, 2)?];
    own.radius_harmonics_m = [at(4, 1)?, at(1, 1)?];
    own.inclination_harmonics_rad = [at(3, 1)?, at(3, 3)?];
    let has_e5b_clock = !is_gps && at(5, 1)? as u32 & E5A_CLOCK == 0;
    own.group_delay_s = spare(6, if has_e5b_clock { 3 } else { 2 })?.unwrap_or_default();
    own.accuracy_m = at(6, 0)?;
    let is_an_orbit = (1e7..5e7).contains(&own.major_axis_m) && (0.0..0.5).contains(&own.eccentricity);
    own.is_healthy = at(6, 1)? == 0.0 && own.accuracy_m >= 0.0 && is_an_orbit;
    Ok(own)
}
