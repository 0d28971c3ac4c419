//! A config put together from a file, its ancestors and overrides.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::explain::UnknownName;
use crate::{builtin, read_text};

const MAX_ANCESTORS: usize = 16;
/// Parsed TOML takes hundreds of times the memory of its text.
const MAX_CONFIG_BYTES: usize = 256 << 10;
/// With the names of its tables. This also bounds how deeply they nest.
const MAX_KEY_BYTES: usize = 256;

/// Merged settings that remember where each one was written.
#[derive(Clone, Debug, Default)]
pub struct Config {
    name: String,
    table: Table,
    /// Dotted keys and their places, weakest first.
    places: Vec<(String, String)>,
}

impl Config {
    /// Loads a TOML file or a built-in name, and applies `key=value` overrides on top.
    ///
    /// A config's `inherits` key names its parent: a built-in, or a file relative to the config.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        Self { name: source.to_owned(), ..Self::default() }.overlaid(Some(source), overrides)
    }

    /// These settings under those of a file or built-in name, and under `key=value` overrides.
    pub fn overlaid(mut self, source: Option<&str>, overrides: &[String]) -> Result<Self> {
        source.map_or(Ok(()), |source| self.add_source(source, Some(Path::new("")), 0))?;
        overrides.iter().try_for_each(|assignment| self.add_override(assignment))?;
        Ok(self)
    }

    /// Reads settings from text that is already in memory; `name` stands for it in errors.
    pub fn from_text(name: &str, text: &str) -> Result<Self> {
        Self { name: name.to_owned(), ..Self::default() }.overlaid_with_text(name, text)
    }

    /// These settings under those of some text; `name` stands for it in errors.
    pub fn overlaid_with_text(mut self, name: &str, text: &str) -> Result<Self> {
        self.add_text(name, text, None, 0)?;
        Ok(self)
    }

    /// One of its tables as a config of its own, over the built-in `defaults` and whatever the table `inherits`.
    #[doc(hidden)]
    pub fn section(&self, name: &str, defaults: &str) -> Result<Self> {
        let (mut section, key) = (Self::default(), format!("{name}.inherits"));
        let Some(Value::Table(mut table)) = self.table.get(name).cloned() else {
            bail!(self.problem(name, "must be a table"))
        };
        section.name.clone_from(&self.name);
        section.add_source(defaults, None, 1)?;
        match table.remove("inherits") {
            Some(Value::String(parent)) if parent != defaults => {
                let folder = self.file_of(&key).and_then(Path::parent).unwrap_or(Path::new(""));
                section.add_source(&parent, Some(folder), 1).with_context(|| self.problem(&key, "cannot be loaded"))?;
            }
            Some(Value::String(_)) | None => {}
            Some(_) => bail!(self.problem(&key, "must be one config's name or path, in quotes")),
        }
        let own = |(key, place): &(String, String)| {
            Some((key.strip_prefix(name)?.strip_prefix('.')?.to_owned(), place.clone()))
        };
        section.places.extend(self.places.iter().filter_map(own));
        merge(&mut section.table, table);
        Ok(section)
    }

    /// Converts the settings to `T`. Errors name the key, where it was set and the likely cure.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let mut table = self.table.clone();
        loop {
            let error = match serde_path_to_error::deserialize(table.clone()) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            let (key, message) = (error.path().to_string(), error.inner().message());
            let unknown = UnknownName::parse(message);
            if let Some(value) = value_at(&mut table, &key)
                && let Some(plain) = plain_meaning(value, message, unknown.as_ref())
            {
                *value = plain;
                continue;
            }
            bail!(self.problem(&key, &unknown.map_or(message.to_owned(), |name| name.advice(self.namesake(&key)))));
        }
    }

    /// Formats a complaint about a dotted key, led by the place where the key was set.
    pub fn problem(&self, key: &str, complaint: &str) -> String {
        let whole_value = key.split('[').next().unwrap_or(key);
        let place = self.places.iter().rev().find(|(known, _)| known == whole_value);
        let place = place.map_or(&self.name, |(_, place)| place);
        if key == "." { format!("{place}: {complaint}") } else { format!("{place}: `{key}`: {complaint}") }
    }

    /// The file that set a key, if a file did.
    pub fn file_of(&self, key: &str) -> Option<&Path> {
        let (_, place) = self.places.iter().rev().find(|(known, _)| known == key)?;
        Some(Path::new(place.rsplit_once(", line ")?.0)).filter(|path| path.is_file())
    }

    /// Fails with a line for each key whose value is not from its lowest to its highest.
    pub fn check_ranges(&self, ranges: &[(&str, f64, f64, f64)]) -> Result<()> {
        // A value that was read as f32 may have been rounded to just outside its limit.
        let is_limit = |value: f64, limits: [f64; 2]| limits.iter().any(|limit| value == f64::from(*limit as f32));
        let broken = ranges.iter().filter(|&&(_, value, lowest, highest)| {
            !(lowest..=highest).contains(&value) && !is_limit(value, [lowest, highest])
        });
        let problems: Vec<String> = broken
            .map(|(key, _, lowest, highest)| {
                self.problem(key, &format!("must be {} to {}", shortest(*lowest), shortest(*highest)))
            })
            .collect();
        ensure!(problems.is_empty(), "{}", problems.join("\n"));
        Ok(())
    }

    /// The merged settings as TOML.
    pub fn to_toml(&self) -> String {
        self.table.to_string()
    }

    /// A key that has the same name in another table.
    fn namesake(&self, key: &str) -> Option<&str> {
        let ending = format!(".{}", key.rsplit('.').next()?);
        self.places.iter().map(|(known, _)| known.as_str()).find(|known| *known != key && known.ends_with(&ending))
    }

    /// `folder` is where a file is looked for; built-ins have none, so no file can shadow a parent.
    fn add_source(&mut self, source: &str, folder: Option<&Path>, depth: usize) -> Result<()> {
        ensure!(
            depth <= MAX_ANCESTORS,
            "{source}: `inherits` goes in a circle, or through more than {MAX_ANCESTORS} configs"
        );
        let looks_like_path = source.contains(['.', '/', '\\']);
        let file = folder.map(|folder| folder.join(source)).filter(|path| looks_like_path || path.is_file());
        let (name, text) = match &file {
            Some(path) => (path.display().to_string(), read_text(path)?),
            None => (source.to_owned(), builtin(source)?.text.to_owned()),
        };
        self.add_text(&name, &text, file.as_deref().and_then(Path::parent), depth)
    }

    fn add_text(&mut self, name: &str, text: &str, folder: Option<&Path>, depth: usize) -> Result<()> {
        ensure!(
            text.len() <= MAX_CONFIG_BYTES,
            "{name} is larger than the limit of {} KiB for a config; check that it is the right file",
            MAX_CONFIG_BYTES >> 10
        );
        let table = text.parse().with_context(|| format!("{name} is not valid TOML"))?;
        let mut table = lower_case_keys(table).with_context(|| name.to_owned())?;
        match table.remove("inherits") {
            Some(Value::String(parent)) => {
                let result = self.add_source(&parent, folder, depth + 1);
                if depth == 0 { result.with_context(|| format!("{name}: `inherits`"))? } else { result? }
            }
            Some(_) => bail!("{name}: `inherits` must be one config's name or path, in quotes"),
            None => {}
        }
        let line_ends = Vec::from_iter(text.match_indices('\n').map(|(end, _)| end));
        self.note_places(DeTable::parse(text)?.get_ref(), "", name, &line_ends)?;
        merge(&mut self.table, table);
        Ok(())
    }

    fn note_places(&mut self, table: &DeTable, prefix: &str, name: &str, line_ends: &[usize]) -> Result<()> {
        for (key, value) in table {
            let place = format!("{name}, line {}", 1 + line_ends.partition_point(|&end| end < key.span().start));
            let key = format!("{prefix}{}", key.get_ref().to_lowercase());
            check_key(&key, &place)?;
            if let DeValue::Table(inner) = value.get_ref() {
                self.note_places(inner, &format!("{key}."), name, line_ends)?;
            }
            self.places.push((key, place));
        }
        Ok(())
    }

    fn add_override(&mut self, assignment: &str) -> Result<()> {
        let place = format!("--set {assignment}");
        let Some((key, text)) = assignment.split_once('=') else {
            bail!("{place}: write it as key=value, such as train.steps=100");
        };
        let (key, text) = (key.trim().to_lowercase(), text.trim());
        check_key(&key, &format!("{place:.60}"))?;
        // The shell has usually eaten the quotes of a string.
        let mut value = text.parse().unwrap_or_else(|_| Value::String(text.to_owned()));
        for part in key.rsplit('.') {
            value = Value::Table(Table::from_iter([(part.to_owned(), value)]));
        }
        let ends = key.match_indices('.').map(|(end, _)| end).chain([key.len()]);
        self.places.extend(ends.map(|end| (key[..end].to_owned(), place.clone())));
        if let Value::Table(table) = value {
            merge(&mut self.table, lower_case_keys(table)?);
        }
        Ok(())
    }
}

