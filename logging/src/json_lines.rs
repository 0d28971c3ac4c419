//! Curves as one JSON object to a line.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use noctule_configs::write_atomic;
use serde_json::{Map, Value};

use crate::{Event, Logger, Moment};

/// Appends scalars to a file, such as `{"step":3,"loss":1.5}`.
#[derive(Debug)]
pub struct JsonLines {
    path: PathBuf,
    file: File,
}

impl JsonLines {
    /// Opens or creates the file to go on after `step`. Lines of later steps, which a killed run
    /// leaves behind and the resumed run will write again, are dropped.
    pub fn continue_after(path: &Path, step: u64) -> Result<Self> {
        let place = || format!("cannot open {}", path.display());
        let old = if path.exists() { std::fs::read(path).with_context(place)? } else { Vec::new() };
        let is_kept = |line: &&str| {
            serde_json::from_str::<Value>(line).is_ok_and(|row| row["step"].as_u64().is_some_and(|own| own <= step))
        };
        let kept: String =
            String::from_utf8_lossy(&old).lines().filter(is_kept).flat_map(|line| [line, "\n"]).collect();
        write_atomic(path, kept.as_bytes())?;
        Ok(Self { path: path.to_owned(), file: File::options().append(true).open(path).with_context(place)? })
    }
}

impl Logger for JsonLines {
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()> {
        let Event::Scalars(scalars) = event else { return Ok(()) };
        let (timeline, time) = moment.timeline();
        let mut row = Map::from_iter(scalars.iter().map(|(name, value)| (name.clone(), Value::from(*value))));
        row.insert(timeline.to_owned(), time.into());
        let line = format!("{}\n", Value::Object(row));
        self.file.write_all(line.as_bytes()).with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn flush(&mut self) -> Result<()> {
        self.file.sync_data().with_context(|| format!("cannot write {}", self.path.display()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn continuing_drops_later_steps_and_a_torn_line() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("metrics.jsonl");
        std::fs::write(&path, "{\"step\":1}\n{\"step\":2}\n{\"step\":3,\"lo").unwrap();
        let mut logger = JsonLines::continue_after(&path, 1).unwrap();
        logger.log(Moment::Step(2), &Event::Scalars(vec![("iou/\"a\"".to_owned(), 0.5)])).unwrap();
        let rows: Vec<Value> =
            std::fs::read_to_string(&path).unwrap().lines().map(|line| line.parse().unwrap()).collect();
        assert_eq!(rows, [serde_json::json!({"step": 1}), serde_json::json!({"step": 2, "iou/\"a\"": 0.5})]);
    }
}
