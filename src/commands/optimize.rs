//! `noctule optimize`

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use noctule_configs::check_writable;
use noctule_data::{read_g2o, write_g2o};
use noctule_localization::{Optimization, optimize};
use serde_json::json;

use crate::console::Outcome;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A pose graph in g2o's format, in the plane or in space
    graph: PathBuf,
    /// The graph to write, with the same edges and better poses
    #[arg(short, long, value_name = "FILE.g2o")]
    output: PathBuf,
}

pub fn run(Arguments { graph: path, output }: &Arguments) -> Result<Outcome> {
    check_writable(output)?;
    let (mut graph, started) = (read_g2o(path)?, Instant::now());
    let Optimization { initial_cost, cost, iterations, has_converged, .. } =
        optimize(&mut graph).with_context(|| path.display().to_string())?;
    let (solve_ms, vertices, edges) = (started.elapsed().as_secs_f64() * 1e3, graph.vertices.len(), graph.edges.len());
    write_g2o(output, &graph)?;
    let advice = if has_converged { "" } else { "; it was still falling, so optimize the result again" };
    let text = format!(
        "{vertices} poses, {edges} edges: cost from {initial_cost:.3} to {cost:.3} in {iterations} steps and {solve_ms:.0} ms{advice}"
    );
    let fields = json!({
        "cost": cost, "initial_cost": initial_cost, "iterations": iterations, "converged": has_converged,
        "solve_ms": solve_ms, "vertices": vertices, "edges": edges,
    });
    Ok(Outcome::new(text, fields))
}
