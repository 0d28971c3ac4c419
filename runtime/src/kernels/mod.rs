//! The arithmetic. Kernels take plain slices, and their results do not depend on the thread count.
// Some types are visible through the hidden `training` module.
#![allow(missing_docs)]

mod buffer;
mod conv;
mod elementwise;
mod isa;
mod layout;
mod math;
mod matmul;
pub mod planar;
mod pool;
mod rearrange;
mod reduce;
mod resize;
mod tile;
mod transpose;

pub use buffer::{Buffer, Scratch};
pub use conv::Convolution;
pub use elementwise::{Arithmetic, Broadcast, activate, affine};
pub use isa::InstructionSet;
pub use layout::{Around, BLOCK, Image, Sliding, to_blocked, to_plain};
pub use math::{Activation, exp};
pub use matmul::MatMul;
pub use pool::pool;
pub use rearrange::{concat, gather, look_up, scatter};
pub use reduce::{Reduction, keep_best, reduce, softmax};
pub use resize::{Bilinear, RowCache};
pub use transpose::Transpose;

/// Values handled by one task of a kernel that is bound by memory: enough to repay waking a thread.
const TASK_VALUES: usize = 1 << 14;
