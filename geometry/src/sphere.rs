//! Balls, and an index of them.

use nalgebra::Point3;
use rustc_hash::FxHashMap;

/// A solid ball.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sphere {
    /// In metres.
    pub centre: Point3<f32>,
    /// In metres.
    pub radius_m: f32,
}

impl Sphere {
    /// How far a point is inside; negative outside.
    #[inline]
    pub fn depth_m(&self, point: &Point3<f32>) -> f32 {
        self.radius_m - (point - self.centre).norm()
    }
}

/// Finds the spheres around a point with one look-up. Each is listed in every cell that it touches.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct SphereIndex {
    cell_m: f32,
    cells: FxHashMap<[i32; 3], Vec<(Sphere, u32)>>,
}

impl SphereIndex {
    /// Cells are made larger if need be, so that none of these spheres is listed in more than 125.
    pub fn new(cell_m: f32, spheres: impl IntoIterator<Item = Sphere>) -> Self {
        let spheres = Vec::from_iter(spheres);
        let cell_m = spheres.iter().map(|sphere| sphere.radius_m / 2.0).fold(cell_m, f32::max);
        let mut index = Self { cell_m, cells: FxHashMap::default() };
        spheres.into_iter().zip(0..).for_each(|(sphere, number)| index.insert(sphere, number));
        index
    }

    pub fn insert(&mut self, sphere: Sphere, number: usize) {
        let [low, high] = [-1.0, 1.0].map(|side| self.cell(&sphere.centre.map(|at| at + side * sphere.radius_m)));
        for (x, y) in (low[0]..=high[0]).flat_map(|x| (low[1]..=high[1]).map(move |y| (x, y))) {
            for cell in (low[2]..=high[2]).map(|z| [x, y, z]) {
                let corner = Point3::from(cell).cast::<f32>() * self.cell_m;
                if sphere.depth_m(&sphere.centre.sup(&corner).inf(&corner.map(|at| at + self.cell_m))) >= -1e-3 {
                    self.cells.entry(cell).or_default().push((sphere, number as u32));
                }
            }
        }
    }

    /// The spheres that hold a point, with their numbers.
    #[inline]
    pub fn around(&self, point: Point3<f32>) -> impl Iterator<Item = (&Sphere, usize)> {
        let listed = self.cells.get(&self.cell(&point)).map_or(&[][..], Vec::as_slice).iter();
        listed
            .filter(move |(sphere, _)| (point - sphere.centre).norm_squared() <= sphere.radius_m * sphere.radius_m)
            .map(|(sphere, number)| (sphere, *number as usize))
    }

    /// Whether a point is in or on any sphere.
    #[inline]
    pub fn holds(&self, point: Point3<f32>) -> bool {
        self.around(point).next().is_some()
    }

    /// How far a point is inside the sphere that it is deepest in; 0 outside them all.
    #[inline]
    pub fn depth_m(&self, point: Point3<f32>) -> f32 {
        self.around(point).map(|(sphere, _)| sphere.depth_m(&point)).fold(0.0, f32::max)
    }

    #[inline]
    fn cell(&self, point: &Point3<f32>) -> [i32; 3] {
        // `floor` is a library call on the baseline CPU.
        let floor = |place: f32| (place as i32).saturating_sub(i32::from(place < place as i32 as f32));
        [floor(point.x / self.cell_m), floor(point.y / self.cell_m), floor(point.z / self.cell_m)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_agrees_with_trying_every_sphere() {
        let point = |number: u16| {
            Point3::from([0.618, 0.414, 0.732].map(|step| (f32::from(number) * step).fract() * 9.0 - 5.0))
        };
        let spheres = Vec::from_iter((0..60).map(|n| Sphere { centre: point(n), radius_m: f32::from(n % 7) * 0.3 }));
        let index = SphereIndex::new(1.3, spheres.clone());
        for probe in (100..2000).map(point) {
            let deepest_m = spheres.iter().map(|sphere| sphere.depth_m(&probe)).fold(f32::MIN, f32::max);
            assert_eq!((index.depth_m(probe), index.holds(probe)), (deepest_m.max(0.0), deepest_m >= 0.0));
        }
        assert!(!index.holds(Point3::new(f32::NAN, f32::MIN, f32::MAX)));
    }
}
