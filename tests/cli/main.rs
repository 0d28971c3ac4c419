//! The command, used as people use it.

mod deployment;
mod released_formats;
mod support;
mod training;
