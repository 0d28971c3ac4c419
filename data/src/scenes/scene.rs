//! One sample of a completion dataset.

use anyhow::{Context, Result};
use noctule_runtime::{Grid, IGNORE, LidarPoint};

use super::files::{read_bits, read_point_ids, read_scan, read_voxel_ids};
use crate::{Dataset, SampleFiles};

/// A scan with its completed grid. Voxels are in the [`Grid`]'s order.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scene {
    /// The voxels that the scan hit.
    pub occupancy: Vec<bool>,
    /// Each voxel's class, with 0 for empty. It is [`IGNORE`] where no sensor position saw the voxel,
    /// and everywhere if the sample has no target.
    pub target: Vec<u8>,
    /// The scan, if it was asked for.
    pub points: Vec<LidarPoint>,
    /// Each point's class, with 0 for unlabelled, if they were asked for.
    pub point_labels: Vec<u8>,
}

/// How much of a scene to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Needs {
    /// The grids alone.
    Grids,
    /// The scan too.
    Points,
    /// The scan and its labels too.
    PointLabels,
}

impl Dataset {
    /// Reads a scene, and checks that its parts agree.
    pub fn read_scene(&self, files: &SampleFiles, needs: Needs) -> Result<Scene> {
        Ok(self.read_scene_and_ids(files, needs)?.0)
    }

    /// Also gives the raw ids behind the target, if there is one.
    pub(crate) fn read_scene_and_ids(&self, files: &SampleFiles, needs: Needs) -> Result<(Scene, Vec<u16>)> {
        let (store, grid) = (
            self.store(),
            self.grid().with_context(|| format!("{} has images, not LiDAR scans", self.root().display()))?,
        );
        let (class_of, mut scene) = (
            self.id_table().class_of(),
            Scene { occupancy: read_bits(store, &files.input, grid)?, ..Scene::default() },
        );
        let mut ids = Vec::new();
        scene.target = match files.target.as_ref().zip(files.invalid.as_ref()) {
            Some((target, invalid)) => {
                ids = read_voxel_ids(store, target, grid)?;
                let voxels = ids.iter().copied().zip(read_bits(store, invalid, grid)?);
                voxels.map(|(id, is_invalid)| if is_invalid { IGNORE } else { class_of[usize::from(id)] }).collect()
            }
            None => vec![IGNORE; grid.voxel_count()],
        };
        files.require(needs)?;
        if let Some(scan) = files.scan.as_ref().filter(|_| needs >= Needs::Points) {
            scene.points = read_scan(store, scan)?;
        }
        if let Some(labels) = files.point_labels.as_ref().filter(|_| needs >= Needs::PointLabels) {
            let classes =
                read_point_ids(store, labels, scene.points.len())?.into_iter().map(|id| class_of[usize::from(id)]);
            scene.point_labels = classes.map(|class| if class == IGNORE { 0 } else { class }).collect();
        }
        Ok((scene, ids))
    }
}

impl SampleFiles {
    /// The most that can be read of this scene.
    pub(crate) fn offers(&self) -> Needs {
        match (&self.scan, &self.point_labels) {
            (None, _) => Needs::Grids,
            (Some(_), None) => Needs::Points,
            (Some(_), Some(_)) => Needs::PointLabels,
        }
    }

    /// Fails if this scene lacks a file that is needed.
    pub fn require(&self, needs: Needs) -> Result<()> {
        let lacking = if self.scan.is_none() {
            "scan in velodyne/; add KITTI odometry's laser data, or mend the link to it"
        } else {
            "point labels in labels/; add SemanticKITTI's label data, or mend the link to it"
        };
        anyhow::ensure!(self.offers() >= needs, "{}: this network needs the frame's {lacking}", self.input.display());
        Ok(())
    }
}

