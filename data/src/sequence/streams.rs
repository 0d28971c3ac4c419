//! A sequence's files of one kind, and which of them belong together.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use noctule_configs::has_extension;

use super::text::{LEAST_FINE_STAMP, check_not_rounded, content_lines, is_separator, numbers, read_list, seconds};
use crate::files::{self, Store::Disk};

/// Files belong together if their stamps are nearer than this, as in TUM's tools.
pub const MOST_APART_S: f64 = 0.02;

#[derive(Clone, Debug)]
pub struct Entry {
    pub path: PathBuf,
    /// The frame's number, or else what tells the file's name from the others.
    pub key: Key,
    pub time_s: Option<f64>,
    /// Its line, if it is from a text file.
    pub line: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Number(u64),
    Name(String),
}

/// Lists a folder, a pattern with one `*` in its last part, or a text file of `time path` lines.
/// The result is in order, and never empty.
pub fn list(source: &Path, extensions: &[&str], notes: &mut Vec<String>) -> Result<Vec<Entry>> {
    let (name, folder) = (files::name(source), folder_of(source));
    let is_text = !name.contains('*') && (has_extension(source, "txt") || has_extension(source, "csv"));
    let mut entries = if let Some((start, end)) = name.split_once('*') {
        let entry_of = |path: PathBuf| {
            // Images are often converted, so any ending of the right kind will do.
            let (whole, stem) = (files::name(&path), files::stem(&path));
            let varying =
                whole.strip_suffix(end).or(stem.strip_suffix(end.rsplit_once('.').map_or(end, |(before, _)| before)))?;
            Some((varying.strip_prefix(start)?.to_owned(), path))
        };
        named(Disk.with_extension(folder, extensions)?.into_iter().filter_map(entry_of).collect())?
    } else if is_text {
        listed(source, extensions, notes)?
    } else {
        named(Disk.with_extension(source, extensions)?.into_iter().map(|path| (files::stem(&path), path)).collect())?
    };
    ensure!(!entries.is_empty(), "{} leads to no .{} files", source.display(), extensions.join(" or ."));
    entries.sort_by_cached_key(|entry| natural_order(&files::stem(&entry.path)));
    entries.sort_by(|a, b| a.time_s.unwrap_or(0.0).total_cmp(&b.time_s.unwrap_or(0.0)));
    Ok(entries)
}

