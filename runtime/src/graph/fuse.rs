//! Merges neighbouring nodes, so that their intermediate values never reach memory.

use std::f32::consts::SQRT_2;

use super::{Conv, Graph, Node, Op, Value, ValueId};
use crate::kernels::{Activation, Arithmetic, BLOCK, Gate};

impl Graph {
    /// `keeps_layers` rules out what changes the values that a convolution reads.
    pub fn fuse(&mut self, keeps_layers: bool) {
        self.recognise_gelu();
        self.recognise_products();
        if !keeps_layers {
            self.convolve_before_enlarging();
        }
        self.quantise_in_readers();
        for index in 0..self.nodes.len() {
            if let Some(op) = self.as_affine(&self.nodes[index]) {
                self.nodes[index].op = op;
                self.nodes[index].inputs.truncate(1);
            } else if let Some(gate) = self.as_gate(&self.nodes[index]) {
                self.nodes[index].op = Op::Gate(gate, Activation::None);
            }
        }
        self.merge_into_producers();
        self.normalise_in_readers();
    }

    /// Finds `x * (erf(x / √2) + 1) * 0.5`.
    fn recognise_gelu(&mut self) {
        let readers = self.reader_counts();
        let mut index = 0;
        while let Some([div, erf, add, gate, halve]) = self.nodes.get(index..index + 5) {
            let with_scalar = |node: &Node, kind: Arithmetic, scalar: f32| {
                matches!(node.op, Op::Arithmetic(found, _) if found == kind)
                    && self.shape(node.inputs[1]).is_empty()
                    && self.values[node.inputs[1]].constant.as_deref() == Some(&[scalar])
            };
            let x = div.inputs[0];
            let is_gelu = with_scalar(div, Arithmetic::Div, SQRT_2)
                && matches!(erf.op, Op::Activation(Activation::Erf))
                && with_scalar(add, Arithmetic::Add, 1.0)
                && matches!(gate.op, Op::Arithmetic(Arithmetic::Mul, _))
                && with_scalar(halve, Arithmetic::Mul, 0.5)
                && [erf.inputs[0], add.inputs[0], halve.inputs[0]] == [div.output, erf.output, gate.output]
                && gate.inputs == [x, add.output]
                && [div, erf, add, gate].iter().all(|node| readers[node.output] == 1);
            if is_gelu {
                let gelu = Node {
                    name: erf.name.clone(),
                    op: Op::Activation(Activation::Gelu),
                    inputs: vec![x],
                    output: halve.output,
                };
                self.nodes.splice(index..index + 5, [gelu]);
            }
            index += 1;
        }
    }

    /// Arithmetic on an image with one constant per channel.
    fn as_affine(&self, node: &Node) -> Option<Op> {
        let Op::Arithmetic(kind, activation) = node.op else { return None };
        let &[1, channels, _, _] = self.shape(node.inputs[0]) else { return None };
        let constant = &self.values[node.inputs[1]];
        let values = constant.constant.as_ref().filter(|_| constant.shape == [1, channels, 1, 1])?;
        let (scale, shift) = (values.iter())
            .map(|&value| match kind {
                Arithmetic::Add => (1.0, value),
                Arithmetic::Sub => (1.0, -value),
                Arithmetic::Mul => (value, 0.0),
                Arithmetic::Div => (1.0 / value, 0.0),
            })
            .unzip();
        Some(Op::Affine { scale, shift, activation })
    }

    fn as_gate(&self, node: &Node) -> Option<Gate> {
        let Op::Arithmetic(Arithmetic::Mul, Activation::None) = node.op else { return None };
        let (&[1, channels, height, width], factors) = (self.shape(node.inputs[0]), self.shape(node.inputs[1])) else {
            return None;
        };
        let per_channel = (factors == [1, channels, 1, 1]).then_some(Gate::PerChannel);
        per_channel.or((factors == [1, 1, height, width]).then_some(Gate::PerPixel)).filter(|_| channels % BLOCK == 0)
    }

    /// A merged node takes its reader's place in the order, where a residual is sure to be ready.
    fn merge_into_producers(&mut self) {
        let readers = self.reader_counts();
        let mut merged: Vec<Node> = Vec::new();
        for node in std::mem::take(&mut self.nodes) {
            let absorbed_by = node.inputs.iter().filter(|&&input| readers[input] == 1).find_map(|&input| {
                let index = merged.iter().rposition(|producer| producer.output == input)?;
                self.absorb(&mut merged[index], &node, input).then_some(index)
            });
            let node = absorbed_by.map_or(node, |index| merged.remove(index));
            merged.push(node);
        }
        self.nodes = merged;
    }

    /// Makes `producer` do the work of `reader` too, if it can. `link` is the value between them.
    fn absorb(&self, producer: &mut Node, reader: &Node, link: ValueId) -> bool {
        let takes_residual = matches!(
            (&producer.op, producer.inputs.len()),
            (Op::Conv(Conv { activation: Activation::None, .. }) | Op::Resize { activation: Activation::None, .. }, 1)
                | (Op::Attention, 3)
                | (Op::Gate(_, Activation::None), 2)
        );
        match (&mut producer.op, &reader.op) {
            (_, Op::Arithmetic(Arithmetic::Add, Activation::None))
                if takes_residual && self.shape(reader.inputs[0]) == self.shape(reader.inputs[1]) =>
            {
                producer.inputs.extend(reader.inputs.iter().filter(|&&input| input != link));
            }
            (
                Op::Dense { bias, activation: Activation::None, .. },
                Op::Arithmetic(Arithmetic::Add, Activation::None),
            ) if let Value { constant: Some(added), shape, .. } = &self.values[reader.inputs[1]]
                && (shape == &[bias.len()] || shape == &[1, bias.len()]) =>
            {
                bias.iter_mut().zip(added).for_each(|(bias, added)| *bias += added);
            }
            (
                Op::Affine { scale, shift, activation: Activation::None },
                Op::Affine { scale: next_scale, shift: next_shift, activation: Activation::None },
            ) => {
                for channel in 0..scale.len() {
                    scale[channel] *= next_scale[channel];
                    shift[channel] = shift[channel] * next_scale[channel] + next_shift[channel];
                }
            }
            (
                Op::Conv(Conv { activation, .. })
                | Op::ConvTranspose(Conv { activation, .. })
                | Op::Affine { activation, .. }
                | Op::Dense { activation, .. }
                | Op::Resize { activation, .. }
                | Op::Gate(_, activation)
                | Op::Arithmetic(_, activation),
                Op::Activation(next),
            ) if *activation == Activation::None => {
                *activation = *next;
            }
            _ => return false,
        }
        producer.output = reader.output;
        true
    }
}
