//! A coarse grid over the whole area, which remembers what a local map forgets.

mod search;

use anyhow::{Result, ensure};
use noctule_geometry::{Bounds, Point3, Vector3};

use crate::queue::Queue;
use crate::{Route, Space};

const MOST_CELLS: f64 = (1 << 26) as f64;
const LAYER_M: f32 = 0.27;
/// Moves reach two cells, so this many at each side are always blocked.
const RIM: usize = 2;

const BLOCKED: u8 = 1;
const UNSEEN: u8 = 2;
const TIGHT: u8 = 4;
/// The upper bits count how often a trajectory has failed in the cell.
const FAILURE: u8 = 8;

/// Layer 0 is the ground, and the others are heights to fly at.
#[derive(Clone, Debug)]
pub struct RouteMap {
    /// The centre of cell 0.
    origin: Point3<f32>,
    pitch_m: Vector3<f32>,
    size: [usize; 3],
    cells: Vec<u8>,
    visits: Vec<Visit>,
    search: u32,
    queue: Queue,
}

#[derive(Clone, Copy, Debug, Default)]
struct Visit {
    /// Twice the number of the search that last reached the cell, plus 1 once it is settled.
    stamp: u32,
    cost: f32,
    parent: u32,
}

impl RouteMap {
    /// All unseen. The robot's centre stays within the fence, whose lowest height is the ground's.
    pub fn new(fence: &Bounds, cell_m: f32) -> Result<Self> {
        let (extent, layers) = (fence.size(), (fence.size().z / LAYER_M).round().max(0.0));
        let [columns, rows] =
            [extent.x, extent.y].map(|side_m| f64::from((side_m / cell_m).ceil()) + 1.0 + 2.0 * RIM as f64);
        ensure!(
            columns * rows * (f64::from(layers) + 1.0) <= MOST_CELLS,
            "an area of {:.0} by {:.0} by {:.0} m is more than {MOST_CELLS} cells of {cell_m} m; choose a nearer goal, or larger voxels",
            extent.x,
            extent.y,
            extent.z
        );
        let (size, rim_m) = ([columns as usize, rows as usize, layers as usize + 1], RIM as f32 * cell_m);
        let (origin, pitch_m) = (
            fence.min - Vector3::new(rim_m, rim_m, 0.0),
            Vector3::new(cell_m, cell_m, extent.z.max(LAYER_M / 2.0) / layers.max(1.0)),
        );
        let count = size.iter().product();
        let mut map = Self {
            origin,
            pitch_m,
            size,
            cells: vec![BLOCKED; count],
            visits: vec![Visit::default(); count],

            search: 0,
            queue: Queue::default(),
        };
        map.cells_in(&fence.grown(cell_m)).for_each(|cell| map.cells[cell] = UNSEEN);
        Ok(map)
    }

    /// Copies what a space knows within a box.
    pub fn refresh(&mut self, space: &impl Space, within: &Bounds) {
        for cell in self.cells_in(within) {
            let centre = self.centre(cell);
            let (held, is_blocked) = (self.cells[cell], space.is_blocked(&centre));
            // A local map that has rolled away and back has forgotten more than this one.
            if is_blocked || held & UNSEEN != 0 || space.is_seen(&centre) {
                let is_unseen =
                    held & UNSEEN != 0 && !space.is_seen(&centre) && (!is_blocked || !space.is_touching(&centre));
                self.cells[cell] = held & !(FAILURE - 1) | u8::from(is_blocked) | if is_unseen { UNSEEN } else { 0 };
            }
        }
        for cell in self.cells_in(within) {
            let beside = [cell - 1, cell + 1, cell - self.size[0], cell + self.size[0]]
                .iter()
                .fold(0, |flags, &other| flags | self.cells[other]);
            self.cells[cell] = self.cells[cell] & !TIGHT | if beside & BLOCKED != 0 { TIGHT } else { 0 };
        }
    }

    /// Makes later routes shun a place that no trajectory could be found through.
    #[doc(hidden)]
    pub fn discourage(&mut self, place: &Point3<f32>) {
        for cell in self.cells_in(&Bounds { min: *place, max: *place }.grown(1.5 * self.pitch_m.x)) {
            self.cells[cell] = self.cells[cell].checked_add(FAILURE).unwrap_or(self.cells[cell] | BLOCKED);
        }
    }

    /// Whether nothing has been found on a route since it was made.
    pub fn is_open(&self, route: &Route) -> bool {
        let inner = &route.points[1..route.points.len() - 1];
        inner.iter().all(|point| self.cell_at(point).is_some_and(|cell| self.cells[cell] & BLOCKED == 0))
    }

    fn is_on_air_lattice(&self, cell: usize) -> bool {
        let (cell, [columns, rows, _]) = (cell as u32, self.size.map(|side| side as u32));
        ((cell % columns) | (cell / columns % rows)) & 1 == 0
    }

    #[inline]
    fn centre(&self, cell: usize) -> Point3<f32> {
        let [columns, rows, cell] = [self.size[0], self.size[1], cell].map(|number| number as u32);
        self.origin
            + Vector3::new((cell % columns) as f32, (cell / columns % rows) as f32, (cell / columns / rows) as f32)
                .component_mul(&self.pitch_m)
    }

    fn cell_at(&self, point: &Point3<f32>) -> Option<usize> {
        self.cells_in(&Bounds { min: point - self.pitch_m / 2.0, max: point + self.pitch_m / 2.0 }).next()
    }

    /// Those whose centres are in a box, without the rim.
    fn cells_in(&self, bounds: &Bounds) -> impl Iterator<Item = usize> + use<> {
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let (rim, place) = (if axis < 2 { RIM } else { 0 }, |corner: &Point3<f32>| {
                (corner[axis] - self.origin[axis]) / self.pitch_m[axis]
            });
            ((place(&bounds.min) - 1e-3).ceil() as usize).max(rim)
                ..((place(&bounds.max) + 1.001).floor() as usize).min(self.size[axis] - rim)
        });
        let [columns, rows, _] = self.size;
        zs.flat_map(move |z| ys.clone().map(move |y| (z * rows + y) * columns))
            .flat_map(move |first| xs.clone().map(move |x| first + x))
    }
}
