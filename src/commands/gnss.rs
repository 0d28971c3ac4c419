//! `noctule gnss`

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::{check_writable, write_atomic};
use noctule_data::{check_coverage, date_of, read_ephemerides, read_epochs, unix_time_s};
use noctule_geometry::{Geodetic, Matrix3, Point3, Vector3};
use noctule_localization::{SinglePoint, single_point};
use noctule_train::Monitor;
use rayon::prelude::*;
use serde_json::json;

use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A RINEX 2 or 3 file of observations
    observations: PathBuf,
    /// One or more RINEX files with that day's broadcast ephemerides
    #[arg(required = true)]
    ephemerides: Vec<PathBuf>,
    /// Lower satellites are not used
    #[arg(long, value_name = "DEGREES", default_value_t = 15.0)]
    mask: f64,
    /// Write each epoch's fix, as a sequence's gnss0/data.csv has them
    #[arg(short, long, value_name = "FILE.csv")]
    output: Option<PathBuf>,
}

pub fn run(
    Arguments { observations, ephemerides: paths, mask, output }: &Arguments,
    console: &Console,
) -> Result<Outcome> {
    ensure!((0.0..=80.0).contains(mask), "--mask must be 0 to 80 degrees");
    if let Some(path) = output {
        ensure!(noctule_configs::has_extension(path, "csv"), "{}: end the list's name in .csv", path.display());
        check_writable(path)?;
    }
    let (epochs, ephemerides) = (read_epochs(observations)?, read_ephemerides(paths)?);
    check_coverage(&epochs, &ephemerides).with_context(|| paths[0].display().to_string())?;
    if ephemerides.ionosphere.is_none() {
        console.note("note: the ephemerides have no model of the ionosphere, so heights are metres off by day");
    }
    let results: Vec<_> = epochs.par_iter().map(|epoch| single_point(epoch, &ephemerides, *mask)).collect();
    let mut failures = Vec::from_iter(results.iter().filter_map(|result| result.as_ref().err()));
    failures.sort();
    let reasons =
        Vec::from_iter(failures.chunk_by(|a, b| a == b).map(|same| format!("in {} epochs, {}", same.len(), same[0])));
    let fixes = Vec::from_iter(
        epochs.iter().zip(&results).filter_map(|(epoch, fix)| Some((epoch.gps_time_s, fix.as_ref().ok()?))),
    );
    if fixes.is_empty() {
        bail!("{} gives no fix: {}", observations.display(), reasons.join("; "));
    }
    reasons.iter().for_each(|reason| console.note(&format!("note: {reason}")));
    output.as_deref().map_or(Ok(()), |path| write_fixes(path, &fixes))?;
    Ok(summarise(&fixes, epochs.len()))
}

fn summarise(fixes: &[(f64, &SinglePoint)], epochs: usize) -> Outcome {
    let ((first_s, first), count) = (fixes[0], fixes.len() as f64);
    let mean = Point3::from(fixes.iter().map(|(_, fix)| fix.ecef_m.coords).sum::<Vector3<f64>>() / count);
    let place = Geodetic::from_ecef(&mean);
    let squares = fixes
        .iter()
        .map(|(_, fix)| place.enu_to_ecef().inverse_transform_point(&fix.ecef_m).coords.map(|metres| metres * metres));
    let ([latitude, longitude, height_m], scatter_m) =
        (place.to_degrees(), (squares.sum::<Vector3<f64>>() / count).map(f64::sqrt));
    let satellites = fixes.iter().map(|(_, fix)| fix.satellites.len()).sum::<usize>() as f64 / count;
    let rejected: usize = fixes.iter().map(|(_, fix)| fix.rejected.len()).sum();
    let ecef = |point: &Point3<f64>| format!("{:.3} {:.3} {:.3} m", point.x, point.y, point.z);
    let text = format!(
        "{count} fixes in {epochs} epochs, from {satellites:.1} satellites on average; {rejected} ranges rejected\n\
         first  ECEF {}, at {} GPS time\nmean   ECEF {}\n       {latitude:.8}°, {longitude:.8}°, {height_m:.2} m above the ellipsoid\n\
         scatter {:.2} m east, {:.2} m north, {:.2} m up",
        ecef(&first.ecef_m),
        date_of(first_s),
        ecef(&mean),
        scatter_m.x,
        scatter_m.y,
        scatter_m.z
    );
    let fields = json!({
        "ecef_m": mean.coords.as_slice(), "first_ecef_m": first.ecef_m.coords.as_slice(), "latitude_deg": latitude,
        "longitude_deg": longitude, "height_m": height_m, "scatter_m": scatter_m.as_slice(), "epochs": epochs,
        "fixes": fixes.len(), "satellites": satellites, "rejected_ranges": rejected,
    });
    Outcome::new(text, fields)
}

fn write_fixes(path: &Path, fixes: &[(f64, &SinglePoint)]) -> Result<()> {
    let mut text = "#time [s],latitude,longitude,height,horizontal deviation,vertical deviation\n".to_owned();
    for (gps_time_s, fix) in fixes {
        let place = Geodetic::from_ecef(&fix.ecef_m);
        let (axes, [latitude, longitude, height_m]) =
            (Matrix3::from(place.enu_to_ecef().rotation.to_rotation_matrix()), place.to_degrees());
        let variances = (axes.transpose() * fix.covariance * axes).diagonal();
        let (time_s, across_m, up_m) =
            (unix_time_s(*gps_time_s), variances.x.midpoint(variances.y).sqrt(), variances.z.sqrt());
        writeln!(text, "{time_s:.6},{latitude:.9},{longitude:.9},{height_m:.3},{across_m:.2},{up_m:.2}")?;
    }
    write_atomic(path, text.as_bytes())
}
