//! Gives each range file its time and its pose.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_geometry::Pose;

use super::description::Description;
use super::poses::{Poses, pose_at, read_matrix_file, read_poses};
use super::streams::{self, Entry, Key};
use super::text::{check_not_rounded, content_lines, finite_numbers, read_list, seconds};

/// A time for each entry, from its own stamp, the file of times, or else the rate.
///
/// A tracker reports a frame whose stamp is out of place, which sorting would hide. So with `allows_disorder`, the
/// entries go back to their lines, and such a time is NaN.
pub fn times_s(
    entries: &mut [Entry],
    description: &Description,
    allows_disorder: bool,
    notes: &mut Vec<String>,
) -> Result<Vec<f64>> {
    if allows_disorder {
        restore_lines(entries);
    }
    let mut listed_s = Vec::new();
    if let Some(path) = &description.times {
        for (line, content) in content_lines(&read_list(path)?) {
            match finite_numbers(content).as_deref() {
                Ok([stamp]) if allows_disorder || listed_s.last().is_none_or(|&last_s| last_s <= seconds(*stamp)) => {
                    listed_s.push(seconds(*stamp))
                }
                _ => bail!(
                    "{}, line {line}: write one time in seconds, none before the last, with a point as the decimal mark",
                    path.display()
                ),
            }
        }
        let (count, place) = (listed_s.len(), path.display());
        ensure!(count > 0, "{place} has no times; fill it, or remove it");
        check_not_rounded(path, listed_s.iter().copied())?;
        notes.extend(
            (count != entries.len()).then(|| {
                format!("{place} has {count} times for {} frames; line 1 is taken for frame 0", entries.len())
            }),
        );
    }
    let lines = line_numbers(entries, listed_s.len(), description);
    let time_s = |(entry, line): (&Entry, usize)| {
        // A list that ends early goes on at the usual rate.
        let (last, last_s) = listed_s.last().map_or((0, 0.0), |&last_s| (listed_s.len() - 1, last_s));
        entry
            .time_s
            .or(listed_s.get(line).copied())
            .unwrap_or_else(|| last_s + (line - last) as f64 / description.rate_hz)
    };
    let times_s = Vec::from_iter(entries.iter().zip(lines).map(time_s));
    let kept = times_s.iter().zip(in_order(&times_s));
    Ok(kept.map(|(&time_s, is_in_order)| if is_in_order || !allows_disorder { time_s } else { f64::NAN }).collect())
}

/// Unless most times would then be out of order, as in a list that was sorted by name.
fn restore_lines(entries: &mut [Entry]) {
    let mut by_line = entries.to_vec();
    by_line.sort_by_key(|entry| entry.line);
    let marks = in_order(&Vec::from_iter(by_line.iter().map(|entry| entry.time_s.unwrap_or(0.0))));
    if 2 * marks.into_iter().filter(|&is_in_order| is_in_order).count() > entries.len() {
        entries.swap_with_slice(&mut by_line);
    }
}

/// Marks the most times that rise from one to the next, so that a single wrong one spoils no others.
fn in_order(times_s: &[f64]) -> Vec<bool> {
    // For each length, the earliest end of a run that long; and for each time, the one before it in its run.
    let (mut ends, mut before) = (Vec::<usize>::new(), vec![None; times_s.len()]);
    for (place, &time_s) in times_s.iter().enumerate() {
        let length = ends.partition_point(|&end| times_s[end] < time_s);
        before[place] = ends[..length].last().copied();
        match ends.get_mut(length) {
            Some(end) if times_s[*end] == time_s => {}
            Some(end) => *end = place,
            None => ends.push(place),
        }
    }
    let mut marks = vec![false; times_s.len()];
    std::iter::successors(ends.last().copied(), |&place| before[place]).for_each(|place| marks[place] = true);
    marks
}

/// Which line of a file with `count` lines belongs to each entry: that of its frame number, unless
/// there is just one line for each.
fn line_numbers(entries: &[Entry], count: usize, description: &Description) -> Vec<usize> {
    let is_in_order = count == entries.len() && description.lidar_to_camera_0.is_none();
    let line = |(place, entry): (usize, &Entry)| match entry.key {
        Key::Number(number) if !is_in_order => number as usize,
        _ => place,
    };
    entries.iter().enumerate().map(line).collect()
}

/// A pose for each entry that has a usable one; at least one has.
pub fn poses(
    source: &Path,
    (entries, times_s): (&[Entry], &[f64]),
    description: &Description,
    notes: &mut Vec<String>,
) -> Result<Vec<Option<Pose>>> {
    let (place, frames, what) = (
        source.display(),
        entries.len(),
        if description.depth_units_per_m.is_some() { "depth images" } else { "scans" },
    );
    let mut advice = "name them as the frames are named".to_owned();
    let found: Vec<Option<Option<Pose>>> = if source.is_dir() || place.to_string().contains('*') && !source.is_file() {
        let files = streams::pair(entries, &streams::list(source, &["txt"], notes)?);
        files.iter().map(|path| path.as_deref().map(read_matrix_file).transpose()).collect::<Result<_>>()?
    } else {
        match read_poses(source)? {
            Poses::Timed(poses) => {
                let ((first_s, _), (last_s, _)) = (poses[0], poses[poses.len() - 1]);
                advice = format!(
                    "the poses run from {first_s} s to {last_s} s, and the frames from {} s to {} s",
                    times_s[0],
                    times_s[frames - 1]
                );
                let by_time = Vec::from_iter(times_s.iter().map(|&time_s| pose_at(&poses, time_s)));
                let are_whole = poses.iter().all(|(stamp, _)| stamp.fract() == 0.0);
                let by_number = Vec::from_iter(entries.iter().map(|entry| match entry.key {
                    Key::Number(number) if are_whole => pose_at(&poses, number as f64),
                    _ => None,
                }));
                let are_numbers = by_number.iter().flatten().count() > by_time.iter().flatten().count();
                notes.extend(are_numbers.then(|| format!("{place}: its times are taken for frame numbers")));
                if are_numbers { by_number } else { by_time }
            }
            Poses::Listed(poses) => {
                let counts = format!("{place} has {} poses for {frames} {what}", poses.len());
                ensure!(
                    poses.len() == frames || matches!(entries[0].key, Key::Number(_)),
                    "{counts}, whose names are not frame numbers; give a line for each, or a trajectory with times"
                );
                notes.extend(
                    (poses.len() != frames)
                        .then(|| format!("{counts}; frame 0 takes the first, frame 1 the second, and so on")),
                );
                advice = "line 1 is for frame 0".to_owned();
                line_numbers(entries, poses.len(), description)
                    .into_iter()
                    .map(|line| poses.get(line).copied())
                    .collect()
            }
        }
    };
    found
        .iter()
        .flatten()
        .flatten()
        .next()
        .with_context(|| format!("{place}: none of the {what} has a finite pose; {advice}"))?;
    for (reason, complaint) in [(None, "no pose"), (Some(None), "a pose that is not finite")] {
        let count = found.iter().filter(|pose| **pose == reason).count();
        notes.extend(
            (count > 0).then(|| format!("{place}: {count} of the {frames} {what} have {complaint}, and are left out")),
        );
    }
    notes.extend((2 * found.iter().flatten().count() < frames).then(|| format!("{place}: {advice}")));
    Ok(found.into_iter().map(Option::flatten).collect())
}
