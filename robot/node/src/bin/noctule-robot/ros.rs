//! The ROS 2 node: its place on the network, its quality of service, and its subscriptions.

use std::sync::Arc;

use anyhow::{Context as _, Result, anyhow};
use futures::StreamExt;
use futures::future::{BoxFuture, join_all};
use noctule_data::ros::{Clock, Flag, Message, Picture, Text};
use ros2_client::dds::rustdds::policy::ResourceLimits;
use ros2_client::dds::rustdds::{
    DomainParticipant, DomainParticipantBuilder, QosPolicies, QosPolicyBuilder, Topic, TopicKind,
};
use ros2_client::qos::{Durability, History, QosProfile, WhenFull};
use ros2_client::{Context, MessageTypeName, Node, NodeName, NodeOptions, Publisher};

use crate::config::{RobotConfig, RosSettings};
use crate::input::{Input, Role, subscriptions};
use crate::loopback;
use crate::queue::Queue;

const MOST_BULKY: i32 = 4;
/// Another machine's clock may be this far behind ours.
const CLOCK_SLACK_NS: i64 = 100_000_000;

pub type Inbox = Queue<Role, Result<Input>>;

/// ROS's usual profiles. A number is the depth.
#[derive(Clone, Copy)]
pub enum Delivery {
    /// Best effort, which matches a publisher of either kind.
    Sensor(usize),
    /// Reliable, which matches a subscriber of either kind, but keeping only the last.
    Newest,
    Reliable(usize),
    /// Late subscribers get the last messages too.
    Latched(usize),
    /// `Newest` or latched, for large messages. Whatever the depth, RustDDS would hold 8,192 of them for a subscriber
    /// that is frozen or still to come.
    Bulky {
        is_latched: bool,
    },
}

pub struct Graph {
    node: Node,
    participant: DomainParticipant,
    is_confined: bool,
    listeners: Vec<BoxFuture<'static, ()>>,
}

impl Graph {
    pub fn join(settings: &RosSettings) -> Result<Self> {
        let (interface, domain) = (settings.interface()?, settings.domain()?);
        let (mut builder, is_confined) =
            (DomainParticipantBuilder::new(domain), interface.is_some_and(|address| address.is_loopback()));
        if let Some(address) = interface {
            std::net::UdpSocket::bind((address, 0))
                .with_context(|| format!("`ros.network`: no interface of this machine has {address}"))?;
            builder = builder.with_only_networks([address]);
        }
        let failed = |error: &dyn std::fmt::Display| anyhow!("cannot join ROS 2's domain {domain}: {error}");
        let participant = builder.build().map_err(|error| failed(&error))?;
        is_confined.then(loopback::confine_sockets).transpose()?;
        let context = Context::from_domain_participant(participant.clone()).map_err(|error| failed(&error))?;
        let options = NodeOptions::new().enable_rosout(false).start_parameter_services(false);
        let name = NodeName::new(&settings.namespace, &settings.node).map_err(|error| failed(&error))?;
        Ok(Self {
            node: context.new_node(name, options).map_err(|error| failed(&error))?,
            participant,
            is_confined,
            listeners: Vec::new(),
        })
    }

    /// `None` for an empty name.
    pub fn publisher<M: Message>(&mut self, name: &str, delivery: Delivery) -> Result<Option<Publisher<M>>> {
        if name.is_empty() {
            return Ok(None);
        }
        let topic = self.topic::<M>(name, delivery)?;
        self.node
            .create_publisher(&topic, Some(delivery.profile()))
            .map(Some)
            .map_err(|error| anyhow!("cannot publish {name}: {error}"))
    }

