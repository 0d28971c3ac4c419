//! How values lie in memory.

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

/// Works on one pixel of a blocked plane, as the body of a loop over pixels.
#[inline(always)]
pub fn map_lanes<T: bytemuck::Pod>(pixel: [f32; BLOCK], map: impl Fn(usize, f32) -> T) -> [T; BLOCK] {
    let mut mapped = [T::zeroed(); BLOCK];
    for (lane, value) in mapped.iter_mut().enumerate() {
        *value = map(lane, pixel[lane]);
    }
    // Keeps the compiler from vectorising the loop around this, which would need gathers.
    std::hint::black_box(());
    mapped
}

/// Prepares a row in which place `j` stands for `row[j * stride + phase - left]`. Fills the places
/// outside `row` with `zero`, and returns the others with the rest of `row` from the first of them on.
#[inline(always)]
pub fn pad_ends<'a, 'b, T, U: Copy>(
    row: &'a [T],
    [stride, phase, left]: [usize; 3],
    zero: U,
    padded: &'b mut [U],
) -> (&'a [T], &'b mut [U]) {
    let leading = left.saturating_sub(phase).div_ceil(stride).min(padded.len());
    let source = row.get((leading * stride + phase).wrapping_sub(left)..).unwrap_or_default();
    let count = source.len().div_ceil(stride).min(padded.len() - leading);
    padded[..leading].fill(zero);
    padded[leading + count..].fill(zero);
    (source, &mut padded[leading..leading + count])
}

/// Like [`pad_ends`], and copies the inside too, which it returns.
#[inline(always)]
pub fn pad_row<'a>(row: &[f32], columns @ [stride, ..]: [usize; 3], padded: &'a mut [f32]) -> &'a mut [f32] {
    let (source, inside) = pad_ends(row, columns, 0.0, padded);
    match stride {
        1 => inside.copy_from_slice(&source[..inside.len()]),
        // With its stride known, the compiler can use vectors.
        2 => {
            let (pairs, odd_one) = source.as_chunks::<2>();
            for (value, pair) in inside.iter_mut().zip(pairs) {
                *value = pair[0];
            }
            inside.iter_mut().skip(pairs.len()).zip(odd_one).for_each(|(value, last)| *value = *last);
        }
        _ => inside.iter_mut().zip(source.iter().step_by(stride)).for_each(|(value, source)| *value = *source),
    }
    inside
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
