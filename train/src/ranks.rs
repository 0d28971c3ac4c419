//! The processes that train one run together. Each must make the same calls in the same order.

use anyhow::{Result, ensure};
#[cfg(feature = "mpi")]
use mpi::{collective::SystemOperation, topology::SimpleCommunicator, traits::*};

/// Where launchers put the number of processes: Open MPI's `mpirun`, MPICH's, and `srun`.
const COUNT_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

/// This process among those that `mpirun` or `srun` started; or this process alone.
pub struct Ranks {
    pub(crate) index: usize,
    pub(crate) count: usize,
    /// Among those on this host.
    pub(crate) local_index: usize,
    /// Ending MPI waits for the others, so after an error it is left undone, and the launcher ends them.
    #[cfg(feature = "mpi")]
    universe: Option<std::mem::ManuallyDrop<mpi::environment::Universe>>,
}

impl Ranks {
    /// This process by itself, whatever started it.
    pub(crate) fn alone() -> Self {
        Self {
            index: 0,
            count: 1,
            local_index: 0,
            #[cfg(feature = "mpi")]
            universe: None,
        }
    }

    /// Joins the other processes of a launcher, if there are any. Call it once, on the thread that will train.
    pub fn join() -> Result<Self> {
        let launched = COUNT_VARIABLES.iter().find_map(|name| std::env::var(name).ok()?.parse().ok()).unwrap_or(1);
        if launched <= 1 {
            return Ok(Self::alone());
        }
        let ranks = Self::start_mpi()?;
        ensure!(
            ranks.count == launched,
            "{launched} processes were launched, but MPI sees {}; with srun, add --mpi=pmix",
            ranks.count
        );
        Ok(ranks)
    }

    /// Whether this is the process that writes the run and speaks for all.
    pub fn is_first(&self) -> bool {
        self.index == 0
    }

    /// Whether any of the processes says so.
    pub(crate) fn any(&self, flag: bool) -> bool {
        let mut votes = [u64::from(flag)];
        self.sum(&mut votes);
        votes[0] > 0
    }
}

#[cfg(not(feature = "mpi"))]
impl Ranks {
    fn start_mpi() -> Result<Self> {
        anyhow::bail!(
            "several processes were launched, but MPI is not built in; in Noctule's source folder, run `cargo install --locked --path . --features mpi`"
        )
    }

    /// Leaves the group. Only a process whose work has succeeded may call it.
    pub fn finish(self) {}

    pub(crate) fn sum<T>(&self, _: &mut [T]) {}

    pub(crate) fn share_first(&self, _: &mut Vec<u8>) {}
}

#[cfg(feature = "mpi")]
impl Ranks {
    /// In one message. Messages of this size keep a link busy, and bound the memory that MPI takes.
    const BUCKET_BYTES: usize = 16 << 20;

    fn start_mpi() -> Result<Self> {
        let (universe, _) = anyhow::Context::context(
            mpi::initialize_with_threading(mpi::Threading::Funneled),
            "MPI was started twice",
        )?;
        let world = universe.world();
        let (index, count, local_index) =
            (world.rank() as usize, world.size() as usize, world.split_shared(world.rank()).rank() as usize);
        Ok(Self { index, count, local_index, universe: Some(std::mem::ManuallyDrop::new(universe)) })
    }

    /// Leaves the group. Only a process whose work has succeeded may call it.
    pub fn finish(self) {
        drop(self.universe.map(std::mem::ManuallyDrop::into_inner));
    }

    fn world(&self) -> Option<SimpleCommunicator> {
        self.universe.as_ref().map(|universe| universe.world())
    }

    /// Replaces each value with its sum over all processes.
    pub(crate) fn sum<T: Equivalence + Copy>(&self, values: &mut [T]) {
        let (Some(world), mut own) = (self.world(), Vec::new()) else { return };
        for bucket in values.chunks_mut(Self::BUCKET_BYTES / size_of::<T>()) {
            bucket.clone_into(&mut own);
            world.all_reduce_into(&own[..], bucket, SystemOperation::sum());
        }
    }

    /// Replaces every process's bytes with the first one's.
    pub(crate) fn share_first(&self, bytes: &mut Vec<u8>) {
        let (Some(world), mut length) = (self.world(), bytes.len() as u64) else { return };
        world.process_at_rank(0).broadcast_into(&mut length);
        bytes.resize(length as usize, 0);
        bytes.chunks_mut(Self::BUCKET_BYTES).for_each(|bucket| world.process_at_rank(0).broadcast_into(bucket));
    }
}
