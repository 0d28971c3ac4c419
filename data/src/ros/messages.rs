//! The fields of the standard messages, in the order of their wire format.

use anyhow::{Context, Result, bail, ensure};
use byteorder::{BigEndian, LittleEndian};
use noctule_geometry::gnss::PositionFix;
use noctule_geometry::{Geodetic, ImuSample, Pose, Quaternion, Translation3, UnitQuaternion, Vector3};
use serde::de::{DeserializeOwned, Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

pub trait Message: Serialize + DeserializeOwned + Send + 'static {
    /// As in `sensor_msgs/msg/Image`.
    const TYPE: &'static str;

    /// From CDR in either byte order, after the four bytes that say which.
    fn decode(bytes: &[u8]) -> Result<Self> {
        let decoded = match bytes {
            [0, 0, _, _, body @ ..] => cdr_encoding::from_bytes::<Self, BigEndian>(body),
            [0, 1, _, _, body @ ..] => cdr_encoding::from_bytes::<Self, LittleEndian>(body),
            _ => bail!("the message is not in ROS 2's plain CDR; record it again"),
        };
        Ok(decoded.with_context(|| format!("the message is not a whole {}", Self::TYPE))?.0)
    }

    fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes = vec![0, 1, 0, 0];
        cdr_encoding::to_writer::<_, LittleEndian, _>(&mut bytes, self)?;
        Ok(bytes)
    }
}

