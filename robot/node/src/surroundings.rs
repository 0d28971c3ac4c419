//! What the robot knows of the space around it, as planners ask for it.

use std::collections::HashSet;

use anyhow::Result;
use noctule_geometry::{Bounds, Point3, Ranges, Vector3};
use noctule_mapping::{Esdf, LocalMap, Observation, Occupancy, RayRules};
use noctule_planning::{DistanceField, Space};

use crate::NavigationConfig;
use crate::config::MapSettings;
use crate::perception::Prediction;

/// Easy ground is remembered in squares of this side.
const GROUND_CELL_M: f32 = 0.4;
/// The ESDF reaches this far beyond the robot's clearance.
const FIELD_REACH_M: f64 = 0.3;

#[derive(Debug)]
pub struct Surroundings {
    pub map: LocalMap,
    /// Where the robot's centre may go.
    pub fence: Bounds,
    pub floor_m: f32,
    /// Whether the map was given whole, so that it neither rolls nor needs readings.
    pub is_given: bool,
    pub shuns_unseen: bool,
    /// The sensor's position, and the tangent of the angle below which it sees nothing.
    blind_cone: Option<(Point3<f32>, f32)>,
    easy_ground: HashSet<[i32; 2]>,
    esdf: Option<Esdf>,
    radius_m: f32,
    clearance_m: f32,
}

/// The surroundings, with or without what is only predicted.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub surroundings: &'a Surroundings,
    pub heeds_predictions: bool,
    /// Whether the robot keeps out of unseen space under the sensor's view. That changes with every
    /// move, so a route pays it no heed.
    pub heeds_blind_cone: bool,
}

impl Surroundings {
    /// `area` gives the map's extent in x and y.
    pub fn new(config: &NavigationConfig, floor_m: f32, mut area: Bounds) -> Result<Self> {
        let (clearance_m, settings) = (config.clearance_m(), &config.map);
        (area.min.z, area.max.z) = (
            floor_m + settings.lowest_obstacle_m,
            floor_m + settings.ceiling_m + clearance_m + 2.0 * settings.voxel_m as f32,
        );
        let (map, radius_m) = (LocalMap::new(&area, settings.voxel_m, clearance_m.into())?, config.vehicle.radius_m);
        (area.min.z, area.max.z) = (floor_m + radius_m, floor_m + settings.ceiling_m);
        let (blind_cone, easy_ground, esdf) = Default::default();
        Ok(Self {
            map,
            fence: area,
            floor_m,
            is_given: false,
            shuns_unseen: false,
            blind_cone,
            easy_ground,
            esdf,
            radius_m,
            clearance_m,
        })
    }

