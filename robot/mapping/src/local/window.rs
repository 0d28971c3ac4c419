//! A box of a grid's cells, numbered with x running fastest.

use noctule_geometry::{Bounds, Point3};

use crate::grid::{Grid, KEY_OF_ORIGIN, Key};

#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub grid: Grid,
    /// The key of cell 0.
    pub first: [i32; 3],
    pub size: [i32; 3],
}

impl Window {
    pub fn cell_count(&self) -> usize {
        self.size.iter().map(|&side| side as usize).product()
    }

    #[inline(always)]
    pub fn cell_of(&self, [x, y, z]: [i32; 3]) -> Option<usize> {
        let [columns, rows, layers] = self.size;
        let is_inside = ((x as u32) < columns as u32) & ((y as u32) < rows as u32) & ((z as u32) < layers as u32);
        is_inside.then(|| (x + columns * (y + rows * z)) as usize)
    }

    #[inline(always)]
    pub fn cell_of_key(&self, [x, y, z]: Key) -> Option<usize> {
        self.cell_of([i32::from(x) - self.first[0], i32::from(y) - self.first[1], i32::from(z) - self.first[2]])
    }

    /// Quicker than going by way of the key, and the same except within rounding of a face.
    #[inline(always)]
    pub fn cell_at(&self, point: &Point3<f32>) -> Option<usize> {
        let cells = self.grid.in_cells(point);
        let place = |axis: usize| (cells[axis] + f64::from(KEY_OF_ORIGIN + 1 - self.first[axis])) as i32;
        self.cell_of([place(0).wrapping_sub(1), place(1).wrapping_sub(1), place(2).wrapping_sub(1)])
    }

    pub fn place_of(&self, cell: usize) -> [i32; 3] {
        let (cell, [columns, rows, _]) = (cell as i32, self.size);
        [cell % columns, cell / columns % rows, cell / columns / rows]
    }

    pub fn key_of(&self, cell: usize) -> Key {
        let place = self.place_of(cell);
        [0, 1, 2].map(|axis| (self.first[axis] + place[axis]) as u16)
    }

    pub fn centre(&self, cell: usize) -> Point3<f32> {
        self.grid.centre(self.key_of(cell))
    }

    pub fn bounds(&self) -> Bounds {
        let corner = |cells: [i32; 3]| {
            Point3::from(
                [0, 1, 2]
                    .map(|axis| (f64::from(self.first[axis] + cells[axis] - KEY_OF_ORIGIN) * self.grid.voxel_m) as f32),
            )
        };
        Bounds { min: corner([0; 3]), max: corner(self.size) }
    }

    /// On each axis, the places of the cells that a box overlaps by more than rounding.
    pub fn places_in(&self, bounds: &Bounds) -> [std::ops::Range<usize>; 3] {
        let [min, max] = [&bounds.min, &bounds.max].map(|corner| self.grid.in_cells(corner));
        [0, 1, 2].map(|axis| {
            let place =
                |cells: f64| (cells + f64::from(KEY_OF_ORIGIN - self.first[axis])).clamp(0.0, self.size[axis].into());
            place(min[axis] + 0.01).floor() as usize..place(max[axis] - 0.01).ceil() as usize
        })
    }

    pub fn cells_in(&self, bounds: &Bounds) -> impl Iterator<Item = usize> + use<> {
        let ([xs, ys, zs], [columns, rows, _]) = (self.places_in(bounds), self.size.map(|side| side as usize));
        zs.flat_map(move |z| ys.clone().map(move |y| (z * rows + y) * columns))
            .flat_map(move |first| xs.clone().map(move |x| first + x))
    }
}
