//! What a sphere map holds, in one frame.

use noctule_geometry::{Point3, Pose, Sphere, Vector3};

/// A place where free space borders on the unknown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frontier {
    /// Just outside the free space.
    pub position: Point3<f32>,
    /// Of length 1, into the unknown.
    pub outward: Vector3<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Obstacle {
    pub position: Point3<f32>,
    /// Of length 1, to where it was seen from. It tells the two sides of a wall apart.
    pub facing: Vector3<f32>,
    pub deviation_m: f32,
}

/// A place on the robot's way.
#[derive(Clone, Debug, PartialEq)]
pub struct Footprint {
    pub position: Point3<f32>,
    /// Indices of the map's names of areas.
    pub areas: Vec<u32>,
}

/// Items of several submaps in one frame. Each has the number of the submap that it belongs to.
pub type Owned<T> = Vec<(T, u32)>;

/// The free spheres, obstacle points and frontiers of one or more submaps, in one frame, in metres.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    pub(super) spheres: Owned<Sphere>,
    pub(super) obstacles: Owned<Obstacle>,
    pub(super) frontiers: Owned<Frontier>,
    pub(super) footprints: Owned<Footprint>,
}

impl Contents {
    /// Their union is the known free space.
    pub fn spheres(&self) -> impl ExactSizeIterator<Item = Sphere> + Clone {
        self.spheres.iter().map(|(sphere, _)| *sphere)
    }

    /// The number of each sphere's submap, in the same order.
    #[doc(hidden)]
    pub fn submaps_of_spheres(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.spheres.iter().map(|(_, submap)| *submap as usize)
    }

    /// Points on surfaces.
    pub fn obstacles(&self) -> impl ExactSizeIterator<Item = Point3<f32>> + Clone {
        self.obstacles.iter().map(|(obstacle, _)| obstacle.position)
    }

    /// Where there is more to see.
    pub fn frontiers(&self) -> impl ExactSizeIterator<Item = Frontier> + Clone {
        self.frontiers.iter().map(|(frontier, _)| *frontier)
    }

    /// The way that the sensor has come, with the number of each place's submap.
    pub fn trail(&self) -> impl ExactSizeIterator<Item = (Point3<f32>, usize)> + Clone {
        self.footprints.iter().map(|(footprint, submap)| (footprint.position, *submap as usize))
    }

    /// Moves each submap's items by its motion, and leaves out the submaps that have none.
    #[must_use]
    pub fn moved(&self, motions: &[Option<Pose>]) -> Self {
        fn each<T>(items: &Owned<T>, motions: &[Option<Pose>], moved: impl Fn(&T, &Motion) -> T) -> Owned<T> {
            let motion = |submap: u32| Some(motions.get(submap as usize).copied()??.cast());
            items.iter().filter_map(|(item, submap)| Some((moved(item, &motion(*submap)?), *submap))).collect()
        }
        Self {
            spheres: each(&self.spheres, motions, |sphere, by| Sphere { centre: by * sphere.centre, ..*sphere }),
            obstacles: each(&self.obstacles, motions, |obstacle, by| Obstacle {
                position: by * obstacle.position,
                facing: by * obstacle.facing,
                ..*obstacle
            }),
            frontiers: each(&self.frontiers, motions, |frontier, by| Frontier {
                position: by * frontier.position,
                outward: by * frontier.outward,
            }),
            footprints: each(&self.footprints, motions, |footprint, by| Footprint {
                position: by * footprint.position,
                areas: footprint.areas.clone(),
            }),
        }
    }

    pub(super) fn append(&mut self, other: Self) {
        self.spheres.extend(other.spheres);
        self.obstacles.extend(other.obstacles);
        self.frontiers.extend(other.frontiers);
        self.footprints.extend(other.footprints);
    }
}

pub type Motion = nalgebra::Isometry3<f32>;