impl Scene {
    /// Mirrors everything along x (0) or y (1), about the middle of the grid.
    pub(crate) fn mirror(&mut self, grid: &Grid, axis: usize) {
        fn reverse<T>(voxels: &mut [T], size: [usize; 3], axis: usize) {
            for slab in voxels.chunks_mut(size[axis..].iter().product()) {
                slab.reverse();
                slab.chunks_mut(size[axis + 1..].iter().product()).for_each(<[T]>::reverse);
            }
        }
        reverse(&mut self.occupancy, grid.size, axis);
        reverse(&mut self.target, grid.size, axis);
        let twice_middle = 2.0 * grid.origin_m[axis] + grid.size[axis] as f64 * grid.voxel_m;
        self.points.iter_mut().for_each(|point| point[axis] = (twice_middle - f64::from(point[axis])) as f32);
    }

    /// Moves everything by whole voxels. What enters the grid is unknown, so it has no input and no target.
    pub(crate) fn shift(&mut self, grid: &Grid, voxels: [isize; 3]) {
        let (mut occupancy, mut target) = (vec![false; grid.voxel_count()], vec![IGNORE; grid.voxel_count()]);
        let moves = |axis: usize| {
            let moved = move |from: usize| Some((from, from.checked_add_signed(voxels[axis])?));
            (0..grid.size[axis]).filter_map(moved).filter(move |&(_, to)| to < grid.size[axis])
        };
        for (x, y) in moves(0).flat_map(|x| moves(1).map(move |y| (x, y))) {
            for z in moves(2) {
                let (from, to) = (grid.number([x.0, y.0, z.0]), grid.number([x.1, y.1, z.1]));
                (occupancy[to], target[to]) = (self.occupancy[from], self.target[from]);
            }
        }
        (self.occupancy, self.target) = (occupancy, target);

        let is_inside = |&[x, y, z, _]: &LidarPoint| grid.voxel_at([x, y, z].map(f64::from)).is_some();
        self.point_labels = self
            .point_labels
            .iter()
            .zip(&self.points)
            .filter(|(_, point)| is_inside(point))
            .map(|(label, _)| *label)
            .collect();
        self.points.retain(is_inside);
        for (axis, voxels) in voxels.into_iter().enumerate() {
            self.points.iter_mut().for_each(|point| point[axis] += (voxels as f64 * grid.voxel_m) as f32);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_moves_all_alike_and_what_enters_is_unknown() {
        let mut grid = Grid::default();
        (grid.size, grid.voxel_m, grid.origin_m, grid.min_range_m) = ([8; 3], 1.0, [0.0; 3], 0.0);
        let points = vec![[-0.5, 4.5, 4.5, 0.0], [2.5, 3.5, 4.5, 0.7], [7.5, 3.5, 4.5, 0.0]];
        let occupancy = grid.occupancy(&points);
        let target = occupancy.iter().map(|&set| 9 * u8::from(set)).collect();
        let mut scene = Scene { target, occupancy, points, point_labels: vec![1, 2, 3] };
        scene.shift(&grid, [2, -1, 3]);
        assert_eq!((scene.points[0], &scene.point_labels[..]), ([4.5, 2.5, 7.5, 0.7], &[2, 3][..]));
        assert_eq!(scene.occupancy, grid.occupancy(&scene.points));
        assert_eq!(scene.target[grid.number([4, 2, 7])], 9);
        assert_eq!(scene.target.iter().filter(|&&label| label != IGNORE).count(), 6 * 7 * 5);
    }

    #[test]
    fn a_mirror_moves_points_occupancy_and_target_alike() {
        let mut grid = Grid::default();
        (grid.size, grid.origin_m) = ([32, 16, 8], [1.0, -1.6, -1.0]);
        let points = vec![[3.1, 0.3, -0.5, 0.7], [6.5, -1.5, 0.1, 0.0]];
        let occupancy = grid.occupancy(&points);
        let mut scene = Scene {
            target: occupancy.iter().map(|&set| 9 * u8::from(set)).collect(),
            occupancy,
            points,
            point_labels: vec![],
        };
        for (axis, expected) in [(0, [5.3, 0.3]), (1, [5.3, -0.3])] {
            scene.mirror(&grid, axis);
            grid.min_range_m = 0.0;
            assert!((0..2).all(|axis| (scene.points[0][axis] - expected[axis]).abs() < 1e-5));
            assert_eq!(scene.occupancy, grid.occupancy(&scene.points));
            assert!(scene.target.iter().zip(&scene.occupancy).all(|(&label, &set)| (label == 9) == set));
        }
    }
}
