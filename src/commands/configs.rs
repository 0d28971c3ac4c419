//! `noctule configs`

use anyhow::Result;
use noctule_configs::{Config, builtin, builtins};
use serde_json::json;

use crate::console::Outcome;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The config to print, with what it inherits filled in
    name: Option<String>,
}

pub fn run(arguments: &Arguments) -> Result<Outcome> {
    let Some(name) = &arguments.name else {
        let width = builtins().iter().map(|config| config.name.len()).max().unwrap_or(0);
        let text: String =
            builtins().iter().map(|config| format!("{:width$}  {}\n", config.name, config.summary())).collect();
        let rows = builtins()
            .iter()
            .map(|config| json!({"name": config.name, "group": config.group, "summary": config.summary()}));
        return Ok(Outcome::new(text, json!({"configs": Vec::from_iter(rows)})));
    };
    let config = builtin(name)?;
    let settings = match config.group {
        "recipes" => noctule_train::Recipe::load(config.name, &[])?.to_toml()?,
        _ => Config::load(config.name, &[])?.to_toml(),
    };
    let text = format!("# {}\n{settings}", config.summary());
    Ok(Outcome::new(&text, json!({"name": config.name, "toml": text})))
}
