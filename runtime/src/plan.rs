//! Chooses each value's layout and each node's kernel, once, at load.
#![forbid(unsafe_code)]

use std::collections::HashMap;

use crate::graph::{Conv, Graph, Node, Op, Rows, Value, ValueId};
use crate::kernels::planar::{PlanarConvolution, Transposed};
use crate::kernels::{
    Activation, Around, BLOCK, Bilinear, Broadcast, Convolution, Image, InstructionSet, MatMul, Reduction, Sliding,
    Transpose,
};

/// One value in one layout; an index into [`Plan::extents`].
pub type TensorId = usize;

pub enum Kernel {
    Convolution(Box<Convolution>),
    PlanarConvolution(Box<PlanarConvolution>),
    Interleave(Box<Transposed>),
    Affine {
        image: Image,
        scale: Vec<f32>,
        shift: Vec<f32>,
        activation: Activation,
    },
    Activation(Activation),
    Broadcast(Broadcast),
    Pool([Image; 2], Sliding, Reduction),
    Resize(Bilinear),
    MatMul(MatMul),
    Softmax(Around),
    Reduce(Around, Reduction),
    Transpose(Transpose),
    Gather(Around, Vec<usize>),
    Lookup,
    Scatter(Reduction),
    /// Joins slabs of this length, or whole tensors.
    Concat(Option<usize>),
    ToPlain(Image),
    ToBlocked(Image),
}

pub struct Step {
    pub kernel: Kernel,
    pub inputs: Vec<TensorId>,
    pub output: TensorId,
}

/// A tensor's length: this many values, in each of its rows if their number changes.
#[derive(Clone, Copy)]
pub struct Extent {
    pub values: usize,
    pub rows: Option<Rows>,
}

#[derive(Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    pub extents: Vec<Extent>,
    pub constants: Vec<(TensorId, Vec<f32>)>,
    /// In the plain layout, like the output.
    pub inputs: Vec<TensorId>,
    pub output: TensorId,
}

impl Plan {
    pub fn new(graph: Graph, isa: InstructionSet, threads: usize) -> Self {
        let mut planner =
            Planner { values: &graph.values, isa, threads, plan: Self::default(), tensors: HashMap::new() };
        planner.plan.inputs = graph.inputs.iter().map(|input| planner.add_tensor(input.value, 1)).collect();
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
        let (shape, rows) = (self.shape(value), self.values[value].rows);
        let values = if lanes == 1 {
            shape[usize::from(rows.is_some())..].iter().product()
        } else {
            Image::new(shape, lanes).length()
        };
        self.plan.extents.push(Extent { values, rows });
        self.tensors.insert((value, lanes), self.plan.extents.len() - 1);
        self.plan.extents.len() - 1
    }

    /// Adds a step whose result only the next step reads.
    fn add_first_half(&mut self, kernel: Kernel, input: TensorId, values: usize) -> TensorId {
        self.plan.extents.push(Extent { values, rows: None });
        self.plan.steps.push(Step { kernel, inputs: vec![input], output: self.plan.extents.len() - 1 });
        self.plan.extents.len() - 1
    }

