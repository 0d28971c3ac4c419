//! The nearest point of a mesh.

use noctule_geometry::{Point3, Sphere, Vector3};
use noctule_runtime::vectorized;

const LANES: usize = 16;

pub struct Triangle {
    corners: [Point3<f32>; 3],
    /// Of length 1, or zero if there is no area.
    pub normal: Vector3<f32>,
    pub bound: Sphere,
}

impl Triangle {
    pub fn new(corners @ [a, b, c]: [Point3<f32>; 3]) -> Self {
        let centre = Point3::from((a.coords + b.coords + c.coords) / 3.0);
        let radius_m = corners.iter().map(|corner| (corner - centre).norm()).fold(0.0, f32::max);
        let normal = (b - a).cross(&(c - a)).try_normalize(1e-12).unwrap_or_default();
        Self { corners, normal, bound: Sphere { centre, radius_m } }
    }

    /// From its nearest point to this one.
    fn offset(&self, point: &Point3<f32>) -> Vector3<f32> {
        let height_m = self.normal.dot(&(point - self.bound.centre));
        let (mut offset, mut beside_m2) = (self.normal * height_m, f32::INFINITY);
        for corner in 0..3 {
            let (edge, from_start) =
                (self.corners[(corner + 1) % 3] - self.corners[corner], point - self.corners[corner]);
            if edge.cross(&from_start).dot(&self.normal) <= 0.0 {
                let own = from_start - edge * (from_start.dot(&edge) / edge.norm_squared().max(1e-12)).clamp(0.0, 1.0);
                if own.norm_squared() < beside_m2 {
                    (offset, beside_m2) = (own, own.norm_squared());
                }
            }
        }
        offset
    }
}

/// Triangles with their bounds by lane, so that most are ruled out in vector instructions.
pub struct Triangles {
    pub list: Vec<Triangle>,
    /// The centre, the radius and the normal.
    bounds: Vec<[[f32; LANES]; 7]>,
}

impl FromIterator<Triangle> for Triangles {
    fn from_iter<I: IntoIterator<Item = Triangle>>(triangles: I) -> Self {
        let list = Vec::from_iter(triangles);
        let bounds = list.chunks(LANES).map(|group| {
            let values = |Triangle { normal, bound: Sphere { centre, radius_m }, .. }: &Triangle| {
                [centre.x, centre.y, centre.z, *radius_m, normal.x, normal.y, normal.z]
            };
            std::array::from_fn(|value| {
                std::array::from_fn(|lane| group.get(lane).map_or(0.0, |own| values(own)[value]))
            })
        });
        Self { bounds: bounds.collect(), list }
    }
}

impl Triangles {
    /// From the nearest to a point, if that is shorter than `limit_m`. The search ends at any within `enough_m`.
    pub fn nearest_offset(&self, point: &Point3<f32>, mut limit_m: f32, enough_m: f32) -> Option<Vector3<f32>> {
        vectorized(
            #[inline(always)]
            || {
                let mut nearest = None;
                for ([x, y, z, radius_m, normal_x, normal_y, normal_z], group) in
                    self.bounds.iter().zip(self.list.chunks(LANES))
                {
                    let (mut gaps_m, mut count) = ([0.0; LANES], 0);
                    for lane in 0..LANES {
                        let (x, y, z) = (point.x - x[lane], point.y - y[lane], point.z - z[lane]);
                        let to_ball_m = (x * x + y * y + z * z).sqrt() - radius_m[lane];
                        let to_plane_m = (x * normal_x[lane] + y * normal_y[lane] + z * normal_z[lane]).abs();
                        gaps_m[lane] = if to_ball_m > to_plane_m { to_ball_m } else { to_plane_m };
                        count += u32::from(gaps_m[lane] < limit_m);
                    }
                    for (triangle, gap_m) in group.iter().zip(gaps_m).take(if count > 0 { LANES } else { 0 }) {
                        if let Some(offset) =
                            (gap_m < limit_m).then(|| triangle.offset(point)).filter(|offset| offset.norm() < limit_m)
                        {
                            (nearest, limit_m) = (Some(offset), offset.norm());
                        }
                    }
                    if nearest.is_some() && limit_m <= enough_m {
                        break;
                    }
                }
                nearest
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_distance_is_that_of_the_nearest_of_many_points_on_it() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        for round in 0..200 {
            let [a, b, c, point] = [(); 4].map(|()| Point3::from([(); 3].map(|()| random.random_range(-1.0..1.0f32))));
            let c = if round % 10 == 0 { b } else { c };
            let grid = (0..=100)
                .flat_map(|u| (0..=100 - u).map(move |v| a + ((b - a) * u as f32 + (c - a) * v as f32) / 100.0));
            let sampled_m = grid.map(|on| (on - point).norm()).fold(f32::MAX, f32::min);
            let far = (0..round % 40).map(|_| Triangle::new([a, b, c].map(|corner| corner + Vector3::x() * 7.0)));
            let triangles = Triangles::from_iter(far.chain([Triangle::new([a, b, c])]));
            let found_m = triangles.nearest_offset(&point, 9.0, 0.0).unwrap().norm();
            assert!(found_m < sampled_m + 1e-4 && found_m > sampled_m - 0.02, "{found_m} {sampled_m}");
            assert!(triangles.nearest_offset(&point, found_m * 0.99, 0.0).is_none());
        }
    }
}
