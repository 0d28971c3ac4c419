//! A value for each column of a level map.

use std::ops::{Index, IndexMut};

use anyhow::{Result, ensure};
use noctule_geometry::{Bounds, Point3};

const MOST_CELLS: f64 = (1 << 26) as f64;

/// Cells are numbered row by row, from the lowest x and y. A rim of unused cells means that every
/// used one has eight neighbours.
#[derive(Clone, Debug)]
pub struct Raster<T> {
    pub cell_m: f64,
    /// The lowest cell, counted from the origin.
    pub first: [i32; 2],
    pub size: [usize; 2],
    pub values: Vec<T>,
}

impl<T: Clone> Raster<T> {
    /// The box is one around whole cells, or parts of them, in the level frame.
    pub fn covering(bounds: &Bounds, cell_m: f64, value: T) -> Result<Self> {
        let [first, last] = corner_cells(bounds, cell_m);
        let [width, height] = [0, 1].map(|axis| (last[axis] - first[axis] + 3) as usize);
        ensure!(
            width as f64 * height as f64 <= MOST_CELLS,
            "from above, the map is {width} by {height} cells, and the limit is {MOST_CELLS} in all; coarsen it first"
        );
        Ok(Self {
            cell_m,
            first: first.map(|index| index - 1),
            size: [width, height],
            values: vec![value; width * height],
        })
    }
}

impl<T> Raster<T> {
    pub fn map<U>(&self, convert: impl FnMut(&T) -> U) -> Raster<U> {
        Raster {
            cell_m: self.cell_m,
            first: self.first,
            size: self.size,
            values: self.values.iter().map(convert).collect(),
        }
    }

    /// `None` on the rim and beyond.
    pub fn cell_at(&self, point: &Point3<f32>) -> Option<usize> {
        let [x, y] = [0, 1].map(|axis| (f64::from(point[axis]) / self.cell_m).floor() - f64::from(self.first[axis]));
        let is_inside = (1.0..(self.size[0] - 1) as f64).contains(&x) && (1.0..(self.size[1] - 1) as f64).contains(&y);
        is_inside.then(|| x as usize + y as usize * self.size[0])
    }

    /// The cells that a box stands on, without the rim.
    pub fn cells_under(&self, bounds: &Bounds) -> impl Iterator<Item = usize> + use<T> {
        let ([first, last], width) = (corner_cells(bounds, self.cell_m), self.size[0]);
        let [columns, rows] = [0, 1].map(|axis| {
            let place = |index: i32| i64::from(index) - i64::from(self.first[axis]);
            place(first[axis]).max(1)..=place(last[axis]).min(self.size[axis] as i64 - 2)
        });
        rows.flat_map(move |row| columns.clone().map(move |column| column as usize + row as usize * width))
    }

    pub fn centre(&self, cell: usize, z: f32) -> Point3<f32> {
        let place = [cell % self.size[0], cell / self.size[0]];
        let [x, y] = [0, 1].map(|axis| ((f64::from(self.first[axis]) + place[axis] as f64 + 0.5) * self.cell_m) as f32);
        Point3::new(x, y, z)
    }

    /// Those that share a side. The cell must not be on the rim.
    pub fn neighbours(&self, cell: usize) -> [usize; 4] {
        [cell + 1, cell + self.size[0], cell - 1, cell - self.size[0]]
    }
}

/// A face on a border between cells does not claim the cell beyond, however it was rounded.
fn corner_cells(bounds: &Bounds, cell_m: f64) -> [[i32; 2]; 2] {
    [(bounds.min, 0.01), (bounds.max, -0.01)]
        .map(|(corner, inset)| [0, 1].map(|axis| (f64::from(corner[axis]) / cell_m + inset).floor() as i32))
}

impl<T> Index<usize> for Raster<T> {
    type Output = T;

    fn index(&self, cell: usize) -> &T {
        &self.values[cell]
    }
}

impl<T> IndexMut<usize> for Raster<T> {
    fn index_mut(&mut self, cell: usize) -> &mut T {
        &mut self.values[cell]
    }
}
