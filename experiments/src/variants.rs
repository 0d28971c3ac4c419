//! From named variants and a grid to every combination of them.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use serde::Deserialize;
use toml::{Table, Value};

const MOST_VARIANTS: usize = 1000;

/// One `[[variants]]` entry.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NamedVariant {
    pub name: String,
    /// In place of the sweep's.
    pub base: Option<String>,
    #[serde(default)]
    pub set: Table,
}

#[derive(Clone, Debug)]
pub struct Variant {
    pub name: String,
    pub base: Option<String>,
    /// As `key=value`, weakest first.
    pub overrides: Vec<String>,
}

impl Variant {
    /// A name that is safe in any file system, shell and job scheduler.
    pub fn folder(&self) -> String {
        let words = self
            .name
            .split(|letter: char| !letter.is_alphanumeric() && letter != '.')
            .map(|word| word.trim_matches('.'));
        let joined = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-").to_lowercase();
        // The end of a long name, unlike its start, tells a grid's points apart.
        joined[joined.ceil_char_boundary(joined.len().saturating_sub(120))..].to_owned()
    }
}

/// Dotted keys with their values, whether they were written dotted, quoted or as tables.
pub fn flatten(table: &Table) -> Vec<(String, &Value)> {
    let entries = table.iter().flat_map(|(key, value)| match value {
        Value::Table(inner) if !inner.is_empty() => {
            Vec::from_iter(flatten(inner).into_iter().map(|(rest, value)| (format!("{key}.{rest}"), value)))
        }
        _ => vec![(key.clone(), value)],
    });
    entries.collect()
}

pub fn overrides_of(table: &Table) -> Vec<String> {
    flatten(table).iter().map(|(key, value)| format!("{key}={value}")).collect()
}

/// Each named variant at each point of the grid. Without either, there is one variant called `base`.
pub fn combine(named: &[NamedVariant], grid: &Table) -> Result<Vec<Variant>> {
    let of_entry = |entry: &NamedVariant| Variant {
        name: entry.name.trim().to_owned(),
        base: entry.base.clone(),
        overrides: overrides_of(&entry.set),
    };
    let mut variants = Vec::from_iter(named.iter().map(of_entry));
    if named.is_empty() {
        variants.push(Variant {
            name: if grid.is_empty() { "base" } else { "" }.to_owned(),
            base: None,
            overrides: Vec::new(),
        });
    }
    for (key, values) in flatten(grid) {
        let Some(values) = values.as_array().filter(|values| !values.is_empty()) else {
            bail!("`grid.{key}` must be a list of the values to try, such as [1, 2]");
        };
        ensure!(
            variants.len() * values.len() <= MOST_VARIANTS,
            "the grid makes more than {MOST_VARIANTS} variants; split the sweep"
        );
        let at = |variant: &Variant, value: &Value| {
            let label = format!("{key}={}", value.as_str().map_or(value.to_string(), str::to_owned));
            let name = if variant.name.is_empty() { label } else { format!("{}, {label}", variant.name) };
            Variant {
                name,
                base: variant.base.clone(),
                overrides: [&variant.overrides[..], &[format!("{key}={value}")]].concat(),
            }
        };
        variants = variants.iter().flat_map(|variant| values.iter().map(move |value| at(variant, value))).collect();
    }
    let mut folders = HashMap::new();
    for variant @ Variant { name, .. } in &variants {
        ensure!(
            !variant.folder().is_empty() && !name.contains(char::is_control),
            "the variant {name:?} needs a name of one line, with a letter or a digit"
        );
        if let Some(other) = folders.insert(variant.folder(), name) {
            bail!("the variants `{other}` and `{name}` would share the folder `{}`; rename one", variant.folder());
        }
    }
    Ok(variants)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_variant_meets_every_point_of_the_grid() {
        let named = ["name = '../A b'\nset.model.x = 'sa'", "name = 'c'"].map(|text| toml::from_str(text).unwrap());
        let variants = combine(&named, &"optimizer.lr = [0.1, 0.2]\n'train.batch' = [2]".parse().unwrap()).unwrap();
        assert_eq!(variants.len(), 4);
        assert_eq!(variants[1].overrides, ["model.x=\"sa\"", "optimizer.lr=0.2", "train.batch=2"]);
        assert_eq!(variants[1].folder(), "a-b-optimizer.lr-0.2-train.batch-2");
        assert!(combine(&[], &"a = [1, 1]".parse().unwrap()).unwrap_err().to_string().contains("share the folder"));
        assert!(combine(&[], &"a = 1".parse().unwrap()).unwrap_err().to_string().contains("must be a list"));
    }
}
