//! How long work talks to whoever is waiting for it.

/// Shows progress, and says when to stop. `()` shows nothing and never stops.
pub trait Monitor: Sync {
    /// Starts a task of `total` units, `done` of which are behind us. It ends the previous task.
    fn begin(&self, _task: &str, _done: u64, _total: u64) {}

    /// One more unit of the task is done.
    fn advance(&self) {}

    /// Replaces the few words shown beside the task.
    fn status(&self, _status: &str) {}

    /// Shows a line that stays.
    fn note(&self, _note: &str) {}

    /// Whether the work should save what it has and return.
    fn should_stop(&self) -> bool {
        false
    }

    /// [`advance`](Self::advance) for work that has nothing to save: it fails if the work should stop.
    fn advance_or_stop(&self) -> anyhow::Result<()> {
        self.advance();
        anyhow::ensure!(!self.should_stop(), "interrupted");
        Ok(())
    }
}

impl Monitor for () {}
