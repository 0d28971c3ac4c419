//! Keeps a second process out of a folder.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Context, Result, bail};

/// Locks the file `name` in a folder until the result is dropped. `activity` is what its holder is said to be doing.
pub fn lock_folder(folder: &Path, name: &str, activity: &str) -> Result<File> {
    let opened = std::fs::create_dir_all(folder)
        .and_then(|()| File::options().append(true).create(true).open(folder.join(name)));
    let file = opened.with_context(|| format!("cannot write in {}", folder.display()))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("another process is {activity} in {}; stop it, or choose another --out", folder.display())
        }
        // Some cluster file systems have no locks, which is no reason to refuse the work.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(file),
    }
}
