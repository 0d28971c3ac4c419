//! Writes a pack, holding one of the dataset's files in memory at a time.

use std::path::Path;

use anyhow::{Context, Result};
use hdf5_pure::{File, FileAccessProperties, FileBuilder, MaxExtent, MemoryStrategy, SyncPolicy};
use noctule_configs::PartialFile;

use super::FORMAT_VERSION;
use crate::Dataset;
use crate::check::require_none;
use crate::images::MAX_IMAGE_BYTES;

/// From 64 KiB on, `hdf5-pure` stores the size in more bytes than needed, which the HDF5 library refuses.
const CHUNK_BYTES: u64 = 60 << 10;
const DEFLATE_LEVEL: u32 = 4;

/// Packs every file that the dataset reads, calling `on_sample` after each sample. Its error ends the work.
pub fn write_pack(dataset: &Dataset, path: &Path, on_sample: impl Fn() -> Result<()>) -> Result<()> {
    require_none(&Vec::from_iter(dataset.pairing_problems()))?;
    let partial = PartialFile::create(path)?;
    fill(dataset, partial.path(), on_sample).with_context(|| format!("cannot write {}", path.display()))?;
    partial.commit()
}

fn fill(dataset: &Dataset, path: &Path, on_sample: impl Fn() -> Result<()>) -> Result<()> {
    let mut builder = FileBuilder::new();
    builder.create_dataset("noctule_format_version").with_u32_data(&[FORMAT_VERSION]);
    let bytes = builder.create_dataset("bytes").with_u8_data(&[]).with_shape(&[0]);
    bytes.with_maxshape(&[MaxExtent::Unlimited]).with_chunks(&[CHUNK_BYTES]).with_deflate(DEFLATE_LEVEL);
    std::fs::write(path, builder.finish()?)?;

    let access =
        FileAccessProperties::new().with_sync_policy(SyncPolicy::OnClose).with_memory_strategy(MemoryStrategy::Bounded);
    let file = File::open_rw_with_options(path, access)?;
    let (mut names, mut ends, mut checksums) = (String::new(), Vec::<u64>::new(), Vec::new());
    let mut bytes = file.dataset("bytes")?;
    let mut appender = bytes.buffered_appender()?;
    let mut add = |source: &Path| -> Result<()> {
        let name = source.strip_prefix(dataset.root())?.to_str().filter(|name| !name.contains(['\n', '\r']));
        names.extend([name.with_context(|| format!("{source:?} needs a name in UTF-8 without line breaks"))?, "\n"]);
        let content = dataset.store().read(source, MAX_IMAGE_BYTES)?;
        ends.push(ends.last().unwrap_or(&0) + content.len() as u64);
        checksums.push(crc32fast::hash(&content));
        Ok(appender.append(&content)?)
    };
    dataset.settings_file().into_iter().try_for_each(&mut add)?;
    for sample in dataset.samples() {
        sample.paths().try_for_each(&mut add)?;
        on_sample()?;
    }
    appender.finish()?;
    drop(bytes);

    file.root().create_dataset("names", |dataset| _ = dataset.with_u8_data(names.as_bytes()))?;
    file.root().create_dataset("ends", |dataset| _ = dataset.with_u64_data(&ends))?;
    file.root().create_dataset("crc32", |dataset| _ = dataset.with_u32_data(&checksums))?;
    file.commit()?;
    Ok(file.close()?)
}
