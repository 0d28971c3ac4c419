//! A sequence's `gnss0` folder: RINEX files, or a list of fixes.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_geometry::gnss::{Ephemerides, Epoch, PositionFix};
use noctule_geometry::{Geodetic, Pose};

use super::euroc::data_file;
use super::table::{Form, columns, read_lines};
use super::yaml::SensorFile;
use super::{Exposure, check_overlap};
use crate::files::{self, Store::Disk};
use crate::rinex::{check_coverage, read_either, unix_time_s};

/// Horizontal and vertical, for fixes that state none.
pub const USUAL_DEVIATIONS_M: [f64; 2] = [2.0, 4.0];
const FIXES: Form = Form {
    names: "latitude,longitude,height[,horizontal deviation,vertical deviation]",
    wrong_titles: &["lon", "lng", "h", "alt"],
    most_hz: 200.0,
    repeats: false,
};

/// What a receiver has recorded. Times are on the cameras' clock, and in order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GnssLog {
    /// Its raw measurements.
    pub epochs: Vec<(f64, Epoch)>,
    /// What goes with them.
    pub ephemerides: Ephemerides,
    /// Its own positions, if it has no raw measurements.
    pub fixes: Vec<(f64, PositionFix)>,
    /// That of the frame that the trajectory is to be in, if the sequence names one.
    pub origin: Option<Geodetic>,
}

impl GnssLog {
    /// Also returns where the antenna is.
    pub(super) fn read(folder: &Path, frames: &[Exposure], notes: &mut Vec<String>) -> Result<(Self, Pose)> {
        let (mut log, mut antenna, mut ahead_s) = (Self::default(), Pose::identity(), 0.0);
        if let Some(file) = SensorFile::find(folder)? {
            antenna = file.placement()?;
            if file.numbers("ahead_s")?.is_some() {
                [ahead_s] = file.exactly("ahead_s", "one number of seconds")?;
            }
            if file.numbers("origin")?.is_some() {
                let origin = Geodetic::from_degrees(file.exactly("origin", "[latitude, longitude, height]")?);
                log.origin = Some(origin.with_context(|| file.problem("origin", "must be in degrees and metres"))?);
            }
        }
        let mut observations = Vec::new();
        for path in Disk
            .entries(folder)?
            .into_iter()
            .filter(|path| is_named_as_rinex(path) && !path.with_extension("").is_file())
        {
            observations.extend(read_either(&path, &mut log.ephemerides)?);
        }
        let times_s: Vec<f64> = if observations.is_empty() {
            ensure!(
                data_file(folder).exists(),
                "{} has neither RINEX observations nor a data.csv of fixes",
                folder.display()
            );
            log.fixes = read_lines(&data_file(folder), &FIXES, |time_s, rest| Ok((time_s - ahead_s, fix(rest)?)))?;
            log.fixes.iter().map(|(time_s, _)| *time_s).collect()
        } else {
            observations.sort_by(|a, b| a[0].gps_time_s.total_cmp(&b[0].gps_time_s));
            let epochs = Vec::from_iter(observations.into_iter().flatten());
            ensure!(
                epochs.is_sorted_by_key(|epoch| epoch.gps_time_s),
                "{} has observations that overlap in time; keep only the robot's own",
                folder.display()
            );
            check_coverage(&epochs, &log.ephemerides).with_context(|| folder.display().to_string())?;
            let flaw = "the ephemerides have no model of the ionosphere, so heights are metres off by day";
            notes.extend(log.ephemerides.ionosphere.is_none().then(|| format!("{}: {flaw}", folder.display())));
            log.epochs = epochs.into_iter().map(|epoch| (unix_time_s(epoch.gps_time_s) - ahead_s, epoch)).collect();
            log.epochs.iter().map(|(time_s, _)| *time_s).collect()
        };
        check_overlap(
            folder,
            [times_s[0], times_s[times_s.len() - 1]],
            frames,
            "put the difference into its sensor.yaml as `ahead_s`",
        )?;
        Ok((log, antenna))
    }
}

/// By a long name's ending, or a short one's such as `21o`. Packed files count, so that they get their error,
/// unless the unpacked one is there too.
fn is_named_as_rinex(path: &Path) -> bool {
    let ending = files::name(path).rsplit('.').next().unwrap_or_default().to_owned();
    let is_short = matches!(ending.as_bytes(), [b'0'..=b'9', b'0'..=b'9', b'o' | b'n' | b'p' | b'l' | b'd']);
    is_short || ["rnx", "obs", "nav", "crx", "gz", "z"].contains(&&*ending)
}

fn fix(rest: &str) -> Result<PositionFix> {
    let names = FIXES.names;
    let (place, deviation_m) = match columns::<5>(rest, names) {
        Ok([place @ .., across_m, up_m]) => (place, [across_m, up_m]),
        Err(_) => (columns(rest, names)?, USUAL_DEVIATIONS_M),
    };
    ensure!(
        deviation_m.iter().all(|deviation_m| (1e-4..1e4).contains(deviation_m)),
        "the deviations must be from 0.0001 to 10,000 m"
    );
    Ok(PositionFix {
        place: Geodetic::from_degrees(place)
            .context("give latitude and longitude in degrees, and the height in metres")?,
        deviation_m,
    })
}
