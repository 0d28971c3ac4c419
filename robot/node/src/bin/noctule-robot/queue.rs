//! The one kind of queue between threads: bounded, and the oldest goes first.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A thread that has panicked must not take the others' data with it: they still stop the vehicle and save the map.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Each class has a bound of its own, so that a flood of one cannot push out another.
pub struct Queue<Class, T> {
    state: Mutex<State<Class, T>>,
    changed: Condvar,
}

type Counts<Class> = Vec<(Class, usize)>;

struct State<Class, T> {
    items: VecDeque<(Class, T)>,
    /// The counts since they were last taken.
    dropped: Counts<Class>,
    is_closed: bool,
}

impl<Class: Copy + PartialEq, T> Queue<Class, T> {
    pub fn new() -> Self {
        Self {
            state: Mutex::new(State { items: VecDeque::new(), dropped: Vec::new(), is_closed: false }),
            changed: Condvar::new(),
        }
    }

    /// Returns whether an older item was dropped for it.
    pub fn push(&self, (class, most): (Class, usize), item: T) -> bool {
        let State { items, dropped, .. } = &mut *lock(&self.state);
        let mut alike = items.iter().enumerate().filter(|(_, (other, _))| *other == class).map(|(place, _)| place);
        let oldest = alike.next().filter(|_| alike.count() + 1 >= most);
        if oldest.and_then(|place| items.remove(place)).is_some() {
            match dropped.iter_mut().find(|(other, _)| *other == class) {
                Some((_, count)) => *count += 1,
                None => dropped.push((class, 1)),
            }
        }
        items.push_back((class, item));
        self.changed.notify_all();
        oldest.is_some()
    }

    pub fn wait_until_empty(&self) {
        drop(self.changed.wait_while(lock(&self.state), |state| !state.items.is_empty() && !state.is_closed));
    }

    /// Waits for an item. `None` once it is closed and empty.
    pub fn pop(&self) -> Option<T> {
        let waited = self.changed.wait_while(lock(&self.state), |state| state.items.is_empty() && !state.is_closed);
        let item = waited.unwrap_or_else(PoisonError::into_inner).items.pop_front();
        self.changed.notify_all();
        item.map(|(_, item)| item)
    }

    /// All that is there, once anything is, or after this long; and how many of each class were dropped.
    pub fn take_all(&self, patience: Duration) -> (VecDeque<(Class, T)>, Counts<Class>) {
        let waited = self.changed.wait_timeout_while(lock(&self.state), patience, |state| state.items.is_empty());
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        (std::mem::take(&mut state.items), std::mem::take(&mut state.dropped))
    }

    pub fn is_closed(&self) -> bool {
        lock(&self.state).is_closed
    }

    pub fn close(&self) {
        lock(&self.state).is_closed = true;
        self.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_drops_its_own_oldest_and_nothing_else() {
        let queue = Queue::new();
        queue.push(("goal", 1), 0);
        let dropped = (1..=100).filter(|number| queue.push(("frame", 3), *number)).count();
        let (kept, counts) = queue.take_all(Duration::ZERO);
        assert_eq!(kept, [("goal", 0), ("frame", 98), ("frame", 99), ("frame", 100)]);
        assert_eq!((dropped, counts), (97, vec![("frame", 97)]));
    }

    #[test]
    fn a_closed_queue_gives_what_it_holds_and_then_ends() {
        let queue = Queue::new();
        queue.push(((), 2), 7);
        queue.close();
        assert_eq!([queue.pop(), queue.pop()], [Some(7), None]);
    }
}
