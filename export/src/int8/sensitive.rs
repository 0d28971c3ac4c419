//! Which convolutions stay in f32, judged by their place in the graph.

use std::collections::{HashMap, HashSet};

use noctule_runtime::onnx::NodeProto;

/// Operators that only move or scale what passes through them.
const PASSIVE: [&str; 4] = ["Reshape", "Transpose", "Slice", "Div"];

/// The results of the first and the last convolutions, and of those that belong to an attention.
pub fn sensitive_layers(nodes: &[NodeProto]) -> HashSet<&str> {
    let is_any = |node: &NodeProto, operators: &[&str]| operators.contains(&node.op_type.as_str());
    let (mut after_conv, mut from_softmax, mut pooled) = (HashSet::new(), HashSet::new(), HashSet::new());
    let computed: HashMap<&str, _> = nodes.iter().map(|node| (node.output[0].as_str(), node)).collect();
    for node in nodes {
        let (output, mut read) = (
            node.output[0].as_str(),
            node.input.iter().map(String::as_str).filter(|input| computed.contains_key(input)),
        );
        if is_any(node, &["Conv"]) || read.clone().any(|input| after_conv.contains(input)) {
            after_conv.insert(output);
        }
        if is_any(node, &["Softmax"]) || (is_any(node, &PASSIVE) && from_softmax.contains(node.input[0].as_str())) {
            from_softmax.insert(output);
        }
        // The layers of a channel gate see one value for each channel.
        let is_global = is_any(node, &["GlobalAveragePool", "GlobalMaxPool"]);
        if is_global
            || (!is_any(node, &["Resize"]) && read.clone().count() > 0 && read.all(|input| pooled.contains(input)))
        {
            pooled.insert(output);
        }
    }
    let (mut before_conv, mut into_attention) = (HashSet::new(), HashSet::new());
    for node in nodes.iter().rev() {
        let (output, read) = (node.output[0].as_str(), node.input.iter().map(String::as_str));
        if is_any(node, &["Conv"]) || before_conv.contains(output) {
            before_conv.extend(read.clone());
        }
        if is_any(node, &["Softmax", "Sigmoid", "MatMul"])
            || (is_any(node, &PASSIVE) && into_attention.contains(output))
        {
            into_attention.extend(read);
        }
    }
    let ends = nodes
        .iter()
        .filter(|node| is_any(node, &["Conv"]))
        .map(|node| (node.input[0].as_str(), node.output[0].as_str()));
    let is_sensitive = |&(input, output): &(&str, &str)| {
        let is_outermost = !after_conv.contains(input) || !before_conv.contains(output);
        is_outermost || from_softmax.contains(input) || pooled.contains(input) || into_attention.contains(output)
    };
    ends.filter(is_sensitive).map(|(_, output)| output).collect()
}

#[cfg(test)]
mod tests {
    use noctule_runtime::onnx::GraphBuilder;

    use super::*;

    #[test]
    fn the_first_the_last_and_attention_are_sensitive_and_the_trunk_is_not() {
        let mut graph = GraphBuilder::with_inputs(Vec::new());
        let mut chain = |input: &str, operators: &[&str]| {
            Vec::from_iter(operators.iter().scan(input.to_owned(), |last, operator| {
                *last = graph.node(operator, &[last, "weights"], &[]);
                Some(last.clone())
            }))
        };
        let stem = chain("image", &["Sub", "Conv", "Relu", "Conv"]);
        let memory = chain(&stem[3], &["Conv", "Reshape", "Softmax", "Div", "Conv", "Conv"]);
        let gate = chain(&memory[5], &["GlobalMaxPool", "Conv", "Relu", "Conv", "Resize", "Conv", "Conv", "Resize"]);
        let graph = graph.finish("logits", &[]);
        let expected = [&stem[1], &memory[0], &memory[4], &gate[1], &gate[3], &gate[6]].map(String::as_str);
        assert_eq!(sensitive_layers(&graph.node), expected.into());
    }
}
