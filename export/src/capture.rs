//! Records a forward pass as Burn's intermediate representation, without computing it.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use burn::backend::capture::CaptureBackend;
use burn::backend::ir::{FloatOperationIr, ModuleOperationIr, OperationIr, TensorId, TensorIr};
use burn::module::Module;
use burn::tensor::{Device, Tensor, TensorData};
use noctule_models::Network;

use crate::{Cost, check_size};

pub struct Capture {
    /// The last one makes the logits.
    pub operations: Vec<OperationIr>,
    pub constants: BTreeMap<TensorId, TensorData>,
    pub input: TensorId,
    pub input_shape: [usize; 4],
    pub output: TensorId,
    pub output_shape: [usize; 4],
    pub cost: Cost,
}

impl Capture {
    pub fn record(network: &Network, size @ [width, height]: [usize; 2]) -> Result<Self> {
        check_size(size)?;
        let (device, input_shape) = (Device::capture(), [1, 3, height, width]);
        let mut output_shape = [0; 4];
        let mut captured = device
            .capture_scope(|scope| {
                let image = Tensor::from_data(TensorData::new(vec![0.0f32; 3 * height * width], input_shape), &device);
                // `valid` makes a copy with running statistics of its own; moving a clone would
                // take the original's along to the capture device.
                let logits = network.valid().to_device(&device).logits(image.clone());
                output_shape = logits.dims();
                scope.complete(id_of(image), id_of(logits))
            })
            .map_err(|error| anyhow!("Burn could not capture the network: {error}"))?;
        let (input, output) = captured
            .graph
            .inputs
            .pop()
            .zip(captured.graph.outputs.pop())
            .context("the captured graph has no input or output")?;
        captured.values.remove(&input);
        let operations = captured.graph.operations;
        let cost = Cost { parameters: network.parameter_count() as u64, macs: operations.iter().map(macs).sum() };
        Ok(Self { operations, constants: captured.values, input, input_shape, output, output_shape, cost })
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

fn id_of(tensor: Tensor<4>) -> Option<TensorId> {
    tensor.try_into_primitive::<CaptureBackend>().ok().map(|primitive| primitive.id())
}

fn macs(operation: &OperationIr) -> u64 {
    let (output, depth) = match operation {
        OperationIr::Module(ModuleOperationIr::Conv2d(conv)) => {
            (&conv.out, conv.weight.shape.num_elements() / conv.weight.shape[0])
        }
        OperationIr::Float(_, FloatOperationIr::Matmul(product)) => {
            (&product.out, product.lhs.shape[product.lhs.shape.num_dims() - 1])
        }
        _ => return 0,
    };
    output.shape.num_elements() as u64 * depth as u64
}
