//! A dataset as one HDF5 file, for clusters on which small files are slow.
//!
//! A pack holds the dataset's files byte for byte, so the same readers give the same results.

mod write;

use std::collections::{BTreeSet, HashMap};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};
pub use write::write_pack;

const FORMAT_VERSION: u32 = 1;
const MAX_FILES: u64 = 20_000_000;
/// Deflate shrinks data by 1032 to 1 at the most.
const MAX_COMPRESSION: u64 = 1032;
/// A chunk is unpacked whole.
const MAX_CHUNK_VALUES: u64 = 16 << 20;
/// Each folder above a file is kept under its whole path.
const MAX_NAME_BYTES: usize = 4096;
const MAX_NAME_PARTS: usize = 32;

pub(crate) struct Pack {
    bytes: Mutex<hdf5_pure::Dataset>,
    files: HashMap<PathBuf, Entry>,
    folders: HashMap<PathBuf, BTreeSet<PathBuf>>,
}

struct Entry {
    start: u64,
    length: u64,
    crc32: u32,
}

impl std::fmt::Debug for Pack {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Pack of {} files", self.files.len())
    }
}

impl Pack {
    /// Reads the index only.
    pub fn open(path: &Path) -> Result<Self> {
        Self::read_index(path).map_err(|error| {
            anyhow!(
                "{} cannot be read as a pack ({error}); give a dataset's folder, or a file made by `noctule data pack`",
                path.display()
            )
        })
    }

    fn read_index(path: &Path) -> Result<Self> {
        let (file, file_length) = (hdf5_pure::File::open_streaming(path)?, path.metadata()?.len());
        let list = |name: &str, most: u64| -> Result<hdf5_pure::Dataset> {
            let dataset = file.dataset(name).with_context(|| format!("it has no `{name}`"))?;
            ensure!(
                matches!(dataset.shape()?[..], [length] if length <= most),
                "`{name}` is not a list of a plausible length"
            );
            ensure!(
                dataset.chunk_shape()?.iter().flatten().all(|&length| length <= MAX_CHUNK_VALUES),
                "`{name}`'s chunks are over the limit of {MAX_CHUNK_VALUES} values"
            );
            Ok(dataset)
        };
        let version = list("noctule_format_version", 1)?.read_u32()?;
        ensure!(
            version == [FORMAT_VERSION],
            "it has format version {version:?} and this release reads version {FORMAT_VERSION}; upgrade Noctule"
        );
        let most = MAX_FILES.min(file_length);
        let names = String::from_utf8(list("names", file_length)?.read_u8()?)?;
        let (ends, checksums) = (list("ends", most)?.read_u64()?, list("crc32", most)?.read_u32()?);
        let bytes = list("bytes", file_length.saturating_mul(MAX_COMPRESSION))?;
        let is_whole = ends.is_sorted()
            && ends.last() == bytes.shape()?.first()
            && [names.lines().count(), checksums.len()] == [ends.len(); 2];
        ensure!(is_whole, "its index is damaged");

        let mut pack = Self { bytes: Mutex::new(bytes), files: HashMap::new(), folders: HashMap::new() };
        for (index, name) in names.lines().enumerate() {
            ensure!(name.len() <= MAX_NAME_BYTES, "`{name:.40}` is longer than the limit of {MAX_NAME_BYTES} bytes");
            ensure!(
                name.split('/').count() <= MAX_NAME_PARTS,
                "`{name:.40}` is over the limit of {MAX_NAME_PARTS} parts"
            );
            ensure!(
                Path::new(name).components().all(|part| matches!(part, Component::Normal(_))),
                "`{name}` is not a relative path"
            );
            let (full, start) = (path.join(name), index.checked_sub(1).map_or(0, |previous| ends[previous]));
            for (entry, folder) in
                full.ancestors().zip(full.ancestors().skip(1)).take_while(|(entry, _)| *entry != path)
            {
                pack.folders.entry(folder.to_owned()).or_default().insert(entry.to_owned());
            }
            pack.files.insert(full, Entry { start, length: ends[index] - start, crc32: checksums[index] });
        }
        Ok(pack)
    }

    pub fn is_folder(&self, path: &Path) -> bool {
        self.folders.contains_key(path)
    }

    pub fn entries(&self, folder: &Path) -> Option<Vec<PathBuf>> {
        Some(self.folders.get(folder)?.iter().cloned().collect())
    }

    pub fn length(&self, path: &Path) -> Result<u64> {
        Ok(self.entry(path)?.length)
    }

    pub fn read(&self, path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
        let Entry { start, length, crc32 } = *self.entry(path)?;
        ensure!(
            length <= max_bytes,
            "cannot read {}: it is larger than the limit of {} MiB",
            path.display(),
            max_bytes >> 20
        );
        let bytes = if length == 0 {
            Ok(Vec::new())
        } else {
            self.bytes.lock().unwrap_or_else(PoisonError::into_inner).read_u8_rows(start, length)
        };
        (bytes.ok().filter(|bytes| crc32fast::hash(bytes) == crc32))
            .with_context(|| format!("{}: the pack is damaged here; copy it again, or make it anew", path.display()))
    }

    fn entry(&self, path: &Path) -> Result<&Entry> {
        self.files.get(path).with_context(|| format!("{} is not in the pack", path.display()))
    }
}
