//! Which voxels a sensor could have seen.

use noctule_runtime::Grid;
use rayon::prelude::*;

/// Clears `hidden` for every voxel with a free line of sight to a position in metres.
pub(super) fn reveal(grid: &Grid, occupied: &[bool], sensor_m: [f64; 3], hidden: &mut [bool]) {
    let sensor = grid.in_voxels(sensor_m);
    hidden
        .par_iter_mut()
        .enumerate()
        .filter(|(_, hidden)| **hidden)
        .for_each(|(voxel, hidden)| *hidden = is_blocked(grid, occupied, voxel, sensor));
}

/// Walks from a voxel's centre to the sensor, or until the line leaves the grid.
fn is_blocked(grid: &Grid, occupied: &[bool], mut voxel: usize, sensor: [f64; 3]) -> bool {
    let (start, strides) = (grid.indices(voxel), [grid.size[1] * grid.size[2], grid.size[2], 1]);
    let offset = [0, 1, 2].map(|axis| sensor[axis] - start[axis] as f64 - 0.5);
    // Borders are counted in shares of the whole line.
    let spacing = offset.map(|offset| 1.0 / offset.abs());
    let mut next_border = spacing.map(|spacing| spacing / 2.0);
    let mut room =
        [0, 1, 2].map(|axis| if offset[axis] < 0.0 { start[axis] } else { grid.size[axis] - 1 - start[axis] });
    loop {
        let [x, y, z] = next_border;
        let axis = if x <= y && x <= z { 0 } else { 1 + usize::from(z < y) };
        if next_border[axis] >= 1.0 || room[axis] == 0 {
            return false;
        }
        voxel = if offset[axis] < 0.0 { voxel - strides[axis] } else { voxel + strides[axis] };
        if occupied[voxel] {
            return true;
        }
        (next_border[axis], room[axis]) = (next_border[axis] + spacing[axis], room[axis] - 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_hides_what_is_behind_it_until_the_sensor_has_passed_it() {
        let mut grid = Grid::default();
        (grid.size, grid.voxel_m, grid.origin_m) = ([16, 8, 8], 1.0, [0.0; 3]);
        let wall = Vec::from_iter((0..grid.voxel_count()).map(|voxel| grid.indices(voxel)[0] == 5));
        let mut hidden = vec![true; grid.voxel_count()];
        reveal(&grid, &wall, [-3.0, 4.2, 4.1], &mut hidden);
        assert!(
            (0..hidden.len()).filter(|&voxel| !wall[voxel]).all(|voxel| hidden[voxel] == (grid.indices(voxel)[0] > 5))
        );
        reveal(&grid, &wall, [10.5, 4.5, 4.5], &mut hidden);
        assert!((0..hidden.len()).all(|voxel| wall[voxel] || !hidden[voxel]));
    }
}
