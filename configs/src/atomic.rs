//! Files that are either whole or absent, whenever the process dies.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

const PARTIAL_PREFIX: &str = ".noctule-";
const PARTIAL_SUFFIX: &str = ".partial";

/// Replaces the file at `path` with `bytes` in one step, creating its folder if needed.
pub fn write_atomic(path: &Path, bytes: &[u8]) -> Result<()> {
    write_atomic_with(path, |file| Ok(file.write_all(bytes)?))
}

/// Like [`write_atomic`], for content that is streamed. If `fill` fails, `path` stays as it was.
pub fn write_atomic_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let mut writer = BufWriter::new(PartialFile::create(path)?);
    let written = fill(&mut writer).and_then(|()| Ok(writer.into_inner().map_err(|error| error.into_error())?));
    written.with_context(|| cannot_write(path))?.commit()
}

/// Fails now if `path` could not be written later, so that long work is not lost at its end.
pub fn check_writable(path: &Path) -> Result<()> {
    PartialFile::create(path).map(drop)
}

/// A hidden file beside its destination. It takes that place when it is committed, and vanishes if not.
#[derive(Debug)]
pub struct PartialFile {
    file: NamedTempFile,
    destination: PathBuf,
}

impl PartialFile {
    /// Starts an empty file, creating the destination's folder if needed.
    pub fn create(destination: &Path) -> Result<Self> {
        Ok(Self {
            file: partial_file(destination).with_context(|| cannot_write(destination))?,
            destination: destination.to_owned(),
        })
    }

    /// Whether this is the name of such a file, which a killed process leaves behind.
    pub fn is_named(name: &OsStr) -> bool {
        name.to_str().is_some_and(|name| name.starts_with(PARTIAL_PREFIX) && name.ends_with(PARTIAL_SUFFIX))
    }

    /// Where it is for now, for libraries that open files themselves.
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// Replaces the destination in one step.
    pub fn commit(self) -> Result<()> {
        let persisted = self
            .file
            .as_file()
            .sync_all()
            .and_then(|()| self.file.persist(&self.destination).map_err(|error| error.error));
        persisted.map(drop).with_context(|| cannot_write(&self.destination))
    }
}

impl Write for PartialFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.as_file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_file().flush()
    }
}

impl Seek for PartialFile {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.file.as_file().seek(position)
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn partial_file(path: &Path) -> Result<NamedTempFile> {
    ensure!(!path.is_dir(), "it is a folder; give a file name");
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(PARTIAL_PREFIX).suffix(PARTIAL_SUFFIX);
    // Temporary files are private by default; the result should follow the umask like any file.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    Ok(builder.tempfile_in(folder)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_keeps_the_old_file_and_leaves_nothing_behind() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/file.txt");
        write_atomic(&path, b"old").unwrap();
        let error = write_atomic_with(&path, |file| {
            file.write_all(&[0; 100_000])?;
            anyhow::bail!("interrupted")
        });
        assert!(format!("{:#}", error.unwrap_err()).contains("file.txt: interrupted"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    }
}
