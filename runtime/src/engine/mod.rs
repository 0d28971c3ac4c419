//! Runs a graph, on our kernels or on ONNX Runtime.
#![forbid(unsafe_code)]

#[cfg(feature = "ort")]
mod onnx_runtime;
mod own;

use crate::error::{Result, require};
use crate::graph::Graph;
use crate::kernels::{Cpu, InstructionSet, Workers};
use crate::team::Team;
use crate::{LayerTime, MAX_WORKING_BYTES, Options};

/// Gets a layer's name and the values that its weights meet.
pub type Watcher = Box<dyn FnMut(&str, &[f32]) + Send + Sync>;

trait Network: Send + Sync {
    /// Sets the row counts that change between runs, from pairs of an input's place and its rows.
    /// Inputs lose their values.
    fn set_rows(&mut self, inputs: &mut dyn Iterator<Item = (usize, usize)>) -> Result<()>;

    /// Where an input of the next run goes. A run may overwrite it. Indices are the bits of `u32`s.
    fn input(&mut self, place: usize) -> &mut [f32];

    fn run(&mut self, cpu: Cpu, watcher: Option<&mut Watcher>) -> Result<()>;

    fn output(&self) -> &[f32];

    fn profile(&self) -> Vec<LayerTime>;
}

pub struct Engine {
    isa: InstructionSet,
    /// It also does the work before and after the network.
    team: Team,
    network: Box<dyn Network>,
    watcher: Option<Watcher>,
}

impl Engine {
    pub fn new(graph: Graph, options: Options) -> Result<Self> {
        let (isa, team) = (options.usable_instruction_set()?, Team::new(options.threads)?);
        let (network, scratch_length): (Box<dyn Network>, _) = match options.provider {
            None => {
                let network = own::Planned::new(graph, Cpu { isa, workers: &team }, options)?;
                let scratch_length = network.scratch_length();
                (Box::new(network), scratch_length)
            }
            #[cfg(feature = "ort")]
            Some(provider) => (Box::new(onnx_runtime::Session::new(graph, provider, team.threads())?), 0),
            #[cfg(not(feature = "ort"))]
            Some(_) => {
                return Err(crate::Error::unsupported("ONNX Runtime is not built in; build with `--features ort`"));
            }
        };
        let mut engine = Self { isa, team, network, watcher: None };
        engine.reserve(scratch_length)?;
        Ok(engine)
    }

    pub fn cpu(&self) -> Cpu<'_> {
        Cpu { isa: self.isa, workers: &self.team }
    }

    /// Gives each thread at least this many values of scratch space.
    pub fn reserve(&mut self, length: usize) -> Result<()> {
        check_memory(length.saturating_mul(self.team.threads()))?;
        self.team.reserve(length)
    }

    pub fn set_rows(&mut self, inputs: impl IntoIterator<Item = (usize, usize)>) -> Result<()> {
        self.network.set_rows(&mut inputs.into_iter())
    }

    pub fn input(&mut self, place: usize) -> &mut [f32] {
        self.network.input(place)
    }

    pub fn cpu_and_input(&mut self, place: usize) -> (Cpu<'_>, &mut [f32]) {
        (Cpu { isa: self.isa, workers: &self.team }, self.network.input(place))
    }

    pub fn run(&mut self) -> Result<()> {
        self.network.run(Cpu { isa: self.isa, workers: &self.team }, self.watcher.as_mut())
    }

    pub fn output(&self) -> &[f32] {
        self.network.output()
    }

    pub fn profile(&self) -> Vec<LayerTime> {
        self.network.profile()
    }

    pub fn watch(&mut self, watcher: Watcher) {
        self.watcher = Some(watcher);
    }
}

pub fn check_memory(values: usize) -> Result<()> {
    let bytes = values.saturating_mul(size_of::<f32>());
    require!(
        bytes <= MAX_WORKING_BYTES,
        Unsupported,
        "this needs {} GiB of working memory and the limit is 8; use a smaller size or fewer points",
        bytes >> 30
    );
    Ok(())
}
