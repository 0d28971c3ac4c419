//! The MAVLink link to PX4. A thread of its own holds the vehicle if the loop stalls.

mod frame;
mod pilot;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use mavlink::dialects::common::MavMessage;
use mavlink::error::MessageReadError;
use mavlink::{MavHeader, MavlinkReader, write_v2_msg};
use pilot::Pilot;

use crate::config::Px4Settings;
use crate::control::Command;
use crate::health::Health;
use crate::queue::lock;

/// MAV_COMP_ID_ONBOARD_COMPUTER.
const OUR_COMPONENT: u8 = 191;
const POLLING: Duration = Duration::from_millis(20);

pub struct Px4(Arc<Link>);

struct Link {
    socket: UdpSocket,
    peer: SocketAddr,
    started: Instant,
    /// With the number of the next packet.
    pilot: Mutex<(Pilot, u8)>,
}

impl Px4 {
    /// The socket hears the peer alone, and is on loopback if the peer is.
    pub fn connect(peer: SocketAddr, settings: &Px4Settings) -> Result<Self> {
        let own: IpAddr = match (peer.is_ipv4(), peer.ip().is_loopback()) {
            (true, true) => Ipv4Addr::LOCALHOST.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
            (true, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, false) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let port = settings.port;
        let socket = UdpSocket::bind((own, port))
            .with_context(|| format!("cannot open UDP port {port}; choose another `px4.port`"))?;
        socket.connect(peer).with_context(|| format!("cannot reach {peer}; check `px4.address`"))?;
        socket.set_read_timeout(Some(POLLING))?;
        let link = Arc::new(Link {
            socket,
            peer,
            started: Instant::now(),
            pilot: Mutex::new((Pilot::new(settings.clone()), 0)),
        });
        let watched = Arc::downgrade(&link);
        let watch = move || std::iter::from_fn(|| watched.upgrade()).for_each(|link| link.listen());
        std::thread::Builder::new().name("px4".to_owned()).spawn(watch)?;
        Ok(Self(link))
    }

    pub fn command(&self, command: &Command) {
        self.0.send(|pilot, now_s| pilot.command(command, now_s));
    }

    /// Holds, and hands the vehicle to PX4's own Hold mode.
    pub fn leave(&self) {
        self.0.send(Pilot::leave);
    }

    pub fn report(&self, health: &Health) {
        let now_s = self.0.started.elapsed().as_secs_f64();
        let trouble = lock(&self.0.pilot).0.trouble(now_s);
        trouble.into_iter().for_each(|trouble| health.complain("px4", format!("{}: {trouble}", self.0.peer)));
    }
}

impl Link {
    fn listen(&self) {
        let mut datagram = [0; 2048];
        let length = self.socket.recv(&mut datagram).unwrap_or_else(|error| {
            // Until the autopilot is up, each packet of ours comes back as this error.
            if error.kind() == std::io::ErrorKind::ConnectionRefused {
                std::thread::sleep(POLLING);
            }
            0
        });
        self.send(|pilot, now_s| {
            messages_in(&datagram[..length]).for_each(|(header, message)| pilot.hear(&header, &message, now_s));
            pilot.watch(now_s)
        });
    }

    fn send(&self, speak: impl FnOnce(&mut Pilot, f64) -> Vec<MavMessage>) {
        let (pilot, sequence) = &mut *lock(&self.pilot);
        for message in speak(pilot, self.started.elapsed().as_secs_f64()) {
            let (header, mut packet) = (
                MavHeader { system_id: pilot.system().into(), component_id: OUR_COMPONENT, sequence: *sequence },
                Vec::new(),
            );
            *sequence = sequence.wrapping_add(1);
            // A lost packet is replaced by the next.
            if write_v2_msg(&mut packet, header, &message).is_ok() {
                self.socket.send(&packet).ok();
            }
        }
    }
}

/// Without those that are damaged or unknown.
fn messages_in(datagram: &[u8]) -> impl Iterator<Item = (MavHeader, MavMessage)> {
    let mut reader = MavlinkReader::new(datagram);
    let results = std::iter::repeat_with(move || reader.read_any_message()).take(datagram.len());
    results.take_while(|result| !matches!(result, Err(MessageReadError::Io(_)))).flatten()
}
