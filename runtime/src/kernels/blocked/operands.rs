//! Turns inputs and weights into the words that a precision multiplies.

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::prologue::PlanePrologue;
use super::{Layer, PANEL, Parameters};
use crate::error::Result;
use crate::kernels::dot::Operands;
use crate::kernels::layout::{map_lanes, pad_ends};
use crate::kernels::math::ROUNDER;
use crate::kernels::tile::VECTORS;
use crate::kernels::{BLOCK, Buffer, Cpu};

/// To the nearest, ties to even.
#[inline(always)]
fn to_bf16(value: f32) -> u16 {
    let bits = value.to_bits();
    (bits.wrapping_add(0x7fff + (bits >> 16 & 1)) >> 16) as u16
}

/// What is added to an input's steps so that they fit the operands' range.
pub fn input_offset(operands: Operands, layer: &Layer) -> i32 {
    let zero = layer.quantisation().map_or(0, |quantisation| i32::from(quantisation.zero));
    match operands {
        Operands::U8 => zero,
        Operands::I8 => zero - 128,
        _ => 0,
    }
}

/// One phase of a row of a blocked plane, as [`pad_ends`] lays it out. An empty row is all padding.
pub struct RowCopy<'a> {
    pub row: &'a [[f32; BLOCK]],
    pub columns: [usize; 3],
    pub padded: &'a mut [f32],
}

impl RowCopy<'_> {
    #[inline(always)]
    pub fn run(self, operands: Operands, prologue: Option<PlanePrologue>, offset: i32) {
        macro_rules! convert {
            ($zero:expr, |$lane:pat_param, $x:ident| $value:expr) => {
                self.convert(
                    $zero,
                    #[inline(always)]
                    |$lane, $x| $value,
                )
            };
        }
        match (operands, prologue) {
            (Operands::F32, None) => convert!(0.0, |_, x| x),
            (Operands::F32, Some(prologue)) => convert!(0.0, |lane, x| prologue.float(lane, x)),
            (Operands::Bf16, None) => convert!(0, |_, x| to_bf16(x)),
            (Operands::Bf16, Some(prologue)) => convert!(0, |lane, x| to_bf16(prologue.float(lane, x))),
            (Operands::I16, Some(prologue)) => convert!(0, |lane, x| prologue.steps(lane, x) as u16),
            (Operands::U8 | Operands::I8, Some(prologue)) => {
                convert!(offset as u8, |lane, x| prologue.byte(lane, x, offset as u8));
            }
            (_, None) => unreachable!("integers come from a prologue that quantises"),
        }
    }

    #[inline(always)]
    fn convert<E: Pod>(self, zero: E, element: impl Fn(usize, f32) -> E + Copy) {
        let padded = cast_slice_mut(self.padded).as_chunks_mut::<BLOCK>().0;
        let (source, inside) = pad_ends(self.row, self.columns, [zero; BLOCK], padded);
        for (index, target) in inside.iter_mut().enumerate() {
            *target = map_lanes(source[index * self.columns[0]], element);
        }
    }
}

/// Like [`RowCopy`], for a row that holds bytes already.
#[inline(always)]
pub fn copy_bytes(row: &[f32], columns: [usize; 3], zero: u8, padded: &mut [f32]) {
    let (row, padded) = (cast_slice::<_, u8>(row).as_chunks::<BLOCK>().0, cast_slice_mut(padded).as_chunks_mut().0);
    let (source, inside) = pad_ends(row, columns, [zero; BLOCK], padded);
    if columns[0] == 1 {
        inside.copy_from_slice(&source[..inside.len()]);
    } else {
        inside.iter_mut().zip(source.iter().step_by(columns[0])).for_each(|(pixel, source)| *pixel = *source);
    }
}

pub struct PackedWeights {
    /// `[group of output channels][plane][row][column][word][channel in group]`
    pub words: Buffer,
    /// The sum that each output channel starts from, which cancels the input's offset.
    pub initial: Buffer,
    /// What one unit of each output channel's integer sum stands for.
    pub scales: Buffer,
}

impl PackedWeights {
    pub fn new(cpu: Cpu, layer: &Layer, parameters: &Parameters, operands: Operands) -> Result<Self> {
        let (weights, input_step) = (parameters.weights, layer.input_step());
        let steps = parameters.weight_steps.filter(|_| operands.are_integers()).unwrap_or_default();
        let whole = |output: usize, weight: f32| (weight / steps[output] + ROUNDER).to_bits() as i8;
        let words = match operands {
            Operands::F32 => pack(cpu, layer, weights, |_, weight| weight * input_step),
            Operands::Bf16 => pack(cpu, layer, weights, |_, weight| to_bf16(weight * input_step)),
            Operands::I16 => pack(cpu, layer, weights, |output, weight| i16::from(whole(output, weight))),
            Operands::U8 | Operands::I8 => pack(cpu, layer, weights, whole),
        }?;
        let channels = layer.panels() * PANEL;
        let (mut initial, mut scales) = (Buffer::try_zeros(channels)?, Buffer::try_zeros(channels)?);
        for (output, (filter, step)) in weights.chunks(weights.len() / layer.output.channels).zip(steps).enumerate() {
            let sum: i32 = filter.iter().map(|&weight| i32::from(whole(output, weight))).sum();
            initial[output] = f32::from_bits((-input_offset(operands, layer) * sum).cast_unsigned());
            scales[output] = step * input_step;
        }
        Ok(Self { words, initial, scales })
    }
}

/// Padded lanes and channels get zeros.
pub fn pack<E: Pod + Send>(
    cpu: Cpu,
    layer: &Layer,
    weights: &[f32],
    convert: impl Fn(usize, f32) -> E + Sync,
) -> Result<Buffer> {
    let (input, group, in_word) = (layer.input, VECTORS * cpu.isa.lanes(), size_of::<f32>() / size_of::<E>());
    let (outputs, taps) = (layer.output.channels, layer.sliding.kernel[0] * layer.sliding.kernel[1]);
    let (filter_length, plane_length) = (input.channels * taps, taps * input.lanes * group);
    let length = layer.panels() * PANEL / group * input.planes() * plane_length;
    let mut packed = Buffer::try_zeros(length / in_word)?;
    cpu.chunks(&mut cast_slice_mut(&mut packed)[..length], plane_length, |index, packed: &mut [E], _| {
        let (first_output, first_channel) = (index / input.planes() * group, index % input.planes() * input.lanes);
        for output in first_output..outputs.min(first_output + group) {
            let windows = weights[output * filter_length..][first_channel * taps..filter_length].chunks(taps);
            for (lane, window) in windows.take(input.lanes).enumerate() {
                let first = (lane / in_word * group + output - first_output) * in_word + lane % in_word;
                for (tap, &weight) in window.iter().enumerate() {
                    packed[first + tap * input.lanes * group] = convert(output, weight);
                }
            }
        }
    });
    Ok(packed)
}

#[cfg(test)]
mod tests {
    #[test]
    fn bf16_is_the_nearest_and_ties_go_to_even() {
        let bits = [0x3f80_7fff, 0x3f80_8000, 0x3f80_8001, 0x3f81_8000, 0xbfff_ffff];
        assert_eq!(bits.map(f32::from_bits).map(super::to_bf16), [0x3f80, 0x3f80, 0x3f81, 0x3f82, 0xc000]);
    }
}
