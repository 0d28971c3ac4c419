//! The dense map around a moving robot, with its obstacles inflated.

mod inflation;
mod window;

use anyhow::{Result, ensure};
use inflation::{Nearness, Stamp};
use noctule_geometry::{Bounds, DepthImage, Point3, Ranges};
use window::Window;

use crate::grid::{Grid, KEY_OF_ORIGIN, Key, block_of};
use crate::observation::{Ending, Rays};
use crate::walk::walk;
use crate::{Changes, Observation, Occupancy, RayRules};

const MOST_CELLS: f64 = (1 << 26) as f64;
const MOST_CLEARANCE_VOXELS: f64 = 30.0;
/// A predicted voxel of 0.2 m is marked if anything reaches into it, so it is inflated by nearly that already.
const PREDICTION_SLACK_M: f64 = 0.16;
/// A cell's evidence. One hit makes a new cell occupied, and two a free one.
const UNSEEN: i8 = i8::MIN;
const HIT: i8 = 2;
const EVIDENCE: std::ops::RangeInclusive<i8> = -2..=8;

/// Which cells a robot's centre must keep out of, near where it is.
///
/// Predicted obstacles are a layer of their own, and exist only in cells that no ray has reached.
#[derive(Clone, Debug)]
pub struct LocalMap {
    window: Window,
    evidence: Vec<i8>,
    is_predicted: Vec<bool>,
    nearness: Vec<Nearness>,
    /// For each cell, the number of the reading that last updated it.
    updated_by: Vec<u8>,
    reading: u8,
    stamps: [Stamp; 2],
    changes: Changes,
}

/// The obstacle cells near a position.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Crowding {
    /// Measured ones within the clearance.
    pub measured: u32,
    /// Measured ones within a voxel less than that.
    pub touching: u32,
    /// Predicted ones within 0.16 m less, since a prediction's coarse voxels have a margin of their own.
    pub predicted: u32,
}

impl LocalMap {
    /// All unseen. It holds the whole voxels in a box, and returns from elsewhere mark nothing, so a
    /// box that starts above the floor leaves the floor out.
    ///
    /// From every point of a cell that is not crowded, each obstacle cell is at least `clearance_m` away.
    pub fn new(bounds: &Bounds, voxel_m: f64, clearance_m: f64) -> Result<Self> {
        let (grid, clearance) = (Grid::new(voxel_m)?, clearance_m / voxel_m);
        ensure!(
            (0.0..=MOST_CLEARANCE_VOXELS).contains(&clearance) && clearance > 0.0,
            "the clearance must be above 0 and at most {MOST_CLEARANCE_VOXELS} voxels; use larger voxels"
        );
        ensure!(
            grid.inner_key(&bounds.min).and(grid.inner_key(&bounds.max)).is_some(),
            "the area is over 32,768 voxels from the origin; use larger voxels, or a nearer origin"
        );
        let [min, max] = [&bounds.min, &bounds.max].map(|corner| grid.in_cells(corner));
        let first = min.map(|cells| (cells - 0.01).ceil());
        let size = [0, 1, 2].map(|axis| ((max[axis] + 0.01).floor() - first[axis]).max(1.0));
        ensure!(
            size.iter().product::<f64>() <= MOST_CELLS,
            "an area of {size:?} voxels is over the limit of {MOST_CELLS} in all; use larger voxels, or a smaller area"
        );
        let window = Window {
            grid,
            first: first.map(|cells| cells as i32 + KEY_OF_ORIGIN),
            size: size.map(|cells| cells as i32),
        };
        let (cells, inner) = (window.cell_count(), (clearance - 1.0).max(0.5));
        Ok(Self {
            window,
            evidence: vec![UNSEEN; cells],
            is_predicted: vec![false; cells],
            nearness: vec![Nearness::default(); cells],
            updated_by: vec![0; cells],
            reading: 0,
            stamps: [
                Stamp::measured(clearance, inner),
                Stamp::predicted((clearance - PREDICTION_SLACK_M / voxel_m).max(0.5)),
            ],
            changes: Changes::default(),
        })
    }

    /// The box that it holds now.
    pub fn bounds(&self) -> Bounds {
        self.window.bounds()
    }

    /// The side of a cell.
    pub fn voxel_m(&self) -> f64 {
        self.window.grid.voxel_m
    }

