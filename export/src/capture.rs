//! Records a forward pass as Burn's intermediate representation, without computing it.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use burn::backend::capture::CaptureBackend;
use burn::backend::ir::{FloatOperationIr, ModuleOperationIr, OperationIr, TensorId, TensorIr};
use burn::module::Module;
use burn::tensor::{Device, Tensor, TensorData};
use noctule_models::{Network, SceneInput};
use noctule_runtime::onnx::{FLOAT, INT64, ValueInfo};
use noctule_runtime::sparse::{Entries, SparseInputs};
use noctule_runtime::{Grid, OCCUPANCY};

use crate::{Cost, Input};

pub struct Capture {
    /// The last one makes the logits.
    pub operations: Vec<OperationIr>,
    pub constants: BTreeMap<TensorId, TensorData>,
    /// The dense input comes first.
    pub inputs: Vec<(TensorId, ValueInfo)>,
    pub output: TensorId,
    pub output_shape: Vec<usize>,
    /// Capture records concrete sizes. These stand for the row counts that follow the scan: large
    /// primes, which no fixed size can equal.
    pub stand_ins: Vec<usize>,
    pub cost: Cost,
}

/// The inputs' declarations with their ids, and the output's id and shape.
type Boundary = (Vec<(Option<TensorId>, ValueInfo)>, Option<TensorId>, Vec<usize>);

impl Capture {
    pub fn record(network: &Network, input: Input) -> Result<Self> {
        let (device, mut stand_ins) = (Device::capture(), Vec::new());
        let mut boundary = Err(anyhow!("nothing was captured"));
        let captured = device.capture_scope(|scope| {
            // `valid` makes a copy with running statistics of its own; moving a clone would take the
            // original's along to the capture device.
            let network = network.valid().to_device(&device);
            boundary = match input {
                Input::Image(size) => trace_image(&network, size, &device),
                Input::Scene { grid, reads_points } => {
                    trace_scene(&network, &grid, stand_in_tables(&grid, reads_points, &mut stand_ins), &device)
                }
            };
            let (inputs, output) = boundary.as_ref().map_or((Vec::new(), None), |(inputs, output, _)| {
                (Vec::from_iter(inputs.iter().filter_map(|input| input.0)), *output)
            });
            scope.complete(inputs, output)
        });
        let (inputs, output, output_shape) = boundary?;
        let mut captured = captured.map_err(|error| anyhow!("Burn could not capture the network: {error}"))?;
        let inputs: Vec<_> = inputs
            .into_iter()
            .map(|(id, info)| Some((id?, info)))
            .collect::<Option<_>>()
            .context("an input is not on the capture device")?;
        captured.values.retain(|id, _| inputs.iter().all(|(input, _)| input != id));

        let operations = captured.graph.operations;
        let is_dense =
            |operation: &&OperationIr| operation.outputs().all(|output| !stand_ins.contains(&output.shape[0]));
        let cost = Cost {
            parameters: network.parameter_count() as u64,
            macs: operations.iter().filter(is_dense).map(macs).sum(),
        };
        Ok(Self {
            operations,
            constants: captured.values,
            inputs,
            output: output.context("the output is not on the capture device")?,
            output_shape,
            stand_ins,
            cost,
        })
    }

    /// The values of a float constant.
    pub fn floats(&self, tensor: &TensorIr) -> Result<Vec<f32>> {
        Ok(self.constant(tensor)?.try_to_vec_as()?)
    }

    pub fn constant(&self, tensor: &TensorIr) -> Result<&TensorData> {
        self.constants
            .get(&tensor.id)
            .context("a weight or index table is computed in the graph, which cannot be exported")
    }
}

fn id_of<const D: usize>(tensor: &Tensor<D>) -> Option<TensorId> {
    tensor.clone().try_into_primitive::<CaptureBackend>().ok().map(|primitive| primitive.id())
}

fn trace_image(network: &Network, [width, height]: [usize; 2], device: &Device) -> Result<Boundary> {
    let shape = [1, 3, height, width];
    let image = Tensor::from_data(TensorData::new(vec![0.0f32; 3 * height * width], shape), device);
    let logits = network.logits(image.clone())?;
    Ok((vec![(id_of(&image), ValueInfo::new("image", FLOAT, &shape, None))], id_of(&logits), logits.dims().into()))
}

fn trace_scene(network: &Network, grid: &Grid, sparse: SparseInputs, device: &Device) -> Result<Boundary> {
    let declared = Vec::from_iter(sparse.tables.iter().map(|table| {
        let kind = if matches!(table.entries, Entries::Floats(_)) { FLOAT } else { INT64 };
        ValueInfo::new(&table.name, kind, &[table.rows, table.width], table.axis.as_deref())
    }));
    let input = SceneInput::from_tables(grid, &vec![false; grid.voxel_count()], sparse, device);
    let logits = network.complete(&input)?;
    let table_id = |name: &String| match input.indices.get(name) {
        Some(indices) => indices.clone().try_into_primitive::<CaptureBackend>().ok().map(|primitive| primitive.id()),
        None => id_of(&input.floats[name]),
    };
    let occupancy = (id_of(&input.occupancy), ValueInfo::new(OCCUPANCY, FLOAT, &input.occupancy.dims(), None));
    let inputs = [occupancy].into_iter().chain(declared.into_iter().map(|info| (table_id(&info.name), info))).collect();
    Ok((inputs, id_of(&logits), logits.dims().into()))
}

/// Tables of zeros, with a stand-in of its own for each named row count.
fn stand_in_tables(grid: &Grid, reads_points: bool, stand_ins: &mut Vec<usize>) -> SparseInputs {
    let mut sparse = if reads_points { SparseInputs::new(grid, &[]) } else { SparseInputs::default() };
    let mut axes = Vec::new();
    for table in &mut sparse.tables {
        let Some(axis) = &table.axis else { continue };
        if !axes.contains(axis) {
            axes.push(axis.clone());
            stand_ins.extend(
                (stand_ins.last().map_or(20_000, |last| last + 1)..)
                    .find(|&number: &usize| (2..=number.isqrt()).all(|factor| !number.is_multiple_of(factor))),
            );
        }
        table.rows = stand_ins[axes.iter().position(|known| known == axis).unwrap_or(0)];
        match &mut table.entries {
            Entries::Floats(values) => values.resize(table.rows * table.width, 0.0),
            Entries::Indices(values) => values.resize(table.rows * table.width, 0),
        }
    }
    sparse
}

fn macs(operation: &OperationIr) -> u64 {
    let per_filter = |weight: &TensorIr| weight.shape.num_elements() / weight.shape[0];
    let (values, depth) = match operation {
        OperationIr::Module(ModuleOperationIr::Conv2d(conv)) => (&conv.out, per_filter(&conv.weight)),
        OperationIr::Module(ModuleOperationIr::Conv3d(conv)) => (&conv.out, per_filter(&conv.weight)),
        OperationIr::Module(ModuleOperationIr::ConvTranspose2d(conv)) => (&conv.x, per_filter(&conv.weight)),
        OperationIr::Float(_, FloatOperationIr::Matmul(product)) => {
            (&product.out, product.lhs.shape[product.lhs.shape.num_dims() - 1])
        }
        _ => return 0,
    };
    values.shape.num_elements() as u64 * depth as u64
}
