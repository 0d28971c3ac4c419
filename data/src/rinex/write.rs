//! Writes RINEX 3.04, for the simulator.

use std::fmt::Write;
use std::path::Path;

use anyhow::Result;
use noctule_configs::write_atomic;
use noctule_geometry::gnss::{Ephemerides, Ephemeris, Epoch, System, WEEK_S};

use super::navigation::VALUE_WIDTH;
use super::time::calendar;

/// Galileo's data sources: I/NAV on E1, with the clock of E1 and E5b.
const INAV: f64 = 513.0;

pub fn write_epochs(path: &Path, epochs: &[Epoch]) -> Result<()> {
    let types = ["G", "E"].map(|system| (format!("{system}    2 C1C D1C"), "SYS / # / OBS TYPES"));
    let mut text = header("OBSERVATION DATA", &types);
    for Epoch { gps_time_s, signals } in epochs {
        writeln!(text, "> {}0  0{:3}", calendar(*gps_time_s).strftime("%Y %m %d %H %M %S.%6f"), signals.len())?;
        for signal in signals {
            let doppler = signal.doppler_hz.map_or(String::new(), |doppler_hz| format!("  {doppler_hz:14.3}"));
            writeln!(text, "{}{:14.3}{doppler}", signal.satellite, signal.pseudorange_m)?;
        }
    }
    write_atomic(path, text.as_bytes())
}

pub fn write_ephemerides(path: &Path, ephemerides: &Ephemerides) -> Result<()> {
    let terms = ephemerides.ionosphere.iter().flat_map(|model| [("GPSA", model.alpha), ("GPSB", model.beta)]);
    let lines = terms.map(|(name, terms)| (format!("{name} {}", numbers(&terms, 12)), "IONOSPHERIC CORR"));
    let mut text = header("N: GNSS NAV DATA", &Vec::from_iter(lines));
    for own in ephemerides.iter() {
        let date = calendar(own.clock_time_s).strftime("%Y %m %d %H %M %S");
        writeln!(text, "{} {date}{}", own.satellite, numbers(&own.clock, VALUE_WIDTH))?;
        orbit_rows(own).iter().try_for_each(|row| writeln!(text, "    {}", numbers(row, VALUE_WIDTH)))?;
    }
    write_atomic(path, text.as_bytes())
}

fn orbit_rows(own: &Ephemeris) -> [[f64; 4]; 7] {
    let (in_week_s, is_gps) = (own.orbit_time_s.rem_euclid(WEEK_S), own.satellite.0 == System::Gps);
    let ([cuc, cus], [crc, crs], [cic, cis]) =
        (own.latitude_harmonics_rad, own.radius_harmonics_m, own.inclination_harmonics_rad);
    [
        [1.0, crs, own.extra_motion_rad_per_s, own.mean_anomaly_rad],
        [cuc, own.eccentricity, cus, own.major_axis_m.sqrt()],
        [in_week_s, cic, own.node_rad, cis],
        [own.inclination_rad, crc, own.perigee_rad, own.node_rad_per_s],
        [own.inclination_rad_per_s, if is_gps { 1.0 } else { INAV }, (own.orbit_time_s / WEEK_S).floor(), 0.0],
        [own.accuracy_m, f64::from(!own.is_healthy), own.group_delay_s, if is_gps { 1.0 } else { own.group_delay_s }],
        [in_week_s, 4.0, 0.0, 0.0],
    ]
}

fn header(kind: &str, lines: &[(String, &str)]) -> String {
    let first = [
        (format!("     3.04           {kind:20}M"), "RINEX VERSION / TYPE"),
        ("noctule".to_owned(), "PGM / RUN BY / DATE"),
    ];
    let all = [&first, lines, &[(String::new(), "END OF HEADER")]].concat();
    all.iter().map(|(content, label)| format!("{content:60}{label}\n")).collect()
}

/// Fortran's exponents have a sign and two digits.
fn numbers(values: &[f64], width: usize) -> String {
    let number = |value: &f64| {
        let text = format!("{value:.*E}", width - 7);
        let (digits, exponent) = text.split_once('E').unwrap_or((&text, "0"));
        format!("{digits:>0$}E{1:+03}", width - 4, exponent.parse::<i32>().unwrap_or_default())
    };
    values.iter().map(number).collect()
}
