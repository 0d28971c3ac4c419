//! BatNet's settings.

use noctule_configs::{Problems, broken_rules};
use serde::{Deserialize, Serialize};

use super::attention::HEADS;

/// The `[model.batnet]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BatNetConfig {
    /// The stem's channels: 64 for BatNet, 32 for BatNet-tiny.
    pub width: usize,
    /// The channels inside the pyramid pooling: 128 for both sizes.
    pub context_width: usize,
    /// Dual-resolution attention looks at a grid of this many tokens a side.
    pub tokens: usize,
    /// The attention of the 1/32-resolution branch.
    pub low_attention: AttentionKind,
    /// The attention of the 1/8-resolution branch.
    pub high_attention: AttentionKind,
    /// The feed-forward layers of both branches.
    pub feed_forward: FeedForwardKind,
    /// The chance that training drops an attention or feed-forward branch for a sample.
    pub drop_path: f64,
    /// The weight of the auxiliary head's loss; 0 leaves the head out.
    pub aux_weight: f64,
}

/// The attentions of the paper's ablation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AttentionKind {
    /// Multi-head self-attention.
    Sa,
    /// Multi-head external attention.
    Ea,
    /// Neuro-like attention.
    Nla,
    /// Dual-resolution attention, for the high-resolution branch only.
    Dra,
}

/// The feed-forward layers of the paper's ablation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FeedForwardKind {
    /// Two 3×3 convolutions.
    Conv,
    /// Two dense layers, four times as wide in between.
    Dense,
}

impl Default for BatNetConfig {
    fn default() -> Self {
        Self {
            width: 64,
            context_width: 128,
            tokens: 12,
            low_attention: AttentionKind::Nla,
            high_attention: AttentionKind::Dra,
            feed_forward: FeedForwardKind::Conv,
            drop_path: 0.2,
            aux_weight: 0.4,
        }
    }
}

impl BatNetConfig {
    pub(crate) fn problems(&self) -> Problems {
        let slots_fit_groups =
            self.high_attention != AttentionKind::Nla || self.tokens.saturating_mul(self.tokens).is_multiple_of(HEADS);
        broken_rules([
            (
                (4..=256).contains(&self.width) && self.width.is_multiple_of(4),
                "model.batnet.width",
                "must be a multiple of 4, from 4 to 256",
            ),
            ((1..=1024).contains(&self.context_width), "model.batnet.context_width", "must be 1 to 1024"),
            ((1..=64).contains(&self.tokens), "model.batnet.tokens", "must be 1 to 64"),
            (slots_fit_groups, "model.batnet.tokens", "must be a multiple of 4 when `high_attention` is nla"),
            (
                self.low_attention != AttentionKind::Dra,
                "model.batnet.low_attention",
                "dra belongs to the high branch; choose from nla, ea, sa",
            ),
            ((0.0..1.0).contains(&self.drop_path), "model.batnet.drop_path", "must be at least 0 and below 1"),
            ((0.0..=100.0).contains(&self.aux_weight), "model.batnet.aux_weight", "must be 0 to 100"),
        ])
    }
}
