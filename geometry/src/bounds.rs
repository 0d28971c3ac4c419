//! Boxes along the axes.

use nalgebra::{Point3, Vector3};

/// The points from `min` to `max` on every axis, both included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// The lowest corner.
    pub min: Point3<f32>,
    /// The highest corner.
    pub max: Point3<f32>,
}

impl Bounds {
    /// The smallest box around some points; `None` if there are none.
    pub fn around(points: impl IntoIterator<Item = Point3<f32>>) -> Option<Self> {
        points.into_iter().map(|point| Self { min: point, max: point }).reduce(Self::union)
    }

    /// The smallest box around both.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.inf(&other.min), max: self.max.sup(&other.max) }
    }

    /// The box with every face moved outwards.
    #[must_use]
    pub fn grown(self, margin_m: f32) -> Self {
        Self { min: self.min - Vector3::repeat(margin_m), max: self.max + Vector3::repeat(margin_m) }
    }

    /// The middle.
    pub fn centre(&self) -> Point3<f32> {
        nalgebra::center(&self.min, &self.max)
    }

    /// The length of each side.
    pub fn size(&self) -> Vector3<f32> {
        self.max - self.min
    }

    /// Whether a point is inside or on a face.
    pub fn contains(&self, point: &Point3<f32>) -> bool {
        self.min <= *point && *point <= self.max
    }

    /// The shortest distance between the boxes; 0 if they touch or overlap.
    pub fn gap_m(&self, other: &Self) -> f32 {
        (self.min - other.max).sup(&(other.min - self.max)).sup(&Vector3::zeros()).norm()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_runs_between_the_nearest_edges() {
        let unit = Bounds::around([Point3::new(1.0, 0.0, 1.0), Point3::new(0.0, 1.0, 0.0)]).unwrap();
        let other = Bounds { min: Point3::new(4.0, -9.0, 0.5), max: Point3::new(5.0, -4.0, 2.0) };
        assert_eq!((unit.gap_m(&other), other.gap_m(&unit), unit.grown(4.0).gap_m(&other)), (5.0, 5.0, 0.0));
        assert!(unit.contains(&unit.max) && !unit.contains(&Point3::new(0.5, 0.5, 1.1)));
    }
}
