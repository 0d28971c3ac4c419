//! `noctule query`

use std::path::PathBuf;

use anyhow::{Context, Result};
use noctule_mapping::{Layer, Node};
use serde_json::{Value, json};

use crate::console::Outcome;
use crate::map_settings::MapSettings;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A labelled .smap file
    map: PathBuf,
    /// Such as "chair in room 2", "monitor on desk", "room with sofa" or "person at 12 s"
    #[arg(required = true)]
    text: Vec<String>,
    #[command(flatten)]
    settings: MapSettings,
}

pub fn run(arguments: &Arguments) -> Result<Outcome> {
    let (map, text) = (arguments.settings.load_map(&arguments.map)?, arguments.text.join(" "));
    let graph = map.scene_graph().with_context(|| arguments.map.display().to_string())?;
    let found = graph.query(&text)?;
    let places = |node: &Node| {
        Vec::from_iter(graph.places_of(node).filter(|place| place.layer != Layer::Building).map(Node::name))
    };

    let line = |node: &Node| {
        let kind = node.kind.map_or(String::new(), |kind| format!(" ({kind})"));
        let seen = node
            .track
            .first()
            .zip(node.track.last())
            .map(|(first, last)| format!("seen from {:.1} s to {:.1} s", first.time_s, last.time_s));
        let [x, y, z]: [f32; 3] = node.position.into();
        format!(
            "{:22} {x:8.2} {y:8.2} {z:8.2}  {}",
            node.name() + &kind,
            [places(node), Vec::from_iter(seen)].concat().join(", ")
        )
    };
    let row = |node: &Node| -> Result<Value> {
        // By way of text, since a `Value` would show every digit of an f32 as an f64.
        let mut row: Value = serde_json::from_str(&serde_json::to_string(node)?)?;
        (row["name"], row["in"]) = (node.name().into(), places(node).into());
        Ok(row)
    };
    let lines = if found.is_empty() {
        format!("nothing matches `{text}`")
    } else {
        Vec::from_iter(found.iter().map(line)).join("\n")
    };
    Ok(Outcome::new(lines, json!({"matches": found.iter().map(row).collect::<Result<Vec<_>>>()?})))
}
