//! A completion model, ready to run.

use std::path::Path;

use rayon::prelude::*;

use super::sparse::{Entries, SparseInputs};
use super::{Grid, LidarPoint, OCCUPANCY};
use crate::engine::Engine;
use crate::error::{Error, Result, require};
use crate::graph::Graph;
use crate::kernels::{Transpose, keep_best};
use crate::{ClassTable, InstructionSet, Metadata, Model, Options};

/// An exported scene completion model with its threads and buffers.
pub struct Completer {
    metadata: Metadata,
    grid: Grid,
    /// The graph's inputs after the occupancy, as places in [`SparseInputs::tables`].
    tables: Vec<usize>,
    /// The engine stops before the graph's final transpose: its shape, and that transpose's order.
    stored_shape: Vec<usize>,
    order: Vec<usize>,
    engine: Engine,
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

        graph.fuse();
        let order = graph.detach_final_transpose();
        let stored_shape = graph.shape(graph.output).to_vec();
        Ok(Self { engine: Engine::new(graph, options)?, metadata, grid, tables, stored_shape, order })
    }

    /// Completes a scan of any size. Points outside the grid, or not finite, are passed over.
    ///
    /// It fails only if the scan would need more than 8 GiB of working memory.
    pub fn run(&mut self, points: &[LidarPoint]) -> Result<Completion<'_>> {
        self.run_with_occupancy(points, &self.grid.occupancy(points))
    }

    /// Like [`run`](Self::run), with the occupied voxels given, as datasets supply them.
    pub fn run_with_occupancy(&mut self, points: &[LidarPoint], occupancy: &[bool]) -> Result<Completion<'_>> {
        let voxels = self.grid.voxel_count();
        require!(
            occupancy.len() == voxels,
            InvalidInput,
            "the model's grid has {voxels} voxels, not {}",
            occupancy.len()
        );
        if self.uses_points() {
            let tables = SparseInputs::new(&self.grid, &[points]).tables;
            self.engine.set_rows((1..).zip(self.tables.iter().map(|&place| tables[place].rows)))?;
            for (input, &place) in (1..).zip(&self.tables) {
                self.engine.input(input).copy_from_slice(match &tables[place].entries {
                    Entries::Floats(values) => values,
                    Entries::Indices(values) => bytemuck::cast_slice(values),
                });
            }
        }
        self.engine.input(0).iter_mut().zip(occupancy).for_each(|(value, &occupied)| *value = f32::from(occupied));
        self.engine.run();
        Ok(Completion { model: self })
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
        self.engine.pool.current_num_threads()
    }

    /// The instruction set in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.engine.isa
    }
}

impl std::fmt::Debug for Completer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Completer").field("metadata", &self.metadata).finish_non_exhaustive()
    }
}

/// A completed scan. Voxels are in the [`Grid`]'s order.
#[derive(Debug)]
pub struct Completion<'a> {
    model: &'a Completer,
}

impl Completion<'_> {
    /// The most probable class of every voxel.
    pub fn labels(&self) -> Vec<u8> {
        const RUN: usize = 4096;
        let Completer { engine, grid, stored_shape, order, .. } = self.model;
        let mut stored = vec![0; grid.voxel_count()];
        let mut labels = stored.clone();
        engine.pool.install(|| {
            stored.par_chunks_mut(RUN).enumerate().for_each(|(run, labels)| {
                let classes = engine.output().chunks(grid.voxel_count()).map(|plane| &plane[run * RUN..]);
                keep_best(engine.isa, classes, &mut [0.0; RUN], labels);
            });
            Transpose::new(&[&[1, 1], &stored_shape[2..]].concat(), order).run(&stored, &mut labels);
        });
        labels
    }

    /// Every logit, as `[class][voxel]`.
    pub fn logits(&self) -> Vec<f32> {
        let Completer { engine, stored_shape, order, .. } = self.model;
        let mut logits = vec![0.0; engine.output().len()];
        engine.pool.install(|| Transpose::new(stored_shape, order).run(engine.output(), &mut logits));
        logits
    }
}
