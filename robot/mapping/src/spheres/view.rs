//! The volume that one reading shows to be free, closed by a Delaunay mesh through its points.

use noctule_geometry::{DepthImage, Keypoint, Point3, Ranges, Vector3};
use rustc_hash::FxHashMap;
use spade::handles::FixedFaceHandle;
use spade::{DelaunayTriangulation, HasPosition, Point2, PositionInTriangulation, Triangulation};

use super::SphereConfig;
use super::triangle::{Triangle, Triangles};

/// A point is an obstacle once its deviation is under both this share of its range and this many details.
const OBSTACLE_DEVIATION: f32 = 0.085;
const OBSTACLE_DETAILS: f32 = 0.9;
/// A vaguer point would only dent the volume, unless it proves this share of the greatest range to be free.
const USEFUL_DEVIATION: f32 = 0.25;
const USEFUL_RANGE: f32 = 0.4;
/// No vertex is further away than this many times its furthest neighbour, since a lone far point is a mismatch.
const DEEPEST_SPIKE: f32 = 1.15;
/// A longer edge may cross a blank surface, which is then taken to be as near as its nearer end, times the second value.
const WIDEST_GAP_RAD: f32 = 0.4;
const GAP_DEPTH: f32 = 1.3;
/// A triangle wider than this many details may span a gap, so it bounds the volume but is no obstacle.
const WIDEST_OBSTACLE: f32 = 2.0;
/// Dense readings keep the nearest return in each bin of about this angle, for a camera and for a LiDAR.
const BIN_RAD: [f32; 2] = [0.07, 0.13];

/// One reading, ready for a [`SphereMapper`](super::SphereMapper). It is in the sensor's frame.
pub struct SphereView {
    lens: Lens,
    mesh: DelaunayTriangulation<Vertex>,
    /// The mesh's faces in its order, and then the sides of the field of view.
    pub(super) boundary: Triangles,
    pub(super) surfaces: Triangles,
    /// Each with its deviation in metres.
    pub(super) obstacles: Vec<(Point3<f32>, f32)>,
}

/// How directions are laid flat to be triangulated.
#[derive(Clone, Copy)]
enum Lens {
    Pinhole,
    /// Stereographic, from straight down.
    AllRound,
}

struct Vertex {
    flat: Point2<f64>,
    direction: Vector3<f32>,
    free_m: f32,
    /// With its deviation in metres.
    obstacle: Option<(Point3<f32>, f32)>,
}

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        self.flat
    }
}

impl Lens {
    fn flatten(self, direction: &Vector3<f32>) -> Option<Point2<f64>> {
        let divisor = direction.z + if matches!(self, Self::AllRound) { 1.0 } else { 0.0 };
        let [x, y] = [direction.x, direction.y].map(|across| f64::from(across / divisor));
        (divisor > 0.02 && x.abs() + y.abs() < 1e3).then(|| spade::mitigate_underflow(Point2::new(x, y)))
    }
}

impl SphereView {
    /// From a camera's tracked points. Space counts as free up to two deviations before each.
    pub fn of_keypoints(keypoints: &[Keypoint], config: &SphereConfig) -> Self {
        Self::new(Lens::Pinhole, keypoints.iter().copied(), config)
    }

    /// From a depth image, or from the scan of a LiDAR whose z axis points up.
    pub fn of_ranges(ranges: &Ranges, config: &SphereConfig) -> Self {
        let (lens, returns): (_, Vec<Vector3<f32>>) = match ranges {
            Ranges::Points(points) => (Lens::AllRound, points.iter().map(|point| point.coords).collect()),
            Ranges::Depth(image) => {
                let (width, pixels) = (image.size()[0], image.depths_m().iter().enumerate());
                let returns = pixels.filter(|(_, depth_m)| DepthImage::is_return(**depth_m));
                let ray = |pixel: usize| image.camera().ray([pixel % width, pixel / width]).cast();
                (Lens::Pinhole, returns.map(|(pixel, depth_m)| ray(pixel) * *depth_m).collect())
            }
        };
        let mut bins = FxHashMap::<[i32; 3], Keypoint>::default();
        for point in returns.into_iter().filter(|point| DepthImage::is_return(point.norm())) {
            let own = Keypoint {
                direction: point.normalize(),
                inverse_range_per_m: point.norm().recip(),
                deviation_per_m: 0.0,
            };
            let bin = own.direction.map(|part| ((part + 1.0) / BIN_RAD[lens as usize]) as i32);
            let kept = bins.entry(bin.into()).or_insert(own);
            *kept = if own.inverse_range_per_m > kept.inverse_range_per_m { own } else { *kept };
        }
        Self::new(lens, bins.into_values(), config)
    }

