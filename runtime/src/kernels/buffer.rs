//! Memory for kernels.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f32; 16]);

/// Floats aligned for the widest vectors, rounded up to whole cache lines.
#[derive(Default)]
pub struct Buffer(Vec<CacheLine>);

impl Buffer {
    pub fn zeros(length: usize) -> Self {
        Self(bytemuck::zeroed_vec(length.div_ceil(16)))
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

/// One working buffer for each thread of a pool.
pub struct Scratch(Vec<Mutex<Buffer>>);

impl Scratch {
    pub fn new(threads: usize, length: usize) -> Self {
        Self((0..threads).map(|_| Mutex::new(Buffer::zeros(length))).collect())
    }

    /// The calling thread's buffer. The holder must not start parallel work of its own.
    pub fn borrow(&self) -> MutexGuard<'_, Buffer> {
        let thread = rayon::current_thread_index().unwrap_or(0) % self.0.len();
        self.0[thread].lock().unwrap_or_else(PoisonError::into_inner)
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
