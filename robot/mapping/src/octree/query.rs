//! Questions to an octree. All points are in the world frame.

use anyhow::{Result, ensure};
use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_runtime::{IGNORE, Top3};

use super::Octree;
use super::subtree::{Content, Subtree};
use super::voxel::Voxel;
use crate::changes::TILE_LEVELS;
use crate::grid::{KEY_OF_ORIGIN, Key, TREE_LEVELS, child_number};
use crate::{Color, Tile};

/// A file of a few bytes can hold one occupied leaf of a trillion cells.
const MOST_LISTED_CELLS: u64 = 1 << 28;

/// What is known of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occupancy {
    /// No ray has reached it.
    Unknown,
    /// More likely empty than not.
    Free,
    /// At least as likely occupied as not.
    Occupied,
}

/// A cube of the map: one cell, a pruned leaf or an inner node.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cell {
    /// In the world frame.
    pub centre: Point3<f32>,
    /// Its width.
    pub side_m: f32,
    /// Its state.
    pub occupancy: Occupancy,
    /// That it is occupied; 0.5 if it is unknown.
    pub probability: f32,
    /// `None` if no coloured point has fallen in it.
    pub color: Option<Color>,
    /// `None` if no labelled point has fallen in it.
    pub label: Option<Top3>,
}

impl Cell {
    /// Its most probable class, or [`IGNORE`].
    pub fn class(&self) -> u8 {
        self.label.map_or(IGNORE, |label| label.best().class)
    }

    /// The space that it fills.
    pub fn bounds(&self) -> Bounds {
        Bounds { min: self.centre, max: self.centre }.grown(self.side_m / 2.0)
    }
}

/// Numbers of cells, by state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Counts {
    pub unknown: u64,
    pub free: u64,
    pub occupied: u64,
}

impl Counts {
    fn add(mut self, (state, cells): (Occupancy, u64)) -> Self {
        *match state {
            Occupancy::Unknown => &mut self.unknown,
            Occupancy::Free => &mut self.free,
            Occupancy::Occupied => &mut self.occupied,
        } += cells;
        self
    }
}

/// The cell that has stopped a ray.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RayEnd {
    /// To where the ray enters it; 0 if the ray starts in it.
    pub distance_m: f32,
    /// It is occupied or unknown.
    pub cell: Cell,
}

/// The first and last index of a box's cells on each axis, which may lie beyond the map's extent.
type Span = [[i64; 2]; 3];

impl Octree {
    /// The state of the cell that holds a point. A point on a face belongs to the higher cell.
    pub fn occupancy(&self, point: &Point3<f32>) -> Occupancy {
        self.grid.key(point).map_or(Occupancy::Unknown, |key| self.root().descend(key, 0).first_occupancy())
    }

    /// The cell that holds a point, or with a `level` above 0 the inner node of 2^`level` cells a
    /// side. `None` beyond the map's extent or its 16 levels.
    pub fn cell(&self, point: &Point3<f32>, level: u32) -> Option<Cell> {
        let cube = self.root().descend(self.grid.key(point).filter(|_| level <= TREE_LEVELS)?, level);
        Some(self.describe(cube.corner, level, cube.summary()))
    }

    /// The cells in each state, out of all 2^48.
    pub fn counts(&self) -> Counts {
        let leaves = self.root().leaves(0, |_| true);
        leaves.map(|(cube, voxel)| (state_of(voxel), 1 << (3 * cube.level))).fold(Counts::default(), Counts::add)
    }

    /// The states of the cells that hold any point of a box. What is beyond the map's extent is unknown.
    pub fn counts_in(&self, bounds: &Bounds) -> Counts {
        let span = self.span(bounds);
        let leaves = self.root().leaves(0, |cube| shared_cells(cube, &span) > 0);
        let known = leaves
            .map(|(cube, voxel)| (state_of(voxel), shared_cells(&cube, &span)))
            .fold(Counts::default(), Counts::add);
        let all = span.iter().fold(1u64, |cells, [first, last]| cells.saturating_mul((last - first + 1).max(0) as u64));
        Counts { unknown: all - known.free - known.occupied, ..known }
    }

    /// The free and occupied leaves, in the tree's order.
    pub fn leaves(&self) -> impl Iterator<Item = Cell> {
        self.root().known_leaves().map(|(cube, voxel)| self.describe(cube.corner, cube.level, Some(voxel)))
    }

