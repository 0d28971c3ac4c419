//! A map with all that belongs to it.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::hint;
use noctule_geometry::{Pose, Up};
use noctule_runtime::ClassTable;

use crate::config::{Kind, Role, is_same_name};
use crate::observation::Rays;
use crate::tracks::Tracker;
use crate::{Changes, Insertion, MapConfig, Observation, Octree, RayRules, SceneGraph, Tsdf};

/// The geometry of a map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Volume {
    Octree(Octree),
    Tsdf(Tsdf),
}

/// An octree or a TSDF with its classes, its settings and the tracks of what moved in it.
#[derive(Clone, Debug, PartialEq)]
pub struct Map {
    pub(crate) volume: Volume,
    pub(crate) config: MapConfig,
    pub(crate) classes: Option<ClassTable>,
    pub(crate) tracker: Tracker,
    /// The axis of the map's frame that points up.
    pub up: Up,
    /// From the frame that poses were given in to the map's, where the two differ. The map only
    /// remembers it, so that a later part of a recording can be put into the same frame.
    pub poses_to_map: Option<Pose>,
}

impl Map {
    /// An empty map. The config must have a voxel size.
    pub fn new(config: MapConfig) -> Result<Self> {
        let voxel_m = config.voxel_m.context("the map's config has no `voxel_m`")?;
        let volume = match config.kind {
            Kind::Octree => Volume::Octree(Octree::new(voxel_m)?),
            Kind::Tsdf => {
                Volume::Tsdf(Tsdf::new(voxel_m, config.tsdf.truncation_voxels as f32, config.tsdf.max_weight as f32)?)
            }
        };
        Ok(Self { volume, config, classes: None, tracker: Tracker::default(), up: Up::Z, poses_to_map: None })
    }

    /// A map around an octree, with the default settings.
    pub fn from_octree(octree: Octree) -> Result<Self> {
        let config = MapConfig { voxel_m: Some(octree.voxel_m()), ..MapConfig::load(None, &[])? };
        Ok(Self { volume: Volume::Octree(octree), ..Self::new(config)? })
    }

    /// The octree or the TSDF.
    pub fn volume(&self) -> &Volume {
        &self.volume
    }

