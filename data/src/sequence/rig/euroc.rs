//! The layout of the EuRoC MAV dataset (Burri et al.): a folder for each sensor.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_geometry::{ImuSample, Pose, Rig, Track, Up};

use super::table::{Form, columns, read_lines};
use super::yaml::SensorFile;
use super::{Exposure, GnssLog, RigOptions, RigSequence, Source, check_overlap};
use crate::files::{self, IMAGE_EXTENSIONS, Store::Disk};
use crate::sequence::text::is_separator;

pub const TRUTH: &str = "state_groundtruth_estimate0";
/// The two cameras' images are of one moment within this.
const SAME_MOMENT_S: f64 = 0.002;
/// The IMU has a gap where it misses this many samples.
const GAP_SAMPLES: f64 = 5.0;
const IMAGES: Form = Form { names: "name", wrong_titles: &[], most_hz: 500.0, repeats: false };
const TRACKS: Form = Form { names: "id,x,y", wrong_titles: &["x", "y", "u", "v"], most_hz: 500.0, repeats: true };
const SAMPLES: Form = Form { names: "wx,wy,wz,ax,ay,az", wrong_titles: &["a", "lin"], most_hz: 1e4, repeats: false };

pub fn root_in(folder: &Path) -> Option<PathBuf> {
    [folder.to_owned()]
        .into_iter()
        .chain(Disk.find(folder, &["mav0"]))
        .find(|root| Disk.find(root, &["cam0"]).is_some())
}

pub fn open(name: &Path, root: &Path, options: &RigOptions) -> Result<RigSequence> {
    let sensor = |name: &str, is_left_out: bool| Disk.find(root, &[name]).filter(|_| !is_left_out);
    let (first, mut rig, mut notes) = (sensor("cam0", false).unwrap_or_default(), Rig::default(), Vec::new());
    rig.cameras.push(SensorFile::read(&first)?.camera()?);
    let (mut frames, first_to_base) = (exposures(&first, &mut notes)?, rig.cameras[0].camera_to_body);
    if let Some(second) = sensor("cam1", options.without_stereo) {
        rig.cameras.push(SensorFile::read(&second)?.camera()?);
        let others = exposures(&second, &mut notes)?;
        add_second(&mut frames, &others, &second, &mut notes)?;
    }
    // The files place all sensors on a base of their own, and our body is the IMU.
    let (mut imu, mut base_to_body) = (Vec::new(), Pose::identity());
    if let Some(folder) = sensor("imu0", options.without_imu) {
        let file = SensorFile::read(&folder)?;
        (rig.imu, base_to_body) = (Some(file.imu_noise()?), file.placement()?.inverse());
        imu = read_imu(&data_file(&folder), &frames, options.imu_ahead_s, &mut notes)?;
    }
    rig.cameras.iter_mut().for_each(|camera| camera.camera_to_body = base_to_body * camera.camera_to_body);
    let mut gnss = GnssLog::default();
    if let Some(folder) = sensor("gnss0", options.without_gnss) {
        let antenna_to_base;
        (gnss, antenna_to_base) = GnssLog::read(&folder, &frames, &mut notes)?;
        rig.antenna_m = (base_to_body * antenna_to_base).translation.vector;
    }
    let truth = sensor(TRUTH, false).map(|folder| {
        let to_base = SensorFile::find(&folder)?.map_or(Ok(Pose::identity()), |file| file.placement())?;
        anyhow::Ok(super::Truth::File(data_file(&folder), to_base.inv_mul(&first_to_base)))
    });
    let (posed_camera_to_body, truth) = (rig.cameras[0].camera_to_body, truth.transpose()?);
    let sources = Disk.subfolders(root)?.iter().filter_map(|folder| Disk.entries(folder).ok()).flatten().collect();
    Ok(RigSequence {
        name: name.to_owned(),
        rig,
        frames,
        imu,
        gnss,
        posed_camera_to_body,
        truth,
        sources,
        up: Up::Z,
        notes,
    })
}

pub fn data_file(folder: &Path) -> PathBuf {
    Disk.find(folder, &["data.csv"]).unwrap_or(folder.join("data.csv"))
}

