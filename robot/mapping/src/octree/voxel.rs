//! What a node of the tree holds, and OctoMap's occupancy rules (Hornung et al., 2013).

use noctule_runtime::Top3;

use crate::{Color, Occupancy, fuse};

/// OctoMap's defaults, as log-odds of 0.7, 0.4, 0.1192 and 0.971.
pub const HIT: f32 = 0.847_297_85;
pub const MISS: f32 = -0.405_465_1;
pub const LOWEST: f32 = -2.000_028;
pub const HIGHEST: f32 = 3.511_030_7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Voxel {
    /// Always finite.
    pub log_odds: f32,
    pub color: Option<Color>,
    pub label: Option<Top3>,
}

impl Voxel {
    /// As sure as a cell can be.
    pub fn certain(is_occupied: bool) -> Self {
        Self { log_odds: if is_occupied { HIGHEST } else { LOWEST }, color: None, label: None }
    }

    pub fn occupancy(&self) -> Occupancy {
        if self.log_odds >= 0.0 { Occupancy::Occupied } else { Occupancy::Free }
    }

    /// An inner node has its children's highest occupancy. Its colour and label are those of the
    /// children in that state, fused in their order, since the rule is not associative.
    pub fn parent_of(children: &[Option<Self>; 8]) -> Option<Self> {
        let log_odds = children.iter().flatten().map(|child| child.log_odds).reduce(f32::max)?;
        let alike = children.iter().flatten().filter(|child| (child.log_odds >= 0.0) == (log_odds >= 0.0));
        Some(Self {
            log_odds,
            color: mean_color(alike.clone().filter_map(|child| child.color)),
            label: alike.filter_map(|child| child.label).reduce(|held, seen| fuse(&held, &seen)),
        })
    }
}

/// Rounded down, as in OctoMap.
pub fn mean_color(colors: impl Iterator<Item = Color>) -> Option<Color> {
    let add = |(sums, count): ([u32; 3], u32), color: Color| {
        ([0, 1, 2].map(|channel| sums[channel] + u32::from(color[channel])), count + 1)
    };
    let (sums, count) = colors.fold(([0; 3], 0), add);
    (count > 0).then(|| sums.map(|sum| (sum / count) as u8))
}
