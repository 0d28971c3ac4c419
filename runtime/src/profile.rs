//! Where a frame's time went.

use std::time::Duration;

/// One step of a frame. Layers that run as one have the name of the first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LayerTime {
    /// The name of its result in the model file.
    pub name: String,
    /// How it was computed, for people to read.
    pub kernel: &'static str,
    /// The shape of its result.
    pub shape: Vec<usize>,
    /// Multiply-adds, counted as the direct method would need them.
    pub macs: u64,
    /// From its start to its end, by the clock.
    pub time: Duration,
}

impl LayerTime {
    /// `depth` is the multiply-adds for each value of the result.
    pub(crate) fn new(name: String, kernel: &'static str, shape: Vec<usize>, depth: usize, time: Duration) -> Self {
        Self { name, kernel, macs: shape.iter().fold(depth as u64, |macs, &size| macs * size as u64), shape, time }
    }
}
