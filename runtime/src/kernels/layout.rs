//! How values lie in memory.

use rayon::prelude::*;

use super::TASK_VALUES;

/// Channels that lie side by side in the blocked layout.
pub const BLOCK: usize = 16;

/// An image stored as `[plane][row][column][lane]`, where channel = plane * lanes + lane.
///
/// One lane is ONNX's plain layout. With [`BLOCK`] lanes, the last plane is padded.
#[derive(Clone, Copy, Debug)]
pub struct Image {
    pub channels: usize,
    pub height: usize,
    pub width: usize,
    pub lanes: usize,
}

impl Image {
    /// From a shape of `[1, C, H, W]`.
    pub fn new(shape: &[usize], lanes: usize) -> Self {
        Self { channels: shape[1], height: shape[2], width: shape[3], lanes }
    }

    pub fn planes(&self) -> usize {
        self.channels.div_ceil(self.lanes)
    }

    pub fn row_length(&self) -> usize {
        self.width * self.lanes
    }

    pub fn plane_length(&self) -> usize {
        self.height * self.row_length()
    }

    pub fn length(&self) -> usize {
        self.planes() * self.plane_length()
    }
}

/// A window that slides along `AXES` axes, outermost first.
#[derive(Clone, Copy, Debug)]
pub struct Sliding<const AXES: usize = 2> {
    pub kernel: [usize; AXES],
    pub stride: [usize; AXES],
    pub dilation: [usize; AXES],
    /// Zeros before the input; those after it follow from the output's size.
    pub padding: [usize; AXES],
}

impl<const AXES: usize> Sliding<AXES> {
    pub fn is_pointwise(&self) -> bool {
        self.kernel == [1; AXES] && self.stride == [1; AXES]
    }

    /// Input pixels between the window's first and last tap, both included.
    pub fn span(&self, axis: usize) -> usize {
        (self.kernel[axis] - 1) * self.dilation[axis] + 1
    }
}

impl Sliding<3> {
    /// Without the depth, which an image does not have.
    pub(crate) fn flat(&self) -> Sliding {
        let [kernel, stride, dilation, padding] =
            [self.kernel, self.stride, self.dilation, self.padding].map(|[_, y, x]| [y, x]);
        Sliding { kernel, stride, dilation, padding }
    }
}

/// Fills `padded[j]` with `row[j * stride + phase - left]`, and with `zero` outside the row.
#[inline(always)]
pub fn pad_row<T: Copy>(row: &[T], [stride, phase, left]: [usize; 3], zero: T, padded: &mut [T]) {
    let leading = left.saturating_sub(phase).div_ceil(stride).min(padded.len());
    let source = row.get((leading * stride + phase).wrapping_sub(left)..).unwrap_or_default();
    let count = source.len().div_ceil(stride).min(padded.len() - leading);
    padded[..leading].fill(zero);
    padded[leading + count..].fill(zero);
    let inside = &mut padded[leading..leading + count];
    if stride == 1 {
        inside.copy_from_slice(&source[..count]);
    } else {
        for (index, value) in inside.iter_mut().enumerate() {
            *value = source[index * stride];
        }
    }
}

/// A tensor seen from one axis, as `[everything before][size][inner]`.
#[derive(Clone, Copy, Debug)]
pub struct Around {
    pub size: usize,
    pub inner: usize,
}

impl Around {
    pub fn new(shape: &[usize], axis: usize) -> Self {
        Self { size: shape[axis], inner: shape[axis + 1..].iter().product() }
    }

    pub fn slab_length(&self) -> usize {
        self.size * self.inner
    }
}

pub fn to_plain(blocked: Image, input: &[f32], output: &mut [f32]) {
    let pixels = blocked.height * blocked.width;
    let planes = output.par_chunks_mut(BLOCK * pixels).zip(input.par_chunks(BLOCK * pixels));
    planes.with_min_len(TASK_VALUES.div_ceil(BLOCK * pixels)).for_each(|(channels, plane)| {
        // A strip of pixels stays in cache while each of its lanes is picked out.
        const STRIP: usize = 128;
        for (index, strip) in plane.as_chunks::<BLOCK>().0.chunks(STRIP).enumerate() {
            for (lane, channel) in channels.chunks_mut(pixels).enumerate() {
                for (value, pixel) in channel[index * STRIP..].iter_mut().zip(strip) {
                    *value = pixel[lane];
                }
            }
        }
    });
}

pub fn to_blocked(blocked: Image, input: &[f32], output: &mut [f32]) {
    let pixels = blocked.height * blocked.width;
    let planes = output.par_chunks_mut(BLOCK * pixels).zip(input.par_chunks(BLOCK * pixels));
    planes.with_min_len(TASK_VALUES.div_ceil(BLOCK * pixels)).for_each(|(plane, channels)| {
        for (index, pixel) in plane.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
            *pixel = std::array::from_fn(|lane| channels.get(lane * pixels + index).copied().unwrap_or(0.0));
        }
    });
}
