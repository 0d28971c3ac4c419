//! Checked access to one ONNX node's inputs and attributes.

use super::ValueId;
use super::import::{Scope, decode, sizes};
use super::quantised::Bytes;
use crate::error::{Error, Result, require};
use crate::onnx::{Attribute, FLOAT, INT64, NodeProto, TensorProto};

/// Remembers what was read: anything left unread would be a silently ignored setting.
pub(super) struct NodeReader<'a, 's> {
    node: &'a NodeProto,
    scope: &'s mut Scope<'a>,
    inputs: Vec<ValueId>,
    unread_inputs: Vec<usize>,
    unread_attributes: Vec<&'a Attribute>,
}

impl<'a, 's> NodeReader<'a, 's> {
    pub fn new(node: &'a NodeProto, scope: &'s mut Scope<'a>) -> Self {
        let unread_inputs = (0..node.input.len()).filter(|&index| !node.input[index].is_empty()).collect();
        Self { node, scope, inputs: Vec::new(), unread_inputs, unread_attributes: node.attribute.iter().collect() }
    }

    /// The values that the node reads at run time.
    pub fn finish(self) -> Result<Vec<ValueId>> {
        require!(self.unread_inputs.is_empty(), Unsupported, "input {} is not supported", self.unread_inputs[0]);
        require!(
            self.unread_attributes.is_empty(),
            Unsupported,
            "the attribute `{}` is not supported",
            self.unread_attributes[0].name
        );
        Ok(self.inputs)
    }

    pub fn has_input(&self, index: usize) -> bool {
        self.node.input.get(index).is_some_and(|name| !name.is_empty())
    }

    fn input_name(&mut self, index: usize) -> Result<&'a str> {
        require!(self.has_input(index), InvalidModel, "input {index} is missing");
        self.unread_inputs.retain(|&unread| unread != index);
        Ok(&self.node.input[index])
    }

    /// Takes an input as run-time floats and returns its shape.
    pub fn value(&mut self, index: usize) -> Result<Vec<usize>> {
        self.take(index, false)
    }

    /// Takes an input as run-time row numbers and returns its shape.
    pub fn row_numbers(&mut self, index: usize) -> Result<Vec<usize>> {
        self.take(index, true)
    }

    pub fn is_constant(&self, index: usize) -> bool {
        self.node.input.get(index).is_some_and(|name| self.scope.initializers.contains_key(name.as_str()))
    }

    fn take(&mut self, index: usize, is_index: bool) -> Result<Vec<usize>> {
        let name = self.input_name(index)?;
        let id = self.scope.value(name)?;
        require!(self.scope.values[id].is_index == is_index, InvalidModel, "`{name}` has the wrong element type");
        self.inputs.push(id);
        Ok(self.scope.values[id].shape.clone())
    }

    /// Takes the first input as one image and returns its channels, height and width.
    pub fn image(&mut self) -> Result<[usize; 3]> {
        match self.value(0)?[..] {
            [1, channels, height, width] => Ok([channels, height, width]),
            ref shape => Err(Error::unsupported(format!("the input must be [1, C, H, W], not {shape:?}"))),
        }
    }

    fn constant(&mut self, index: usize) -> Result<&'a TensorProto> {
        let name = self.input_name(index)?;
        self.scope.initializers.get(name).copied().ok_or_else(|| Error::invalid(format!("`{name}` must be a constant")))
    }

    pub fn floats(&mut self, index: usize) -> Result<(Vec<usize>, Vec<f32>)> {
        decode(self.constant(index)?, FLOAT, f32::from_le_bytes)
    }

    /// A constant input of signed or unsigned bytes.
    pub fn bytes(&mut self, index: usize, data_type: i32) -> Result<(Vec<usize>, Vec<u8>)> {
        decode(self.constant(index)?, data_type, u8::from_le_bytes)
    }

    /// Takes an input if a node of the QDQ form makes it.
    pub fn quantised(&mut self, index: usize) -> Option<Bytes> {
        let bytes = self.scope.bytes.get(self.node.input.get(index)?.as_str())?.clone();
        self.input_name(index).ok().map(|_| bytes)
    }

    /// A constant input that is a list of non-negative integers.
    pub fn list(&mut self, index: usize) -> Result<Vec<usize>> {
        let (shape, values) = decode(self.constant(index)?, INT64, i64::from_le_bytes)?;
        require!(shape.len() == 1, Unsupported, "input {index} must be a list, not of shape {shape:?}");
        sizes(&values)
    }

    fn attribute(&mut self, name: &str) -> Option<&'a Attribute> {
        let index = self.unread_attributes.iter().position(|attribute| attribute.name == name)?;
        Some(self.unread_attributes.remove(index))
    }

    pub fn int(&mut self, name: &str, default: usize) -> Result<usize> {
        self.attribute(name).map_or(Ok(default), |attribute| Ok(sizes(&[attribute.i.unwrap_or(0)])?[0]))
    }

    pub fn float(&mut self, name: &str, default: f32) -> f32 {
        self.attribute(name).map_or(default, |attribute| attribute.f.unwrap_or(0.0))
    }

    pub fn ints(&mut self, name: &str) -> Result<Option<Vec<usize>>> {
        self.attribute(name).map(|attribute| sizes(&attribute.ints)).transpose()
    }

    /// One number for each of up to three axes, with `default` in front for the axes that an image lacks.
    pub fn per_axis(&mut self, name: &str, axes: usize, default: usize) -> Result<[usize; 3]> {
        let values = self.ints(name)?.unwrap_or(vec![default; axes]);
        require!(values.len() == axes, InvalidModel, "`{name}` must hold {axes} numbers");
        Ok(as_volume(&values, default))
    }

    pub fn text(&mut self, name: &str, default: &str) -> String {
        let bytes = self.attribute(name).and_then(|attribute| attribute.s.as_deref());
        bytes.map_or(default.to_owned(), |bytes| String::from_utf8_lossy(bytes).into_owned())
    }

    /// The `axis` attribute, checked against the rank.
    pub fn axis(&mut self, rank: usize, default: usize) -> Result<usize> {
        let axis = self.int("axis", default)?;
        require!(axis < rank, InvalidModel, "axis {axis} does not exist in {rank} axes");
        Ok(axis)
    }
}

pub(super) fn as_volume(values: &[usize], absent: usize) -> [usize; 3] {
    [3, 2, 1].map(|back| values.len().checked_sub(back).map_or(absent, |axis| values[axis]))
}
