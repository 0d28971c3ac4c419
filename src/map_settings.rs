//! The flags that `map`, `convert` and `query` share.

use std::path::Path;

use anyhow::{Context, Result};
use noctule_mapping::{Coloring, Map, MapConfig};

#[derive(Debug, clap::Args)]
pub struct MapSettings {
    /// A TOML file of settings; `noctule configs map` prints the defaults
    #[arg(long, value_name = "FILE")]
    config: Option<String>,
    /// Override a setting, such as graph.max_doorway_m=2
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// Keep a class out of the map and the graph; may be repeated
    #[arg(long, value_name = "CLASS")]
    drop: Vec<String>,
}

impl MapSettings {
    /// `flags` are further overrides.
    pub fn applied_to(&self, config: &MapConfig, flags: &[String]) -> Result<MapConfig> {
        Ok(config.changed(self.config.as_deref(), &[&self.overrides, flags].concat())?.also_dropping(&self.drop))
    }

    pub fn load_map(&self, path: &Path) -> Result<Map> {
        let mut map = Map::load(path)?;
        map.set_config(self.applied_to(map.config(), &[])?).with_context(|| path.display().to_string())?;
        Ok(map)
    }
}

#[derive(Debug, clap::Args)]
pub struct ColorChoice {
    /// The colours in .ot, .ply and .png files [default: the classes' if there are any, else the camera's]
    #[arg(long, value_enum, ignore_case = true)]
    color: Option<Colors>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Colors {
    Classes,
    Camera,
    None,
}

impl ColorChoice {
    pub fn coloring(&self) -> Coloring {
        match self.color {
            None => Coloring::Automatic,
            Some(Colors::Classes) => Coloring::Classes,
            Some(Colors::Camera) => Coloring::Camera,
            Some(Colors::None) => Coloring::Plain,
        }
    }
}
