//! Labelled solids that rays can hit.

use noctule_geometry::{Point3, Vector3};
use parry3d::math::{Pose, Vector};
use parry3d::partitioning::{Bvh, BvhBuildStrategy};
use parry3d::query::Ray;
use parry3d::shape::SharedShape;

/// A world with its ground truth.
pub struct World {
    solids: Vec<Solid>,
    index: Bvh,
    pub(crate) light: Light,
}

pub(crate) struct Solid {
    pub shape: SharedShape,
    pub pose: Pose,
    pub class: u8,
    /// Red, green and blue in 0..1.
    pub color: Vector3<f32>,
    pub finish: Finish,
}

#[derive(Clone, Copy)]
pub(crate) enum Finish {
    /// Blotches of this size in metres, this much lighter or darker.
    Mottled {
        size_m: f32,
        strength: f32,
    },
    Windows,
}

pub(crate) struct Light {
    pub towards_sun: Vector3<f32>,
    pub zenith: Vector3<f32>,
    pub horizon: Vector3<f32>,
    pub sky_class: u8,
}

pub(crate) struct Hit<'a> {
    pub solid: &'a Solid,
    pub distance_m: f32,
    pub normal: Vector3<f32>,
}

impl World {
    pub(crate) fn new(solids: Vec<Solid>, light: Light) -> Self {
        let boxes: Vec<_> = solids.iter().map(|solid| solid.shape.compute_aabb(&solid.pose)).collect();
        Self { index: Bvh::from_leaves(BvhBuildStrategy::default(), &boxes), solids, light }
    }

    /// The first solid along a ray whose direction has length 1.
    pub(crate) fn cast(&self, origin: Point3<f32>, direction: Vector3<f32>, range_m: f32) -> Option<Hit<'_>> {
        let ray = Ray::new(Vector::from_array(origin.into()), Vector::from_array(direction.into()));
        let (index, hit) = self.index.find_best(
            range_m,
            |node, nearest| node.cast_ray(&ray, nearest),
            |index, nearest| {
                self.solids[index as usize].shape.cast_ray_and_get_normal(
                    &self.solids[index as usize].pose,
                    &ray,
                    nearest,
                    true,
                )
            },
        )?;
        Some(Hit {
            solid: &self.solids[index as usize],
            distance_m: hit.time_of_impact,
            normal: hit.normal.to_array().into(),
        })
    }

    /// The true class of the surface nearest to a point of the world frame.
    pub fn class_near(&self, point: &Point3<f32>) -> u8 {
        let distances = self.solids.iter().map(|solid| {
            (solid.shape.distance_to_point(&solid.pose, Vector::from_array((*point).into()), true), solid.class)
        });
        distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(self.light.sky_class, |(_, class)| class)
    }
}
