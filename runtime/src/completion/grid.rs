//! The box of voxels that a completion model fills.

use super::LidarPoint;
use crate::error::{Result, require};
use crate::records::record;

const MAX_VOXELS: usize = 1 << 25;

/// A box of cubic voxels in the LiDAR's frame. Voxel (x, y, z) is number `(x * Y + y) * Z + z`.
///
/// The default is SemanticKITTI's.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Grid {
    /// Voxels along x, y and z.
    pub size: [usize; 3],
    /// The side of a voxel, in metres.
    pub voxel_m: f64,
    /// The box's lowest corner, in metres.
    pub origin_m: [f64; 3],
    /// Nearer points, which are the vehicle itself, occupy no voxel.
    pub min_range_m: f64,
}

record!(Grid { size, voxel_m, origin_m, min_range_m } unknown: Refused);

impl Default for Grid {
    fn default() -> Self {
        Self { size: [256, 256, 32], voxel_m: 0.2, origin_m: [0.0, -25.6, -2.0], min_range_m: 2.5 }
    }
}

impl Grid {
    /// Fails unless every side is a multiple of 8, with 2²⁵ voxels at the most, and every length is usable.
    pub fn check(&self) -> Result<()> {
        let size = self.size;
        let fits = size.iter().all(|&side| (8..=4096).contains(&side) && side.is_multiple_of(8))
            && self.voxel_count() <= MAX_VOXELS;
        require!(
            fits,
            InvalidInput,
            "a grid of {size:?} is not usable: each side must be a multiple of 8 up to 4096, with 2^25 voxels at the most"
        );
        require!(
            (0.001..=100.0).contains(&self.voxel_m),
            InvalidInput,
            "a voxel must be 0.001 to 100 m, not {}",
            self.voxel_m
        );
        let is_placed = self.origin_m.iter().all(|value| value.abs() <= 1e4) && (0.0..=1e4).contains(&self.min_range_m);
        require!(is_placed, InvalidInput, "the grid's origin and minimum range must be within 10 km of the sensor");
        Ok(())
    }

    /// The number of voxels.
    pub fn voxel_count(&self) -> usize {
        self.size.iter().product()
    }

    /// A position in metres, counted in voxels from the box's corner.
    #[doc(hidden)]
    pub fn in_voxels(&self, position_m: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| (position_m[axis] - self.origin_m[axis]) / self.voxel_m)
    }

    /// The number of the voxel that holds a position in metres; `None` outside the box or for NaN.
    pub fn voxel_at(&self, position_m: [f64; 3]) -> Option<usize> {
        let place = self.in_voxels(position_m);
        let is_inside = (0..3).all(|axis| (0.0..self.size[axis] as f64).contains(&place[axis]));
        is_inside.then(|| self.number(place.map(|value| value as usize)))
    }

    /// A voxel's number.
    pub fn number(&self, [x, y, z]: [usize; 3]) -> usize {
        (x * self.size[1] + y) * self.size[2] + z
    }

    /// A voxel's indices along x, y and z.
    pub fn indices(&self, voxel: usize) -> [usize; 3] {
        [voxel / self.size[2] / self.size[1], voxel / self.size[2] % self.size[1], voxel % self.size[2]]
    }

    /// A voxel's centre, in metres.
    pub fn centre_m(&self, voxel: usize) -> [f64; 3] {
        let indices = self.indices(voxel);
        [0, 1, 2].map(|axis| self.origin_m[axis] + (indices[axis] as f64 + 0.5) * self.voxel_m)
    }

    /// Whether a point is finite and not nearer than the minimum range.
    #[doc(hidden)]
    pub fn accepts(&self, [x, y, z, _]: &LidarPoint) -> bool {
        (self.min_range_m.powi(2)..f64::INFINITY).contains(&f64::from(x * x + y * y + z * z))
    }

    /// Which voxels hold a point of a scan.
    pub fn occupancy(&self, points: &[LidarPoint]) -> Vec<bool> {
        let mut occupied = vec![false; self.voxel_count()];
        self.occupied_voxels(points).for_each(|voxel| occupied[voxel] = true);
        occupied
    }

    /// The voxel of each point that occupies one.
    pub(crate) fn occupied_voxels(&self, points: &[LidarPoint]) -> impl Iterator<Item = usize> {
        points
            .iter()
            .filter(|point| self.accepts(point))
            .filter_map(|&[x, y, z, _]| self.voxel_at([x, y, z].map(f64::from)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_example_and_the_points_that_occupy_nothing() {
        let grid = Grid::default();
        let points = [
            [10.1, 0.1, -1.7, 0.0],
            [1.0, 0.0, 0.0, 0.0],
            [-5.0, 0.0, 0.0, 0.0],
            [9.0, f32::NAN, 0.0, 0.0],
            [9.0, 0.0, 4.5, 0.0],
        ];
        let occupied =
            Vec::from_iter(grid.occupancy(&points).iter().enumerate().filter(|(_, set)| **set).map(|(voxel, _)| voxel));
        assert_eq!(occupied, [413_697]);
        assert_eq!(grid.indices(413_697), [50, 128, 1]);
        assert_eq!(grid.voxel_at(grid.centre_m(413_697)), Some(413_697));
    }
}
