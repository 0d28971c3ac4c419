//! SemanticKITTI's scene completion (Behley et al.), and recordings in its layout.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_configs::Config;
use noctule_runtime::{ClassTable, Grid};

use super::{Content, Layout, SampleFiles};
use crate::files::{self, Store};
use crate::scenes::classes;
use crate::scenes::classes::IdTable;

/// Beside `sequences/`. Without it, the grid is SemanticKITTI's.
pub(crate) const GRID_FILE: &str = "grid.toml";
pub(crate) const GRID_FORMAT_VERSION: u32 = 1;
pub(crate) const NO_TARGETS: &str =
    "make them from the labelled scans with `noctule data voxelize`, or add SemanticKITTI's voxel download";

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct GridFile {
    format_version: u32,
    grid: Grid,
    /// In place of SemanticKITTI's. One without an `id` has its place in the list.
    classes: Option<ClassTable>,
}

pub(crate) fn sequences_folder(store: &Store, root: &Path) -> Option<PathBuf> {
    store.find(root, &["sequences"]).or_else(|| store.find(&store.find(root, &["dataset"])?, &["sequences"]))
}

pub(super) fn recognises(store: &Store, root: &Path) -> bool {
    sequences_folder(store, root).is_some()
}

pub(crate) fn grid_text(grid: &Grid, classes: Option<&ClassTable>) -> String {
    let Grid { size, voxel_m, origin_m, min_range_m, .. } = grid;
    let escaped = |name: &str| {
        String::from_iter(name.chars().map(|letter| {
            if letter.is_control() || "\"\\".contains(letter) {
                format!("\\u{:04X}", letter as u32)
            } else {
                letter.into()
            }
        }))
    };
    let listed = classes
        .iter()
        .flat_map(|classes| classes.iter())
        .map(|class| format!("\n[[classes]]\nname = \"{}\"\ncolor = {:?}\n", escaped(&class.name), class.color));
    format!(
        "format_version = {GRID_FORMAT_VERSION}\n\n[grid]\nsize = {size:?}\nvoxel_m = {voxel_m:?}\norigin_m = {origin_m:?}\nmin_range_m = {min_range_m:?}\n{}",
        String::from_iter(listed)
    )
}

pub(crate) fn read_grid(store: &Store, path: &Path) -> Result<(Grid, Option<ClassTable>)> {
    let file: GridFile = Config::from_text(&path.display().to_string(), &store.read_text(path)?)?.parse()?;
    let version = file.format_version;
    ensure!(
        version == GRID_FORMAT_VERSION,
        "{} has format version {version} and this release reads version {GRID_FORMAT_VERSION}; upgrade Noctule",
        path.display()
    );
    file.grid.check().with_context(|| path.display().to_string())?;
    Ok((file.grid, file.classes))
}

pub(crate) fn split_of(sequence: &Path) -> &'static str {
    match files::name(sequence).parse() {
        Ok(8) => "val",
        Ok(11..=21) => "test",
        _ => "train",
    }
}

pub(super) fn open(store: &Store, root: &Path) -> Result<Layout> {
    let sequences = sequences_folder(store, root).context("sequences/ has gone")?;
    let settings_file = sequences.parent().and_then(|folder| store.find(folder, &[GRID_FILE]));
    let (grid, own_classes) = settings_file.as_ref().map_or(Ok(Default::default()), |path| read_grid(store, path))?;

    let (mut samples, mut problems) = (Vec::new(), Vec::new());
    for sequence in store.subfolders(&sequences)? {
        let by_stem = |folder: &str, extension: &str| -> Result<BTreeMap<String, PathBuf>> {
            Ok(store
                .files_in(&sequence, folder, &[extension])?
                .into_iter()
                .map(|path| (files::stem(&path), path))
                .collect())
        };
        let (targets, invalids) = (by_stem("voxels", "label")?, by_stem("voxels", "invalid")?);
        // These are links, whose ends may have moved; a network that needs them says so.
        let [scans, point_labels] = [("velodyne", "bin"), ("labels", "label")]
            .map(|(folder, extension)| by_stem(folder, extension).unwrap_or_default());
        let inputs = by_stem("voxels", "bin")?;
        for (_, target) in targets.iter().filter(|(stem, _)| !inputs.contains_key(*stem)) {
            let problem = format!("{}: the target has no .bin file; add it, or remove the frame", target.display());
            problems.push((split_of(&sequence).to_owned(), problem));
        }
        // The benchmark has grids for every fifth scan only, so the grids decide which frames exist.
        for (stem, input) in inputs {
            let [target, invalid, scan, point_labels] =
                [&targets, &invalids, &scans, &point_labels].map(|paths| paths.get(&stem).cloned());
            let sample =
                SampleFiles { split: split_of(&sequence).to_owned(), input, target, invalid, scan, point_labels };
            let lacking = [("label", &sample.target), ("invalid", &sample.invalid)]
                .into_iter()
                .find(|(_, path)| path.is_none() && !targets.is_empty());
            match lacking {
                Some((extension, _)) => problems.push((
                    sample.split,
                    format!(
                        "{}: the grid has no .{extension} file; add it, or remove the frame",
                        sample.input.display()
                    ),
                )),
                None => samples.push(sample),
            }
        }
    }
    ensure!(
        !samples.is_empty() || !problems.is_empty(),
        "{} has no grids in NN/voxels/; {NO_TARGETS}",
        sequences.display()
    );
    let [x, y, z] = grid.size;
    let name = if own_classes.is_some() { "scene" } else { "SemanticKITTI" };
    let description = format!("{name} completion, {x}x{y}x{z} voxels of {} m", grid.voxel_m);
    Ok(Layout {
        description,
        content: Content::Scenes(grid, own_classes.as_ref().map_or(IdTable::SemanticKitti, IdTable::own)),
        classes: own_classes.unwrap_or_else(classes),
        samples,
        problems,
        scoring_split: "val",
        settings_file,
    })
}
