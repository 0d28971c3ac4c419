//! The configs that ship inside the program.

/// A config that can be used by name.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Builtin {
    /// The name to give in place of a file.
    pub name: &'static str,
    /// What it configures: `recipes`, `sweeps`, `worlds`, `maps`, `slam`, `navigation`, `exploration` or `robots`.
    pub group: &'static str,
    /// The TOML text.
    pub text: &'static str,
}

impl Builtin {
    /// The comment on the config's first line.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

macro_rules! embed {
    ($($group:literal / $name:literal),* $(,)?) => {
        &[$(Builtin {
            name: $name,
            group: $group,
            text: include_str!(concat!("../", $group, "/", $name, ".toml")),
        }),*]
    };
}

/// Every built-in config.
pub fn builtins() -> &'static [Builtin] {
    embed![
        "recipes" / "batnet-camvid",
        "recipes" / "batnet-tiny-camvid",
        "recipes" / "batnet-cityscapes",
        "recipes" / "batnet-tiny-cityscapes",
        "recipes" / "batnet-ade20k",
        "recipes" / "batnet-tiny-ade20k",
        "recipes" / "cbam-pspnet-ade20k",
        "recipes" / "pspnet-ade20k",
        "recipes" / "fcn-ade20k",
        "recipes" / "sconet-semantickitti",
        "recipes" / "lmscnet-ss-semantickitti",
        "recipes" / "lbscnet-semantickitti",
        "recipes" / "batnet-tiny-camvid-short",
        "recipes" / "sconet-semantickitti-short",
        "recipes" / "lbscnet-semantickitti-short",
        "recipes" / "cbam-pspnet-overfit",
        "recipes" / "batnet-tiny-folder",
        "recipes" / "sconet-navigation",
        "recipes" / "lbscnet-navigation",
        "recipes" / "batnet-demo",
        "recipes" / "sconet-demo",
        "recipes" / "batnet-smoke",
        "recipes" / "cbam-pspnet-smoke",
        "recipes" / "sconet-smoke",
        "recipes" / "lbscnet-smoke",
        "sweeps" / "batnet-ablation",
        "sweeps" / "batnet-ablation-short",
        "sweeps" / "batnet-comparison",
        "sweeps" / "batnet-comparison-short",
        "sweeps" / "pspnet-comparison",
        "sweeps" / "pspnet-comparison-short",
        "sweeps" / "sconet-ablation",
        "sweeps" / "sconet-ablation-short",
        "sweeps" / "lbscnet-ablation",
        "sweeps" / "lbscnet-ablation-short",
        "sweeps" / "navigation-ablation",
        "sweeps" / "navigation-ablation-short",
        "worlds" / "street",
        "worlds" / "building",
        "worlds" / "building-empty",
        "worlds" / "room",
        "worlds" / "room-low",
        "worlds" / "corridor",
        "worlds" / "corridor-low",
        "worlds" / "forest",
        "worlds" / "completion",
        "worlds" / "laps",
        "worlds" / "lookalike",
        "worlds" / "walking",
        "worlds" / "stereo",
        "worlds" / "flight",
        "worlds" / "symmetric",
        "worlds" / "symmetric-changed",
        "worlds" / "outdoor",
        "worlds" / "outdoor-changed",
        "maps" / "map",
        "maps" / "spheres",
        "exploration" / "explorer",
        "exploration" / "explore-symmetric",
        "exploration" / "explore-outdoor",
        "exploration" / "msan-symmetric",
        "exploration" / "msan-outdoor",
        "slam" / "slam",
        "slam" / "estimator",
        "slam" / "fire",
        "navigation" / "henav",
        "navigation" / "henav-room",
        "navigation" / "henav-corridor",
        "navigation" / "henav-forest",
        "navigation" / "henav-building",
        "navigation" / "henav-room-estimated",
        "navigation" / "agrnav",
        "navigation" / "agrnav-room",
        "navigation" / "agrnav-corridor",
        "robots" / "robot",
        "robots" / "robot-mapper",
    ]
}

/// The built-in config of this name, in any letter case.
pub fn builtin(name: &str) -> anyhow::Result<&'static Builtin> {
    builtins().iter().find(|config| config.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let hint = crate::explain::hint(name, builtins().iter().map(|config| config.name));
        anyhow::anyhow!("there is no built-in config `{name}`; {hint}")
    })
}
