//! What the robot tells ROS. A replay has none of these publishers, and then no message is even made.

use anyhow::Result;
use noctule_data::ros::{
    DiagnosticArray, DiagnosticStatus, Header, Image, Message, OccupancyGrid, Octomap, Odometry, Path, Placement,
    PointCloud2, PoseStamped, TfMessage, TransformStamped, Twist, TwistStamped,
};
use noctule_geometry::{Point3, Pose, UnitQuaternion, Vector3};
use noctule_mapping::{Map, Occupancy};
use ros2_client::Publisher;

use crate::config::{Frames, PoseSource, RobotConfig};
use crate::pose::State;
use crate::ros::{Delivery, Graph};

#[derive(Default)]
pub struct Publishers {
    labels: Option<Publisher<Image>>,
    cloud: Option<Publisher<PointCloud2>>,
    octomap: Option<Publisher<Octomap>>,
    grid: Option<Publisher<OccupancyGrid>>,
    path: Option<Publisher<Path>>,
    twist: Option<Publisher<Twist>>,
    stamped_twist: Option<Publisher<TwistStamped>>,
    odometry: Option<Publisher<Odometry>>,
    tf: Option<Publisher<TfMessage>>,
    diagnostics: Option<Publisher<DiagnosticArray>>,
}

impl Publishers {
    pub fn new(graph: &mut Graph, config: &RobotConfig) -> Result<Self> {
        let RobotConfig { topics, ros, .. } = config;
        let topic = |name: &str, is_used: bool| if is_used { ros.absolute(name) } else { String::new() };
        let (has_color, has_map) = (!topics.color.is_empty(), config.map.is_some());
        let has_own_pose = matches!(config.pose.source, PoseSource::Slam | PoseSource::Estimator);
        Ok(Self {
            labels: graph.publisher(&topic("~/labels", has_color), Delivery::Bulky { is_latched: false })?,
            cloud: graph.publisher(
                &topic("~/cloud", has_color && config.range_topic().is_some()),
                Delivery::Bulky { is_latched: false },
            )?,
            octomap: graph.publisher(&topic("~/octomap_binary", has_map), Delivery::Bulky { is_latched: true })?,
            grid: graph.publisher(&topic("~/grid", has_map), Delivery::Bulky { is_latched: true })?,
            path: graph.publisher(&topic("~/path", config.navigation.is_some()), Delivery::Newest)?,
            twist: graph.publisher(&topic(&topics.twist, !ros.stamped_twist), Delivery::Newest)?,
            stamped_twist: graph.publisher(&topic(&topics.twist, ros.stamped_twist), Delivery::Newest)?,
            odometry: graph.publisher(&topic("~/odometry", has_own_pose), Delivery::Reliable(10))?,
            tf: graph.publisher(&topic("/tf", has_own_pose), Delivery::Reliable(100))?,
            diagnostics: graph.publisher("/diagnostics", Delivery::Reliable(10))?,
        })
    }

    pub fn labels(&self, header: &Header, size: [usize; 2], labels: &[u8]) {
        let ([width, height], encoding) = (size.map(|side| side as u32), "mono8".to_owned());
        send(&self.labels, || Image {
            header: header.clone(),
            height,
            width,
            encoding,
            is_bigendian: 0,
            step: width,
            data: labels.to_vec(),
        });
    }

    pub fn cloud(&self, cloud: impl FnOnce() -> PointCloud2) {
        send(&self.cloud, cloud);
    }

    pub fn map(&self, header: &Header, map: &Map, floor_m: Option<f32>) {
        send(&self.octomap, || {
            let (resolution, data) = map.binary_tree();
            Octomap { header: header.clone(), binary: true, id: "OcTree".to_owned(), resolution, data }
        });
        // An empty map has no plan.
        let Some(Ok(plan)) = self.grid.as_ref().map(|_| map.floor_plan(floor_m)) else { return };
        let ([width, height], [x, y]) = (plan.size.map(|side| side as u32), plan.origin_m);
        let value = |cell: &Occupancy| match cell {
            Occupancy::Occupied => 100,
            Occupancy::Free => 0,
            Occupancy::Unknown => -1_i8 as u8,
        };
        send(&self.grid, || OccupancyGrid {
            header: header.clone(),
            map_load_time: header.stamp.clone(),
            resolution: plan.voxel_m as f32,
            width,
            height,
            origin: Placement::of(&Pose::translation(x, y, floor_m.unwrap_or(0.0).into())),
            data: plan.cells.iter().map(value).collect(),
        });
    }

    /// Each pose faces along the path.
    pub fn path<'a>(&self, header: &Header, positions: impl Iterator<Item = &'a Point3<f32>>) {
        const SPACING_M: f32 = 0.05;
        send(&self.path, || {
            let mut positions = Vec::from_iter(positions);
            let end = positions.last().copied();
            positions.dedup_by(|next, kept| (**next - **kept).norm() < SPACING_M);
            positions.pop();
            positions.extend(end);
            let poses = (0..positions.len()).map(|place| {
                let ahead = (place + 1).min(positions.len() - 1);
                let along = (positions[ahead] - positions[ahead.saturating_sub(1)]).cast::<f64>();
                let facing = UnitQuaternion::new(Vector3::z() * along.y.atan2(along.x));
                PoseStamped {
                    header: header.clone(),
                    pose: Placement::of(&Pose::from_parts(positions[place].cast::<f64>().into(), facing)),
                }
            });
            Path { header: header.clone(), poses: poses.collect() }
        });
    }

    pub fn twist(&self, header: Header, twist: Twist) {
        send(&self.twist, || twist.clone());
        send(&self.stamped_twist, || TwistStamped { header, twist });
    }

    pub fn pose(&self, state: &State, link: TransformStamped, frames: &Frames) {
        let to_body = state.body_to_world.rotation.inverse();
        let odometry = Odometry {
            header: Header::new(state.time_s, &frames.world),
            child_frame_id: frames.body.clone(),
            pose: Placement::of(&state.body_to_world),
            twist: Twist {
                linear: (to_body * state.velocity).into(),
                angular: (to_body * Vector3::z() * state.yaw_rate_rad_per_s).into(),
            },
            ..Odometry::default()
        };
        send(&self.tf, || TfMessage { transforms: vec![link] });
        send(&self.odometry, || odometry);
    }

    pub fn diagnostics(&self, time_s: f64, status: DiagnosticStatus) {
        send(&self.diagnostics, || DiagnosticArray { header: Header::new(time_s, ""), status: vec![status] });
    }
}

/// A message that a slow subscriber leaves no room for is lost, and the next one replaces it.
fn send<M: Message>(publisher: &Option<Publisher<M>>, message: impl FnOnce() -> M) {
    if let Some(publisher) = publisher {
        publisher.publish(message()).ok();
    }
}
