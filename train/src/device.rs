//! The one place where a Burn backend is chosen.

use std::fmt;

use burn::tensor::Device;
use serde::{Deserialize, Serialize};

/// A recipe's `device`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DeviceName {
    #[default]
    Cpu,
}

impl DeviceName {
    pub fn open(self) -> Device {
        keep_freed_memory();
        match self {
            Self::Cpu => Device::flex(),
        }
    }
}

impl fmt::Display for DeviceName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpu => write!(formatter, "cpu ({} threads)", rayon::current_num_threads()),
        }
    }
}

/// Every step frees and allocates the same large tensors. By default glibc hands each back to the
/// kernel, which then has to fault it in and zero it again.
fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code)]
    // SAFETY: `mallopt` takes plain numbers, and only changes when memory goes back to the kernel.
    unsafe {
        libc::mallopt(libc::M_MMAP_MAX, 0);
        libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX);
    }
}