    /// Moves the box sideways to have a position in its middle, once that is a tenth of its width off.
    /// What it leaves behind is forgotten.
    pub fn follow(&mut self, position: &Point3<f32>) {
        let (old, Some(key)) = (self.window, self.window.grid.key(position)) else { return };
        let [x, y] = [0, 1].map(|axis| {
            (i32::from(key[axis]) - old.size[axis] / 2).clamp(0, (1 << 16) - old.size[axis]) - old.first[axis]
        });
        if 10 * x.abs() < old.size[0] && 10 * y.abs() < old.size[1] {
            return;
        }
        self.window.first = [old.first[0] + x, old.first[1] + y, old.first[2]];
        let evidence = std::mem::replace(&mut self.evidence, vec![UNSEEN; old.cell_count()]);
        let is_predicted = std::mem::replace(&mut self.is_predicted, vec![false; old.cell_count()]);
        let (columns, shared) = (old.size[0] as usize, (old.size[0] - x.abs()).max(0) as usize);
        for start in (0..old.cell_count()).step_by(columns).filter(|_| shared > 0) {
            let [_, row, layer] = old.place_of(start);
            if let Some(to) = old.cell_of([(-x).max(0), row - y, layer]) {
                let from = start + x.max(0) as usize;
                self.evidence[to..to + shared].copy_from_slice(&evidence[from..from + shared]);
                self.is_predicted[to..to + shared].copy_from_slice(&is_predicted[from..from + shared]);
            }
        }
        self.nearness.fill(Nearness::default());
        for cell in 0..old.cell_count() {
            if (evidence[cell] > 0 || is_predicted[cell]) && self.window.cell_of_key(old.key_of(cell)).is_none() {
                self.changes.blocks.insert(block_of(old.key_of(cell)));
            }
            if self.evidence[cell] > 0 || self.is_predicted[cell] {
                self.stamps[usize::from(self.is_predicted[cell])].apply((&self.window, &mut self.nearness), cell, true);
            }
        }
    }

    /// Adds a reading, which updates each cell once.
    ///
    /// A pixel without depth clears space only if those around it have none either, since a stray one
    /// would see through a wall.
    pub fn insert(&mut self, observation: &Observation, rules: &RayRules) -> Result<()> {
        let rays = Rays::new(observation, rules, self.window.grid)?;
        self.reading = self.reading.checked_add(1).unwrap_or_else(|| {
            self.updated_by.fill(0);
            1
        });
        let mut usable = Vec::with_capacity(rays.count());
        rays.for_each(0..rays.count(), |ray| usable.extend((!is_stray(observation.ranges, ray.index)).then_some(ray)));
        usable.iter().filter(|ray| ray.ending == Ending::Surface).for_each(|ray| self.observe(ray.key, HIT));
        for ray in &usable {
            for run in walk(rays.grid, rays.origin, (ray.end, ray.key)) {
                (0..run.cells).for_each(|step| self.observe(run.cell(step), -1));
            }
        }
        Ok(())
    }

    /// Fails where [`insert`](Self::insert) would, so that a bad reading need not move the map.
    #[doc(hidden)]
    pub fn check(&self, observation: &Observation, rules: &RayRules) -> Result<()> {
        Rays::new(observation, rules, self.window.grid).map(drop)
    }

    /// Takes the cells that a box overlaps for measured. Occupied ones stay so.
    #[doc(hidden)]
    pub fn assume(&mut self, bounds: &Bounds, is_occupied: bool) {
        for cell in self.window.cells_in(bounds) {
            self.set_evidence(
                cell,
                if is_occupied { *EVIDENCE.end() } else { self.evidence[cell].max(*EVIDENCE.start()) },
            );
        }
    }

    /// The thesis's query update: asks a prediction about the unseen cells in a box, and no others.
    /// It answers whether a point is occupied, or `None` to leave the cell as it is.
    pub fn predict(&mut self, within: &Bounds, is_occupied: impl Fn(&Point3<f32>) -> Option<bool>) {
        for cell in self.window.cells_in(within) {
            if self.evidence[cell] == UNSEEN
                && let Some(is_occupied) = is_occupied(&self.window.centre(cell))
            {
                self.set_predicted(cell, is_occupied);
            }
        }
    }

