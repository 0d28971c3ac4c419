//! Which network to build.

use noctule_configs::{Problems, broken_rules};
use serde::{Deserialize, Serialize};

use crate::{BatNetConfig, LBSCNetConfig, PspNetConfig, SCONetConfig};

/// The `[model]` table of a recipe. Exactly one of its tables is present.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelConfig {
    /// BatNet's settings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub batnet: Option<BatNetConfig>,
    /// Those of CBAM-PSPNet, PSPNet and FCN.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pspnet: Option<PspNetConfig>,
    /// Those of SCONet and LMSCNet-SS.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sconet: Option<SCONetConfig>,
    /// Those of LBSCNet and SSC-RS.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lbscnet: Option<LBSCNetConfig>,
}

impl ModelConfig {
    /// The keys that are out of range, each with its rule.
    pub fn problems(&self) -> Problems {
        let tables = [
            self.batnet.as_ref().map(BatNetConfig::problems),
            self.pspnet.as_ref().map(PspNetConfig::problems),
            self.sconet.as_ref().map(SCONetConfig::problems),
            self.lbscnet.as_ref().map(LBSCNetConfig::problems),
        ];
        let rule = "give exactly one of the tables batnet, pspnet, sconet and lbscnet; to change the network, inherit from one of its recipes";
        broken_rules([(tables.iter().flatten().count() == 1, "model", rule)])
            .into_iter()
            .chain(tables.into_iter().flatten().flatten())
            .collect()
    }

    /// Whether the network completes LiDAR scans, rather than labelling images.
    pub fn completes_scenes(&self) -> bool {
        self.sconet.is_some() || self.lbscnet.is_some()
    }

    /// Whether it reads the points themselves, besides the voxels that they occupy.
    pub fn reads_points(&self) -> bool {
        self.lbscnet.is_some()
    }

    /// Whether training it needs a label for each point.
    pub fn learns_from_point_labels(&self) -> bool {
        self.lbscnet.as_ref().is_some_and(|config| config.deep_supervision)
    }

    /// The smallest training batch: batch norm after a global pooling needs two samples.
    pub fn least_batch(&self) -> usize {
        if self.batnet.is_some() || self.pspnet.as_ref().is_some_and(|config| config.pyramid) { 2 } else { 1 }
    }

    /// The architecture's name, for people.
    pub fn name(&self) -> String {
        let sized = |name: &str, width: usize, usual: usize| {
            if width == usual { name.to_owned() } else { format!("{name} of width {width}") }
        };
        if let Some(config) = &self.pspnet {
            sized(
                &format!("{}{}", if config.cbam { "CBAM-" } else { "" }, if config.pyramid { "PSPNet" } else { "FCN" }),
                config.width,
                64,
            )
        } else if let Some(config) = &self.sconet {
            let is_baseline = !(config.separable_convolutions || config.criss_cross || config.separable_attention);
            sized(if is_baseline { "LMSCNet-SS" } else { "SCONet" }, config.head_width, 8)
        } else if let Some(config) = &self.lbscnet {
            sized(if config.criss_cross { "LBSCNet" } else { "SSC-RS" }, config.width, 32)
        } else {
            self.batnet.as_ref().map_or("no network".to_owned(), |config| {
                if config.width == 32 { "BatNet-tiny".to_owned() } else { sized("BatNet", config.width, 64) }
            })
        }
    }
}