fn exposures(folder: &Path, notes: &mut Vec<String>) -> Result<Vec<Exposure>> {
    if let Some(path) = Disk.find(folder, &["tracks.csv"]).filter(|_| !data_file(folder).exists()) {
        return read_tracks(&path);
    }
    let (list, images) = (data_file(folder), Disk.files_in(folder, "data", &IMAGE_EXTENSIONS)?);
    let by_stem: HashMap<String, &PathBuf> = images.iter().map(|path| (files::stem(path), path)).collect();
    let listed = read_lines(&list, &IMAGES, |time_s, name| {
        let name = PathBuf::from(name.trim_matches(is_separator).trim_matches('"').replace('\\', "/"));
        ensure!(name.extension().is_some(), "write the time in nanoseconds, and then the image's name");
        Ok((time_s, by_stem.get(&files::stem(&name))))
    })?;
    let frames = Vec::from_iter(listed.iter().enumerate().filter_map(|(number, &(time_s, path))| {
        Some(Exposure { time_s, number, source: Source::Images(path?.to_path_buf().into(), None) })
    }));
    let (place, missing) = (list.display(), listed.len() - frames.len());
    ensure!(!frames.is_empty(), "{place}: none of its images is in the folder `data` beside it");
    notes.extend(
        (missing > 0).then(|| format!("{place}: {missing} of its files are missing; using the other {}", frames.len())),
    );
    Ok(frames)
}

fn read_tracks(path: &Path) -> Result<Vec<Exposure>> {
    let mut seen = HashSet::new();
    let rows = read_lines(path, &TRACKS, |time_s, rest| {
        let [id, x, y] = columns(rest, TRACKS.names)?;
        ensure!(id.fract() == 0.0 && (0.0..1e15).contains(&id), "the id must be a whole number from 0 to 10^15");
        ensure!(
            seen.insert((time_s.to_bits(), id as u64)),
            "the id {id} is given twice for one time; keep one, and save the times with all their digits"
        );
        Ok((time_s, Track { id: id as u64, pixel: [x as f32, y as f32], right_pixel: None }))
    })?;
    let frames = rows.chunk_by(|a, b| a.0 == b.0).enumerate().map(|(number, rows)| Exposure {
        time_s: rows[0].0,
        number,
        source: Source::Tracks(rows.iter().map(|(_, track)| *track).collect()),
    });
    Ok(frames.collect())
}

fn add_second(frames: &mut [Exposure], others: &[Exposure], folder: &Path, notes: &mut Vec<String>) -> Result<()> {
    let mut missing = 0;
    for Exposure { time_s, source, .. } in frames.iter_mut() {
        let next = others.get(others.partition_point(|other| other.time_s < *time_s - SAME_MOMENT_S));
        match (source, next.filter(|other| other.time_s <= *time_s + SAME_MOMENT_S).map(|other| &other.source)) {
            (Source::Images(_, right), Some(Source::Images(path, _))) => *right = Some(path.clone()),
            (Source::Tracks(tracks), Some(Source::Tracks(others))) => {
                let pixels: HashMap<_, _> = others.iter().map(|other| (other.id, other.pixel)).collect();
                tracks.iter_mut().for_each(|track| track.right_pixel = pixels.get(&track.id).copied());
            }
            _ => missing += 1,
        }
    }
    let (place, count) = (folder.display(), frames.len());
    ensure!(
        missing < count,
        "{place}: the cameras are not synchronised, since it has no frame within 2 ms of cam0's; set sensors.stereo=false"
    );
    notes.extend((missing > 0).then(|| format!("{place} has nothing for {missing} of the {count} frames")));
    Ok(())
}

fn read_imu(path: &Path, frames: &[Exposure], ahead_s: f64, notes: &mut Vec<String>) -> Result<Vec<ImuSample>> {
    let samples = read_lines(path, &SAMPLES, |time_s, rest| {
        let [wx, wy, wz, ax, ay, az] = columns(rest, SAMPLES.names)?;
        Ok(ImuSample { time_s, rate_rad_per_s: [wx, wy, wz].into(), force_m_per_s2: [ax, ay, az].into() })
    })?;
    let span_s = [samples[0], samples[samples.len() - 1]].map(|sample| sample.time_s - ahead_s);
    check_overlap(path, span_s, frames, "set `imu_ahead_s` to the difference")?;
    let silent_s = (span_s[0] - frames[0].time_s).max(0.0) + (frames[frames.len() - 1].time_s - span_s[1]).max(0.0);
    notes.extend(
        (silent_s > 0.5)
            .then(|| format!("{}: the IMU starts late or ends early, and misses {silent_s:.1} s", path.display())),
    );
    let mut steps = Vec::from_iter(samples.array_windows().map(|[from, to]| (to.time_s - from.time_s, from.time_s)));
    steps.sort_by(|a, b| b.0.total_cmp(&a.0));
    let usual_s = steps.get(steps.len() / 2).with_context(|| format!("{} has only one sample", path.display()))?.0;
    let (gaps, (longest_s, at_s)) = (steps.partition_point(|step| step.0 > GAP_SAMPLES * usual_s), steps[0]);
    notes.extend((gaps > 0).then(|| {
        format!("{}: the IMU has {gaps} gaps, the longest of {longest_s:.2} s at {at_s:.3} s", path.display())
    }));
    Ok(samples)
}
