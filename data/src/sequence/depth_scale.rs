//! Catches depths in other units than the sequence says.

use anyhow::{Result, bail, ensure};
use noctule_geometry::{DepthImage, Point3, Pose, Ranges};

use super::Sequence;

const PLAUSIBLE_MEDIAN_M: std::ops::RangeInclusive<f32> = 0.1..=100.0;
/// Between millimetres, TUM's fifths and RealSense's quarters and tenths of them, and centimetres.
const USUAL_MISTAKES: [f64; 6] = [5.0, 0.2, 4.0, 0.25, 10.0, 0.1];
const PROBED_FRAMES: usize = 4;
/// Two views are compared once the camera has moved this far.
const BASELINE_M: f64 = 0.1;
const AGREEMENT: f64 = 0.02;

impl Sequence {
    /// Fails if the depths are absurd, or if the views fit together far better at another scale.
    pub(super) fn check_depth_scale(&self, units_per_m: f64) -> Result<()> {
        let cure = "give the files' units per metre with --depth-scale, or as `depth_units_per_m`";
        let (mut medians_m, mut pairs) = (Vec::new(), Vec::new());
        for first in (0..self.frames.len()).step_by(self.frames.len().div_ceil(PROBED_FRAMES)) {
            // A damaged file is reported when its turn comes, with the frames before it in the map.
            let (from, Ok(Ranges::Depth(image))) = (&self.frames[first], self.ranges(&self.frames[first])) else {
                continue;
            };
            let mut depths_m =
                Vec::from_iter(image.depths_m().iter().copied().filter(|&depth_m| DepthImage::is_return(depth_m)));
            if !depths_m.is_empty() {
                let middle = depths_m.len() / 2;
                medians_m.push((*depths_m.select_nth_unstable_by(middle, f32::total_cmp).1, &from.ranges));
            }
            let mut motions =
                self.frames[first..].iter().map(|to| (to, to.sensor_to_world.inverse() * from.sensor_to_world));
            if let Some((to, motion)) = motions.find(|(_, motion)| motion.translation.vector.norm() >= BASELINE_M)
                && let Ok(Ranges::Depth(later)) = self.ranges(to)
            {
                pairs.push((image, later, motion));
            }
        }
        if let Some((median_m, path)) = medians_m.first() {
            ensure!(
                medians_m.iter().any(|(median_m, _)| PLAUSIBLE_MEDIAN_M.contains(median_m)),
                "{}: at {units_per_m} units per metre, the median depth is {median_m:.4} m, which is not plausible; {cure}",
                path.display()
            );
        }
        let fit = |factor: f64| {
            let verdicts =
                Vec::from_iter(pairs.iter().flat_map(|(from, to, motion)| agreements(from, to, motion, factor)));
            100.0 * verdicts.iter().filter(|&&agrees| agrees).count() as f64 / verdicts.len().max(200) as f64
        };
        let (own, best) = (
            fit(1.0),
            USUAL_MISTAKES.map(|factor| (fit(factor), factor)).into_iter().max_by(|a, b| a.0.total_cmp(&b.0)),
        );
        match best {
            // Too large a scale hides any motion, so it must fit well, and not only better.
            Some((other, factor)) if other >= 75.0 && 100.0 - own >= 3.0 * (100.0 - other) && own < other - 25.0 => {
                bail!(
                    "{}: at {units_per_m} units per metre, {own:.0} % of the depths agree between views, and at {} units {other:.0} % do; {cure}, or check that the poses are in metres",
                    self.frames[0].ranges.display(),
                    units_per_m / factor
                )
            }
            _ => Ok(()),
        }
    }
}

/// For a sample of one view's pixels, whether the other view has the depth that they predict.
fn agreements<'a>(
    from: &'a DepthImage,
    to: &'a DepthImage,
    motion: &'a Pose,
    factor: f64,
) -> impl Iterator<Item = bool> {
    let depth_m = move |image: &DepthImage, [column, row]: [usize; 2]| {
        Some(image.depths_m()[row * image.size()[0] + column])
            .filter(|&depth_m| DepthImage::is_return(depth_m))
            .map(|depth_m| f64::from(depth_m) * factor)
    };
    let pixels = (0..from.depths_m().len())
        .step_by(from.depths_m().len().div_ceil(2000) | 1)
        .map(|index| [index % from.size()[0], index / from.size()[0]]);
    pixels.filter_map(move |pixel| {
        let point = motion * Point3::from(from.camera().ray(pixel) * depth_m(from, pixel)?);
        Some((depth_m(to, to.camera().pixel(&point, to.size())?)? / point.z - 1.0).abs() < AGREEMENT)
    })
}
