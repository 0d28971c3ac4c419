//! Recognises what matrix products stand for: dense layers, sparse convolutions and attention.

use std::collections::HashMap;

use super::{Graph, Node, Op, ValueId};
use crate::kernels::{Activation, BLOCK};

/// Finds the node behind a value that has no other reader.
struct Upstream<'a> {
    nodes: &'a [Node],
    producers: &'a HashMap<ValueId, usize>,
    readers: &'a [usize],
}

impl<'a> Upstream<'a> {
    fn of(&self, value: ValueId, is_wanted: impl Fn(&Op) -> bool) -> Option<&'a Node> {
        let node = &self.nodes[*self.producers.get(&value)?];
        (self.readers[value] == 1 && is_wanted(&node.op)).then_some(node)
    }
}

impl Graph {
    pub(super) fn recognise_products(&mut self) {
        let (producers, readers) = (self.producers(), self.reader_counts());
        for index in 0..self.nodes.len() {
            let (node, upstream) =
                (&self.nodes[index], Upstream { nodes: &self.nodes, producers: &producers, readers: &readers });
            if let Some((op, inputs)) = self.as_dense(node, &upstream).or_else(|| self.as_attention(node, &upstream)) {
                (self.nodes[index].op, self.nodes[index].inputs) = (op, inputs);
            }
        }
        self.remove_unused();
    }

    fn as_dense(&self, node: &Node, upstream: &Upstream) -> Option<(Op, Vec<ValueId>)> {
        let (Op::MatMul, &[left, right]) = (&node.op, &node.inputs[..]) else { return None };
        let (&[depth, columns], Some(weights)) = (self.shape(right), &self.values[right].constant) else { return None };
        let lookup = (upstream.of(left, |op| matches!(op, Op::Reshape)))
            .and_then(|reshape| upstream.of(reshape.inputs[0], |op| matches!(op, Op::Lookup)))
            .filter(|lookup| matches!(self.shape(lookup.output), [_, listed, width] if listed * width == depth));
        let (pieces, inputs) =
            lookup.map_or((1, vec![left]), |lookup| (self.shape(lookup.output)[1], lookup.inputs.clone()));
        Some((
            Op::Dense { weights: weights.clone(), bias: vec![0.0; columns], pieces, activation: Activation::None },
            inputs,
        ))
    }

    /// Finds `reshape(values × softmax(keys × reshape(image)))`, where the softmax runs over the keys.
    fn as_attention(&self, node: &Node, upstream: &Upstream) -> Option<(Op, Vec<ValueId>)> {
        let (is_product, is_reshape) = (|op: &Op| matches!(op, Op::MatMul), |op: &Op| matches!(op, Op::Reshape));
        let mix = upstream.of(node.inputs[0], is_product).filter(|_| is_reshape(&node.op))?;
        let softmax = upstream.of(mix.inputs[1], |op| matches!(op, Op::Softmax { axis: 1 }))?;
        let scores = upstream.of(softmax.inputs[0], is_product)?;
        let image = upstream.of(scores.inputs[1], is_reshape)?.inputs[0];
        let is_flattened = |image: ValueId, flat: ValueId| matches!((self.shape(image), self.shape(flat)), ([1, channels, _, _], [1, same, _]) if channels == same && channels % BLOCK == 0);
        let fits = is_flattened(image, scores.inputs[1]) && is_flattened(node.output, mix.output);
        fits.then(|| (Op::Attention, vec![image, scores.inputs[0], mix.inputs[0]]))
    }
}
