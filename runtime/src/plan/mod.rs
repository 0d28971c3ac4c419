//! Chooses each value's layout and each node's kernel, once, at load.
#![forbid(unsafe_code)]

mod buffers;
mod kernel;

use std::collections::HashMap;

pub use buffers::share_buffers;
pub use kernel::Kernel;

use crate::error::Result;
use crate::graph::{Conv, Graph, Node, Op, Rows, Value, ValueId};
use crate::kernels::blocked::{self, Layer, Method, Parameters};
use crate::kernels::planar::{self, Transposed};
use crate::kernels::{Around, Attention, BLOCK, Bilinear, Broadcast, Cpu, Dense, Image, MatMul, Reduction, Transpose};

/// One value in one layout; an index into [`Plan::extents`].
pub type TensorId = usize;

pub struct Step {
    pub kernel: Kernel,
    pub inputs: Vec<TensorId>,
    pub output: TensorId,
    pub about: About,
}

/// What a profile says of a step.
#[derive(Clone)]
pub struct About {
    pub name: String,
    pub shape: Vec<usize>,
    /// Multiply-adds for each value of the result, as the direct method would need them.
    pub depth: usize,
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
    pub fn new(graph: Graph, cpu: Cpu, allows_bf16: bool) -> Result<Self> {
        let readers = graph.reader_counts();
        let mut planner = Planner {
            values: &graph.values,
            readers,
            cpu,
            allows_bf16,
            plan: Self::default(),
            tensors: HashMap::new(),
        };
        planner.plan.inputs = graph.inputs.iter().map(|input| planner.add_tensor(input.value, 1)).collect();
        for node in graph.nodes {
            planner.add_node(node)?;
        }
        planner.plan.output = planner.tensor(graph.output, 1);
        Ok(planner.plan)
    }
}

struct Planner<'a> {
    values: &'a [Value],
    /// How many nodes read each value.
    readers: Vec<usize>,
    cpu: Cpu<'a>,
    allows_bf16: bool,
    plan: Plan,
    /// By value and number of lanes.
    tensors: HashMap<(ValueId, usize), TensorId>,
}

