//! A small file can unpack to a valid map of any size, and Rust aborts when an allocation fails.

use anyhow::{Result, ensure};

pub const TOO_LARGE: &str =
    "the map needs more memory than there is; open it where there is more, or save a smaller one";
/// Well over what so many parts can take.
const SPARE_BYTES: usize = 64 << 20;
const PARTS_BETWEEN_CHECKS: u64 = 1024;

/// Ends the reading with an error while memory can still be had.
#[derive(Default)]
pub struct MemoryWatch {
    parts: u64,
}

impl MemoryWatch {
    /// For each node, block or item that is read.
    pub fn count_part(&mut self) -> Result<()> {
        self.parts += 1;
        if self.parts.is_multiple_of(PARTS_BETWEEN_CHECKS) {
            let mut spare = Vec::<u8>::new();
            ensure!(spare.try_reserve_exact(SPARE_BYTES).is_ok(), TOO_LARGE);
            // The compiler may otherwise leave the allocation out.
            std::hint::black_box(spare);
        }
        Ok(())
    }
}
