//! Built-in TOML configs, inheritance and overrides, tolerant reading and atomic writing.
//!
//! This crate serves Noctule's other crates, and is not a stable interface.
#![forbid(unsafe_code)]
#![doc(hidden)]

mod atomic;
mod builtin;
mod config;
mod explain;
mod part;
mod text;

pub use atomic::{PartialFile, check_writable, write_atomic, write_atomic_with};
pub use builtin::{Builtin, builtin, builtins};
pub use config::Config;
pub use explain::{Problems, broken_rules, hint};
pub use part::Part;
pub use text::{MAX_TEXT_BYTES, decode_text, has_extension, read_bytes, read_text};