/// How a node is computed: its kernel, the tensors that it reads, and the lanes of its result.
type Choice = (Kernel, Vec<TensorId>, usize);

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
    fn add_first_half(&mut self, kernel: Kernel, input: TensorId, values: usize, about: About) -> TensorId {
        self.plan.extents.push(Extent { values, rows: None });
        self.plan.steps.push(Step { kernel, inputs: vec![input], output: self.plan.extents.len() - 1, about });
        self.plan.extents.len() - 1
    }

    fn add_step(&mut self, (kernel, inputs, lanes): Choice, output: ValueId, about: About) {
        let output = self.add_tensor(output, lanes);
        self.plan.steps.push(Step { kernel, inputs, output, about });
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
        let about = About { name: self.values[value].name.clone(), shape: self.shape(value).to_vec(), depth: 0 };
        self.add_step((kernel, inputs, lanes), value, about);
        self.tensors[&(value, lanes)]
    }

    /// Blocked if one of the values already is, and none would have padded lanes.
    fn shared_lanes(&self, values: &[ValueId]) -> usize {
        let fills_blocks = |&value: &ValueId| matches!(self.shape(value), [1, channels, _, _] if channels % BLOCK == 0);
        let is_blocked = |&value: &ValueId| self.tensors.contains_key(&(value, BLOCK));
        if values.iter().all(fills_blocks) && values.iter().any(is_blocked) { BLOCK } else { 1 }
    }

    fn add_node(&mut self, Node { name, op, inputs, output }: Node) -> Result<()> {
        let (first, result) = (self.shape(inputs[0]), self.shape(output));
        let depth = match &op {
            Op::Conv(conv) => conv.shape.filter_length(),
            Op::MatMul => first[first.len() - 1],
            Op::Dense { weights, bias, .. } => weights.len() / bias.len(),
            Op::Attention => self.shape(inputs[1])[1] * (first[1] + result[1]) / result[1],
            _ => 0,
        };
        let (about, first_is_blocked) =
            (About { name, shape: result.to_vec(), depth }, self.shared_lanes(&inputs[..1]) == BLOCK);
        let choice = match op {
            Op::Reshape => {
                let same_memory = self.tensor(inputs[0], 1);
                self.tensors.insert((output, 1), same_memory);
                return Ok(());
            }
            Op::Conv(conv) if conv.suits_blocks(result) => self.blocked_conv(conv, &inputs, output)?,
            Op::ConvTranspose(conv) => self.conv_transpose(&conv, inputs[0], &about),
            Op::Reduce { axis: 1, reduction } if first_is_blocked => {
                self.channel_reduction(reduction, inputs[0], &about)
            }
            Op::Gate(gate, activation) => {
                let tensors = inputs.iter().zip([BLOCK, 1, BLOCK]).map(|(&input, lanes)| self.tensor(input, lanes));
                (Kernel::Gate(Image::new(first, BLOCK), gate, activation), tensors.collect(), BLOCK)
            }
            Op::Attention => {
                let layer = Attention {
                    images: [first, result].map(|shape| Image::new(shape, BLOCK)),
                    tokens: self.shape(inputs[1])[1],
                };
                let tensors = inputs.iter().zip([BLOCK, 1, 1, BLOCK]).map(|(&input, lanes)| self.tensor(input, lanes));
                (Kernel::Attention(layer), tensors.collect(), BLOCK)
            }
            op => self.in_one_layout(op, &inputs, output)?,
        };
        self.add_step(choice, output, about);
        Ok(())
    }

    /// For an operator whose inputs and result all have the same layout.
    fn in_one_layout(&mut self, op: Op, inputs: &[ValueId], output: ValueId) -> Result<Choice> {
        let (first, result) = (self.shape(inputs[0]), self.shape(output));
        let lanes = match &op {
            Op::Affine { .. } | Op::Activation(_) | Op::Pool(..) | Op::Resize { .. } | Op::Concat { axis: 1 } => {
                self.shared_lanes(inputs)
            }
            Op::Arithmetic(..) if first == self.shape(inputs[1]) => self.shared_lanes(inputs),
            _ => 1,
        };
        let images = || [Image::new(first, lanes), Image::new(result, lanes)];
        let plane_length = (lanes == BLOCK).then(|| images()[1].plane_length());
        let kernel = match op {
            Op::Conv(Conv { shape, weights, bias, activation, .. }) => Kernel::PlanarConvolution(
                Box::new(planar::Convolution::new(self.cpu.isa, shape, [&weights, &bias])),
                activation,
            ),
            Op::Arithmetic(kind, activation) => {
                Kernel::Broadcast(Broadcast::new(kind, activation, [first, self.shape(inputs[1])]), plane_length)
            }
            Op::Affine { scale, shift, activation } => Kernel::Affine { image: images()[0], scale, shift, activation },
            Op::Activation(activation) => Kernel::Activation(activation, plane_length),
            Op::Pool(sliding, reduction) => Kernel::Pool(images(), sliding, reduction),
            Op::Resize { align_corners, activation } => {
                Kernel::Resize(Bilinear::new(images()[0], [result[3], result[2]], align_corners), activation)
            }
            Op::MatMul => {
                let rank = result.len();
                let rows = self.values[output].rows.is_none().then_some(result[rank - 2]);
                Kernel::MatMul(MatMul { rows, depth: first[rank - 1], columns: result[rank - 1] })
            }
            Op::Dense { weights, bias, pieces, activation } => {
                Kernel::Dense(Dense::new(self.cpu, [&weights, &bias], pieces, activation)?)
            }
            Op::Softmax { axis } => Kernel::Softmax(Around::new(first, axis)),
            Op::Reduce { axis, reduction } => Kernel::Reduce(Around::new(first, axis), reduction),
            Op::Transpose { axes } => Kernel::Transpose(Transpose::new(first, &axes)),
            Op::Gather { axis, indices } => Kernel::Gather(Around::new(first, axis), indices),
            Op::Lookup => Kernel::Lookup,
            Op::Scatter(reduction) => Kernel::Scatter(reduction),
            Op::Concat { axis } => Kernel::Concat((axis > 0).then(|| Around::new(result, axis).slab_length())),
            Op::Reshape | Op::ConvTranspose(_) | Op::Gate(..) | Op::Attention => {
                unreachable!("`add_node` plans these itself")
            }
        };
        Ok((kernel, inputs.iter().map(|&input| self.tensor(input, lanes)).collect(), lanes))
    }

    /// A plain input is read as it is, unless a quicker method or many outputs repay its conversion. A residual is blocked.
    fn blocked_conv(&mut self, conv: Conv, inputs: &[ValueId], output: ValueId) -> Result<Choice> {
        let parameters =
            Parameters { weights: &conv.weights, weight_steps: conv.weight_steps.as_deref(), bias: &conv.bias };
        let mut layer = Layer {
            input: Image::new(self.shape(inputs[0]), BLOCK),
            output: Image::new(self.shape(output), BLOCK),
            sliding: conv.shape.sliding.flat(),
            prologue: conv.prologue,
            activation: conv.activation,
        };
        let is_wide = conv.shape.inputs >= BLOCK;
        let method =
            if is_wide { Method::choose(self.cpu.isa, &layer, &parameters, self.allows_bf16) } else { Method::PLAIN };
        if method == Method::PLAIN
            && (!is_wide || !conv.shape.inputs.is_multiple_of(BLOCK) || conv.shape.outputs < 4 * BLOCK)
        {
            layer.input.lanes = self.shared_lanes(&inputs[..1]);
        }
        let tensors = Vec::from_iter(
            inputs.iter().zip([layer.input.lanes, BLOCK]).map(|(&input, lanes)| self.tensor(input, lanes)),
        );
        let mut conv = Box::new(blocked::Convolution::new(self.cpu, method, layer, &parameters)?);
        if self.readers[inputs[0]] == 1
            && let Some(Step { kernel: Kernel::Convolution(writer), .. }) =
                self.plan.steps.iter_mut().rfind(|step| step.output == tensors[0])
            && writer.write_bytes_for(&mut conv)
        {
            self.plan.extents[tensors[0]].values /= size_of::<f32>();
        }
        Ok((Kernel::Convolution(conv), tensors, BLOCK))
    }

    fn conv_transpose(&mut self, conv: &Conv, input: ValueId, about: &About) -> Choice {
        let (transposed, input) = (Transposed::of(conv.shape), self.tensor(input, 1));
        let parameters = [transposed.weights(self.cpu, &conv.weights), transposed.bias(&conv.bias)];
        let phases = planar::Convolution::new(self.cpu.isa, transposed.phases, [&parameters[0], &parameters[1]]);
        let about = About { depth: transposed.phases.filter_length(), ..about.clone() };
        let kernel = Kernel::PlanarConvolution(Box::new(phases), conv.activation);
        let phases = self.add_first_half(kernel, input, transposed.phases.output_length(), about);
        (Kernel::Interleave(Box::new(transposed)), vec![phases], 1)
    }

    /// First across the planes, then across the lanes.
    fn channel_reduction(&mut self, reduction: Reduction, input: ValueId, about: &About) -> Choice {
        let (image, input) = (Image::new(self.shape(input), BLOCK), self.tensor(input, BLOCK));
        let across_planes = Kernel::Reduce(Around { size: image.planes(), inner: image.plane_length() }, reduction);
        let one_plane = self.add_first_half(across_planes, input, image.plane_length(), about.clone());
        (Kernel::Reduce(Around { size: BLOCK, inner: 1 }, reduction), vec![one_plane], 1)
    }
}
