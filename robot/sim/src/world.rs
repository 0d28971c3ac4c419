//! Labelled solids that rays can hit.

use noctule_geometry::{Point3, Vector3};
use noctule_runtime::{Class, ClassTable};
use parry3d::math::{Pose, Rotation, Vector};
use parry3d::partitioning::{Bvh, BvhBuildStrategy};
use parry3d::query::Ray;
use parry3d::shape::SharedShape;

use crate::print::Print;
use crate::walker::Walker;

/// A world with its ground truth.
pub struct World {
    pub(crate) fixed: Solids,
    pub(crate) walkers: Vec<Walker>,
    pub(crate) light: Light,
    pub(crate) classes: ClassTable,
}

/// A world at one time.
pub(crate) struct Snapshot<'a> {
    pub world: &'a World,
    moving: Solids,
}

pub(crate) struct Solids {
    list: Vec<Solid>,
    index: Bvh,
}

#[derive(Clone)]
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
    /// It moves with the solid.
    Printed(Print),
}

pub(crate) struct Light {
    pub towards_sun: Vector3<f32>,
    /// Indoors, light comes from that direction through everything.
    pub casts_shadows: bool,
    pub zenith: Vector3<f32>,
    pub horizon: Vector3<f32>,
    pub sky_class: u8,
}

pub(crate) struct Hit<'a> {
    pub solid: &'a Solid,
    pub distance_m: f32,
    pub normal: Vector3<f32>,
}

pub(crate) fn class_table(classes: &[(&str, [u8; 3])]) -> ClassTable {
    Vec::from_iter(classes.iter().map(|&(name, color)| Class::new(name, color)))
        .try_into()
        .expect("a world's classes are within the limits")
}

/// Turned about z, and then moved.
pub(crate) fn placement(position: [f32; 3], yaw_rad: f32) -> Pose {
    Pose::from_parts(Vector::from_array(position), Rotation::from_rotation_z(yaw_rad))
}

impl Solid {
    /// A faintly mottled box along the axes, between two opposite corners.
    pub fn block(class: u8, from: [f32; 3], to: [f32; 3], color: Vector3<f32>) -> Self {
        let (from, to) = (Vector::from_array(from), Vector::from_array(to));
        let half = (to - from).abs() / 2.0;
        Self::new(class, SharedShape::cuboid(half.x, half.y, half.z), from.midpoint(to).to_array(), color)
    }

    pub fn new(class: u8, shape: SharedShape, centre: [f32; 3], color: Vector3<f32>) -> Self {
        Self {
            shape,
            pose: placement(centre, 0.0),
            class,
            color,
            finish: Finish::Mottled { size_m: 0.15, strength: 0.04 },
        }
    }

    /// Whether it is all at or under the lowest floor, which a robot may touch.
    pub fn is_ground(&self) -> bool {
        self.shape.compute_aabb(&self.pose).maxs.z <= 1e-3
    }

    pub fn moved(self, by: &Pose) -> Self {
        Self { pose: *by * self.pose, ..self }
    }
}

impl Solids {
    pub fn new(list: Vec<Solid>) -> Self {
        let boxes: Vec<_> = list.iter().map(|solid| solid.shape.compute_aabb(&solid.pose)).collect();
        Self { index: Bvh::from_leaves(BvhBuildStrategy::default(), &boxes), list }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Solid> {
        self.list.iter()
    }

    fn cast(&self, ray: &Ray, range_m: f32) -> Option<Hit<'_>> {
        let cast_at = |index: u32, nearest_m: f32| {
            let solid = &self.list[index as usize];
            solid.shape.cast_ray_and_get_normal(&solid.pose, ray, nearest_m, true)
        };
        let (index, hit) = self.index.find_best(range_m, |node, nearest_m| node.cast_ray(ray, nearest_m), cast_at)?;
        Some(Hit {
            solid: &self.list[index as usize],
            distance_m: hit.time_of_impact,
            normal: hit.normal.to_array().into(),
        })
    }

    /// The distance to the nearest of some solids, 0 inside one, and its class.
    fn nearest(&self, point: &Point3<f32>, counts: impl Fn(&Solid) -> bool) -> Option<(f32, u8)> {
        let point = Vector::from_array((*point).into());
        let distance_to = |index: u32, _| {
            let solid = &self.list[index as usize];
            counts(solid).then(|| solid.shape.distance_to_point(&solid.pose, point, true))
        };
        let to_box =
            |node: &parry3d::partitioning::BvhNode, _| (point.clamp(node.mins(), node.maxs()) - point).length();
        self.index
            .find_best(f32::MAX, to_box, distance_to)
            .map(|(index, distance_m)| (distance_m, self.list[index as usize].class))
    }
}

impl World {
    /// The classes that its labels refer to.
    pub fn classes(&self) -> &ClassTable {
        &self.classes
    }

    /// The true class of the fixed surface nearest to a point of the world frame.
    pub fn class_near(&self, point: &Point3<f32>) -> u8 {
        self.fixed.nearest(point, |_| true).map_or(self.light.sky_class, |(_, class)| class)
    }

    /// From a point of the world frame to the nearest fixed solid; 0 inside one.
    pub fn clearance_m(&self, point: &Point3<f32>) -> f32 {
        self.fixed.nearest(point, |_| true).map_or(f32::INFINITY, |(distance_m, _)| distance_m)
    }

    pub(crate) fn at(&self, time_s: f64) -> Snapshot<'_> {
        self.with(self.walkers.iter().flat_map(|walker| walker.solids_at(time_s)).collect())
    }

    pub(crate) fn with(&self, moving: Vec<Solid>) -> Snapshot<'_> {
        Snapshot { world: self, moving: Solids::new(moving) }
    }
}

impl Snapshot<'_> {
    pub fn solids(&self) -> impl Iterator<Item = &Solid> {
        self.world.fixed.iter().chain(self.moving.iter())
    }

    /// From a point to the nearest solid other than the ground.
    pub fn obstacle_distance_m(&self, point: &Point3<f32>) -> f32 {
        let nearest = [&self.world.fixed, &self.moving].map(|solids| solids.nearest(point, |solid| !solid.is_ground()));
        nearest.into_iter().flatten().map(|(distance_m, _)| distance_m).fold(f32::INFINITY, f32::min)
    }

    /// The first solid along a ray whose direction has length 1.
    pub fn cast(&self, origin: Point3<f32>, direction: Vector3<f32>, range_m: f32) -> Option<Hit<'_>> {
        let ray = Ray::new(Vector::from_array(origin.into()), Vector::from_array(direction.into()));
        let fixed = self.world.fixed.cast(&ray, range_m);
        self.moving.cast(&ray, fixed.as_ref().map_or(range_m, |hit| hit.distance_m)).or(fixed)
    }
}
