//! The part of ONNX that exports use. Shared with the exporter; not a stable interface.
#![forbid(unsafe_code)]
#![allow(missing_docs)]

mod builder;
mod proto;

pub use builder::{GraphBuilder, Setting};
pub use proto::*;

/// Exports use the first unless they scatter with a maximum, because older Jetsons read no later one.
pub const OPSETS: [i64; 2] = [17, 18];
