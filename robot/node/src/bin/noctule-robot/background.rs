//! Threads that give way to the control loop.

use anyhow::{Result, anyhow};

/// Such a thread gets a thirtieth as much of a contested core.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 15;

/// Waits for work on a thread of lower priority. The threads that the work starts inherit that.
pub fn in_background<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let lowered = || {
        // SAFETY: the call takes no pointer. On Linux it concerns this thread alone, and a failure changes nothing.
        #[cfg(target_os = "linux")]
        #[allow(unsafe_code)]
        unsafe {
            libc::nice(NICENESS);
        }
        work()
    };
    std::thread::scope(|scope| scope.spawn(lowered).join())
        .unwrap_or_else(|_| Err(anyhow!("a thread has failed; this is a bug")))
}
