//! The messages that the loop takes, and the topics that they come on.

use anyhow::{Context, Result, bail};
use noctule_data::ros::{
    CameraInfo, Clock, CompressedImage, Flag, Image, Imu, Message, NavSatFix, Odometry, Picture, PointCloud2,
    PoseStamped, Text, TfMessage,
};

use crate::config::RobotConfig;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Camera {
    Depth,
    Color,
    Right,
}

/// What a topic is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Picture(Camera),
    Info(Camera),
    Scan,
    Imu,
    Fix,
    Odometry,
    Tf,
    StaticTf,
    Goal,
    Stop,
    Model,
    Clock,
}

pub enum Input {
    Picture(Camera, Picture),
    Info(Camera, Box<CameraInfo>),
    Scan(PointCloud2),
    Imu(Box<Imu>),
    Fix(NavSatFix),
    Odometry(Box<Odometry>),
    Tf(TfMessage),
    StaticTf(TfMessage),
    Goal(PoseStamped),
    Stop(bool),
    Model(String),
    Clock(f64),
}

/// Those that the config uses.
pub fn subscriptions(config: &RobotConfig) -> Vec<(Role, &str)> {
    let topics = &config.topics;
    let all = [
        (Role::Picture(Camera::Depth), topics.depth.as_str()),
        (Role::Picture(Camera::Color), &topics.color),
        (Role::Picture(Camera::Right), &topics.right),
        (Role::Info(Camera::Depth), &topics.depth_info),
        (Role::Info(Camera::Color), &topics.color_info),
        (Role::Info(Camera::Right), &topics.right_info),
        (Role::Scan, &topics.scan),
        (Role::Imu, &topics.imu),
        (Role::Fix, &topics.fix),
        (Role::Odometry, &topics.odometry),
        (Role::Tf, "/tf"),
        (Role::StaticTf, "/tf_static"),
        (Role::Goal, &topics.goal),
        (Role::Stop, &topics.stop),
        (Role::Model, &topics.model),
        (Role::Clock, if config.ros.use_sim_time { "/clock" } else { "" }),
    ];
    all.into_iter().filter(|(_, topic)| !topic.is_empty()).collect()
}

impl Role {
    pub fn is_frame(self) -> bool {
        matches!(self, Self::Picture(_) | Self::Scan)
    }

    /// Whether each message replaces the last, so that none is missed.
    pub fn is_state(self) -> bool {
        matches!(self, Self::Info(_) | Self::Clock)
    }

    /// How many of its messages may wait for the loop. Beyond that, the oldest go.
    pub fn most_waiting(self) -> usize {
        match self {
            _ if self.is_frame() => 3,
            _ if self.is_state() => 1,
            _ => 1024,
        }
    }

    /// For a sensor's topic: whether this is a type of message that it can have.
    pub fn takes(self, type_name: &str) -> bool {
        match self {
            Self::Picture(_) => [Image::TYPE, CompressedImage::TYPE].contains(&type_name),
            Self::Scan => type_name == PointCloud2::TYPE,
            Self::Imu => type_name == Imu::TYPE,
            Self::Fix => type_name == NavSatFix::TYPE,
            _ => type_name == Odometry::TYPE,
        }
    }

    /// From a bag.
    pub fn decode(self, type_name: &str, bytes: &[u8]) -> Result<Input> {
        fn typed<M: Message>(type_name: &str, bytes: &[u8]) -> Result<M> {
            if type_name != M::TYPE {
                bail!("it is a {type_name}, and the config takes it for a {}", M::TYPE);
            }
            M::decode(bytes)
        }
        Ok(match self {
            Self::Picture(camera) => {
                let picture = Picture::decode(type_name, bytes);
                Input::Picture(
                    camera,
                    picture.with_context(|| format!("it is a {type_name}, and the config takes it for an image"))??,
                )
            }
            Self::Info(camera) => Input::Info(camera, Box::new(typed(type_name, bytes)?)),
            Self::Scan => Input::Scan(typed(type_name, bytes)?),
            Self::Imu => Input::Imu(Box::new(typed(type_name, bytes)?)),
            Self::Fix => Input::Fix(typed(type_name, bytes)?),
            Self::Odometry => Input::Odometry(Box::new(typed(type_name, bytes)?)),
            Self::Tf => Input::Tf(typed(type_name, bytes)?),
            Self::StaticTf => Input::StaticTf(typed(type_name, bytes)?),
            Self::Goal => Input::Goal(typed(type_name, bytes)?),
            Self::Stop => Input::Stop(typed::<Flag>(type_name, bytes)?.data),
            Self::Model => Input::Model(typed::<Text>(type_name, bytes)?.data),
            Self::Clock => Input::Clock(typed::<Clock>(type_name, bytes)?.clock.seconds()),
        })
    }
}

impl Input {
    /// The stamp of one that is sent as it is measured. TF is not, since localisers date it ahead.
    pub fn measured_s(&self) -> Option<f64> {
        match self {
            Self::Picture(_, picture) => Some(picture.header().time_s()),
            Self::Scan(scan) => Some(scan.header.time_s()),
            Self::Odometry(odometry) => Some(odometry.header.time_s()),
            Self::Clock(time_s) => Some(*time_s),
            _ => None,
        }
    }
}
