//! A world's solids as voxels.

use noctule_geometry::Pose;
use parry3d::math::{Pose as Placement, Rotation, Vector};
use parry3d::query::intersection_test;
use parry3d::shape::Cuboid;

use crate::World;

impl World {
    /// Visits each voxel that a fixed solid overlaps, with that solid's class, the ground's first.
    ///
    /// `to_world` is the pose of the grid's lowest corner, and `size` counts voxels.
    pub(crate) fn for_each_voxel(
        &self,
        to_world: &Pose,
        (size, voxel_m): ([usize; 3], f32),
        mut visit: impl FnMut([usize; 3], u8),
    ) {
        let (place, turn) = (to_world.translation.vector.cast::<f32>(), to_world.rotation.coords.cast::<f32>());
        let from_world =
            Placement::from_parts(Vector::from_array(place.into()), Rotation::from_array(turn.into())).inverse();
        // A face that only touches a voxel does not fill it.
        let cube = Cuboid::new(Vector::splat(0.499 * voxel_m));
        let (ground, others): (Vec<_>, Vec<_>) = self.fixed.iter().partition(|solid| solid.is_ground());
        for solid in ground.into_iter().chain(others) {
            let pose = from_world * solid.pose;
            let around = solid.shape.compute_aabb(&pose);
            let [xs, ys, zs] = [0, 1, 2].map(|axis| {
                (around.mins[axis] / voxel_m) as usize..((around.maxs[axis] / voxel_m).ceil() as usize).min(size[axis])
            });
            for voxel in
                xs.flat_map(|x| ys.clone().map(move |y| (x, y))).flat_map(|(x, y)| zs.clone().map(move |z| [x, y, z]))
            {
                let centre = Vector::from_array(voxel.map(|index| (index as f32 + 0.5) * voxel_m));
                let voxels_off = solid.shape.distance_to_point(&pose, centre, true) / voxel_m;
                if voxels_off < 0.499
                    || voxels_off < 0.87
                        && intersection_test(&pose, &*solid.shape, &Placement::from_translation(centre), &cube)
                            .is_ok_and(|test| test.intersecting)
                {
                    visit(voxel, solid.class);
                }
            }
        }
    }
}