    fn add_step(&mut self, kernel: Kernel, inputs: Vec<TensorId>, output: ValueId, lanes: usize) {
        let output = self.add_tensor(output, lanes);
        self.plan.steps.push(Step { kernel, inputs, output });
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
        self.add_step(kernel, inputs, value, lanes);
        self.tensors[&(value, lanes)]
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
            Op::Affine { .. } | Op::Activation(_) | Op::Pool(..) | Op::Resize { .. } | Op::Concat { axis: 1 } => {
                self.shared_lanes(&inputs)
            }
            Op::Arithmetic(..) if first == self.shape(inputs[1]) => self.shared_lanes(&inputs),
            _ => 1,
        };
        let images = || [Image::new(first, lanes), Image::new(result, lanes)];
        let first_is_blocked = self.shared_lanes(&inputs[..1]) == BLOCK;
        let kernel = match op {
            Op::Reshape => {
                let same_memory = self.tensor(inputs[0], 1);
                self.tensors.insert((output, 1), same_memory);
                return;
            }
            Op::Conv(conv) => return self.add_conv(&conv, &inputs, output),
            Op::ConvTranspose(conv) => return self.add_conv_transpose(&conv, inputs[0], output),
            Op::Reduce { axis: 1, reduction } if first_is_blocked => {
                return self.add_channel_reduction(reduction, inputs[0], output);
            }
            Op::Arithmetic(kind, activation) => {
                match gate_in_blocks(first, self.shape(inputs[1])).filter(|_| first_is_blocked && lanes == 1) {
                    Some([image, gate]) => {
                        let tensors = vec![self.tensor(inputs[0], BLOCK), self.tensor(inputs[1], 1)];
                        return self.add_step(
                            Kernel::Broadcast(Broadcast::new(kind, activation, [&image, &gate])),
                            tensors,
                            output,
                            BLOCK,
                        );
                    }
                    None => Kernel::Broadcast(Broadcast::new(kind, activation, [first, self.shape(inputs[1])])),
                }
            }
            Op::Affine { scale, shift, activation } => Kernel::Affine { image: images()[0], scale, shift, activation },
            Op::Activation(activation) => Kernel::Activation(activation),
            Op::Pool(sliding, reduction) => Kernel::Pool(images(), sliding, reduction),
            Op::Resize { align_corners } => {
                Kernel::Resize(Bilinear::new(images()[0], [result[3], result[2]], align_corners))
            }
            Op::MatMul => {
                let rank = result.len();
                let rows = self.values[output].rows.is_none().then_some(result[rank - 2]);
                Kernel::MatMul(MatMul::new(self.isa, rows, first[rank - 1], result[rank - 1]))
            }
            Op::Softmax { axis } => Kernel::Softmax(Around::new(first, axis)),
            Op::Reduce { axis, reduction } => Kernel::Reduce(Around::new(first, axis), reduction),
            Op::Transpose { axes } => Kernel::Transpose(Transpose::new(first, &axes)),
            Op::Gather { axis, indices } => Kernel::Gather(Around::new(first, axis), indices),
            Op::Lookup => Kernel::Lookup,
            Op::Scatter(reduction) => Kernel::Scatter(reduction),
            Op::Concat { axis } => Kernel::Concat((axis > 0).then(|| Around::new(result, axis).slab_length())),
        };
        let tensors = inputs.iter().map(|&input| self.tensor(input, lanes)).collect();
        self.add_step(kernel, tensors, output, lanes);
    }

    /// The blocked kernel needs an image and enough output channels to fill its vectors, unless its
    /// input is blocked already. A residual is read in the output's layout.
    fn add_conv(&mut self, conv: &Conv, inputs: &[ValueId], output: ValueId) {
        let (parameters, input_lanes) = ([&conv.weights[..], &conv.bias], self.shared_lanes(&inputs[..1]));
        let is_blocked = self.shape(output).len() == 4
            && conv.shape.groups == 1
            && (conv.shape.outputs >= BLOCK || input_lanes == BLOCK);
        let (kernel, lanes) = if is_blocked {
            let images = [Image::new(self.shape(inputs[0]), input_lanes), Image::new(self.shape(output), BLOCK)];
            let kernel = Convolution::new(
                self.isa,
                self.threads,
                images,
                conv.shape.sliding.flat(),
                parameters,
                conv.activation,
            );
            (Kernel::Convolution(Box::new(kernel)), [input_lanes, BLOCK])
        } else {
            (
                Kernel::PlanarConvolution(Box::new(PlanarConvolution::new(
                    self.isa,
                    conv.shape,
                    parameters,
                    conv.activation,
                ))),
                [1, 1],
            )
        };
        let tensors = inputs.iter().zip(lanes).map(|(&input, lanes)| self.tensor(input, lanes)).collect();
        self.add_step(kernel, tensors, output, lanes[1]);
    }

    fn add_conv_transpose(&mut self, conv: &Conv, input: ValueId, output: ValueId) {
        let (transposed, input) = (Transposed::of(conv.shape), self.tensor(input, 1));
        let parameters = [transposed.weights(&conv.weights), transposed.bias(&conv.bias)];
        let kernel =
            PlanarConvolution::new(self.isa, transposed.phases, [&parameters[0], &parameters[1]], conv.activation);
        let phases =
            self.add_first_half(Kernel::PlanarConvolution(Box::new(kernel)), input, transposed.phases.output_length());
        self.add_step(Kernel::Interleave(Box::new(transposed)), vec![phases], output, 1);
    }

    /// First across the planes, then across the lanes.
    fn add_channel_reduction(&mut self, reduction: Reduction, input: ValueId, output: ValueId) {
        let (image, input) = (Image::new(self.shape(input), BLOCK), self.tensor(input, BLOCK));
        let across_planes = Kernel::Reduce(Around { size: image.planes(), inner: image.plane_length() }, reduction);
        let one_plane = self.add_first_half(across_planes, input, image.plane_length());
        self.add_step(Kernel::Reduce(Around { size: BLOCK, inner: 1 }, reduction), vec![one_plane], output, 1);
    }
}

/// A blocked image and a plain gate of one value per channel or per pixel, as `[plane][pixel][lane]`.
fn gate_in_blocks(image: &[usize], gate: &[usize]) -> Option<[[usize; 3]; 2]> {
    let &[1, channels, height, width] = image else { return None };
    let blocked = [channels / BLOCK, height * width, BLOCK];
    let per_channel = (gate == [1, channels, 1, 1]).then_some([blocked, [blocked[0], 1, BLOCK]]);
    per_channel.or((gate == [1, 1, height, width]).then_some([blocked, [1, blocked[1], 1]]))
}