    /// From now on, a thread fills the inbox with what the config subscribes to.
    pub fn listen(&mut self, config: &RobotConfig, inbox: &Arc<Inbox>) -> Result<()> {
        let frames = if config.ros.reliable_sensors { Delivery::Reliable(2) } else { Delivery::Sensor(2) };
        for (role, name) in subscriptions(config) {
            let to = (role, name, inbox);
            match role {
                Role::Picture(camera) if name.ends_with("/compressed") || name.ends_with("/compressedDepth") => {
                    self.subscribe(to, frames, move |image| Input::Picture(camera, Picture::Compressed(image)))
                }
                Role::Picture(camera) => {
                    self.subscribe(to, frames, move |image| Input::Picture(camera, Picture::Raw(image)))
                }
                Role::Info(camera) => {
                    self.subscribe(to, Delivery::Sensor(5), move |info| Input::Info(camera, Box::new(info)))
                }
                Role::Scan => self.subscribe(to, frames, Input::Scan),
                Role::Imu => self.subscribe(to, Delivery::Sensor(200), |imu| Input::Imu(Box::new(imu))),
                Role::Fix => self.subscribe(to, Delivery::Sensor(5), Input::Fix),
                Role::Odometry => {
                    self.subscribe(to, Delivery::Sensor(50), |odometry| Input::Odometry(Box::new(odometry)))
                }
                Role::Tf => self.subscribe(to, Delivery::Sensor(100), Input::Tf),
                Role::StaticTf => self.subscribe(to, Delivery::Latched(100), Input::StaticTf),
                Role::Goal => self.subscribe(to, Delivery::Reliable(10), Input::Goal),
                Role::Stop => self.subscribe(to, Delivery::Reliable(10), |flag: Flag| Input::Stop(flag.data)),
                Role::Model => self.subscribe(to, Delivery::Reliable(10), |text: Text| Input::Model(text.data)),
                Role::Clock => {
                    self.subscribe(to, Delivery::Sensor(1), |time: Clock| Input::Clock(time.clock.seconds()))
                }
            }?;
        }
        // The library opens one socket on a thread of its own, which has certainly started by now.
        self.is_confined.then(loopback::confine_sockets).transpose()?;
        let spinner = self.node.spinner().map_err(|error| anyhow!("cannot start the node: {error}"))?;
        let listeners = join_all(std::mem::take(&mut self.listeners));
        let serve = move || drop(futures::executor::block_on(futures::future::join(spinner.spin(), listeners)));
        std::thread::Builder::new().name("ros".to_owned()).spawn(serve)?;
        Ok(())
    }

    fn subscribe<M: Message + Sync>(
        &mut self,
        (role, name, inbox): (Role, &str, &Arc<Inbox>),
        delivery: Delivery,
        input: impl Fn(M) -> Input + Send + 'static,
    ) -> Result<()> {
        let topic = self.topic::<M>(name, delivery)?;
        let subscription = self.node.create_subscription::<M>(&topic, Some(delivery.profile()));
        let subscription = subscription.map_err(|error| anyhow!("cannot subscribe to {name}: {error}"))?;
        let (name, inbox, born_ns) =
            (name.to_owned(), inbox.clone(), ros2_client::SystemTime::now().to_nanos() - CLOCK_SLACK_NS);
        self.listeners.push(Box::pin(async move {
            let mut messages = std::pin::pin!(subscription.async_stream());
            while let Some(message) = messages.next().await {
                let message = match message {
                    // A publisher may still hold a goal that this node's last life never acknowledged.
                    Ok((_, info)) if role == Role::Goal && info.source_timestamp().is_some_and(|sent| sent.to_nanos() < born_ns) => {
                        Err(anyhow!("a goal from before this node's start is not followed; send it again, and synchronise the clocks"))
                    }
                    Ok((message, _)) => Ok(input(message)),
                    Err(_) => Err(anyhow!("a message on {name} is not a whole {}", M::TYPE)),
                };
                inbox.push((role, role.most_waiting()), message);
            }
        }));
        Ok(())
    }

    fn topic<M: Message>(&self, name: &str, delivery: Delivery) -> Result<Topic> {
        let (package, kind) = M::TYPE.split_once("/msg/").context("a message's type has no package")?;
        let mut policies = QosPolicies::from(&delivery.profile());
        if matches!(delivery, Delivery::Bulky { .. }) {
            let limits =
                ResourceLimits { max_samples: MOST_BULKY, max_instances: 1, max_samples_per_instance: MOST_BULKY };
            policies = policies.modify_by(&QosPolicyBuilder::new().resource_limits(limits).build());
        }
        // The node's own way to make a topic takes no limits. ROS puts `rt` before a topic's absolute name.
        let type_name = MessageTypeName::new(package, kind).dds_msg_type();
        let topic = self.participant.create_topic(format!("rt{name}"), type_name, &policies, TopicKind::NoKey);
        topic.map_err(|error| anyhow!("cannot create {name}: {error}"))
    }
}

impl Delivery {
    fn profile(self) -> QosProfile {
        let keeping = |depth| QosProfile::subscription_default().history(History::KeepLast { depth });
        let reliable = |depth| keeping(depth).reliability_reliable(WhenFull::Fail);
        match self {
            Self::Sensor(depth) => keeping(depth),
            Self::Newest | Self::Bulky { is_latched: false } => reliable(1),
            Self::Bulky { is_latched: true } => Self::Latched(1).profile(),
            Self::Reliable(depth) => reliable(depth),
            Self::Latched(depth) => reliable(depth).durability(Durability::TransientLocal),
        }
    }
}
