//! A config that another one names, such as a trial's world.

use std::path::Path;

use anyhow::Result;

/// The overrides that are meant for such a config.
#[derive(Debug)]
#[doc(hidden)]
pub struct Part(Vec<String>);

impl Part {
    /// Takes those whose keys begin with this name and a dot, and returns the others.
    pub fn split(name: &str, overrides: &[String]) -> (Self, Vec<String>) {
        let (mut own, mut others) = (Vec::new(), Vec::new());
        for setting in overrides {
            match setting.split_once('.').filter(|(table, _)| table.trim().eq_ignore_ascii_case(name)) {
                Some((_, rest)) => own.push(rest.to_owned()),
                None => others.push(setting.clone()),
            }
        }
        (Self(own), others)
    }

    /// Without their table's name.
    pub fn overrides(&self) -> &[String] {
        &self.0
    }

    /// `source` is a file beside the config that names it, or else as it stands.
    pub fn load<T>(&self, named_by: &str, source: &str, load: impl Fn(&str, &[String]) -> Result<T>) -> Result<T> {
        let beside = Path::new(named_by).with_file_name(source);
        load(&if beside.is_file() { beside.to_string_lossy() } else { source.into() }, &self.0)
    }
}