    /// [`predict`](Self::predict) for a prediction in a level grid, and several times as quick.
    ///
    /// `column` and `layer` say where a point is in that grid, by its x and y and by its z alone.
    #[doc(hidden)]
    pub fn predict_level(
        &mut self,
        within: &Bounds,
        (column, layer): (impl Fn(&Point3<f32>) -> Option<usize>, impl Fn(&Point3<f32>) -> Option<usize>),
        is_occupied: impl Fn(usize, usize) -> bool,
    ) {
        let (window, [xs, ys, zs]) = (self.window, self.window.places_in(within));
        let [columns, rows, _] = window.size.map(|side| side as usize);
        let lowest = ys.flat_map(|y| xs.clone().map(move |x| y * columns + x));
        let covered = Vec::from_iter(lowest.filter_map(|cell| Some((cell, column(&window.centre(cell))?))));
        for first in zs.map(|z| z * rows * columns) {
            let Some(layer) = layer(&window.centre(first)) else { continue };
            for &(cell, column) in &covered {
                if self.evidence[first + cell] == UNSEEN {
                    self.set_predicted(first + cell, is_occupied(column, layer));
                }
            }
        }
    }

    /// What has been measured at a point; unknown outside the box.
    #[inline]
    pub fn occupancy(&self, point: &Point3<f32>) -> Occupancy {
        match self.window.cell_at(point).map_or(UNSEEN, |cell| self.evidence[cell]) {
            UNSEEN => Occupancy::Unknown,
            1.. => Occupancy::Occupied,
            _ => Occupancy::Free,
        }
    }

    /// Nothing outside the box.
    #[inline]
    #[doc(hidden)]
    pub fn crowding(&self, position: &Point3<f32>) -> Crowding {
        let near = self.window.cell_at(position).map_or(Nearness::default(), |cell| self.nearness[cell]);
        Crowding { measured: near.measured(), touching: near.touching(), predicted: near.predicted() }
    }

    /// The centres of the obstacle cells, each with whether it is only predicted.
    pub fn obstacles(&self) -> impl Iterator<Item = (Point3<f32>, bool)> {
        let cells = (0..self.evidence.len()).filter(|&cell| self.evidence[cell] > 0 || self.is_predicted[cell]);
        cells.map(|cell| (self.window.centre(cell), self.is_predicted[cell]))
    }

    /// Where obstacles have come or gone since the last call.
    #[doc(hidden)]
    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    pub(crate) fn grid(&self) -> Grid {
        self.window.grid
    }

    /// Measured or predicted.
    pub(crate) fn is_obstacle(&self, key: Key) -> bool {
        self.window.cell_of_key(key).is_some_and(|cell| self.evidence[cell] > 0 || self.is_predicted[cell])
    }

    #[inline(always)]
    fn observe(&mut self, key: Key, change: i8) {
        if let Some(cell) = self.window.cell_of_key(key).filter(|&cell| self.updated_by[cell] != self.reading) {
            self.updated_by[cell] = self.reading;
            let held = if self.evidence[cell] == UNSEEN { 0 } else { self.evidence[cell] };
            self.set_evidence(cell, (held + change).clamp(*EVIDENCE.start(), *EVIDENCE.end()));
        }
    }

    #[inline]
    fn set_evidence(&mut self, cell: usize, evidence: i8) {
        self.set_predicted(cell, false);
        if (std::mem::replace(&mut self.evidence[cell], evidence) > 0) != (evidence > 0) {
            self.restamp(0, cell, evidence > 0);
        }
    }

    #[inline]
    fn set_predicted(&mut self, cell: usize, is_predicted: bool) {
        if self.is_predicted[cell] != is_predicted {
            self.is_predicted[cell] = is_predicted;
            self.restamp(1, cell, is_predicted);
        }
    }

    fn restamp(&mut self, stamp: usize, cell: usize, is_added: bool) {
        self.stamps[stamp].apply((&self.window, &mut self.nearness), cell, is_added);
        self.changes.blocks.insert(block_of(self.window.key_of(cell)));
    }
}

fn is_stray(ranges: &Ranges, index: usize) -> bool {
    let Ranges::Depth(image) = ranges else { return false };
    let (has_depth, width) =
        (|index: usize| image.depths_m().get(index).copied().is_some_and(DepthImage::is_return), image.size()[0]);
    !has_depth(index)
        && [index.wrapping_sub(width), index.wrapping_sub(1), index + 1, index + width].into_iter().any(has_depth)
}
