//! The threads that run a model.
//!
//! Rayon allocates when work is handed to it, and its threads fall asleep between layers. Here the
//! caller works too, and the helpers stay awake for a moment after each task.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};
use crate::kernels::{Buffer, Work, Workers};

/// Longer than the gap between two layers, and far shorter than that between two frames.
const STAY_AWAKE: Duration = Duration::from_micros(500);

pub struct Team {
    shared: Arc<Shared>,
    helpers: Vec<JoinHandle<()>>,
    /// Held by the one caller whose work is under way.
    turn: Mutex<()>,
}

#[derive(Default)]
struct Shared {
    /// The tasks that nobody has taken: the first in the high half, and their end in the low half.
    unclaimed: AtomicU64,
    unfinished: AtomicUsize,
    /// Points to a `Work` on the caller's stack.
    work: AtomicPtr<()>,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    is_closing: AtomicBool,
    scratch: Vec<Mutex<Buffer>>,
}

/// What the runtime guards is working space, which a panic cannot leave in a harmful state.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Team {
    /// The caller counts as one of the threads; 0 means one for each core.
    pub fn new(threads: usize) -> Result<Self> {
        let threads = if threads == 0 { thread::available_parallelism().map_or(1, usize::from) } else { threads };
        let shared =
            Arc::new(Shared { scratch: (0..threads).map(|_| Mutex::default()).collect(), ..Shared::default() });
        let mut team = Self { shared, helpers: Vec::new(), turn: Mutex::default() };
        for member in 1..threads {
            let (shared, (has_started, started)) = (Arc::clone(&team.shared), mpsc::channel::<()>());
            let helper = thread::Builder::new().name(format!("noctule-{member}")).spawn(move || {
                drop(has_started);
                shared.help(member);
            });
            let failed = |error| Error::new(ErrorKind::Io, format!("cannot start {threads} threads: {error}"));
            team.helpers.push(helper.map_err(failed)?);
            // A starting thread allocates, which must not fall into a frame.
            started.recv().ok();
        }
        Ok(team)
    }

    /// Gives each thread at least this many values of scratch space.
    pub fn reserve(&mut self, length: usize) -> Result<()> {
        self.shared.scratch.iter().try_for_each(|scratch| lock(scratch).grow_to(length))
    }
}

impl Workers for Team {
    fn threads(&self) -> usize {
        self.shared.scratch.len()
    }

    fn for_each(&self, tasks: usize, work: Work<'_>) {
        let (shared, _turn) = (&*self.shared, lock(&self.turn));
        let end = u32::try_from(tasks).expect("a tensor has fewer values than this");
        shared.work.store((&raw const work).cast_mut().cast(), Relaxed);
        shared.unfinished.store(tasks, Relaxed);
        shared.unclaimed.store(end.into(), Release);
        self.helpers.iter().take(tasks.saturating_sub(1)).for_each(|helper| helper.thread().unpark());
        shared.take_tasks(0);
        while shared.unfinished.load(Acquire) > 0 {
            pause();
        }
        if let Some(panic) = lock(&shared.panic).take() {
            resume_unwind(panic);
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        self.shared.is_closing.store(true, Release);
        for helper in self.helpers.drain(..) {
            helper.thread().unpark();
            helper.join().ok();
        }
    }
}

impl Shared {
    fn help(&self, member: usize) {
        let mut last_needed = Instant::now();
        while !self.is_closing.load(Acquire) {
            if self.take_tasks(member) {
                last_needed = Instant::now();
            } else if last_needed.elapsed() < STAY_AWAKE {
                pause();
            } else {
                thread::park();
                last_needed = Instant::now();
            }
        }
    }

    /// Members take tasks from opposite ends, so that each tends to read what it wrote in the layer before.
    fn claim(&self, member: usize) -> Option<usize> {
        let from_front = member.is_multiple_of(2);
        let halves = |both: u64| (both >> 32, both & u64::from(u32::MAX));
        let without_one = |both: u64| {
            let (first, end) = halves(both);
            (first < end).then(|| if from_front { both + (1 << 32) } else { both - 1 })
        };
        let (first, end) = halves(self.unclaimed.fetch_update(AcqRel, Acquire, without_one).ok()?);
        Some(if from_front { first } else { end - 1 } as usize)
    }

    /// Returns whether there was a task to take.
    fn take_tasks(&self, member: usize) -> bool {
        let mut has_worked = false;
        while let Some(task) = self.claim(member) {
            // SAFETY: the pointer was stored before the claimed task was offered. Its `for_each` neither
            // returns nor unwinds until that task is counted as finished below, and `turn` keeps
            // others from replacing the pointer meanwhile. The work is `Sync`.
            #[allow(unsafe_code)]
            let work = unsafe { *self.work.load(Relaxed).cast::<Work<'_>>() };
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(task, &mut lock(&self.scratch[member])))) {
                lock(&self.panic).get_or_insert(panic);
            }
            self.unfinished.fetch_sub(1, Release);
            has_worked = true;
        }
        has_worked
    }
}

/// Yields too, since the thread that is waited for may need this very core.
fn pause() {
    (0..16).for_each(|_| std::hint::spin_loop());
    thread::yield_now();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_task_runs_once_for_each_of_several_callers() {
        let team = Team::new(4).unwrap();
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    for tasks in (0..600).map(|round| round % 23) {
                        let runs = Vec::from_iter((0..tasks).map(|_| AtomicUsize::new(0)));
                        team.for_each(tasks, &|task, _| _ = runs[task].fetch_add(1, Relaxed));
                        assert!(runs.iter().all(|runs| runs.load(Relaxed) == 1));
                    }
                });
            }
        });
    }

    #[test]
    fn a_panic_reaches_the_caller_and_the_team_goes_on() {
        let (team, finished) = (Team::new(3).unwrap(), AtomicUsize::new(0));
        let work = |task: usize, _: &mut [f32]| {
            assert_ne!(task, 19);
            finished.fetch_add(1, Relaxed);
        };
        assert!(catch_unwind(AssertUnwindSafe(|| team.for_each(20, &work))).is_err());
        team.for_each(5, &work);
        assert_eq!(finished.load(Relaxed), 24);
    }
}
