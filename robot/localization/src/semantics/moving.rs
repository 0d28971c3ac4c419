//! Which pixels show something that moves.

use noctule_geometry::DepthImage;

use super::REFERENCE_WIDTH_PX;
use super::instances::{Grid, Instances};

/// A mask is in doubt from this far inside its edge to this far outside.
const INSIDE_PX: f32 = 5.0;
const OUTSIDE_PX: f32 = 10.0;
/// An object reaches this many mean absolute deviations from its mean depth, and at least this far.
const DEVIATIONS: f32 = 3.0;
const LEAST_REACH_M: f32 = 0.15;

pub struct MovingMask {
    grid: Grid,
    /// For each cell, the depths in metres at which it shows something that moves.
    spans: Vec<Option<[f32; 2]>>,
}

const ANY_DEPTH: [f32; 2] = [0.0, f32::INFINITY];

impl MovingMask {
    /// Takes the labels at their word.
    pub fn plain(instances: &Instances) -> Self {
        Self {
            grid: instances.grid,
            spans: instances.moving_cells().iter().map(|moves| moves.then_some(ANY_DEPTH)).collect(),
        }
    }

    /// Near the labels' edges, takes only what has the depth of the nearest object.
    pub fn refined(instances: &Instances) -> Self {
        let (grid, mut mask) = (instances.grid, Self::plain(instances));
        if !instances.list.iter().any(|instance| instance.moves) {
            return mask;
        }
        let [inside, outside] =
            [INSIDE_PX, OUTSIDE_PX].map(|pixels| (pixels * grid.size[0] as f32 / REFERENCE_WIDTH_PX).ceil() as usize);
        let mut rim = Vec::from_iter(instances.moving_cells().iter().map(|moves| (!moves).then_some(0)));
        spread(&grid, &mut rim, inside);
        let cores =
            Vec::from_iter(rim.iter().zip(&instances.owners).map(|(rim, &owner)| rim.is_none().then_some(owner)));
        let (spans, mut nearest) = (depth_spans(&cores, instances), cores.clone());
        spread(&grid, &mut nearest, inside + outside);
        for ((span, core), nearest) in mask.spans.iter_mut().zip(cores).zip(nearest) {
            if let (None, Some(owner)) = (core, nearest) {
                *span = Some(spans[owner as usize]);
            }
        }
        mask
    }

    #[inline]
    pub fn covers(&self, pixel: [f32; 2], depth_m: f32) -> bool {
        self.spans[self.grid.cell_at(pixel)]
            .is_some_and(|[near_m, far_m]| !DepthImage::is_return(depth_m) || (near_m..=far_m).contains(&depth_m))
    }

    /// Row by row, for an image of this width.
    pub fn pixels(&self, depths_m: &[f32], width: usize) -> Vec<bool> {
        let covers =
            |(index, &depth_m)| self.covers([index % width, index / width].map(|place: usize| place as f32), depth_m);
        depths_m.iter().enumerate().map(covers).collect()
    }
}

/// Hands values on to the empty cells up to `steps` away, the nearest first.
fn spread(grid: &Grid, cells: &mut [Option<u32>], steps: usize) {
    let is_on_edge =
        |&cell: &usize| cells[cell].is_some() && grid.neighbours(cell).iter().any(|&next| cells[next].is_none());
    let mut front = Vec::from_iter((0..cells.len()).filter(is_on_edge));
    for _ in 0..steps {
        for cell in std::mem::take(&mut front) {
            for next in grid.neighbours(cell) {
                if cells[next].is_none() {
                    cells[next] = cells[cell];
                    front.push(next);
                }
            }
        }
    }
}

/// For each instance, from the mean and the mean absolute deviation of its core's depths.
fn depth_spans(cores: &[Option<u32>], instances: &Instances) -> Vec<[f32; 2]> {
    let depths = cores
        .iter()
        .zip(&instances.depths_m)
        .filter_map(|(owner, &depth_m)| Some(((*owner)? as usize, depth_m)).filter(|_| depth_m > 0.0));
    let means = |value: &dyn Fn(usize, f32) -> f32| {
        let mut sums = vec![(0.0, 0.0); instances.list.len()];
        depths
            .clone()
            .for_each(|(owner, depth_m)| sums[owner] = (sums[owner].0 + value(owner, depth_m), sums[owner].1 + 1.0));
        Vec::from_iter(sums.into_iter().map(|(sum, count)| sum / count))
    };
    let means_m = means(&|_, depth_m| depth_m);
    let deviations_m = means(&|owner, depth_m| (depth_m - means_m[owner]).abs());
    let span = |(mean_m, deviation_m): (&f32, f32)| {
        let reach_m = (DEVIATIONS * deviation_m).max(LEAST_REACH_M);
        if mean_m.is_nan() { ANY_DEPTH } else { [mean_m - reach_m, mean_m + reach_m] }
    };
    means_m.iter().zip(deviations_m).map(span).collect()
}

#[cfg(test)]
mod tests {
    use super::super::{Labels, read};

    #[test]
    fn depth_mends_a_mask_that_is_off_to_one_side() {
        let image = |from: usize, to: usize| (0..640 * 40).map(move |pixel| (from..to).contains(&(pixel % 640)));
        let depths_m = Vec::from_iter(image(100, 200).map(|is_person| if is_person { 1.5 } else { 3.0 }));
        let classes = Vec::from_iter(image(104, 204).map(u8::from));
        let masked = |uses_depth| {
            read(Labels { classes: &classes, moving: &[1] }, &depths_m, [640, 40], uses_depth).0.pixels(&depths_m, 640)
        };
        assert!(masked(false).into_iter().eq(image(104, 204)));
        assert!(masked(true).into_iter().eq(image(100, 200)));
    }
}
