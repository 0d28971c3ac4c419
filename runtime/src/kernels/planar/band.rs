//! The zero-padded copy of the input behind some rows of one output slice.
//!
//! Rows and columns are sorted by their remainder of the stride, and rows follow each other without
//! a gap. Output position `row * pitch + column` then reads every tap at a fixed offset, so vectors
//! can run on across the ends of rows. Positions beyond the output's width are computed and dropped.

use std::ops::Range;

use super::ConvShape;
use super::tiles::WIDEST_STEP;
use crate::kernels::layout::pad_row;

/// Stored as `[channel][depth tap][row phase][column phase][row][column]`.
pub struct Band {
    shape: ConvShape,
    output_rows: usize,
    pub pitch: usize,
    rows: usize,
    phases: [usize; 2],
    /// One for each input channel and tap, in the order of the weights.
    pub offsets: Vec<usize>,
}

/// Which part of the output a band serves.
pub struct Place {
    pub sample: usize,
    pub slice: usize,
    pub rows: Range<usize>,
}

impl Band {
    /// A band of about this many output positions.
    pub fn new(shape: ConvShape, positions: usize) -> Self {
        let ConvShape { sliding, from, to, .. } = shape;
        let reach = |axis: usize| (sliding.span(axis) - 1) / sliding.stride[axis];
        let (left, unshared_pitch) = (sliding.padding[2], to[2] + reach(2));
        // The zeros that start the next row can also end this one.
        let shares_padding = sliding.stride[2] == 1 && unshared_pitch <= 2 * left + from[2];
        let pitch = if shares_padding { to[2].max(left + from[2]) } else { unshared_pitch };
        let output_rows = to[1].div_ceil(to[1].div_ceil(positions.div_ceil(pitch)));
        let phases = [1, 2].map(|axis| sliding.stride[axis].min(sliding.span(axis)));
        let rows = output_rows + reach(1);

        let taps = |axis: usize| {
            (0..sliding.span(axis))
                .step_by(sliding.dilation[axis])
                .map(move |at| (at % sliding.stride[axis], at / sliding.stride[axis]))
        };
        let mut offsets = Vec::new();
        for layer in 0..shape.inputs * sliding.kernel[0] {
            for (row_phase, row) in taps(1) {
                offsets.extend(taps(2).map(|(phase, column)| {
                    (((layer * phases[0] + row_phase) * phases[1] + phase) * rows + row) * pitch + column
                }));
            }
        }
        Self { shape, output_rows, pitch, rows, phases, offsets }
    }

    /// Output positions, rounded up to whole steps.
    pub fn positions(&self) -> usize {
        (self.output_rows * self.pitch).next_multiple_of(WIDEST_STEP)
    }

    fn channel_length(&self) -> usize {
        self.shape.sliding.kernel[0] * self.phases[0] * self.phases[1] * self.rows * self.pitch
    }

    /// With room for the last step to overhang, in whole cache lines.
    pub fn length(&self) -> usize {
        (self.shape.inputs * self.channel_length() + self.shape.sliding.span(2) + WIDEST_STEP).next_multiple_of(16)
    }

    pub fn count(&self, samples: usize) -> usize {
        samples * self.shape.to[0] * self.shape.to[1].div_ceil(self.output_rows)
    }

    pub fn place(&self, index: usize) -> Place {
        let [depth, height, _] = self.shape.to;
        let per_slice = height.div_ceil(self.output_rows);
        let first_row = index % per_slice * self.output_rows;
        Place {
            sample: index / per_slice / depth,
            slice: index / per_slice % depth,
            rows: first_row..height.min(first_row + self.output_rows),
        }
    }

    /// `input` holds all samples, and `band` has [`length`](Self::length) values.
    #[inline(always)]
    pub fn fill(&self, input: &[f32], place: &Place, band: &mut [f32]) {
        let ConvShape { sliding, from: [depth, height, width], inputs, .. } = self.shape;
        let (copied, overhang) = band.split_at_mut(inputs * self.channel_length());
        overhang.fill(0.0);
        let volumes = input[place.sample * self.shape.input_length()..].chunks(depth * height * width);
        for (volume, channel) in volumes.zip(copied.chunks_mut(self.channel_length())) {
            for (index, plane) in channel.chunks_mut(self.rows * self.pitch).enumerate() {
                let (tap, row_phase, phase) = (
                    index / self.phases[1] / self.phases[0],
                    index / self.phases[1] % self.phases[0],
                    index % self.phases[1],
                );
                let z = (place.slice * sliding.stride[0] + tap * sliding.dilation[0]).wrapping_sub(sliding.padding[0]);
                for (row, padded) in (place.rows.start..).zip(plane.chunks_mut(self.pitch)) {
                    let y = (row * sliding.stride[1] + row_phase).wrapping_sub(sliding.padding[1]);
                    if z < depth && y < height {
                        pad_row(
                            &volume[(z * height + y) * width..][..width],
                            [sliding.stride[2], phase, sliding.padding[2]],
                            padded,
                        );
                    } else {
                        padded.fill(0.0);
                    }
                }
            }
        }
    }
}
