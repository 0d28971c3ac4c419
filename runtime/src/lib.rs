//! Loads an exported model and runs it on the CPU, in pure Rust.
//!
//! ```
//! use noctule_runtime::{Frame, Segmenter};
//!
//! # fn main() -> Result<(), noctule_runtime::Error> {
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/model-v1.onnx");
//! # let camera_bytes = vec![90; 640 * 480 * 3];
//! let mut model = Segmenter::load(path)?;
//! let result = model.run(Frame::rgb(640, 480, &camera_bytes)?)?;
//! let labels = result.labels(); // one class index per pixel of the frame
//! let best = result.top3_at(320, 240).best();
//! println!("{}: {:.2}", result.classes().name(best.class), best.probability);
//! # assert_eq!(labels[240 * 640 + 320], best.class);
//! # Ok(())
//! # }
//! ```

mod classes;
mod completion;
mod engine;
mod error;
mod frame;
mod graph;
mod kernels;
mod metadata;
mod model;
#[doc(hidden)]
pub mod onnx;
mod options;
mod plan;
mod profile;
mod records;
mod segmentation;
mod segmenter;
mod team;
#[cfg(test)]
mod tests;
#[cfg(feature = "training")]
#[doc(hidden)]
pub mod training;
mod vectorized;

pub use classes::{Class, ClassTable, Guess, IGNORE, Top3};
pub use completion::{Completer, Completion, Grid, LidarPoint};
#[doc(hidden)]
pub use completion::{OCCUPANCY, sparse};
pub use error::{Error, ErrorKind};
#[doc(hidden)]
pub use frame::Window;
pub use frame::{Frame, MAX_SIDE};
pub use kernels::InstructionSet;
pub use metadata::Metadata;
pub use model::Model;
pub use options::{Options, Provider};
pub use profile::LayerTime;
pub use segmentation::Segmentation;
pub use segmenter::Segmenter;
#[doc(hidden)]
pub use vectorized::vectorized;

/// For a model's buffers, and again for its weights. The fuzzer has little, so that it meets the limit quickly.
const MAX_WORKING_BYTES: usize = if cfg!(fuzzing) { 16 << 20 } else { 8 << 30 };
