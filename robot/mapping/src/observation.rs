//! What goes into a map.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use noctule_geometry::{DepthImage, Matrix3, Point3, Pose, Ranges, Vector3};
use noctule_runtime::{Guess, IGNORE, Top3};

use crate::fusion::Remainder;
use crate::grid::{Grid, Key};

/// Red, green and blue.
pub type Color = [u8; 3];

/// How much a label that comes without a probability is trusted.
const LABEL_CONFIDENCE: f32 = 0.8;
/// Memory grows with the cube of a ray's length in cells.
const MOST_CELLS_IN_RANGE: f64 = 5000.0;

/// One reading of a range sensor, with what is known of its points or pixels.
#[derive(Clone, Copy)]
pub struct Observation<'a> {
    pub(crate) ranges: &'a Ranges,
    pub(crate) sensor_to_world: Pose,
    pub(crate) time_s: f64,
    colors: &'a [Color],
    has_color: &'a [bool],
    classes: &'a [u8],
    beliefs: Option<&'a (dyn Fn(usize) -> Top3 + Sync)>,
    pub(crate) remainder: Remainder,
    empty_directions: &'a [Vector3<f32>],
}

impl<'a> Observation<'a> {
    /// Ranges alone, at time 0.
    pub fn new(ranges: &'a Ranges, sensor_to_world: Pose) -> Self {
        let (colors, has_color, classes, empty_directions) = Default::default();
        Self {
            ranges,
            sensor_to_world,
            time_s: 0.0,
            colors,
            has_color,
            classes,
            beliefs: None,
            remainder: Remainder::Ranked,
            empty_directions,
        }
    }

    /// Sets the time, which only tracks use.
    #[must_use]
    pub fn at(self, time_s: f64) -> Self {
        Self { time_s, ..self }
    }

    /// Adds a colour for each point or pixel. `has_color` says which are real; if it is empty, all are.
    #[must_use]
    pub fn with_colors(self, colors: &'a [Color], has_color: &'a [bool]) -> Self {
        Self { colors, has_color, ..self }
    }

    /// Adds a class, or [`IGNORE`], for each point or pixel. Each is believed with probability 0.8,
    /// and the others of the `class_count` classes share the rest.
    #[must_use]
    pub fn with_labels(self, classes: &'a [u8], class_count: usize) -> Self {
        Self { classes, beliefs: None, remainder: Remainder::Even(class_count), ..self }
    }

    /// Adds each point's or pixel's best class, and a function from its index to its probabilities,
    /// which is called for only a few of them.
    #[must_use]
    pub fn with_beliefs(self, classes: &'a [u8], beliefs: &'a (dyn Fn(usize) -> Top3 + Sync)) -> Self {
        Self { classes, beliefs: Some(beliefs), remainder: Remainder::Ranked, ..self }
    }

    /// Adds the directions, in the sensor's frame, of a scan's rays that had no return.
    #[must_use]
    pub fn with_empty_rays(self, empty_directions: &'a [Vector3<f32>]) -> Self {
        Self { empty_directions, ..self }
    }

    /// What was measured.
    pub fn ranges(&self) -> &'a Ranges {
        self.ranges
    }

    /// Where the sensor was.
    pub fn sensor_to_world(&self) -> &Pose {
        &self.sensor_to_world
    }

    /// When it was.
    pub fn time_s(&self) -> f64 {
        self.time_s
    }

    pub(crate) fn classes(&self) -> &'a [u8] {
        self.classes
    }

    #[inline(always)]
    pub(crate) fn color(&self, index: usize) -> Option<Color> {
        self.colors.get(index).copied().filter(|_| self.has_color.get(index) != Some(&false))
    }

    #[inline(always)]
    pub(crate) fn class(&self, index: usize) -> u8 {
        self.classes.get(index).copied().unwrap_or(IGNORE)
    }

    pub(crate) fn belief(&self, index: usize) -> Option<Top3> {
        let class = Some(self.class(index)).filter(|&class| class != IGNORE)?;
        let plain = || Top3::from_guesses([Guess { class, probability: LABEL_CONFIDENCE }]);
        Some(self.beliefs.map_or_else(plain, |beliefs| beliefs(index)))
    }
}

/// Which rays count, and for what.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RayRules {
    /// A return from further away only clears space up to here. For a depth image this is a depth.
    pub max_range_m: f64,
    /// Whether a ray without a return clears space up to the maximum range.
    pub clears_without_return: bool,
    /// Classes whose returns clear the space before them and mark nothing.
    pub dropped: Vec<u8>,
}

impl RayRules {
    /// Every return within this range marks an obstacle.
    pub fn up_to(max_range_m: f64) -> Self {
        Self { max_range_m, clears_without_return: false, dropped: Vec::new() }
    }