    pub fn view(&self) -> View<'_> {
        View { surroundings: self, heeds_predictions: true, heeds_blind_cone: true }
    }

    pub fn sense(&mut self, observation: &Observation, settings: &MapSettings) -> Result<()> {
        let (position, mut rules) =
            (Point3::from(observation.sensor_to_world().translation.vector.cast()), RayRules::up_to(settings.range_m));
        rules.clears_without_return = settings.clear_without_return;
        self.map.check(observation, &rules)?;
        if !self.is_given {
            self.map.follow(&position);
        }
        self.map.insert(observation, &rules)?;
        let steepness = |ray: Vector3<f64>| {
            let ray = observation.sensor_to_world() * ray;
            (-ray.z / ray.xy().norm()) as f32
        };
        let steepest = match observation.ranges() {
            Ranges::Depth(image) => steepness(image.camera().ray([image.size()[0] / 2, image.size()[1] - 1])),
            Ranges::Points(points) => points.iter().map(|point| steepness(point.coords.cast())).fold(0.0, f32::max),
        };
        self.blind_cone = Some((position, steepest.max(0.1)));
        Ok(())
    }

    /// `is_easy` is by class.
    pub fn predict(&mut self, prediction: &Prediction, is_easy: &[bool]) {
        let (grid, from_world, Some(bounds)) =
            (&prediction.grid, prediction.to_world.inverse().to_matrix(), prediction.bounds())
        else {
            return;
        };
        let place = |point: &Point3<f32>, axis: usize| {
            let voxels = grid.in_voxels((from_world * point.cast::<f64>().to_homogeneous()).xyz().into())[axis];
            (0.0..grid.size[axis] as f64).contains(&voxels).then_some(voxels as usize)
        };
        let column = |point: &Point3<f32>| Some(grid.number([place(point, 0)?, place(point, 1)?, 0]));
        // The layer that holds the floor is no obstacle, however high its voxels reach.
        let floor_layer = grid.in_voxels([0.0; 3])[2].floor();
        self.map.predict_level(&bounds, (column, |point: &Point3<f32>| place(point, 2)), |column, layer| {
            prediction.labels[column + layer] != 0 && layer as f64 > floor_layer
        });

        let near = self.map.bounds();
        self.easy_ground.retain(|&[x, y]| {
            near.contains(&Point3::new(x as f32 * GROUND_CELL_M, y as f32 * GROUND_CELL_M, near.min.z))
        });
        for (voxel, &class) in
            prediction.labels.iter().enumerate().filter(|(voxel, _)| (voxel % grid.size[2]) as f64 == floor_layer)
        {
            let cell = ground_cell(&(prediction.to_world * Point3::from(grid.centre_m(voxel))).cast());
            if is_easy.get(usize::from(class)) == Some(&true) {
                self.easy_ground.insert(cell)
            } else {
                self.easy_ground.remove(&cell)
            };
        }
    }

    pub fn forget_predictions(&mut self) {
        self.map.predict(&self.map.bounds(), |_| Some(false));
        self.easy_ground.clear();
    }

    /// Brings the ESDF up to date, or starts it.
    pub fn update_field(&mut self) {
        let (changes, reach_m) = (self.map.take_changes(), f64::from(self.clearance_m) + FIELD_REACH_M);
        self.esdf = self.esdf.take().or_else(|| Esdf::for_local_map(&self.map, reach_m).ok());
        self.esdf.iter_mut().for_each(|esdf| esdf.follow(&self.map, &changes));
    }

    /// Whether the robot's underside would be in space that the sensor has not seen and now cannot.
    #[inline]
    fn is_blind(&self, position: &Point3<f32>) -> bool {
        let Some((sensor, steepest)) = self.blind_cone else { return false };
        let belly = Point3::new(position.x, position.y, (position.z - self.radius_m).max(self.fence.min.z));
        let depth_m = sensor.z - self.radius_m - 0.1 - belly.z;
        depth_m > 0.0
            && (depth_m + self.radius_m).powi(2) > steepest * steepest * (belly - sensor).xy().norm_squared()
            && self.map.occupancy(&belly) == Occupancy::Unknown
    }
}

fn ground_cell(position: &Point3<f32>) -> [i32; 2] {
    [position.x, position.y].map(|metres| (metres / GROUND_CELL_M).floor() as i32)
}

impl Space for View<'_> {
    #[inline]
    fn is_blocked(&self, position: &Point3<f32>) -> bool {
        let (own, crowding) = (self.surroundings, self.surroundings.map.crowding(position));
        crowding.measured > 0
            || crowding.predicted > 0 && self.heeds_predictions
            || !own.fence.grown(1e-3).contains(position)
            || own.shuns_unseen && !self.is_seen(position)
            || self.heeds_blind_cone && own.is_blind(position)
    }

    #[inline]
    fn is_touching(&self, position: &Point3<f32>) -> bool {
        self.surroundings.map.crowding(position).touching > 0
    }

    #[inline]
    fn is_seen(&self, position: &Point3<f32>) -> bool {
        self.surroundings.map.occupancy(position) != Occupancy::Unknown
    }

    fn is_easy(&self, position: &Point3<f32>) -> bool {
        !self.surroundings.easy_ground.is_empty() && self.surroundings.easy_ground.contains(&ground_cell(position))
    }
}

impl DistanceField for Surroundings {
    fn room_m(&self, position: &Point3<f32>) -> (f32, Vector3<f32>) {
        let Some(clearance) = self.esdf.as_ref().map(|esdf| esdf.clearance(position)) else {
            return (f32::INFINITY, Vector3::zeros());
        };
        // The field runs between the centres of cells, and the clearance between their faces.
        (clearance.distance_m - self.clearance_m - 0.5 * self.map.voxel_m() as f32, clearance.gradient)
    }
}
