//! A live Rerun viewer that cannot hold up the work being logged.
//!
//! Rerun's client blocks once its queue is full, which happens when the viewer is absent, frozen or
//! gone. The client therefore lives on a thread of its own, and events that it cannot take are lost.

use std::sync::mpsc::{Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

use anyhow::{Context, Result};

use crate::{Event, Logger, Moment, Recording};

const QUEUE_LENGTH: usize = 512;
const FLUSH_PATIENCE: Duration = Duration::from_secs(3);

enum Message {
    Log(Moment, Event),
    Flush(Sender<bool>),
}

/// Streams events to a viewer. After [`connect`](Self::connect), nothing fails.
#[derive(Debug)]
pub struct Viewer {
    url: String,
    queue: SyncSender<Message>,
    has_warned: bool,
}

impl Viewer {
    /// Connects in the background to an address such as `rerun+http://127.0.0.1:9876/proxy`.
    /// It fails only if the address is malformed.
    pub fn connect(url: &str) -> Result<Self> {
        let mut recording = Recording::connect(url)?;
        let (queue, messages) = sync_channel(QUEUE_LENGTH);
        let forward = move || {
            for message in messages {
                match message {
                    Message::Log(moment, event) => drop(recording.log(moment, &event)),
                    Message::Flush(reply) => drop(reply.send(recording.flush().is_ok())),
                }
            }
        };
        std::thread::Builder::new()
            .name("viewer".to_owned())
            .spawn(forward)
            .context("cannot start the viewer's thread")?;
        Ok(Self { url: url.to_owned(), queue, has_warned: false })
    }

    fn warn_once(&mut self) {
        if !std::mem::replace(&mut self.has_warned, true) {
            eprintln!("note: the viewer at {} is away or slow, and misses some of the log; carrying on", self.url);
        }
    }
}

impl Logger for Viewer {
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()> {
        if self.queue.try_send(Message::Log(moment, event.clone())).is_err() {
            self.warn_once();
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let (reply, answer) = channel();
        if self.queue.try_send(Message::Flush(reply)).is_err() || answer.recv_timeout(FLUSH_PATIENCE) != Ok(true) {
            self.warn_once();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    /// The check is that this ends: Rerun's own client would block for ever.
    #[test]
    fn a_frozen_viewer_loses_events_instead_of_blocking() {
        let frozen = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut viewer = Viewer::connect(&format!("rerun+http://{}/proxy", frozen.local_addr().unwrap())).unwrap();
        for frame in 0..4 * QUEUE_LENGTH as u64 {
            let event = Event::Segmentation {
                name: "camera",
                image: image::RgbImage::new(200, 200),
                truth: None,
                prediction: vec![0; 40_000],
            };
            viewer.log(Moment::Frame(frame), &event).unwrap();
        }
        viewer.flush().unwrap();
        assert!(viewer.has_warned);
    }

    #[test]
    fn a_malformed_address_is_refused() {
        assert!(Viewer::connect("ftp://127.0.0.1:x").unwrap_err().to_string().contains("rerun+http://"));
    }
}
