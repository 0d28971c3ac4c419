//! Spares a convolution the channels that are only a few cells enlarged, as in PSPNet's pyramid.
//!
//! Both steps are linear. So each tap's weights can meet the cells themselves, and a constant matrix
//! then spreads those few products over the output.

use std::ops::Range;

use super::{Conv, Graph, Node, Op, Value, ValueId};
use crate::kernels::planar::ConvShape;
use crate::kernels::{Activation, Bilinear, Image, Sliding};

/// Input channels that are an enlargement of `cells`.
struct Enlarged {
    cells: ValueId,
    channels: Range<usize>,
    align_corners: bool,
}

/// Any other part of the input, with its channels.
type Kept = (ValueId, Range<usize>);

impl Graph {
    pub(super) fn convolve_before_enlarging(&mut self) {
        let mut done: Vec<Node> = Vec::new();
        for node in std::mem::take(&mut self.nodes) {
            match (self.split_input(&node, &done), node) {
                (Some((kept, enlarged)), Node { name, op: Op::Conv(conv), output, .. }) => {
                    let mut writer = Writer { values: &mut self.values, nodes: &mut done, name };
                    let spread = writer.spread_cells(&conv, &enlarged);
                    writer.convolve_rest(conv, &kept, spread, output);
                }
                (_, node) => done.push(node),
            }
        }
        self.nodes = done;
        self.remove_unused();
    }

    /// The joined parts of a convolution's input, as those to keep and those worth the rewrite, if there are both.
    fn split_input(&self, node: &Node, earlier: &[Node]) -> Option<(Vec<Kept>, Vec<Enlarged>)> {
        let producer = |value: ValueId| earlier.iter().rfind(|node| node.output == value);
        let Op::Conv(Conv { shape: shape @ ConvShape { groups: 1, .. }, .. }) = node.op else { return None };
        let Node { op: Op::Concat { axis: 1 }, inputs: parts, .. } = producer(node.inputs[0])? else { return None };
        let (mut kept, mut enlarged, mut channels) = (Vec::new(), Vec::new(), 0..0);
        for &part in parts {
            channels = channels.end..channels.end + self.shape(part)[1];
            // The matrix must be less work than Winograd's method, and no larger than the weights that it spares.
            let pays = |cells: usize| {
                8 * cells <= channels.len() && cells * shape.to[1] * shape.to[2] <= channels.len() * shape.outputs
            };
            match producer(part) {
                Some(Node { op: Op::Resize { align_corners, .. }, inputs, .. })
                    if pays(self.shape(inputs[0])[2..].iter().product()) =>
                {
                    enlarged.push(Enlarged {
                        cells: inputs[0],
                        channels: channels.clone(),
                        align_corners: *align_corners,
                    });
                }
                _ => kept.push((part, channels.clone())),
            }
        }
        (!kept.is_empty() && !enlarged.is_empty()).then_some((kept, enlarged))
    }
}

struct Writer<'a> {
    values: &'a mut Vec<Value>,
    nodes: &'a mut Vec<Node>,
    name: String,
}

impl Writer<'_> {
    fn add(&mut self, op: Op, inputs: Vec<ValueId>, shape: Vec<usize>) -> ValueId {
        let (name, output) = (format!("{} of cells", self.name), self.values.len());
        self.values.push(Value { name: name.clone(), shape, ..Value::default() });
        self.nodes.push(Node { name, op, inputs, output });
        output
    }

    /// Returns what the enlarged channels add to the convolution's result.
    fn spread_cells(&mut self, conv: &Conv, parts: &[Enlarged]) -> ValueId {
        let (ConvShape { outputs, to: [_, height, width], .. }, taps) = (conv.shape, conv.shape.taps());
        let (mut products, mut shares) = (Vec::new(), Vec::new());
        for Enlarged { cells, channels, align_corners } in parts {
            let image = Image::new(&self.values[*cells].shape, 1);
            let of_filter = |filter: &[f32]| {
                Vec::from_iter(
                    (0..taps).flat_map(|tap| channels.clone().map(move |channel| filter[channel * taps + tap])),
                )
            };
            let (size, sliding) = (
                [1, image.height, image.width],
                Sliding { kernel: [1; 3], stride: [1; 3], dilation: [1; 3], padding: [0; 3] },
            );
            let each_tap = Conv {
                shape: ConvShape {
                    inputs: image.channels,
                    outputs: outputs * taps,
                    groups: 1,
                    from: size,
                    to: size,
                    sliding,
                },
                weights: conv.weights.chunks(conv.shape.filter_length()).flat_map(of_filter).collect(),
                weight_steps: None,
                bias: vec![0.0; outputs * taps],
                prologue: None,
                activation: Activation::None,
            };
            let product =
                self.add(Op::Conv(each_tap), vec![*cells], vec![1, outputs * taps, image.height, image.width]);
            products.push(self.add(Op::Reshape, vec![product], vec![outputs, taps * image.plane_length()]));
            shares.extend(shares_of_cells(conv.shape, image, *align_corners));
        }
        let joined = self.add(Op::Concat { axis: 1 }, products, vec![outputs, shares.len() / (height * width)]);
        let spread =
            Op::Dense { weights: shares, bias: vec![0.0; height * width], pieces: 1, activation: Activation::None };
        let flat = self.add(spread, vec![joined], vec![outputs, height * width]);
        self.add(Op::Reshape, vec![flat], vec![1, outputs, height, width])
    }

    fn convolve_rest(mut self, mut conv: Conv, parts: &[Kept], residual: ValueId, output: ValueId) {
        let (taps, [_, height, width]) = (conv.shape.taps(), conv.shape.from);
        let filters = conv.weights.chunks(conv.shape.filter_length());
        let kept = filters
            .flat_map(|filter| parts.iter().map(|(_, channels)| &filter[channels.start * taps..channels.end * taps]));
        conv.weights = Vec::from_iter(kept).concat();
        conv.shape.inputs = parts.iter().map(|(_, channels)| channels.len()).sum();
        let input = match parts {
            [(only, _)] => *only,
            _ => self.add(
                Op::Concat { axis: 1 },
                parts.iter().map(|(part, _)| *part).collect(),
                vec![1, conv.shape.inputs, height, width],
            ),
        };
        self.nodes.push(Node { name: self.name, op: Op::Conv(conv), inputs: vec![input, residual], output });
    }
}

/// How much of each cell each tap reads for each output, as `[tap][cell][pixel]`.
fn shares_of_cells(conv: ConvShape, cells: Image, align_corners: bool) -> Vec<f32> {
    let (ConvShape { from: [_, height, width], to: [_, rows, columns], .. }, sliding) = (conv, conv.sliding.flat());
    let (resize, mut shares) = (Bilinear::new(cells, [width, height], align_corners), Vec::new());
    let source = |axis: usize, output: usize, tap: usize| {
        (output * sliding.stride[axis] + tap * sliding.dilation[axis]).wrapping_sub(sliding.padding[axis])
    };
    for tap in 0..conv.taps() {
        for cell in 0..cells.plane_length() {
            let only_this = Vec::from_iter((0..cells.plane_length()).map(|other| f32::from(other == cell)));
            shares.extend((0..rows * columns).map(|pixel| {
                let (y, x) = (
                    source(0, pixel / columns, tap / sliding.kernel[1]),
                    source(1, pixel % columns, tap % sliding.kernel[1]),
                );
                if y < height && x < width { resize.sample(&only_this, x, y) } else { 0.0 }
            }));
        }
    }
    shares
}
