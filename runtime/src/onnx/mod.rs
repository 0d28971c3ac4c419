//! The part of ONNX that exports use. Shared with the exporter; not a stable interface.
#![forbid(unsafe_code)]
#![allow(missing_docs)]

mod builder;
mod proto;

pub use builder::{GraphBuilder, Setting};
pub use proto::*;

/// TensorRT 8 on older Jetsons reads up to this operator set.
pub const OPSET: i64 = 17;
