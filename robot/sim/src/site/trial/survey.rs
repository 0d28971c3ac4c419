//! The space that a robot can truly reach, and how much of it a map has.

use noctule_geometry::{Bounds, Point3, SphereIndex, Vector3};
use noctule_mapping::Contents;

use crate::Visit;
use crate::site::config::{LayoutKind, RobotKind};

/// Cells are larger where there would be more of them than this.
const CELL_M: f32 = 0.25;
const MOST_CELLS: f32 = 2e6;

/// The centres of the cells that the robot's centre can get to from its start. Other vehicles do not count.
pub struct Survey {
    pub reachable: Vec<Point3<f32>>,
}

impl Survey {
    pub fn new(visit: &Visit) -> Self {
        let (bounds, body, scene) = (visit.layout.bounds, &visit.body, visit.layout.world.at(0.0));
        let cell_m = cell_m(&bounds);
        let (mut origin, mut size) =
            (bounds.min + Vector3::repeat(cell_m / 2.0), (bounds.size() / cell_m).map(|cells| cells as i32));
        if visit.config.robot.kind == RobotKind::Wheeled {
            (origin.z, size.z) = (body.position.z, 1);
        }
        let mut is_tried = vec![false; size.product() as usize];
        let (mut open, mut reachable) =
            (vec![((body.position - origin) / cell_m).map(|cells| cells.round() as i32)], Vec::new());
        while let Some(cell) = open.pop() {
            let is_inside = cell >= Vector3::zeros() && cell < size;
            if !is_inside
                || std::mem::replace(&mut is_tried[((cell.z * size.y + cell.y) * size.x + cell.x) as usize], true)
            {
                continue;
            }
            let centre = origin + cell.cast() * cell_m;
            // No step may cross a thin wall, however small the robot.
            if body.gap_m(&scene, &centre) > (cell_m / 2.0 - visit.config.robot.radius_m).max(0.0) {
                reachable.push(centre);
                open.extend(
                    [Vector3::x(), Vector3::y(), Vector3::z()].iter().flat_map(|step| [cell + step, cell - step]),
                );
            }
        }
        Self { reachable }
    }

    /// Whether each reachable cell is inside a free sphere of a map in the world's true frame.
    pub fn covered(&self, map: &Contents) -> Vec<bool> {
        let spheres = SphereIndex::new(1.0, map.spheres());
        self.reachable.iter().map(|cell| spheres.holds(*cell)).collect()
    }
}

/// The share of the free spheres' volume, on a grid, that is truly in a solid or outside the site.
pub fn false_share(visit: &Visit, map: &Contents) -> f64 {
    let boxes = map.spheres().map(|sphere| Bounds { min: sphere.centre, max: sphere.centre }.grown(sphere.radius_m));
    let Some(all) = boxes.reduce(Bounds::union) else { return 0.0 };
    let (spheres, cell_m, mut site) = (SphereIndex::new(1.0, map.spheres()), 2.0 * cell_m(&all), visit.layout.bounds);
    if matches!(visit.config.layout, LayoutKind::Outdoor) {
        site.max.z = f32::INFINITY;
    }
    let [x, y, z] = all.size().map(|side_m| (side_m / cell_m).ceil() as usize).into();
    let cells = (0..x * y * z)
        .map(|cell| all.min + Vector3::new(cell % x, cell / x % y, cell / x / y).cast().add_scalar(0.5) * cell_m);
    let free = Vec::from_iter(cells.filter(|cell| spheres.holds(*cell)));
    let is_false = |cell: &&Point3<f32>| !site.contains(cell) || visit.layout.world.clearance_m(cell) == 0.0;
    free.iter().filter(is_false).count() as f64 / free.len().max(1) as f64
}

fn cell_m(bounds: &Bounds) -> f32 {
    CELL_M.max((bounds.size().product() / MOST_CELLS).cbrt())
}
