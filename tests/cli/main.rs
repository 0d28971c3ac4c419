//! The command, used as people use it.

mod completion;
mod deployment;
mod estimation;
mod exploration;
mod fine_tuning;
mod mapping;
mod navigation;
mod released_formats;
mod shells;
mod slam;
mod speed;
mod support;
mod sweeps;
mod training;
