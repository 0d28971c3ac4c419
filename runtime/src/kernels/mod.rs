//! The arithmetic. Kernels take plain slices, and their results do not depend on the thread count.
// Some types are visible through the hidden `training` module.
#![allow(missing_docs)]

mod attention;
pub mod blocked;
mod buffer;
mod cpu;
pub mod dot;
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
mod winograd;

pub use attention::Attention;
pub use buffer::{Buffer, Disjoint};
pub use cpu::{Cpu, Work, Workers};
pub use elementwise::{Arithmetic, Broadcast, Gate, activate, affine, gate};
pub use isa::InstructionSet;
pub use layout::{Around, BLOCK, Image, Sliding};
pub use math::{Activation, Quantisation, exp};
pub use matmul::{Dense, MatMul};
pub use pool::pool;
pub use rearrange::{concat, gather, look_up, scatter};
pub use reduce::{Reduction, keep_best, keep_better, reduce, softmax};
pub use resize::{Bilinear, RowCache};
pub use transpose::{Transpose, to_blocked, to_plain};

/// Values handled by one task of a kernel that is bound by memory: enough to repay handing it out.
pub const TASK_VALUES: usize = 1 << 14;