    fn new(lens: Lens, keypoints: impl Iterator<Item = Keypoint>, config: &SphereConfig) -> Self {
        let vertices = keypoints.filter_map(|keypoint| vertex(lens, &keypoint, config)).collect();
        let mut mesh = DelaunayTriangulation::<Vertex>::bulk_load(vertices).unwrap_or_default();
        let furthest_m = Vec::from_iter(
            mesh.vertices().map(|vertex| vertex.out_edges().map(|edge| edge.to().data().free_m).fold(0.0, f32::max)),
        );
        for (vertex, furthest_m) in mesh.fixed_vertices().zip(furthest_m) {
            let vertex = mesh.vertex_data_mut(vertex);
            if vertex.free_m > DEEPEST_SPIKE * furthest_m {
                (vertex.free_m, vertex.obstacle) = (DEEPEST_SPIKE * furthest_m, None);
            }
        }
        let gaps = mesh.directed_edges().filter(|edge| !edge.is_part_of_convex_hull());
        let gaps =
            gaps.filter(|edge| (edge.from().data().direction - edge.to().data().direction).norm() > WIDEST_GAP_RAD);
        for (vertex, most_m) in
            Vec::from_iter(gaps.map(|edge| (edge.to().fix(), GAP_DEPTH * edge.from().data().free_m)))
        {
            let vertex = mesh.vertex_data_mut(vertex);
            vertex.free_m = vertex.free_m.min(most_m);
        }
        let free_end = |vertex: &Vertex| Point3::from(vertex.direction * vertex.free_m);
        let faces = mesh.inner_faces().map(|face| face.vertices().map(|corner| free_end(corner.data())));
        let sides =
            mesh.convex_hull().map(|edge| [Point3::origin(), free_end(edge.from().data()), free_end(edge.to().data())]);
        let surfaces = mesh.inner_faces().filter_map(|face| {
            let [a, b, c] = face.vertices().map(|corner| corner.data().obstacle);
            Some(Triangle::new([a?.0, b?.0, c?.0]))
                .filter(|triangle| triangle.bound.radius_m < WIDEST_OBSTACLE * config.detail_m)
        });
        Self {
            lens,
            boundary: faces.chain(sides).map(Triangle::new).collect(),
            surfaces: surfaces.collect(),
            obstacles: mesh.vertices().filter_map(|vertex| vertex.data().obstacle).collect(),
            mesh,
        }
    }

    /// A point of the volume, from four numbers in 0..1. `None` if there is no volume.
    pub(super) fn sample(&self, [which, u, v, share]: [f32; 4]) -> Option<Point3<f32>> {
        let faces = &self.boundary.list[..self.mesh.num_inner_faces()];
        let face = faces.get((which * faces.len() as f32) as usize)?;
        let aside = Vector3::new(u - 0.5, v - 0.5, 0.0) * face.bound.radius_m;
        Some((face.bound.centre + aside) * share).filter(|point| self.holds(point))
    }

    pub(super) fn holds(&self, point: &Point3<f32>) -> bool {
        let on_the_sensors_side = |face: FixedFaceHandle<_>| {
            // The outer face comes first.
            let Triangle { normal, bound, .. } = &self.boundary.list[face.index() - 1];
            normal.dot(&(bound.centre - point)) * normal.dot(&bound.centre.coords) > 0.0
        };
        match self.lens.flatten(&point.coords.normalize()).map(|flat| self.mesh.locate(flat)) {
            Some(PositionInTriangulation::OnFace(face)) => on_the_sensors_side(face),
            _ => false,
        }
    }
}

fn vertex(lens: Lens, keypoint: &Keypoint, config: &SphereConfig) -> Option<Vertex> {
    let Keypoint { direction, inverse_range_per_m: mean, deviation_per_m: deviation } = *keypoint;
    let free_m = (mean.max(0.0) + 2.0 * deviation).recip();
    let is_useful = deviation < USEFUL_DEVIATION * mean || free_m > USEFUL_RANGE * config.range_m;
    let (deviation_m, direction) = (deviation / mean.powi(2), direction.try_normalize(1e-6)?);
    let is_obstacle = deviation_m < OBSTACLE_DETAILS * config.detail_m && mean * config.range_m > 1.0;
    let obstacle = Keypoint { direction, ..*keypoint }.position(OBSTACLE_DEVIATION).filter(|_| is_obstacle);
    (is_useful && mean.is_finite() && deviation >= 0.0).then_some(Vertex {
        flat: lens.flatten(&direction)?,
        direction,
        free_m: free_m.min(config.range_m),
        obstacle: obstacle.map(|position| (position, deviation_m)),
    })
}
