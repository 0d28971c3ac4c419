//! The settings of the loop. The built-in configs `henav` and `agrnav` hold the defaults.

use anyhow::{Result, bail};
use noctule_configs::Config;
use noctule_planning::Settings;
use serde::Deserialize;
use serde::de::IgnoredAny;

/// A robot, and how it maps and plans.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NavigationConfig {
    /// The robot itself.
    pub vehicle: VehicleConfig,
    pub(crate) map: MapSettings,
    pub(crate) planner: PlannerSettings,
    pub(crate) perception: PerceptionSettings,
    pub(crate) safety: SafetySettings,
    /// The simulator's part.
    #[serde(default, rename = "trial")]
    _trial: IgnoredAny,
}

/// A ball that drives on level ground, where it cannot move sideways, and flies.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct VehicleConfig {
    pub radius_m: f32,
    pub max_speed_m_per_s: f32,
    /// The length of the whole acceleration.
    pub max_acceleration_m_per_s2: f32,
    pub max_curvature_per_m: f32,
    pub max_yaw_rate_rad_per_s: f32,
    /// The time constant with which it follows a command.
    pub lag_s: f32,
    pub driving_w: f32,
    pub flying_w: f32,
}

impl VehicleConfig {
    /// What so much driving and so much flying take.
    pub fn energy_j(&self, driving_s: f64, flight_s: f64) -> f64 {
        driving_s * f64::from(self.driving_w) + flight_s * f64::from(self.flying_w)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MapSettings {
    pub voxel_m: f64,
    pub width_m: f32,
    pub range_m: f64,
    pub margin_m: f32,
    pub lowest_obstacle_m: f32,
    pub ceiling_m: f32,
    pub fence_m: f32,
    pub clear_without_return: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Collision {
    Pairs,
    Esdf,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlannerSettings {
    pub collision: Collision,
    pub energy_costs: bool,
    pub speed_share: f32,
    pub easy_speed_share: f32,
    pub easy_ground: Vec<String>,
    pub unseen_speed_share: f32,
    pub acceleration_share: f32,
    pub horizon_m: f32,
    pub replan_m: f32,
    pub unseen_detour_cost: f32,
    pub seen_detour_cost: f32,
    pub weights: WeightSettings,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WeightSettings {
    effort: f32,
    steering: f32,
    heuristic: f32,
    smoothness: f32,
    collision: f32,
    feasibility: f32,
    curvature: f32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PerceptionSettings {
    pub model: String,
    pub max_age_s: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SafetySettings {
    pub sensor_timeout_s: f64,
    pub max_time_step_s: f64,
    pub max_tracking_error_m: f32,
    pub goal_shift_m: f32,
}

impl NavigationConfig {
    /// Loads a TOML file or a built-in name, with `key=value` overrides.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        Self::from_config(&Config::load(source, overrides)?)
    }

    /// Checks settings that are already loaded.
    #[doc(hidden)]
    pub fn from_config(config: &Config) -> Result<Self> {
        let settings: Self = config.parse()?;
        let Self { vehicle, map, planner, perception, safety, .. } = &settings;
        let (weights, voxel_m, range_m) = (&planner.weights, map.voxel_m as f32, map.range_m as f32);
        let ranges = [
            ("vehicle.radius_m", vehicle.radius_m, 0.05, 2.0),
            ("vehicle.max_speed_m_per_s", vehicle.max_speed_m_per_s, 0.25, 10.0),
            ("vehicle.max_acceleration_m_per_s2", vehicle.max_acceleration_m_per_s2, 0.5, 20.0),
            ("vehicle.max_curvature_per_m", vehicle.max_curvature_per_m, 0.5, 20.0),
            ("vehicle.max_yaw_rate_rad_per_s", vehicle.max_yaw_rate_rad_per_s, 0.5, 20.0),
            ("vehicle.lag_s", vehicle.lag_s, 0.0, 0.5),
            ("vehicle.driving_w", vehicle.driving_w, 1.0, 1e6),
            ("vehicle.flying_w", vehicle.flying_w, vehicle.driving_w, 1e6),
            ("map.voxel_m", voxel_m, 0.03125, 0.5),
            // With less, the robot collides in trials even at the capped speed.
            ("map.range_m", range_m, 2.0, 50.0),
            ("map.width_m", map.width_m, 2.0 * range_m, 200.0),
            ("map.margin_m", map.margin_m, 0.0, 2.0),
            ("map.lowest_obstacle_m", map.lowest_obstacle_m, 0.01, 2.0),
            ("map.ceiling_m", map.ceiling_m, vehicle.radius_m, 50.0),
            ("map.fence_m", map.fence_m, 0.5, 500.0),
            ("planner.speed_share", planner.speed_share, 0.125, 1.0),
            ("planner.easy_speed_share", planner.easy_speed_share, planner.speed_share, 1.0),
            ("planner.unseen_speed_share", planner.unseen_speed_share, 0.0625, 1.0),
            ("planner.acceleration_share", planner.acceleration_share, 0.125, 1.0),
            ("planner.horizon_m", planner.horizon_m, 1.0, 50.0),
            ("planner.replan_m", planner.replan_m, 0.125, planner.horizon_m),
            ("planner.unseen_detour_cost", planner.unseen_detour_cost, 1.0, 100.0),
            ("planner.seen_detour_cost", planner.seen_detour_cost, 1.0, 100.0),
            ("planner.weights.effort", weights.effort, 0.0, 100.0),
            ("planner.weights.steering", weights.steering, 0.0, 100.0),
            ("planner.weights.heuristic", weights.heuristic, 1.0, 100.0),
            ("planner.weights.smoothness", weights.smoothness, 0.0, 1e4),
            ("planner.weights.collision", weights.collision, 0.0, 1e4),
            ("planner.weights.feasibility", weights.feasibility, 0.0, 1e4),
            ("planner.weights.curvature", weights.curvature, 0.0, 1e4),
            ("perception.max_age_s", perception.max_age_s as f32, 0.0, 60.0),
            ("safety.sensor_timeout_s", safety.sensor_timeout_s as f32, 0.0, 60.0),
            ("safety.max_time_step_s", safety.max_time_step_s as f32, 0.0, 60.0),
            ("safety.max_tracking_error_m", safety.max_tracking_error_m, 0.0, 10.0),
            ("safety.goal_shift_m", safety.goal_shift_m, 0.0, 5.0),
        ];
        // By way of text, so that 0.1 is not shown as 0.10000000149.
        let widened = |value: f32| value.to_string().parse().unwrap_or(f64::NAN);
        config.check_ranges(
            &ranges.map(|(key, value, lowest, highest)| (key, widened(value), widened(lowest), widened(highest))),
        )?;
        if voxel_m + map.lowest_obstacle_m > vehicle.radius_m + 1e-4 {
            let complaint = format!(
                "plus `map.lowest_obstacle_m` must be at most `vehicle.radius_m`, here {} m, or the robot's centre would share a voxel with the floor; lower one of the two",
                vehicle.radius_m
            );
            bail!(config.problem("map.voxel_m", &complaint));
        }
        Ok(settings)
    }

    /// The name or path in `perception.model`.
    pub fn model(&self) -> &str {
        &self.perception.model
    }

    /// The highest that the robot's centre may fly above the floor.
    pub fn ceiling_m(&self) -> f32 {
        self.map.ceiling_m
    }

    /// The side of the local map's cells.
    pub fn voxel_m(&self) -> f64 {
        self.map.voxel_m
    }

    /// The angle that a cell of the local map fills at the end of its range.
    #[doc(hidden)]
    pub fn cell_rad(&self) -> f64 {
        self.map.voxel_m / self.map.range_m
    }

    pub(crate) fn clearance_m(&self) -> f32 {
        self.vehicle.radius_m + self.map.margin_m
    }

    /// The highest speed from which the robot stops well within the range that it maps.
    pub(crate) fn sighted_speed_m_per_s(&self) -> f32 {
        // The rest of the range is for turns and climbs, which point the sensor away from the path.
        const USABLE_SHARE: f32 = 0.5;
        const READING_INTERVAL_S: f32 = 0.1;
        let room_m = (USABLE_SHARE * self.map.range_m as f32 - self.clearance_m()).max(0.1);
        let braking = self.planner.acceleration_share * self.vehicle.max_acceleration_m_per_s2;
        let lost_m_per_s = braking * (self.vehicle.lag_s + READING_INTERVAL_S);
        (lost_m_per_s.powi(2) + 2.0 * braking * room_m).sqrt() - lost_m_per_s
    }

    pub(crate) fn planning(&self, floor_m: f32) -> Settings {
        let (vehicle, planner, mut settings) = (&self.vehicle, &self.planner, Settings::default());
        settings.ground_m = floor_m + vehicle.radius_m;
        settings.speed_m_per_s = planner.speed_share * vehicle.max_speed_m_per_s;
        settings.easy_speed_m_per_s = planner.easy_speed_share * vehicle.max_speed_m_per_s;
        settings.unseen_speed_m_per_s = planner.unseen_speed_share * vehicle.max_speed_m_per_s;
        settings.acceleration_m_per_s2 = planner.acceleration_share * vehicle.max_acceleration_m_per_s2;
        settings.braking_m_per_s2 = (planner.acceleration_share + 2.0) / 3.0 * vehicle.max_acceleration_m_per_s2;
        settings.max_curvature_per_m = vehicle.max_curvature_per_m;
        settings.yaw_rate_rad_per_s = 0.85 * vehicle.max_yaw_rate_rad_per_s;
        settings.flying_cost = if planner.energy_costs { vehicle.flying_w / vehicle.driving_w } else { 1.0 };
        settings.may_fly = self.map.ceiling_m > vehicle.radius_m;
        (settings.horizon_m, settings.unseen_detour_cost) = (planner.horizon_m, planner.unseen_detour_cost);
        settings.seen_detour_cost = planner.seen_detour_cost;
        let (weights, own) = (&mut settings.weights, &planner.weights);
        (weights.effort, weights.steering, weights.heuristic) =
            (own.effort, if planner.energy_costs { own.steering } else { 0.0 }, own.heuristic);
        (weights.smoothness, weights.collision, weights.feasibility, weights.curvature) =
            (own.smoothness, own.collision, own.feasibility, own.curvature);
        settings
    }
}
