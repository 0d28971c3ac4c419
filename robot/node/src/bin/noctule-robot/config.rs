//! The robot config. The built-in `robot` holds the defaults.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::{Config, builtin};
use noctule_data::ros::{frame_name, info_topic_of};
use noctule_geometry::ImuNoise;
use noctule_localization::{EstimatorConfig, SlamConfig};
use noctule_mapping::MapConfig;
use noctule_robot::NavigationConfig;
use noctule_robot::command::fusion::{DEPTH_SIZES, LIDAR_SIZES};
use ros2_client::{Name, NodeName};
use serde::Deserialize;
use serde::de::IgnoredAny;

const DEFAULTS: &str = "robot";
/// Above it, DDS's ports would pass 65535.
const HIGHEST_DOMAIN: u16 = 232;

pub struct RobotConfig {
    pub topics: Topics,
    pub frames: Frames,
    pub pose: PoseSettings,
    pub imu: ImuNoise,
    pub output: OutputSettings,
    pub ros: RosSettings,
    pub px4: Px4Settings,
    pub segmenter: Option<PathBuf>,
    pub map: Option<MapConfig>,
    /// With the name or path of its model.
    pub navigation: Option<(NavigationConfig, String)>,
    pub slam: SlamConfig,
    pub estimator: EstimatorConfig,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    enable: Switches,
    topics: Topics,
    frames: Frames,
    pose: PoseSettings,
    imu: ImuSettings,
    labels: LabelSettings,
    output: OutputSettings,
    ros: RosSettings,
    px4: Px4Settings,
    #[serde(rename = "navigation")]
    _navigation: IgnoredAny,
    #[serde(rename = "map")]
    _map: IgnoredAny,
    #[serde(rename = "slam")]
    _slam: IgnoredAny,
    #[serde(rename = "estimator")]
    _estimator: IgnoredAny,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Switches {
    map: bool,
    navigation: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LabelSettings {
    model: String,
}

/// Once loaded, each is absolute, or empty if it is not used.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Topics {
    pub depth: String,
    pub depth_info: String,
    pub scan: String,
    pub color: String,
    pub color_info: String,
    pub right: String,
    pub right_info: String,
    pub imu: String,
    pub fix: String,
    pub odometry: String,
    pub goal: String,
    pub stop: String,
    pub model: String,
    pub twist: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Frames {
    pub world: String,
    pub body: String,
    pub body_height_m: f32,
    pub floor_m: Option<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PoseSource {
    Odometry,
    Tf,
    Slam,
    Estimator,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PoseSettings {
    pub source: PoseSource,
    pub timeout_s: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ImuSettings {
    gyroscope_noise_density: f64,
    accelerometer_noise_density: f64,
    gyroscope_random_walk: f64,
    accelerometer_random_walk: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OutputSettings {
    pub maps: Vec<PathBuf>,
    pub save_every_s: f64,
    pub extend: Option<PathBuf>,
    pub setpoint_rate_hz: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RosSettings {
    pub node: String,
    pub namespace: String,
    domain: Option<u16>,
    network: String,
    pub use_sim_time: bool,
    pub reliable_sensors: bool,
    pub stamped_twist: bool,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Px4Settings {
    address: String,
    pub port: u16,
    pub align: bool,
    pub request_offboard: bool,
    pub mode_actuator: u8,
}

fn merged(source: &str, overrides: &[String]) -> Result<Config> {
    let is_other = builtin(source).is_ok_and(|config| config.group != "robots") && !Path::new(source).is_file();
    ensure!(
        !is_other,
        "`{source}` is not a robot config; start from `robot`, whose [navigation] table may inherit a planner's"
    );
    Config::load(DEFAULTS, &[])?.overlaid(Some(source), overrides)
}

/// A service has no working folder to speak of, so a path goes from the file that names it.
fn beside(config: &Config, key: &str, path: &Path) -> PathBuf {
    config.file_of(key).and_then(Path::parent).unwrap_or(Path::new("")).join(path)
}

/// The defaults keep their comments.
pub fn text_of(source: &str) -> Result<String> {
    RobotConfig::load(source, &[])?;
    Ok(if source == DEFAULTS { builtin(DEFAULTS)?.text.to_owned() } else { merged(source, &[])?.to_toml() })
}

impl RobotConfig {
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        let config = merged(source, overrides)?;
        let Written { enable, mut topics, mut frames, pose, imu, labels, mut output, mut ros, px4, .. } =
            config.parse()?;
        config.check_ranges(&[
            ("imu.gyroscope_noise_density", imu.gyroscope_noise_density, 1e-9, 1.0),
            ("imu.accelerometer_noise_density", imu.accelerometer_noise_density, 1e-9, 1.0),
            ("imu.gyroscope_random_walk", imu.gyroscope_random_walk, 1e-9, 1.0),
            ("imu.accelerometer_random_walk", imu.accelerometer_random_walk, 1e-9, 1.0),
            ("frames.body_height_m", frames.body_height_m.into(), -10.0, 10.0),
            ("frames.floor_m", frames.floor_m.unwrap_or(0.0).into(), -1e4, 1e4),
            ("pose.timeout_s", pose.timeout_s, 0.01, 5.0),
            ("output.save_every_s", output.save_every_s, 0.0, 1e6),
            ("output.setpoint_rate_hz", output.setpoint_rate_hz, 10.0, 500.0),
            ("ros.domain", ros.domain.unwrap_or(0).into(), 0.0, HIGHEST_DOMAIN.into()),
            ("px4.mode_actuator", px4.mode_actuator.into(), 0.0, 6.0),
        ])?;
        [frames.world, frames.body] = [&frames.world, &frames.body].map(|frame| frame_name(frame.trim()).to_owned());
        let are_two = !frames.world.is_empty() && !frames.body.is_empty() && frames.world != frames.body;
        ensure!(are_two, config.problem("frames.body", "and `frames.world` must name two frames"));
        ros.namespace = format!("/{}", ros.namespace.trim_matches('/'));
        ros.check(&config)?;
        topics.resolve(&ros, &config)?;
        px4.peer().map_err(|error| anyhow::anyhow!(config.problem("px4.address", &error.to_string())))?;

        let place = |key: &str, path: &Path| beside(&config, key, path);
        output.maps.iter_mut().for_each(|path| *path = place("output.maps", path));
        output.extend.iter_mut().for_each(|path| *path = place("output.extend", path));
        let segmenter = Some(labels.model).filter(|name| !name.is_empty() && !name.eq_ignore_ascii_case("none"));
        let planner = config.section("navigation", "henav")?;
        let navigation = NavigationConfig::from_config(&planner)?;
        let completer = match navigation.model() {
            path if path.contains(['.', '/']) => {
                beside(&planner, "perception.model", path.as_ref()).display().to_string()
            }
            name => name.to_owned(),
        };
        let (voxel_m, range_m) = if topics.scan.is_empty() { DEPTH_SIZES } else { LIDAR_SIZES };
        let map = MapConfig::from_config(&config.section("map", "map")?)?.or_sizes(voxel_m, range_m);
        let mut robot = Self {
            segmenter: segmenter.map(|path| place("labels.model", path.as_ref())),
            map: enable.map.then_some(map),
            navigation: enable.navigation.then_some((navigation, completer)),
            slam: SlamConfig::from_config(&config.section("slam", "slam")?)?,
            estimator: EstimatorConfig::from_config(&config.section("estimator", "estimator")?)?,
            imu: ImuNoise {
                density: [imu.gyroscope_noise_density, imu.accelerometer_noise_density],
                random_walk: [imu.gyroscope_random_walk, imu.accelerometer_random_walk],
            },
            topics,
            frames,
            pose,
            output,
            ros,
            px4,
        };
        robot.check_parts(&config)?;
        robot.leave_out_unused_topics();
        Ok(robot)
    }

    pub fn range_topic(&self) -> Option<&str> {
        [&self.topics.depth, &self.topics.scan].into_iter().find(|topic| !topic.is_empty()).map(String::as_str)
    }

    fn check_parts(&self, config: &Config) -> Result<()> {
        let Topics { depth, scan, color, right, imu, fix, odometry, twist, .. } = &self.topics;
        let (source, has_ranges, has_planner) =
            (self.pose.source, self.range_topic().is_some(), self.navigation.is_some());
        let needs_ranges = "needs `topics.depth` or `topics.scan`; set one, or turn this off";
        let broken = [
            (!depth.is_empty() && !scan.is_empty(), "topics.scan", "is a second range sensor; set topics.depth = \"\""),
            (self.map.is_some() && !has_ranges, "enable.map", needs_ranges),
            (has_planner && !has_ranges, "enable.navigation", needs_ranges),
            (self.segmenter.is_some() && color.is_empty(), "labels.model", "needs images; set `topics.color`"),
            (source == PoseSource::Odometry && odometry.is_empty(), "pose.source", "needs `topics.odometry`"),
            (
                source == PoseSource::Slam && (depth.is_empty() || color.is_empty()),
                "pose.source",
                "needs `topics.depth` and `topics.color`",
            ),
            (
                source == PoseSource::Estimator && (color.is_empty() || right.is_empty() && imu.is_empty()),
                "pose.source",
                "needs `topics.color`, and `topics.right` or `topics.imu`",
            ),
            (
                source != PoseSource::Estimator && [right, imu, fix].iter().any(|topic| !topic.is_empty()),
                "pose.source",
                "must be \"estimator\" for `topics.right`, `topics.imu` and `topics.fix` to be of use",
            ),
            (!twist.is_empty() && !has_planner, "topics.twist", "needs `enable.navigation`"),
            (!self.px4.address.is_empty() && !has_planner, "px4.address", "needs `enable.navigation`"),
            (self.output.extend.is_some() && self.map.is_none(), "output.extend", "needs `enable.map`"),
        ];
        let problems =
            Vec::from_iter(broken.iter().filter(|rule| rule.0).map(|(_, key, why)| config.problem(key, why)));
        ensure!(problems.is_empty(), "{}", problems.join("\n"));
        Ok(())
    }

    fn leave_out_unused_topics(&mut self) {
        let ([stereo, imu, gnss], topics, has_planner) =
            (self.estimator.uses(), &mut self.topics, self.navigation.is_some());
        let uses = [
            (&mut topics.odometry, self.pose.source == PoseSource::Odometry),
            (&mut topics.goal, has_planner),
            (&mut topics.stop, has_planner),
            (&mut topics.right, stereo),
            (&mut topics.right_info, stereo),
            (&mut topics.imu, imu),
            (&mut topics.fix, gnss),
        ];
        uses.into_iter().filter(|(_, is_used)| !is_used).for_each(|(topic, _)| topic.clear());
    }
}

impl Topics {
    fn resolve(&mut self, ros: &RosSettings, config: &Config) -> Result<()> {
        let Self {
            depth,
            depth_info,
            scan,
            color,
            color_info,
            right,
            right_info,
            imu,
            fix,
            odometry,
            goal,
            stop,
            model,
            twist,
        } = self;
        let resolve = |key: &str, topic: &mut String| {
            *topic = ros.absolute(topic.trim());
            let complaint =
                "is not a ROS name; use letters, digits and single underscores, with slashes between the parts";
            ensure!(
                topic.is_empty() || Name::parse(topic).is_ok(),
                config.problem(&format!("topics.{key}"), complaint)
            );
            Ok(())
        };
        for (key, image, info) in
            [("depth", depth, depth_info), ("color", color, color_info), ("right", right, right_info)]
        {
            resolve(key, image)?;
            match (image.is_empty(), info.is_empty()) {
                (true, _) => info.clear(),
                (false, true) => *info = info_topic_of(image),
                (false, false) => resolve(&format!("{key}_info"), info)?,
            }
        }
        let others = [
            ("scan", scan),
            ("imu", imu),
            ("fix", fix),
            ("odometry", odometry),
            ("goal", goal),
            ("stop", stop),
            ("model", model),
            ("twist", twist),
        ];
        others.into_iter().try_for_each(|(key, topic)| resolve(key, topic))
    }
}

impl RosSettings {
    /// Expands a topic's name as ROS does.
    pub fn absolute(&self, topic: &str) -> String {
        let namespace = self.namespace.trim_end_matches('/');
        match topic.strip_prefix('~') {
            Some(rest) => format!("{namespace}/{}{rest}", self.node),
            None if topic.is_empty() || topic.starts_with('/') => topic.to_owned(),
            None => format!("{namespace}/{topic}"),
        }
    }

    pub fn domain(&self) -> Result<u16> {
        let variable = std::env::var("ROS_DOMAIN_ID").ok().filter(|text| !text.trim().is_empty());
        let Some(text) = variable.filter(|_| self.domain.is_none()) else { return Ok(self.domain.unwrap_or(0)) };
        let domain = text.trim().parse().ok().filter(|domain| *domain <= HIGHEST_DOMAIN);
        domain.with_context(|| format!("ROS_DOMAIN_ID is `{text}`; set it to a number from 0 to {HIGHEST_DOMAIN}"))
    }

    /// The address of the one interface to use; `None` for all.
    pub fn interface(&self) -> Result<Option<Ipv4Addr>> {
        match self.network.trim().to_lowercase().as_str() {
            "loopback" => Ok(Some(Ipv4Addr::LOCALHOST)),
            "all" => Ok(None),
            address => {
                address.parse().ok().context("give \"loopback\", \"all\" or an interface's IPv4 address").map(Some)
            }
        }
    }

    fn check(&self, config: &Config) -> Result<()> {
        let is_name =
            NodeName::new(&self.namespace, &self.node).is_ok() && Name::parse(&self.absolute("~/path")).is_ok();
        ensure!(
            is_name,
            config.problem(
                "ros.node",
                "and `ros.namespace` must be ROS names, of letters, digits and single underscores"
            )
        );
        match self.interface() {
            Err(error) => bail!(config.problem("ros.network", &error.to_string())),
            Ok(_) => Ok(()),
        }
    }
}

impl Px4Settings {
    pub fn peer(&self) -> Result<Option<SocketAddr>> {
        let address = Some(self.address.trim()).filter(|address| !address.is_empty());
        let is_one_host =
            |peer: &SocketAddr| !peer.ip().is_unspecified() && !peer.ip().is_multicast() && peer.port() != 0;
        let parse = |text: &str| {
            text.parse()
                .ok()
                .filter(is_one_host)
                .context("give the autopilot's IP address and port, as in \"127.0.0.1:14580\"")
        };
        address.map(parse).transpose()
    }
}
