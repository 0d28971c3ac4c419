//! Maps against published rules, slow twins and shapes whose truth is known.

mod esdf;
mod files;
mod graph;
mod limits;
mod local;
mod octree;
mod queries;
mod spheres;
mod tsdf;

use noctule_geometry::{Bounds, DepthImage, Pinhole, Point3, Pose, Ranges, Vector3};
use noctule_mapping::{Coloring, Insertion, Map, MapConfig, Observation, Octree, RayRules};
use noctule_runtime::{Class, ClassTable, IGNORE};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

fn classes(names: &[&str]) -> ClassTable {
    Vec::from_iter((1..).zip(names).map(|(number, name)| Class::new(*name, [number, 2, 3]))).try_into().unwrap()
}

fn map_with(settings: &[&str], names: &[&str]) -> Map {
    let settings = Vec::from_iter(settings.iter().map(|setting| setting.to_string()));
    let mut map = Map::new(MapConfig::load(None, &settings).unwrap().or_sizes(0.1, 12.0)).unwrap();
    map.use_classes(&classes(names)).unwrap();
    map
}

fn random_points(seed: u64) -> impl FnMut(f32) -> Point3<f32> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    move |reach| Point3::from([0; 3].map(|_| random.random_range(-reach..reach)))
}

/// The points are in the world frame.
fn scan_from(origin: Point3<f32>, points: &[Point3<f32>]) -> (Ranges, Pose) {
    (Ranges::Points(points.iter().map(|point| (point - origin).into()).collect()), origin.coords.cast::<f64>().into())
}

fn insert(map: &mut Octree, origin: Point3<f32>, points: &[Point3<f32>], max_range_m: f64) -> Insertion {
    let (ranges, pose) = scan_from(origin, points);
    map.insert(&Observation::new(&ranges, pose), &RayRules::up_to(max_range_m)).unwrap()
}

fn saved(map: &Map, name: &str, coloring: Coloring) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    map.save(&folder.path().join(name), coloring).unwrap();
    std::fs::read(folder.path().join(name)).unwrap()
}

fn block(class: u8, min: [f32; 3], max: [f32; 3]) -> (Bounds, u8) {
    (Bounds { min: min.into(), max: max.into() }, class)
}

/// A depth image of 120 × 90 pixels with its labels and its pose.
struct View(Ranges, Vec<u8>, Pose);

impl View {
    /// `trace` takes an origin and a direction, and gives the multiple of the direction at which it hits, and the class.
    fn traced(eye: [f64; 3], target: [f64; 3], trace: impl Fn(Point3<f32>, Vector3<f32>) -> Option<(f32, u8)>) -> Self {
        let (size, pose) = ([120, 90], Pose::face_towards(&eye.into(), &target.into(), &Vector3::new(0.0, 0.01, -1.0)));
        let camera = Pinhole::from_field_of_view(size, 1.6);
        let pixels = (0..size[0] * size[1]).map(|index| (pose * camera.ray([index % size[0], index / size[0]])).cast());
        let (depths, labels) = pixels.map(|ray| trace(Point3::from(eye).cast(), ray).unwrap_or((0.0, IGNORE))).unzip();
        Self(Ranges::Depth(DepthImage::new(camera, size, depths).unwrap()), labels, pose)
    }

    fn of_blocks(blocks: &[(Bounds, u8)], eye: [f64; 3], target: [f64; 3]) -> Self {
        Self::traced(eye, target, |origin, ray| {
            let hit = |(bounds, class): &(Bounds, u8)| {
                let [a, b] = [bounds.min, bounds.max].map(|corner| (corner - origin).component_div(&ray));
                Some((a.inf(&b).max(), *class)).filter(|(entry, _)| *entry > 0.0 && *entry <= a.sup(&b).min())
            };
            blocks.iter().filter_map(hit).min_by(|a, b| a.0.total_cmp(&b.0))
        })
    }

    fn observation(&self) -> Observation<'_> {
        Observation::new(&self.0, self.2).with_labels(&self.1, 8)
    }

    /// The same returns as a point cloud.
    fn as_scan(&self) -> Self {
        let Ranges::Depth(image) = &self.0 else { unreachable!() };
        let point =
            |(index, &depth): (usize, &f32)| (image.camera().ray([index % 120, index / 120]).cast() * depth).into();
        Self(Ranges::Points(image.depths_m().iter().enumerate().map(point).collect()), self.1.clone(), self.2)
    }
}
