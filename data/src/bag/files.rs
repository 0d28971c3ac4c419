//! Which files make up a bag.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use noctule_configs::has_extension;

use crate::files::Store::Disk;

const OTHER_FORMATS: [(&str, &str); 3] = [
    ("db3", "it is in SQLite; make it MCAP with `ros2 bag convert`"),
    ("bag", "it is from ROS 1; make it MCAP with `rosbags-convert --dst-storage mcap`"),
    ("zstd", "the whole file is compressed; unpack it with `zstd -d`"),
];

/// Whether this is a bag's file, or rosbag2's folder; also in a format that is then refused with advice.
pub fn is_bag(path: &Path) -> bool {
    if path.is_dir() {
        return Disk.find(path, &["metadata.yaml"]).is_some() && parts(path).iter().any(|part| is_bag(part));
    }
    has_extension(path, "mcap") || OTHER_FORMATS.iter().any(|(ending, _)| has_extension(path, ending))
}

/// In any order, since messages are sorted by time; at least one.
pub fn files_of(path: &Path) -> Result<Vec<PathBuf>> {
    let all = if path.is_dir() { parts(path) } else { vec![path.to_owned()] };
    let readable = Vec::from_iter(all.iter().filter(|file| has_extension(file, "mcap")).cloned());
    match OTHER_FORMATS.iter().find(|(ending, _)| all.iter().any(|file| has_extension(file, ending))) {
        _ if !readable.is_empty() => Ok(readable),
        Some((_, cure)) => bail!("{} cannot be read: {cure}", path.display()),
        None if path.is_dir() => bail!("{} holds no .mcap file; give a bag's file or its folder", path.display()),
        None => Ok(all),
    }
}

fn parts(folder: &Path) -> Vec<PathBuf> {
    Disk.entries(folder).unwrap_or_default().into_iter().filter(|path| path.is_file()).collect()
}
