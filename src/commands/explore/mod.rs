//! `noctule explore`

mod summary;
mod view;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use noctule_data::write_png;
use noctule_logging::Logger;
use noctule_mapping::SphereMap;
use noctule_robot::Memory;
use noctule_sim::{Expedition, ExplorationConfig, Task};
use noctule_train::Monitor;

use super::spheres::check_map_path;
use crate::console::{Console, Outcome};
use crate::trials::TrialFlags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A TOML file, or a built-in name such as explore-symmetric or msan-symmetric
    config: String,
    #[command(flatten)]
    flags: TrialFlags,
    /// Save the map that the first trial builds
    #[arg(long, value_name = "MAP.spheres")]
    save_map: Option<PathBuf>,
    /// Keep each tour's map here as SEED.spheres, and take one that is there in place of the tour
    #[arg(long, value_name = "DIR")]
    tours: Option<PathBuf>,
}

pub fn run(Arguments { config, flags, save_map, tours }: &Arguments, console: &Console) -> Result<Outcome> {
    console.catch_interrupts()?;
    let config = ExplorationConfig::load(config, &flags.overrides)?;
    save_map.as_deref().map_or(Ok(()), check_map_path)?;
    if let Some(folder) = tours {
        ensure!(config.task() == Task::Reach, "an exploration has no tour; leave out --tours");
        ensure!(
            config.has_storable_tours(),
            "a saved map holds no pictures for matching by appearance; leave out --tours"
        );
        std::fs::create_dir_all(folder).with_context(|| folder.display().to_string())?;
        let beside = save_map.as_deref().and_then(|path| std::path::absolute(path).ok()?.parent()?.canonicalize().ok());
        ensure!(
            beside != Some(folder.canonicalize()?),
            "--save-map could replace a tour; save it outside {}",
            folder.display()
        );
    }
    let go_on = || if console.should_stop() { anyhow::bail!("interrupted") } else { Ok(()) };
    let trial = |seed: u64, logger: Option<&mut dyn Logger>, picture: Option<&Path>| {
        let (started, stored) = (Instant::now(), tours.as_ref().map(|folder| folder.join(format!("{seed}.spheres"))));
        let earlier = match &stored {
            Some(path) if path.exists() => Some(Memory::from(SphereMap::load(path)?)),
            _ if config.task() == Task::Reach => {
                let memory = config.learn_tour(seed, go_on)?;
                stored.as_ref().map_or(Ok(()), |path| memory.map().save(path))?;
                Some(memory)
            }
            _ => None,
        };
        let name = || stored.as_ref().map_or(format!("seed {seed}"), |path| path.display().to_string());
        let mut expedition = Expedition::new(&config, seed, earlier.as_ref()).with_context(name)?;
        let mut view = logger.map(view::ExpeditionView::new);
        let findings = expedition.finish(|expedition, senses| {
            view.as_mut().map_or(Ok(()), |view| view.show(expedition, senses)).and_then(|()| go_on())
        })?;
        let wall_s = started.elapsed().as_secs_f64();
        view.map_or(Ok(()), |view| view.finish(&expedition))?;
        picture.map_or(Ok(()), |path| write_png(path, &expedition.picture()))?;
        let map_path = save_map.as_ref().filter(|_| seed == flags.seed);
        map_path.map_or(Ok(()), |path| expedition.explorer().mapper().map().save(path))?;
        Ok((findings, wall_s))
    };
    flags.run(("exploring", console), trial, |trials| summary::of(trials, config.task()))
}
