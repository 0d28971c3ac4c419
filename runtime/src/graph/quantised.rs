//! ONNX's QDQ form, in which bytes exist only between a `QuantizeLinear` and a `DequantizeLinear`.

use super::import::Scope;
use super::node_reader::NodeReader;
use super::{Op, ValueId};
use crate::error::{Error, Result, require};
use crate::kernels::{Activation, Quantisation};
use crate::onnx::{INT8, UINT8};

pub(super) const QUANTISE: &str = "QuantizeLinear";
pub(super) const DEQUANTISE: &str = "DequantizeLinear";

/// What a name stands for that only the next node of the pattern may read.
#[derive(Clone)]
pub(super) enum Bytes {
    Of(ValueId, Quantisation),
    Weights(Weights),
}

#[derive(Clone)]
pub(super) struct Weights {
    pub shape: Vec<usize>,
    pub bytes: Vec<i8>,
    /// One for each index of the first axis.
    pub steps: Vec<f32>,
}

impl Weights {
    pub fn floats(&self) -> Vec<f32> {
        let filters = self.bytes.chunks(self.bytes.len() / self.steps.len()).zip(&self.steps);
        filters.flat_map(|(filter, step)| filter.iter().map(move |&byte| f32::from(byte) * step)).collect()
    }
}

fn read_steps(node: &mut NodeReader) -> Result<Vec<f32>> {
    let steps = node.floats(1)?.1;
    require!(
        steps.iter().all(|step| step.is_normal() && *step > 0.0),
        InvalidModel,
        "a scale must be a positive number"
    );
    Ok(steps)
}

fn read_quantisation(node: &mut NodeReader) -> Result<Quantisation> {
    match (&read_steps(node)?[..], &node.bytes(2, UINT8)?.1[..]) {
        (&[step], &[zero]) => Ok(Quantisation { step, zero }),
        _ => Err(Error::unsupported("a computed value must have one scale and one zero point")),
    }
}

pub(super) fn quantise(mut node: NodeReader) -> Result<Bytes> {
    let quantisation = node.value(0).and_then(|_| read_quantisation(&mut node))?;
    Ok(Bytes::Of(node.finish()?[0], quantisation))
}

pub(super) fn dequantise_weights(mut node: NodeReader) -> Result<Bytes> {
    let ((shape, bytes), steps, zeros) = (node.bytes(0, INT8)?, read_steps(&mut node)?, node.bytes(2, INT8)?.1);
    require!(
        node.int("axis", 1)? == 0 && shape.first() == Some(&steps.len()) && zeros == vec![0; steps.len()],
        Unsupported,
        "weights must have a scale and a zero point of 0 for each index of their first axis"
    );
    node.finish()?;
    Ok(Bytes::Weights(Weights { shape, bytes: bytemuck::cast_vec(bytes), steps }))
}

/// The pair of nodes becomes one rounding of the value that the first one reads.
pub(super) fn dequantise_value(mut node: NodeReader) -> Result<(Op, ValueId)> {
    let Some(Bytes::Of(value, quantisation)) = node.quantised(0) else {
        return Err(Error::unsupported(format!("it must read a `{QUANTISE}` or constant weights")));
    };
    require!(read_quantisation(&mut node)? == quantisation, Unsupported, "its scale or zero point is not its input's");
    node.finish()?;
    Ok((Op::Activation(Activation::Quantise(quantisation)), value))
}

impl<'a> Scope<'a> {
    pub(super) fn define_bytes(&mut self, name: &'a str, bytes: Bytes) -> Result<()> {
        self.count_parameters(if let Bytes::Weights(weights) = &bytes { weights.bytes.len() } else { 0 })?;
        let is_new = !self.names.contains_key(name) && self.bytes.insert(name, bytes).is_none();
        require!(is_new, InvalidModel, "`{name}` is defined twice");
        Ok(())
    }
}
