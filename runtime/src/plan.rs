//! Chooses each value's layout and each node's kernel, once, at load.
#![forbid(unsafe_code)]

use std::collections::HashMap;

use crate::graph::{Graph, Node, Op, Value, ValueId};
use crate::kernels::{
    Activation, Around, BLOCK, Bilinear, Broadcast, Convolution, Image, InstructionSet, MatMul, Reduction, Sliding,
    Transpose,
};

/// One value in one layout; an index into [`Plan::lengths`].
pub type TensorId = usize;

pub enum Kernel {
    Convolution(Box<Convolution>),
    Affine { image: Image, scale: Vec<f32>, shift: Vec<f32>, activation: Activation },
    Activation(Activation),
    Broadcast(Broadcast),
    AveragePool([Image; 2], Sliding),
    Resize(Bilinear),
    MatMul(MatMul),
    Softmax(Around),
    Reduce(Around, Reduction),
    Transpose(Transpose),
    Gather(Around, Vec<usize>),
    Concat { slabs: usize },
    ToPlain(Image),
    ToBlocked(Image),
}

pub struct Step {
    pub kernel: Kernel,
    pub inputs: Vec<TensorId>,
    pub output: TensorId,
}

#[derive(Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    pub lengths: Vec<usize>,
    pub constants: Vec<(TensorId, Vec<f32>)>,
    /// In the plain layout, like the output.
    pub input: TensorId,
    pub output: TensorId,
}

impl Plan {
    pub fn new(graph: Graph, isa: InstructionSet, threads: usize) -> Self {
        let mut planner =
            Planner { values: &graph.values, isa, threads, plan: Self::default(), tensors: HashMap::new() };
        planner.plan.input = planner.add_tensor(graph.input, 1);
        for node in graph.nodes {
            planner.add_node(node);
        }
        planner.plan.output = planner.tensor(graph.output, 1);
        planner.plan
    }
}

struct Planner<'a> {
    values: &'a [Value],
    isa: InstructionSet,
    threads: usize,
    plan: Plan,
    /// By value and number of lanes.
    tensors: HashMap<(ValueId, usize), TensorId>,
}

impl<'a> Planner<'a> {
    fn shape(&self, value: ValueId) -> &'a [usize] {
        &self.values[value].shape
    }

    fn add_tensor(&mut self, value: ValueId, lanes: usize) -> TensorId {
        let shape = self.shape(value);
        self.plan.lengths.push(if lanes == 1 { shape.iter().product() } else { Image::new(shape, lanes).length() });
        self.tensors.insert((value, lanes), self.plan.lengths.len() - 1);
        self.plan.lengths.len() - 1
    }

    /// The value in the wanted layout, converted now if this is the first time it is needed so.
    fn tensor(&mut self, value: ValueId, lanes: usize) -> TensorId {
        if let Some(&tensor) = self.tensors.get(&(value, lanes)) {
            return tensor;
        }
        if let (1, Some(constant)) = (lanes, &self.values[value].constant) {
            let tensor = self.add_tensor(value, 1);
            self.plan.constants.push((tensor, constant.clone()));
            return tensor;
        }
        let image = Image::new(self.shape(value), BLOCK);
        let (kernel, other_lanes) =
            if lanes == 1 { (Kernel::ToPlain(image), BLOCK) } else { (Kernel::ToBlocked(image), 1) };
        let inputs = vec![self.tensor(value, other_lanes)];
        let output = self.add_tensor(value, lanes);
        self.plan.steps.push(Step { kernel, inputs, output });
        output
    }

    /// Blocked if one of the values already is, and none would have padded lanes.
    fn shared_lanes(&self, values: &[ValueId]) -> usize {
        let fills_blocks = |&value: &ValueId| matches!(self.shape(value), [1, channels, _, _] if channels % BLOCK == 0);
        let is_blocked = |&value: &ValueId| self.tensors.contains_key(&(value, BLOCK));
        if values.iter().all(fills_blocks) && values.iter().any(is_blocked) { BLOCK } else { 1 }
    }

    fn add_node(&mut self, Node { op, inputs, output }: Node) {
        let (first, result) = (self.shape(inputs[0]), self.shape(output));
        let lanes = match &op {
            Op::Conv(_) => self.shared_lanes(&inputs[..1]),
            Op::Affine { .. } | Op::Activation(_) | Op::AveragePool(_) | Op::Resize { .. } | Op::Concat { axis: 1 } => {
                self.shared_lanes(&inputs)
            }
            Op::Arithmetic(..) if first == self.shape(inputs[1]) => self.shared_lanes(&inputs),
            _ => 1,
        };
        // A convolution writes blocks, and reads its residual in them.
        let output_lanes = if matches!(op, Op::Conv(_)) { BLOCK } else { lanes };
        let images = || [Image::new(first, lanes), Image::new(result, output_lanes)];
        let kernel = match op {
            Op::Reshape => {
                let same_memory = self.tensor(inputs[0], 1);
                self.tensors.insert((output, 1), same_memory);
                return;
            }
            Op::Conv(conv) => Kernel::Convolution(Box::new(Convolution::new(
                self.isa,
                self.threads,
                images(),
                conv.sliding,
                [&conv.weights, &conv.bias],
                conv.activation,
            ))),
            Op::Affine { scale, shift, activation } => Kernel::Affine { image: images()[0], scale, shift, activation },
            Op::Activation(activation) => Kernel::Activation(activation),
            Op::Arithmetic(kind, activation) => {
                Kernel::Broadcast(Broadcast::new(kind, activation, [first, self.shape(inputs[1])]))
            }
            Op::AveragePool(sliding) => Kernel::AveragePool(images(), sliding),
            Op::Resize { align_corners } => {
                Kernel::Resize(Bilinear::new(images()[0], [result[3], result[2]], align_corners))
            }
            Op::MatMul => {
                let rank = result.len();
                Kernel::MatMul(MatMul::new(self.isa, result[rank - 2], first[rank - 1], result[rank - 1]))
            }
            Op::Softmax { axis } => Kernel::Softmax(Around::new(first, axis)),
            Op::Reduce { axis, reduction } => Kernel::Reduce(Around::new(first, axis), reduction),
            Op::Transpose { axes } => Kernel::Transpose(Transpose::new(first, &axes)),
            Op::Gather { axis, indices } => Kernel::Gather(Around::new(first, axis), indices),
            Op::Concat { axis } => Kernel::Concat { slabs: result[..axis].iter().product() },
        };
        let inputs = inputs
            .iter()
            .enumerate()
            .map(|(index, &input)| self.tensor(input, if index == 0 { lanes } else { output_lanes }))
            .collect();
        let output = self.add_tensor(output, output_lanes);
        self.plan.steps.push(Step { kernel, inputs, output });
    }
}
