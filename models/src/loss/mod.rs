//! Losses. Logits are `[sample, class, row, column]`, and labels `[sample][row][column]`.
//! Every loss is 0, with a gradient of 0, when all labels are ignored.

mod cross_entropy;
mod lovasz;

pub use cross_entropy::CrossEntropy;
#[cfg(test)]
pub use cross_entropy::composed_cross_entropy;
pub use lovasz::lovasz;
use noctule_configs::{Problems, broken_rules};
use serde::{Deserialize, Serialize};

/// The `[loss]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LossConfig {
    /// One weight for each class; empty for none.
    pub class_weights: Vec<f64>,
    /// In place of weights, how often each class occurs; its weight is then 1 / ln(count + 0.001).
    pub class_counts: Vec<u64>,
    /// The same for LBSCNet's point classes, which leave out empty space.
    pub point_counts: Vec<u64>,
    /// Hard-example mining: pixels whose label is already more probable than this are left out.
    pub hard_threshold: f64,
    /// The hardest pixels are kept in any case, up to this share of the counted ones.
    pub hard_min_share: f64,
}

impl Default for LossConfig {
    fn default() -> Self {
        Self {
            class_weights: Vec::new(),
            class_counts: Vec::new(),
            point_counts: Vec::new(),
            hard_threshold: 1.0,
            hard_min_share: 0.0625,
        }
    }
}

impl LossConfig {
    /// The keys that are out of range, each with its rule.
    pub fn problems(&self) -> Problems {
        broken_rules([
            (
                self.class_weights.iter().all(|weight| (0.0..=1e6).contains(weight)),
                "loss.class_weights",
                "must be 0 to 1e6",
            ),
            (
                self.class_weights.is_empty() || self.class_counts.is_empty(),
                "loss.class_weights",
                "give weights or counts; set `loss.class_counts` to []",
            ),
            (
                self.class_counts.iter().all(|&count| count >= 2),
                "loss.class_counts",
                "must be whole counts of at least 2",
            ),
            (
                self.point_counts.iter().all(|&count| count >= 2),
                "loss.point_counts",
                "must be whole counts of at least 2",
            ),
            ((0.0..=1.0).contains(&self.hard_threshold), "loss.hard_threshold", "must be 0 to 1"),
            (
                self.hard_min_share > 0.0 && self.hard_min_share <= 1.0,
                "loss.hard_min_share",
                "must be above 0 and at most 1",
            ),
        ])
    }

    /// Fails if a list does not have one entry for each class.
    pub fn check_lengths(&self, classes: usize) -> anyhow::Result<()> {
        let lists = [
            ("class_weights", self.class_weights.len(), classes),
            ("class_counts", self.class_counts.len(), classes),
            ("point_counts", self.point_counts.len(), classes - 1),
        ];
        for (key, found, wanted) in lists {
            anyhow::ensure!(
                found == 0 || found == wanted,
                "`loss.{key}` has {found} entries and the data needs {wanted}; give one for each class, or []"
            );
        }
        Ok(())
    }

    pub(crate) fn main(&self) -> CrossEntropy {
        let class_weights =
            self.class_weights.iter().map(|&weight| weight as f32).chain(weights_of(&self.class_counts)).collect();
        CrossEntropy {
            class_weights,
            mining: (self.hard_threshold < 1.0).then_some((self.hard_threshold, self.hard_min_share)),
        }
    }

    pub(crate) fn for_points(&self) -> CrossEntropy {
        CrossEntropy { class_weights: weights_of(&self.point_counts).collect(), mining: None }
    }
}

fn weights_of(counts: &[u64]) -> impl Iterator<Item = f32> {
    counts.iter().map(|&count| (count as f64 + 0.001).ln().recip() as f32)
}
