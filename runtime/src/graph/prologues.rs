//! Moves norms, ReLUs and quantisation into the convolutions that read them.

use std::collections::HashMap;

use super::{Graph, Node, Op, ValueId};
use crate::kernels::Activation;
use crate::kernels::blocked::Prologue;

impl Graph {
    /// Comes before any merging, which would give the quantisation to the layer in front.
    pub(super) fn quantise_in_readers(&mut self) {
        let producers = self.producers();
        for index in 0..self.nodes.len() {
            let producer = producers.get(&self.nodes[index].inputs[0]).map(|&producer| &self.nodes[producer]);
            if let Some(Node { op: Op::Activation(Activation::Quantise(quantisation)), inputs, .. }) = producer
                && self.takes_prologue(&self.nodes[index])
                && let (source, quantisation) = (inputs[0], *quantisation)
                && let Node { op: Op::Conv(conv), inputs, .. } = &mut self.nodes[index]
            {
                (inputs[0], conv.prologue) = (source, Some(Prologue::new(conv.shape.inputs, Some(quantisation))));
            }
        }
        self.remove_unused();
    }

    /// Only where every reader can take the work over, so that the value in between never exists.
    pub(super) fn normalise_in_readers(&mut self) {
        let (producers, readers) = (self.producers(), self.reader_counts());
        let mut takers: HashMap<ValueId, Vec<usize>> = HashMap::new();
        for (index, node) in self.nodes.iter().enumerate().filter(|(_, node)| self.takes_prologue(node)) {
            takers.entry(node.inputs[0]).or_default().push(index);
        }
        for (value, takers) in takers.into_iter().filter(|(value, takers)| takers.len() == readers[*value]) {
            let Some(Node { op, inputs, .. }) = producers.get(&value).map(|&producer| &self.nodes[producer]) else {
                continue;
            };
            let (source, (norm, activation)) = (
                inputs[0],
                match op {
                    Op::Activation(relu @ Activation::Relu) => (None, *relu),
                    Op::Affine { scale, shift, activation: plain @ (Activation::None | Activation::Relu) } => {
                        (Some((scale.clone(), shift.clone())), *plain)
                    }
                    _ => continue,
                },
            );
            for index in takers {
                let Node { op: Op::Conv(conv), inputs, .. } = &mut self.nodes[index] else { continue };
                let prologue = conv.prologue.get_or_insert_with(|| Prologue::new(conv.shape.inputs, None));
                if activation == Activation::Relu {
                    prologue.after_relu();
                }
                norm.iter().for_each(|(scale, shift)| prologue.after_norm(scale, shift));
                inputs[0] = source;
            }
        }
        self.remove_unused();
    }

    fn takes_prologue(&self, node: &Node) -> bool {
        matches!(&node.op, Op::Conv(conv) if conv.suits_blocks(self.shape(node.output)))
    }
}