    /// The map's octree, or that of its TSDF.
    pub fn octree(&self) -> Cow<'_, Octree> {
        match &self.volume {
            Volume::Octree(octree) => Cow::Borrowed(octree),
            Volume::Tsdf(tsdf) => Cow::Owned(tsdf.to_octree()),
        }
    }

    /// The whole map as changes, for a view that starts late.
    #[doc(hidden)]
    pub fn as_changes(&self) -> Changes {
        match &self.volume {
            Volume::Octree(octree) => octree.as_changes(),
            Volume::Tsdf(tsdf) => tsdf.as_changes(),
        }
    }

    /// The settings.
    pub fn config(&self) -> &MapConfig {
        &self.config
    }

    /// Changes the settings, except those that the stored voxels depend on. Classes that are newly
    /// in `drop` are removed from the map.
    pub fn set_config(&mut self, config: MapConfig) -> Result<()> {
        let held = &self.config;
        let fixed = [
            ("kind", config.kind == held.kind),
            ("voxel_m", config.voxel_m == held.voxel_m),
            ("tsdf", config.tsdf == held.tsdf),
        ];
        if let Some((key, _)) = fixed.iter().find(|(_, is_same)| !is_same) {
            let voxel_m = held.voxel_m.unwrap_or_default();
            bail!(
                "`{key}` cannot change once a map exists, and this one is {} with voxels of {voxel_m} m; leave it out, or start a new map",
                self.kind()
            );
        }
        let dropped = self.dropped_by(&config)?;
        if config.drop != held.drop {
            self.tracker.remove_classes(&dropped);
            match &mut self.volume {
                Volume::Octree(octree) => octree.remove_classes(&dropped),
                Volume::Tsdf(tsdf) => drop(tsdf.remove_classes(&dropped)),
            }
        }
        self.config = config;
        Ok(())
    }

    /// The classes that labels refer to.
    pub fn classes(&self) -> Option<&ClassTable> {
        self.classes.as_ref()
    }

    /// Says what the labels of coming observations mean. Fails if the map has other classes.
    pub fn use_classes(&mut self, classes: &ClassTable) -> Result<()> {
        let held = self.classes.get_or_insert_with(|| classes.clone());
        let cure = "use the labels that the map was built with, or start a new map";
        ensure!(
            held.count() == classes.count(),
            "the map has {} classes, and the labels have {}; {cure}",
            held.count(),
            classes.count()
        );
        if let Some((label, (own, other))) =
            held.iter().zip(classes.iter()).enumerate().find(|(_, (a, b))| !is_same_name(&a.name, &b.name))
        {
            bail!("class {label} is `{}` in the map, and `{}` in the labels; {cure}", own.name, other.name);
        }
        Ok(())
    }

    /// The names that the settings have added to the roles, and that are none of the map's classes.
    #[doc(hidden)]
    pub fn unknown_role_names(&self) -> Result<Vec<String>> {
        let (defaults, classes) = (MapConfig::load(None, &[])?, self.classes.iter().flat_map(|classes| classes.iter()));
        let known = Vec::from_iter(defaults.graph.roles.names().chain(classes.map(|class| &class.name)));
        Ok(self
            .config
            .graph
            .roles
            .names()
            .filter(|name| !known.iter().any(|other| is_same_name(name, other)))
            .cloned()
            .collect())
    }

    /// Fails if the settings do not allow an insertion, as [`insert`](Self::insert) would.
    pub fn ray_rules(&self) -> Result<RayRules> {
        let roles = self.roles();
        let moving = (0..=u8::MAX).filter(|&class| roles[usize::from(class)] == Role::Moving);
        let rules = RayRules {
            max_range_m: self.config.max_range_m.context("the map's config has no `max_range_m`")?,
            clears_without_return: self.config.clear_without_return,
            dropped: moving.chain(self.dropped_by(&self.config)?).collect(),
        };
        rules.check(self.config.voxel_m.unwrap_or_default())?;
        Ok(rules)
    }

    /// Adds a reading. Returns of moving classes go into tracks, and like dropped ones only clear space.
    pub fn insert(&mut self, observation: &Observation) -> Result<Insertion> {
        ensure!(
            observation.classes().is_empty() || self.classes.is_some(),
            "the map needs its classes before any labels"
        );
        let (rules, mut roles) = (self.ray_rules()?, self.roles());
        let (insertion, grid) = match &mut self.volume {
            Volume::Octree(octree) => (octree.insert(observation, &rules)?, octree.grid),
            Volume::Tsdf(tsdf) => (tsdf.insert(observation, &rules)?, tsdf.grid),
        };
        self.dropped_by(&self.config)?.into_iter().for_each(|class| roles[usize::from(class)] = Role::Background);
        if roles.contains(&Role::Moving) && !observation.classes().is_empty() && observation.time_s.is_finite() {
            self.tracker.observe(&Rays::new(observation, &rules, grid)?, &roles, &self.config.tracks);
        }
        Ok(insertion)
    }

    /// Turns the map into an octree whose cells are 2^`levels` times as wide.
    pub fn coarsen(&mut self, levels: u32) -> Result<()> {
        let octree = self.octree().coarsened(levels)?;
        (self.config.kind, self.config.voxel_m) = (Kind::Octree, Some(octree.voxel_m()));
        self.volume = Volume::Octree(octree);
        Ok(())
    }

    /// Builds the scene graph of the map as it is now.
    pub fn scene_graph(&self) -> Result<SceneGraph> {
        SceneGraph::of(self, &self.octree())
    }

    /// The memory that the voxels have asked for, without the allocator's overhead.
    pub fn memory_bytes(&self) -> usize {
        match &self.volume {
            Volume::Octree(octree) => octree.memory_bytes(),
            Volume::Tsdf(tsdf) => tsdf.memory_bytes(),
        }
    }

    pub(crate) fn roles(&self) -> [Role; 256] {
        self.config.graph.roles.of(self.classes())
    }

    fn kind(&self) -> &'static str {
        if self.config.kind == Kind::Octree { "an octree" } else { "a TSDF" }
    }

    fn dropped_by(&self, config: &MapConfig) -> Result<Vec<u8>> {
        let label_of = |name: &String| {
            let classes =
                self.classes().with_context(|| format!("cannot drop `{name}`, since the map has no labels"))?;
            let names = Vec::from_iter(classes.iter().map(|class| class.name.as_str()));
            let label = names.iter().position(|known| is_same_name(known, name));
            Ok(label
                .with_context(|| format!("there is no class `{name}` to drop; {}", hint(name, names.iter().copied())))?
                as u8)
        };
        config.drop.iter().map(label_of).collect()
    }
}
