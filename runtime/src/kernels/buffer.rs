//! Memory for kernels.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use crate::error::{Result, require};

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct CacheLine([f32; 16]);

const _: () = assert!(size_of::<CacheLine>() == size_of::<[f32; 16]>());
// SAFETY: all zeros are sixteen valid floats.
unsafe impl bytemuck::Zeroable for CacheLine {}
// SAFETY: any bits are sixteen valid floats, and the assertion rules out padding.
unsafe impl bytemuck::Pod for CacheLine {}

/// Floats aligned for the widest vectors, rounded up to whole cache lines.
#[derive(Default)]
pub struct Buffer(Vec<CacheLine>);

impl Buffer {
    #[cfg(feature = "training")]
    pub fn zeros(length: usize) -> Self {
        Self(bytemuck::zeroed_vec(length.div_ceil(16)))
    }

    /// Zeros, or an error if the system has no room for them.
    pub fn try_zeros(length: usize) -> Result<Self> {
        let (mut lines, count) = (Vec::new(), length.div_ceil(16));
        require!(
            lines.try_reserve_exact(count).is_ok(),
            Io,
            "cannot get {} MB more of memory; use a smaller model or size",
            length / 250_000
        );
        lines.resize(count, CacheLine([0.0; 16]));
        Ok(Self(lines))
    }

    /// A copy of `values`, followed by zeros up to `length`.
    pub fn padded(values: &[f32], length: usize) -> Result<Self> {
        let mut buffer = Self::try_zeros(length)?;
        buffer[..values.len()].copy_from_slice(values);
        Ok(buffer)
    }

    /// The content is lost if it has to grow. It then takes some more, for a scan that is larger still.
    pub fn grow_to(&mut self, length: usize) -> Result<()> {
        if self.len() < length {
            *self = Self::try_zeros(if self.is_empty() { length } else { length + length / 8 })?;
        }
        Ok(())
    }
}

impl Deref for Buffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// An output that tasks write in interleaved pieces, which `chunks_mut` cannot express.
pub struct Disjoint<'a, T = f32> {
    start: *mut T,
    length: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: the values are reachable only through `piece`, whose callers keep their ranges apart.
unsafe impl<T: Send> Sync for Disjoint<'_, T> {}

impl<'a, T> Disjoint<'a, T> {
    pub fn new(values: &'a mut [T]) -> Self {
        Self { start: values.as_mut_ptr(), length: values.len(), borrow: PhantomData }
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        super::isa::prefetch(self.start.wrapping_add(index));
    }

    /// # Safety
    /// No two pieces that are alive at the same time may overlap.
    #[inline(always)]
    #[allow(clippy::mut_from_ref)]
    pub unsafe fn piece(&self, range: Range<usize>) -> &mut [T] {
        assert!(range.start <= range.end && range.end <= self.length);
        // SAFETY: the range lies inside the borrowed slice, and the caller rules out overlap.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(range.start), range.len()) }
    }
}
