//! Clearance in a union of spheres, and what the lack of it costs.

use noctule_geometry::{Point3, Sphere, SphereIndex};

const POST_REACH_M: f32 = 1.0;

/// Makes a metre near obstacles cost more.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Safety {
    /// No path has less clearance.
    pub least_m: f32,
    /// With this much, a metre costs 1.
    pub safe_m: f32,
    /// With the least, it costs this much more.
    pub weight: f32,
}

impl Safety {
    /// From its fields.
    pub fn new(least_m: f32, safe_m: f32, weight: f32) -> Self {
        Self { least_m, safe_m, weight }
    }

    /// `1 + weight (1 - s)²`, where `s` goes from 0 at the least clearance to 1 at the safe one.
    #[inline]
    pub fn cost_per_m(&self, clearance_m: f32) -> f32 {
        let shortfall = ((self.safe_m - clearance_m) / (self.safe_m - self.least_m).max(1e-6)).clamp(0.0, 1.0);
        1.0 + self.weight * shortfall * shortfall
    }
}

/// The space that is known to be free.
#[derive(Clone, Debug)]
pub struct FreeSpace {
    spheres: SphereIndex,
    posts: SphereIndex,
}

impl FreeSpace {
    /// `posts` block every height. They are the points that a wheeled robot would hit below its sensor.
    pub fn new(spheres: impl IntoIterator<Item = Sphere>, posts: impl IntoIterator<Item = Point3<f32>>) -> Self {
        let posts = posts.into_iter().map(|post| Sphere { centre: on_ground(post), radius_m: POST_REACH_M });
        Self { spheres: SphereIndex::new(1.5, spheres), posts: SphereIndex::new(POST_REACH_M, posts) }
    }

    /// At least this much around a point is free; 0 where nothing is known.
    #[inline]
    pub fn clearance_m(&self, point: Point3<f32>) -> f32 {
        let to_posts = self.posts.around(on_ground(point)).map(|(post, _)| (post.centre.xy() - point.xy()).norm());
        to_posts.fold(self.spheres.depth_m(point), f32::min)
    }

    /// Whether the line between two points stays in the spheres, up to `margin_m` before its end.
    #[doc(hidden)]
    pub fn has_sight(&self, from: Point3<f32>, to: Point3<f32>, margin_m: f32) -> bool {
        let (length_m, mut along_m) = ((to - from).norm(), 0.0);
        while along_m < length_m - margin_m {
            let depth_m = self.spheres.depth_m(from + (to - from) * (along_m / length_m));
            if depth_m <= 0.0 {
                return false;
            }
            along_m += depth_m.max(0.15);
        }
        true
    }
}

#[inline]
fn on_ground(point: Point3<f32>) -> Point3<f32> {
    Point3::new(point.x, point.y, POST_REACH_M / 2.0)
}
