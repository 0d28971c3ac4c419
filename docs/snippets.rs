//! The pages that have Rust snippets, which `cargo test` compiles.

#[cfg(doctest)]
#[doc = include_str!("estimator.md")]
mod estimator {}

#[cfg(doctest)]
#[doc = include_str!("exploration.md")]
mod exploration {}

#[cfg(doctest)]
#[doc = include_str!("navigation.md")]
mod navigation {}

#[cfg(doctest)]
#[doc = include_str!("runtime.md")]
mod runtime {}

#[cfg(doctest)]
#[doc = include_str!("sites.md")]
mod sites {}

#[cfg(doctest)]
#[doc = include_str!("slam.md")]
mod slam {}