    pub(crate) fn check(&self, voxel_m: f64) -> Result<()> {
        let most_m = MOST_CELLS_IN_RANGE * voxel_m;
        ensure!(
            self.max_range_m > 0.0 && self.max_range_m <= most_m,
            "the maximum range must be above 0 and at most {MOST_CELLS_IN_RANGE} voxels, here {most_m} m; lower it, or use larger voxels"
        );
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ending {
    Surface,
    /// On something that is kept out of the map.
    Dropped,
    /// In open space, at the maximum range.
    Open,
}

#[derive(Clone, Copy)]
pub struct Ray {
    /// The point or pixel behind it.
    pub index: usize,
    /// In the world frame.
    pub end: Point3<f32>,
    pub key: Key,
    pub ending: Ending,
}

/// A checked observation, as rays in a map's grid.
pub struct Rays<'a> {
    pub observation: &'a Observation<'a>,
    pub rules: &'a RayRules,
    pub grid: Grid,
    pub origin: (Point3<f32>, Key),
    pub is_dropped: [bool; 256],
    rotation: Matrix3<f64>,
}

impl<'a> Rays<'a> {
    pub fn new(observation: &'a Observation<'a>, rules: &'a RayRules, grid: Grid) -> Result<Self> {
        rules.check(grid.voxel_m)?;
        let (count, pose) = (observation.ranges.count(), &observation.sensor_to_world);
        let lists = [
            ("colours", observation.colors.len()),
            ("colour flags", observation.has_color.len()),
            ("labels", observation.classes.len()),
        ];
        for (what, length) in lists {
            ensure!(length == 0 || length == count, "there are {length} {what} for {count} points or pixels");
        }
        ensure!(pose.to_matrix().iter().all(|value| value.is_finite()), "the sensor's pose is not finite");
        let (origin, reach_m) = (Point3::from(pose.translation.vector.cast()), 32_768.0 * grid.voxel_m);
        let key = grid.inner_key(&origin).with_context(|| {
            format!(
                "the sensor at {origin} is outside the map, which reaches {reach_m} m from its origin; use larger voxels, or poses with a nearer origin"
            )
        })?;
        let mut is_dropped = [false; 256];
        rules.dropped.iter().for_each(|&class| is_dropped[usize::from(class)] = true);
        let rotation = pose.rotation.to_rotation_matrix().into_inner();
        Ok(Self { observation, rules, grid, origin: (origin, key), is_dropped, rotation })
    }

    pub fn count(&self) -> usize {
        self.observation.ranges.count() + self.observation.empty_directions.len()
    }

    /// Visits the usable rays among some indices, and returns how many were not.
    #[inline(always)]
    pub fn for_each(&self, indices: Range<usize>, mut visit: impl FnMut(Ray)) -> usize {
        let mut skipped = 0;
        for index in indices {
            match self.ray(index) {
                Some(ray) => visit(ray),
                None => skipped += 1,
            }
        }
        skipped
    }

    #[inline(always)]
    pub fn ray(&self, index: usize) -> Option<Ray> {
        let (local, is_return) = self.end_in_sensor_frame(index)?;
        let end = Point3::from((self.rotation * local + self.observation.sensor_to_world.translation.vector).cast());
        let ending = match is_return {
            true if self.is_dropped[usize::from(self.observation.class(index))] => Ending::Dropped,
            true => Ending::Surface,
            false => Ending::Open,
        };
        Some(Ray { index, end, key: self.grid.inner_key(&end)?, ending })
    }

    /// Also says whether something is there.
    #[inline(always)]
    fn end_in_sensor_frame(&self, index: usize) -> Option<(Vector3<f64>, bool)> {
        let RayRules { max_range_m, clears_without_return, .. } = *self.rules;
        match self.observation.ranges {
            Ranges::Points(points) if index < points.len() => {
                let point = points[index].coords.cast::<f64>();
                // Many drivers write zeros for a ray without a return.
                let range_m = Some(point.norm()).filter(|range_m| *range_m > 0.0 && range_m.is_finite())?;
                Some(if range_m <= max_range_m { (point, true) } else { (point * (max_range_m / range_m), false) })
            }
            Ranges::Depth(image) if index < image.depths_m().len() => {
                let (depth_m, width) = (image.depths_m()[index], image.size()[0]);
                let is_return = DepthImage::is_return(depth_m);
                let is_near = is_return && f64::from(depth_m) <= max_range_m;
                let ray = image.camera().ray([index % width, index / width]);
                (is_return || clears_without_return)
                    .then(|| (ray * if is_near { depth_m.into() } else { max_range_m }, is_near))
            }
            ranges => {
                let direction = self.observation.empty_directions[index - ranges.count()].cast::<f64>();
                clears_without_return.then(|| (direction.normalize() * max_range_m, false))
            }
        }
    }
}

/// Fails if one reading touches more blocks than `most`, which is about 2 GB of them.
pub fn check_block_count(blocks: usize, most: usize) -> Result<()> {
    ensure!(
        blocks <= most,
        "one reading would add over 2 GB to the map; use larger voxels, or a shorter maximum range"
    );
    Ok(())
}
