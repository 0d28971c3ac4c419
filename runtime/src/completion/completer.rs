//! A completion model, ready to run.

use std::path::Path;

use super::head::Head;
use super::sparse::{Entries, SparseInputs, TableMaker};
use super::{Grid, LidarPoint, OCCUPANCY};
use crate::engine::Engine;
use crate::error::{Error, Result, require};
use crate::graph::Graph;
use crate::kernels::TASK_VALUES;
use crate::{ClassTable, InstructionSet, LayerTime, Metadata, Model, Options};

/// An exported scene completion model with its threads and buffers.
pub struct Completer {
    metadata: Metadata,
    grid: Grid,
    /// The graph's inputs after the occupancy, as places in [`SparseInputs::tables`].
    tables: Vec<usize>,
    table_maker: Box<TableMaker>,
    /// The engine stops before the layers that this does.
    head: Box<Head>,
    pub(crate) engine: Engine,
}

impl Completer {
    /// Loads a model with the default [`Options`].
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, Options::default())
    }

    /// Loads a model file of up to 2 GiB.
    pub fn load_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        match Model::load_with(&path, options)? {
            Model::Completer(completer) => Ok(completer),
            other => Err(other.wrong_task(path.as_ref())),
        }
    }

    pub(crate) fn new(metadata: Metadata, grid: Grid, mut graph: Graph, options: Options) -> Result<Self> {
        let dense = |leading: &[usize]| [leading, &grid.size].concat();
        let takes_grid = graph.inputs[0].name == OCCUPANCY && graph.shape(graph.inputs[0].value) == dense(&[1]);
        let is_fixed = [graph.inputs[0].value, graph.output]
            .iter()
            .all(|&value| graph.values[value].rows.is_none() && !graph.values[value].is_index);
        let gives_grid = graph.shape(graph.output) == dense(&[1, metadata.classes.count()]);
        require!(
            takes_grid && gives_grid && is_fixed,
            InvalidModel,
            "the graph's input and output do not fit its grid and classes"
        );

        let known = SparseInputs::new(&grid, &[]).tables;
        let mut tables = Vec::new();
        for input in &graph.inputs[1..] {
            let value = &graph.values[input.value];
            let place = known.iter().position(|table| {
                let rows = if table.axis.is_some() { value.shape[0] } else { table.rows };
                (&table.name, table.axis.as_ref(), &[rows, table.width][..])
                    == (&input.name, value.rows.map(|rows| &graph.axes[rows.axis]), &value.shape[..])
                    && matches!(table.entries, Entries::Indices(_)) == value.is_index
            });
            tables.push(place.ok_or_else(|| {
                Error::invalid(format!("the input `{}` is not a table that the runtime makes", input.name))
            })?);
        }

        let head = Box::new(Head::detach(&mut graph, metadata.classes.count(), options)?);
        let mut engine = Engine::new(graph, options)?;
        engine.reserve(head.scratch_length())?;
        Ok(Self { engine, metadata, grid, tables, table_maker: Box::default(), head })
    }

    /// Completes a scan of any size. Points outside the grid, or not finite, are passed over.
    ///
    /// It fails only if the scan would need more than 8 GiB of working memory, or if ONNX Runtime fails.
    pub fn run(&mut self, points: &[LidarPoint]) -> Result<Completion<'_>> {
        self.give_tables(points)?;
        let (cpu, occupancy) = self.engine.cpu_and_input(0);
        cpu.chunks(occupancy, TASK_VALUES, |_, voxels, _| voxels.fill(0.0));
        self.grid.occupied_voxels(points).for_each(|voxel| occupancy[voxel] = 1.0);
        self.engine.run()?;
        Ok(Completion { model: self })
    }

    /// Like [`run`](Self::run), with the occupied voxels given, as datasets supply them.
    #[doc(hidden)]
    pub fn run_with_occupancy(&mut self, points: &[LidarPoint], occupancy: &[bool]) -> Result<Completion<'_>> {
        let voxels = self.grid.voxel_count();
        require!(
            occupancy.len() == voxels,
            InvalidInput,
            "the model's grid has {voxels} voxels, not {}",
            occupancy.len()
        );
        self.give_tables(points)?;
        self.engine.input(0).iter_mut().zip(occupancy).for_each(|(value, &occupied)| *value = f32::from(occupied));
        self.engine.run()?;
        Ok(Completion { model: self })
    }

    /// Buffers may move here, so the occupancy must be written afterwards.
    fn give_tables(&mut self, points: &[LidarPoint]) -> Result<()> {
        if self.uses_points() {
            let tables = &self.table_maker.make(&self.grid, &[points]).tables;
            self.engine.set_rows((1..).zip(self.tables.iter().map(|&place| tables[place].rows)))?;
            for (input, &place) in (1..).zip(&self.tables) {
                self.engine.input(input).copy_from_slice(match &tables[place].entries {
                    Entries::Floats(values) => values,
                    Entries::Indices(values) => bytemuck::cast_slice(values),
                });
            }
        }
        Ok(())
    }

    /// How long each step of the latest scan took, in order. It is empty on ONNX Runtime.
    pub fn profile(&self) -> Vec<LayerTime> {
        self.engine.profile().into_iter().chain(self.head.profile()).collect()
    }

    /// Whether the network reads the points themselves, besides the voxels that they occupy.
    pub fn uses_points(&self) -> bool {
        !self.tables.is_empty()
    }

    /// The grid that the network fills.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The classes that labels refer to. Class 0 is empty space.
    pub fn classes(&self) -> &ClassTable {
        &self.metadata.classes
    }

    /// What the export says about itself.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The number of threads in use.
    pub fn threads(&self) -> usize {
        self.engine.cpu().workers.threads()
    }

    /// The instruction set in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.engine.cpu().isa
    }
}

impl std::fmt::Debug for Completer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Completer").field("metadata", &self.metadata).finish_non_exhaustive()
    }
}

/// A completed scan. Voxels are in the [`Grid`]'s order.
///
/// It holds the input of the network's last layer. Each method runs that layer, so asking for labels
/// never builds the logits.
#[derive(Debug)]
pub struct Completion<'a> {
    model: &'a Completer,
}

impl Completion<'_> {
    /// The most probable class of every voxel.
    pub fn labels(&self) -> Vec<u8> {
        let mut labels = Vec::new();
        self.labels_into(&mut labels);
        labels
    }

    /// Like [`labels`](Self::labels), in the memory of an earlier scan's.
    pub fn labels_into(&self, labels: &mut Vec<u8>) {
        let Completer { engine, grid, head, .. } = self.model;
        labels.resize(grid.voxel_count(), 0);
        head.labels(engine.cpu(), engine.output(), labels);
    }

    /// Every logit, as `[class][voxel]`.
    pub fn logits(&self) -> Vec<f32> {
        self.model.head.logits(self.model.engine.cpu(), self.model.engine.output())
    }
}
