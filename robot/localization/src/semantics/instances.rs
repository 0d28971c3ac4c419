//! Splits a label image into objects: connected pixels of one class, without a step in depth.

use noctule_geometry::DepthImage;

use super::Labels;

const GRID_WIDTH: usize = 320;
/// Between neighbouring cells, as a share of the depth.
const DEPTH_STEP: f32 = 0.1;

/// Square cells over an image.
#[derive(Clone, Copy, Default)]
pub struct Grid {
    pub cell_px: usize,
    pub size: [usize; 2],
}

impl Grid {
    pub fn cell_at(&self, pixel: [f32; 2]) -> usize {
        let [x, y] = [0, 1].map(|axis| ((pixel[axis] + 0.5) as usize / self.cell_px).min(self.size[axis] - 1));
        y * self.size[0] + x
    }

    #[inline]
    pub fn neighbours(&self, cell: usize) -> [usize; 4] {
        let ([width, height], x) = (self.size, cell % self.size[0]);
        // At an edge, the cell itself stands in.
        [
            cell - usize::from(x > 0),
            cell + usize::from(x + 1 < width),
            cell.checked_sub(width).unwrap_or(cell),
            if cell + width < width * height { cell + width } else { cell },
        ]
    }
}

pub struct Instances {
    pub grid: Grid,
    /// For each cell, an index into `list`.
    pub owners: Vec<u32>,
    /// For each cell; 0 where there is none.
    pub depths_m: Vec<f32>,
    pub list: Vec<Instance>,
}

pub struct Instance {
    pub class: u8,
    pub moves: bool,
    pub cells: usize,
    /// In pixels.
    pub centre: [f32; 2],
}

impl Instances {
    pub fn find(labels: Labels, depths_m: &[f32], [width, height]: [usize; 2]) -> Self {
        let cell_px = width.div_ceil(GRID_WIDTH);
        let grid = Grid { cell_px, size: [width, height].map(|side| side.div_ceil(cell_px)) };
        let pixels = (0..height).step_by(cell_px).flat_map(|y| (y * width..(y + 1) * width).step_by(cell_px));
        let (classes, depths_m): (Vec<u8>, Vec<f32>) = pixels
            .map(|pixel| {
                (labels.classes[pixel], if DepthImage::is_return(depths_m[pixel]) { depths_m[pixel] } else { 0.0 })
            })
            .unzip();
        let (mut owners, mut list, mut open) = (vec![u32::MAX; classes.len()], Vec::new(), Vec::new());
        for (seed, &class) in classes.iter().enumerate() {
            if owners[seed] != u32::MAX {
                continue;
            }
            let (mut cells, mut sums) = (0, [0, 0]);
            owners[seed] = list.len() as u32;
            open.push((seed, depths_m[seed]));
            while let Some((cell, depth_m)) = open.pop() {
                (cells, sums) = (cells + 1, [sums[0] + cell % grid.size[0], sums[1] + cell / grid.size[0]]);
                for next in grid.neighbours(cell) {
                    // A hole takes on the depth that it was reached with, so that it bridges no step.
                    let next_m = if depths_m[next] > 0.0 { depths_m[next] } else { depth_m };
                    let is_level = depth_m == 0.0 || (next_m - depth_m).abs() <= DEPTH_STEP * depth_m;
                    if owners[next] == u32::MAX && classes[next] == class && is_level {
                        owners[next] = owners[seed];
                        open.push((next, next_m));
                    }
                }
            }
            let centre = sums.map(|sum| (sum * cell_px) as f32 / cells as f32);
            list.push(Instance { class, moves: labels.moving.contains(&class), cells, centre });
        }
        Self { grid, owners, depths_m, list }
    }

    pub fn moving_cells(&self) -> Vec<bool> {
        self.owners.iter().map(|&owner| self.list[owner as usize].moves).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_people_who_overlap_are_told_apart_across_a_hole() {
        let classes = [0, 1, 1, 1, 1, 1, 0, 1].repeat(3);
        let depths_m = [4.0, 1.0, 1.05, 0.0, 2.0, 2.0, 4.0, 2.0].repeat(3);
        let found = Instances::find(Labels { classes: &classes, moving: &[1] }, &depths_m, [8, 3]);
        assert_eq!(found.owners[16..], [0, 1, 1, 1, 2, 2, 3, 4]);
        assert_eq!((found.list[2].cells, found.list[2].centre, found.list[2].moves), (6, [4.5, 1.0], true));
    }
}