    /// The leaves that hold any point of a box, unknown ones too. They may reach beyond it.
    pub fn leaves_in(&self, bounds: &Bounds) -> impl Iterator<Item = Cell> + use<'_> {
        let span = self.span(bounds);
        let leaves = self.root().leaves(0, move |cube| shared_cells(cube, &span) > 0);
        leaves.map(|(cube, voxel)| self.describe(cube.corner, cube.level, voxel))
    }

    /// The box around all free and occupied cells.
    pub fn bounds(&self) -> Option<Bounds> {
        self.leaves().map(|leaf| leaf.bounds()).reduce(Bounds::union)
    }

    /// Every occupied cell, with pruned leaves expanded, in a fixed order.
    pub fn occupied_cells(&self) -> impl Iterator<Item = Cell> {
        self.occupied_cells_of(self.root())
    }

    /// The occupied cells of one tile.
    pub fn occupied_cells_in(&self, tile: Tile) -> impl Iterator<Item = Cell> {
        self.occupied_cells_of(self.root().descend(tile.0, TILE_LEVELS))
    }

    /// The occupied cells whose most probable class is this one.
    pub fn cells_of_class(&self, class: u8) -> impl Iterator<Item = Cell> {
        self.occupied_cells().filter(move |cell| cell.class() == class)
    }

    /// Follows a ray to the first cell that is not free. `None` if all are, up to `range_m`.
    ///
    /// With `through_unknown`, only an occupied cell stops it. Fails for a start beyond the map's
    /// extent and for a direction that is zero or not finite.
    pub fn cast_ray(
        &self,
        start: &Point3<f32>,
        direction: &Vector3<f32>,
        range_m: f32,
        through_unknown: bool,
    ) -> Result<Option<RayEnd>> {
        let direction = direction.cast::<f64>().normalize();
        ensure!(direction.iter().all(|part| part.is_finite()), "a ray's direction must be finite and not zero");
        let Some(mut key) = self.grid.key(start) else { anyhow::bail!("the ray's start {start} is outside the map") };
        let start = self.grid.in_cells(start).map(|cells| cells + f64::from(KEY_OF_ORIGIN));
        let mut travelled = 0.0;
        while travelled * self.voxel_m() <= f64::from(range_m) {
            let (leaf, voxel) = leaf_at(self.root(), key);
            let state = state_of(voxel);
            if state == Occupancy::Occupied || state == Occupancy::Unknown && !through_unknown {
                return Ok(Some(RayEnd {
                    distance_m: (travelled * self.voxel_m()) as f32,
                    cell: self.describe(key, 0, voxel),
                }));
            }
            let limits = leaf.corner.map(|first| [f64::from(first), f64::from(first) + f64::from(leaf.side())]);
            let exits = [0, 1, 2].map(|axis| match direction[axis] {
                0.0 => f64::INFINITY,
                slope => (limits[axis][usize::from(slope > 0.0)] - start[axis]) / slope,
            });
            let exit = (0..3).min_by(|&a, &b| exits[a].total_cmp(&exits[b])).unwrap_or(0);
            travelled = exits[exit].max(travelled);
            let mut next = [0, 1, 2].map(|axis| {
                // Rounding must neither leave the leaf's side nor step back.
                let ([low, high], now) = (limits[axis], f64::from(key[axis]));
                let (low, high) = if direction[axis] > 0.0 { (now, high - 1.0) } else { (low, now) };
                (start[axis] + travelled * direction[axis]).floor().clamp(low, high)
            });
            next[exit] = if direction[exit] > 0.0 { limits[exit][1] } else { limits[exit][0] - 1.0 };
            if !(0.0..=f64::from(u16::MAX)).contains(&next[exit]) {
                break;
            }
            key = next.map(|index| index as u16);
        }
        Ok(None)
    }

    /// Fails if listing the occupied cells one by one would take too long.
    pub(crate) fn check_listable(&self) -> Result<u64> {
        let cells = self.counts().occupied;
        ensure!(
            cells <= MOST_LISTED_CELLS,
            "the map has {cells} occupied cells, and {MOST_LISTED_CELLS} can be listed; coarsen it first"
        );
        Ok(cells)
    }

    fn occupied_cells_of<'a>(&'a self, cube: Subtree<'a>) -> impl Iterator<Item = Cell> {
        let occupied = cube.known_leaves().filter(|(_, voxel)| voxel.occupancy() == Occupancy::Occupied);
        occupied.flat_map(move |(leaf, voxel)| {
            (0..1u64 << (3 * leaf.level)).map(move |place| {
                let offset = |axis: usize| (place >> (axis as u32 * leaf.level) & u64::from(leaf.side() - 1)) as u16;
                self.describe([0, 1, 2].map(|axis| leaf.corner[axis] + offset(axis)), 0, Some(voxel))
            })
        })
    }

    fn describe(&self, corner: Key, level: u32, voxel: Option<Voxel>) -> Cell {
        Cell {
            centre: self.grid.centre_at(corner, level).cast(),
            side_m: (self.voxel_m() * f64::from(1 << level)) as f32,
            occupancy: state_of(voxel),
            probability: voxel.map_or(0.5, |voxel| 1.0 / (1.0 + (-voxel.log_odds).exp())),
            color: voxel.and_then(|voxel| voxel.color),
            label: voxel.and_then(|voxel| voxel.label),
        }
    }

    fn span(&self, bounds: &Bounds) -> Span {
        let [min, max] = [&bounds.min, &bounds.max].map(|corner| self.grid.in_cells(corner));
        let index = |cells: f64| i64::from(cells.floor() as i32) + i64::from(KEY_OF_ORIGIN);
        [0, 1, 2].map(|axis| if min[axis] <= max[axis] { [index(min[axis]), index(max[axis])] } else { [0, -1] })
    }
}

fn state_of(voxel: Option<Voxel>) -> Occupancy {
    voxel.map_or(Occupancy::Unknown, |voxel| voxel.occupancy())
}

fn leaf_at(mut cube: Subtree<'_>, key: Key) -> (Subtree<'_>, Option<Voxel>) {
    loop {
        match cube.content() {
            Content::Uniform(voxel) => return (cube, voxel),
            Content::Mixed => cube = cube.child(child_number(key, cube.level - 1)),
        }
    }
}

fn shared_cells(cube: &Subtree, span: &Span) -> u64 {
    let shared = |(&corner, [first, last]): (&u16, &[i64; 2])| {
        let (start, end) = (i64::from(corner), i64::from(corner) + i64::from(cube.side()));
        (end.min(last + 1) - start.max(*first)).max(0) as u64
    };
    cube.corner.iter().zip(span).map(shared).product()
}