/// Puts `2_a` before `10_a`, by padding every number.
fn natural_order(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    runs.flat_map(|run| {
        [&vec![b'0'; if run[0].is_ascii_digit() { 30usize.saturating_sub(run.len()) } else { 0 }], run].concat()
    })
    .collect()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn named(files: Vec<(String, PathBuf)>) -> Result<Vec<Entry>> {
    let is_stamp = |name: &str| {
        name.parse::<f64>().ok().filter(|stamp| stamp.is_finite() && (name.contains('.') || *stamp >= LEAST_FINE_STAMP))
    };
    let are_stamps = files.iter().all(|(name, _)| is_stamp(name).is_some());
    // `depth_7` and `color_007` are both frame 7, as long as the number is all that varies in a stream.
    let numbered = |name: &str| {
        let end = name.rfind(|character: char| character.is_ascii_digit())? + 1;
        let start = name[..end].trim_end_matches(|character: char| character.is_ascii_digit()).len();
        Some((name[start..end].parse::<u64>().ok()?, format!("{}*{}", &name[..start], &name[end..])))
    };
    let shape = files.first().and_then(|(name, _)| numbered(name)).map(|(_, shape)| shape);
    let are_numbered =
        !are_stamps && files.iter().all(|(name, _)| numbered(name).is_some_and(|(_, own)| Some(own) == shape));

    let (mut entries, mut paths) = (Vec::new(), HashMap::new());
    for (name, path) in files {
        let key =
            numbered(&name).filter(|_| are_numbered).map_or(Key::Name(name.clone()), |(number, _)| Key::Number(number));
        if let Some(other) = paths.insert(key.clone(), path.clone()) {
            bail!("{} and {} are the same frame; keep one", other.display(), path.display());
        }
        entries.push(Entry { path, key, time_s: is_stamp(&name).filter(|_| are_stamps).map(seconds), line: None });
    }
    Ok(entries)
}

fn listed(list: &Path, extensions: &[&str], notes: &mut Vec<String>) -> Result<Vec<Entry>> {
    let (text, mut entries, mut missing) = (read_list(list)?, Vec::new(), 0);
    let mut folders = HashMap::<PathBuf, HashMap<String, PathBuf>>::new();
    for (place, (line, content)) in content_lines(&text).enumerate() {
        let (stamp, name) = content.split_once(is_separator).unwrap_or((content, ""));
        let name = name.trim_matches(is_separator).trim_matches('"').replace('\\', "/");
        let time_s = match numbers(stamp).as_deref() {
            Ok([stamp]) if stamp.is_finite() && Path::new(&name).extension().is_some() => seconds(*stamp),
            Err(_) if place == 0 && !content.contains('.') => continue,
            _ => bail!(
                "{}, line {line}: write a time in seconds and then a file, as in `1305031229.53 rgb/1.png`",
                list.display()
            ),
        };
        let path = folder_of(list).join(&name);
        ensure!(
            name.split_once(is_separator).is_none_or(|(first, _)| first.trim_end_matches('"').parse::<f64>().is_err())
                || path.exists(),
            "{}, line {line}: there is a second number after the time; the decimal mark must be a point",
            list.display()
        );
        let by_stem = folders.entry(folder_of(&path).to_owned()).or_insert_with_key(|folder| {
            let folder = Disk.find(folder_of(folder), &[&files::name(folder)]).unwrap_or(folder.clone());
            Disk.with_extension(&folder, extensions)
                .unwrap_or_default()
                .into_iter()
                .map(|path| (files::stem(&path), path))
                .collect()
        });
        match Some(&path).filter(|path| path.is_file()).or(by_stem.get(&files::stem(&path))) {
            Some(found) => entries.push(Entry {
                path: found.clone(),
                key: Key::Name(files::stem(found)),
                time_s: Some(time_s),
                line: Some(line),
            }),
            None => missing += 1,
        }
    }
    check_not_rounded(list, entries.iter().filter_map(|entry| entry.time_s))?;
    notes.extend(
        (missing > 0).then(|| {
            format!("{}: {missing} of its files are missing; using the other {}", list.display(), entries.len())
        }),
    );
    Ok(entries)
}

/// Lists another stream, if there is one, and gives each entry its file. At least one has a file.
pub fn paired(
    entries: &[Entry],
    source: Option<&Path>,
    extensions: &[&str],
    notes: &mut Vec<String>,
) -> Result<Vec<Option<PathBuf>>> {
    let Some(source) = source else { return Ok(vec![None; entries.len()]) };
    let others = list(source, extensions, notes)?;
    let files = pair(entries, &others);
    let missing = files.iter().filter(|file| file.is_none()).count();
    ensure!(
        missing < entries.len(),
        "{} and {} do not belong together, nor do any other two; give files of one frame the same number, name or time",
        entries[0].path.display(),
        others[0].path.display()
    );
    notes.extend(
        (missing > 0)
            .then(|| format!("{} has nothing for {missing} of the {} frames", source.display(), entries.len())),
    );
    Ok(files)
}

/// For each leading entry, the file of another stream that belongs to it.
pub fn pair(leading: &[Entry], others: &[Entry]) -> Vec<Option<PathBuf>> {
    let times = |entries: &[Entry]| entries.iter().map(|entry| entry.time_s).collect::<Option<Vec<f64>>>();
    let Some((own_s, others_s)) = times(leading).zip(times(others)) else {
        let by_key: HashMap<&Key, &PathBuf> = others.iter().map(|entry| (&entry.key, &entry.path)).collect();
        let by_stem: HashMap<String, &PathBuf> =
            others.iter().map(|entry| (files::stem(&entry.path), &entry.path)).collect();
        return leading
            .iter()
            .map(|entry| by_key.get(&entry.key).or(by_stem.get(&files::stem(&entry.path))).map(|path| (*path).clone()))
            .collect();
    };
    pair_times(&own_s, &others_s).into_iter().map(|other| Some(others[other?].path.clone())).collect()
}

/// For each time, the place of one of the others, which are in order. The nearest pairs come first, and none is used twice.
pub fn pair_times(own_s: &[f64], others_s: &[f64]) -> Vec<Option<usize>> {
    const MOST_CANDIDATES: usize = 8;
    let mut candidates = Vec::new();
    for (own, time_s) in own_s.iter().enumerate() {
        let next = others_s.partition_point(|other_s| other_s < time_s);
        let near = next.saturating_sub(MOST_CANDIDATES)..others_s.len().min(next + MOST_CANDIDATES);
        candidates.extend(
            near.map(|other| ((others_s[other] - time_s).abs(), own, other))
                .filter(|(apart_s, ..)| *apart_s < MOST_APART_S),
        );
    }
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut paired, mut unused) = (vec![None; own_s.len()], Vec::from_iter((0..others_s.len()).map(Some)));
    for (_, own, other) in candidates {
        if paired[own].is_none() {
            paired[own] = unused[other].take();
        }
    }
    paired
}