fn check_key(key: &str, place: &str) -> Result<()> {
    ensure!(
        key.len() <= MAX_KEY_BYTES,
        "{place}: the key is longer than the limit of {MAX_KEY_BYTES} bytes; shorten it"
    );
    Ok(())
}

/// The value that the user plainly meant, where serde wants another spelling of it.
fn plain_meaning(value: &Value, message: &str, unknown: Option<&UnknownName>) -> Option<Value> {
    match value {
        Value::String(text) => {
            let choices = &unknown.filter(|name| !name.is_key)?.choices;
            let choice = choices.iter().find(|choice| *choice != text && choice.eq_ignore_ascii_case(text))?;
            Some(Value::from(*choice))
        }
        // A folder may well be called 2024 or 2024-05-01.
        Value::Integer(_) | Value::Datetime(_) if message.ends_with("expected path string") => {
            Some(Value::String(value.to_string()))
        }
        _ => None,
    }
}

fn value_at<'a>(table: &'a mut Table, key: &str) -> Option<&'a mut Value> {
    match key.split_once('.') {
        Some((head, rest)) => value_at(table.get_mut(head)?.as_table_mut()?, rest),
        None => table.get_mut(key),
    }
}

fn lower_case_keys(table: Table) -> Result<Table> {
    let mut lowered = Table::new();
    for (key, value) in table {
        let value = lower_case_within(value)?;
        if lowered.insert(key.to_lowercase(), value).is_some() {
            return Err(anyhow!("`{key}` is given twice, in different letter case; keep one"));
        }
    }
    Ok(lowered)
}

fn lower_case_within(value: Value) -> Result<Value> {
    Ok(match value {
        Value::Table(inner) => Value::Table(lower_case_keys(inner)?),
        Value::Array(items) => Value::Array(items.into_iter().map(lower_case_within).collect::<Result<_>>()?),
        other => other,
    })
}

fn merge(base: &mut Table, layer: Table) {
    for (key, value) in layer {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(inner)), Value::Table(value)) => merge(inner, value),
            (_, value) => {
                base.insert(key, value);
            }
        }
    }
}

/// A limit that is another key's f32 value prints as that was written.
fn shortest(limit: f64) -> String {
    if limit.fract() != 0.0 && f64::from(limit as f32) == limit {
        (limit as f32).to_string()
    } else {
        limit.to_string()
    }
}