macro_rules! messages {
    ($($name:ident $(= $type_name:literal)? { $($(#[$note:meta])* $field:ident: $kind:ty),* $(,)? })*) => {$(
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        pub struct $name { $($(#[$note])* pub $field: $kind),* }
        $(impl Message for $name { const TYPE: &'static str = $type_name; })?
    )*};
}

messages! {
    Time { sec: i32, nanosec: u32 }
    Header = "std_msgs/msg/Header" { stamp: Time, frame_id: String }
    Clock = "rosgraph_msgs/msg/Clock" { clock: Time }
    Text = "std_msgs/msg/String" { data: String }
    Flag = "std_msgs/msg/Bool" { data: bool }
    Placement { position: [f64; 3], /** x, y, z and w. */ orientation: [f64; 4] }
    PoseStamped = "geometry_msgs/msg/PoseStamped" { header: Header, pose: Placement }
    Twist = "geometry_msgs/msg/Twist" { linear: [f64; 3], angular: [f64; 3] }
    TwistStamped = "geometry_msgs/msg/TwistStamped" { header: Header, twist: Twist }
    TransformStamped { header: Header, child_frame_id: String, transform: Placement }
    TfMessage = "tf2_msgs/msg/TFMessage" { #[serde(deserialize_with = "short_list")] transforms: Vec<TransformStamped> }
    Odometry = "nav_msgs/msg/Odometry" {
        header: Header, child_frame_id: String, pose: Placement, pose_covariance: [[f64; 6]; 6],
        /** In the child's frame. */ twist: Twist, twist_covariance: [[f64; 6]; 6],
    }
    Path = "nav_msgs/msg/Path" { header: Header, poses: Vec<PoseStamped> }
    OccupancyGrid = "nav_msgs/msg/OccupancyGrid" {
        header: Header, map_load_time: Time, resolution: f32, width: u32, height: u32, origin: Placement,
        /** Signed: 255 is -1, unknown. */ #[serde(with = "serde_bytes")] data: Vec<u8>,
    }
    Octomap = "octomap_msgs/msg/Octomap" {
        header: Header, binary: bool, id: String, resolution: f64, #[serde(with = "serde_bytes")] data: Vec<u8>,
    }
    Image = "sensor_msgs/msg/Image" {
        header: Header, height: u32, width: u32, encoding: String, is_bigendian: u8, step: u32,
        #[serde(with = "serde_bytes")] data: Vec<u8>,
    }
    CompressedImage = "sensor_msgs/msg/CompressedImage" {
        header: Header, format: String, #[serde(with = "serde_bytes")] data: Vec<u8>,
    }
    Region { x_offset: u32, y_offset: u32, height: u32, width: u32, do_rectify: bool }
    CameraInfo = "sensor_msgs/msg/CameraInfo" {
        header: Header, height: u32, width: u32, distortion_model: String, d: Vec<f64>, k: [f64; 9], r: [f64; 9],
        p: [f64; 12], binning: [u32; 2], roi: Region,
    }
    PointField { name: String, offset: u32, datatype: u8, count: u32 }
    PointCloud2 = "sensor_msgs/msg/PointCloud2" {
        header: Header, height: u32, width: u32, #[serde(deserialize_with = "short_list")] fields: Vec<PointField>,
        is_bigendian: bool, point_step: u32, row_step: u32, #[serde(with = "serde_bytes")] data: Vec<u8>, is_dense: bool,
    }
    Imu = "sensor_msgs/msg/Imu" {
        header: Header, orientation: [f64; 4], orientation_covariance: [f64; 9], angular_velocity: [f64; 3],
        angular_velocity_covariance: [f64; 9], linear_acceleration: [f64; 3], linear_acceleration_covariance: [f64; 9],
    }
    NavSatFix = "sensor_msgs/msg/NavSatFix" {
        header: Header, status: i8, service: u16, latitude: f64, longitude: f64, altitude: f64,
        position_covariance: [f64; 9], position_covariance_type: u8,
    }
    KeyValue { key: String, value: String }
    DiagnosticStatus { level: u8, name: String, message: String, hardware_id: String, values: Vec<KeyValue> }
    DiagnosticArray = "diagnostic_msgs/msg/DiagnosticArray" { header: Header, status: Vec<DiagnosticStatus> }
}

/// A list whose items take far more memory than their bytes do.
fn short_list<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    const MOST_ITEMS: usize = 4096;
    struct Items<T>(Vec<T>);
    impl<'de, T: Deserialize<'de>> Visitor<'de> for Items<T> {
        type Value = Vec<T>;

        fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
            write!(formatter, "a list of at most {MOST_ITEMS}")
        }

        fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Vec<T>, A::Error> {
            while let Some(item) = items.next_element()? {
                if self.0.len() == MOST_ITEMS {
                    return Err(A::Error::invalid_length(MOST_ITEMS + 1, &self));
                }
                self.0.push(item);
            }
            Ok(self.0)
        }
    }
    deserializer.deserialize_seq(Items(Vec::new()))
}

impl Time {
    pub fn seconds(&self) -> f64 {
        f64::from(self.sec) + f64::from(self.nanosec) / 1e9
    }

    pub fn at(time_s: f64) -> Self {
        let whole_s = time_s.floor();
        Self { sec: whole_s as i32, nanosec: (((time_s - whole_s) * 1e9).round() as u32).min(999_999_999) }
    }
}

impl Header {
    pub fn new(time_s: f64, frame: &str) -> Self {
        Self { stamp: Time::at(time_s), frame_id: frame.to_owned() }
    }

    pub fn time_s(&self) -> f64 {
        self.stamp.seconds()
    }
}

impl Placement {
    pub fn of(pose: &Pose) -> Self {
        Self { position: pose.translation.vector.into(), orientation: pose.rotation.coords.into() }
    }

    pub fn pose(&self) -> Result<Pose> {
        let rotation = Quaternion::from(self.orientation);
        ensure!(self.position.iter().all(|metres| metres.abs() < 1e9), "the position is not finite, or over 1e9 m");
        ensure!((rotation.norm() - 1.0).abs() < 0.02, "the quaternion has length {:.3}, not 1", rotation.norm());
        Ok(Pose::from_parts(Translation3::from(self.position), UnitQuaternion::new_normalize(rotation)))
    }
}

impl Odometry {
    pub fn transform(&self) -> TransformStamped {
        let (header, child_frame_id) = (self.header.clone(), self.child_frame_id.clone());
        TransformStamped { header, child_frame_id, transform: self.pose.clone() }
    }
}

impl Imu {
    pub fn sample(&self) -> ImuSample {
        let [rate_rad_per_s, force_m_per_s2] = [self.angular_velocity, self.linear_acceleration].map(Vector3::from);
        ImuSample { time_s: self.header.time_s(), rate_rad_per_s, force_m_per_s2 }
    }
}

impl NavSatFix {
    /// `None` if the receiver says that it has none, or that its error has no bound.
    pub fn fix(&self) -> Option<PositionFix> {
        let [east, north, up] = [0, 4, 8].map(|place| self.position_covariance[place]);
        let is_stated = self.position_covariance_type != 0 && [east, north, up].iter().all(|variance| *variance > 0.0);
        let deviation_m =
            if is_stated { [east.max(north).sqrt(), up.sqrt()] } else { crate::sequence::USUAL_DEVIATIONS_M };
        let place = Geodetic::from_degrees([self.latitude, self.longitude, self.altitude])?;
        let is_bounded = deviation_m.iter().all(|deviation_m| deviation_m.is_finite());
        (self.status >= 0 && is_bounded).then_some(PositionFix { place, deviation_m })
    }
}
