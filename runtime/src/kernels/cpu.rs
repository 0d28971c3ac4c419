//! How a kernel spreads its work over threads.

use super::buffer::Disjoint;
use super::{InstructionSet, TASK_VALUES};

/// Does the task with this number, given its thread's scratch space. It must not start tasks of its own.
pub type Work<'a> = &'a (dyn Fn(usize, &mut [f32]) + Sync);

pub trait Workers: Sync {
    fn threads(&self) -> usize;

    /// Runs each task exactly once, and returns when all are done. `Cpu::chunks` is sound only so.
    fn for_each(&self, tasks: usize, work: Work<'_>);
}

#[derive(Clone, Copy)]
pub struct Cpu<'a> {
    pub isa: InstructionSet,
    pub workers: &'a dyn Workers,
}

impl Cpu<'_> {
    /// `work` is compiled for the instruction set, if it and all that it calls is `#[inline(always)]`.
    pub fn tasks(self, tasks: usize, work: impl Fn(usize, &mut [f32]) + Sync) {
        self.workers.for_each(tasks, &|task, scratch| {
            self.isa.vectorize(
                #[inline(always)]
                || work(task, scratch),
            );
        });
    }

    /// Like [`tasks`](Self::tasks), for each numbered chunk of `output`. Short chunks share a task.
    pub fn chunks<T: Send>(self, output: &mut [T], length: usize, work: impl Fn(usize, &mut [T], &mut [f32]) + Sync) {
        let (total, per_task, output) = (output.len(), TASK_VALUES.div_ceil(length), Disjoint::new(output));
        let task_length = per_task * length;
        self.tasks(
            total.div_ceil(task_length),
            #[inline(always)]
            |task, scratch| {
                // SAFETY: each task runs once, and the ranges of different tasks do not overlap.
                #[allow(unsafe_code)]
                let own = unsafe { output.piece(task * task_length..total.min((task + 1) * task_length)) };
                for (index, chunk) in (task * per_task..).zip(own.chunks_mut(length)) {
                    work(index, chunk, scratch);
                }
            },
        );
    }

    /// Cuts each slab of `output` into bands. `work` gets the slab's number and the band's start within it.
    ///
    /// Tasks go down all slabs together, as a convolution's do, so a thread tends to keep its part of an image.
    pub fn bands<T: Send>(
        self,
        output: &mut [T],
        [slab_length, band_length]: [usize; 2],
        work: impl Fn([usize; 2], &mut [T], &mut [f32]) + Sync,
    ) {
        let (per_slab, slabs) = (slab_length.div_ceil(band_length), output.len() / slab_length);
        let (per_task, output) = ((TASK_VALUES / slab_length.min(band_length)).max(1), Disjoint::new(output));
        self.tasks(
            (slabs * per_slab).div_ceil(per_task),
            #[inline(always)]
            |task, scratch| {
                for band in task * per_task..(slabs * per_slab).min((task + 1) * per_task) {
                    let (slab, start) = (band % slabs, band / slabs * band_length);
                    let end = slab_length.min(start + band_length);
                    // SAFETY: each band belongs to one task, which runs once, and bands do not overlap.
                    #[allow(unsafe_code)]
                    let own = unsafe { output.piece(slab * slab_length + start..slab * slab_length + end) };
                    work([slab, start], own, scratch);
                }
            },
        );
    }
}
