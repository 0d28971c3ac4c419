//! Saves the map, and keeps what an earlier run has saved under the same names.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_configs::has_extension;
use noctule_mapping::{Coloring, Map};

use crate::health::Health;

pub struct MapFiles {
    paths: Vec<PathBuf>,
    /// Until the first save, unless the user has asked for them to be replaced.
    keeps_earlier: bool,
}

impl MapFiles {
    pub fn new(paths: &[PathBuf], keeps_earlier: bool, map: &Map) -> Result<Self> {
        paths.iter().try_for_each(|path| map.check_savable(path, Coloring::Automatic))?;
        Ok(Self { paths: paths.to_vec(), keeps_earlier })
    }

    /// One format's failure does not cost the others.
    pub fn save(&mut self, map: &Map, health: &Health) -> Result<()> {
        if self.keeps_earlier {
            self.move_earlier_aside(health)?;
            self.keeps_earlier = false;
        }
        let failures = self.paths.iter().filter_map(|path| map.save(path, Coloring::Automatic).err());
        let failures = Vec::from_iter(failures.map(|error| format!("{error:#}")));
        ensure!(failures.is_empty(), "{}", failures.join("\n"));
        Ok(())
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// Into a folder, since a grid's description names its image.
    fn move_earlier_aside(&self, health: &Health) -> Result<()> {
        let descriptions =
            self.paths.iter().filter(|path| has_extension(path, "pgm")).map(|path| path.with_extension("yaml"));
        let earlier = Vec::from_iter(self.paths.iter().cloned().chain(descriptions).filter(|path| path.exists()));
        let folder = |path: &Path, number: u32| path.with_file_name(format!("earlier-{number}"));
        let number =
            (1..).find(|number| earlier.iter().all(|path| !folder(path, *number).exists())).unwrap_or_default();
        for path in earlier.iter().filter(|path| path.exists()) {
            let (folder, name) = (folder(path, number), path.file_name().unwrap_or_default());
            std::fs::create_dir_all(&folder)
                .and_then(|()| std::fs::rename(path, folder.join(name)))
                .with_context(|| format!("cannot move the earlier {} into {}", path.display(), folder.display()))?;
            health.say(&format!("moved the earlier {} into {}", path.display(), folder.display()));
        }
        Ok(())
    }
}
