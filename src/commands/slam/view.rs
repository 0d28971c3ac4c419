//! Shows the SLAM at work: its features on the image, and its path, keyframes, landmarks and loops.

use std::path::PathBuf;

use anyhow::Result;
use image::{Rgb, RgbImage};
use noctule_data::write_png;
use noctule_geometry::{Point3, Pose, Up};
use noctule_localization::{Slam, Tracking};
use noctule_logging::{Event, Logger, Moment};

/// A long sequence is drawn at about this many frames, or its recording would grow by a megabyte a frame.
pub const MOST_REDRAWS: usize = 200;
pub const KEPT_COLOR: [u8; 3] = [40, 255, 70];
const REJECTED_COLOR: [u8; 3] = [255, 30, 30];

pub struct SlamView {
    loggers: Vec<Box<dyn Logger>>,
    pictures: Option<PathBuf>,
    every: usize,
}

impl SlamView {
    pub fn new(loggers: Vec<Box<dyn Logger>>, pictures: Option<PathBuf>, frames: usize) -> Self {
        Self { loggers, pictures, every: frames.div_ceil(MOST_REDRAWS) }
    }

    pub fn show(&mut self, index: usize, image: &RgbImage, tracking: &Tracking, slam: &Slam) -> Result<()> {
        let groups = [("kept", KEPT_COLOR, &tracking.kept), ("rejected", REJECTED_COLOR, &tracking.rejected)];
        if let Some(folder) = &self.pictures {
            let mut picture = image.clone();
            groups
                .iter()
                .for_each(|(_, color, pixels)| pixels.iter().for_each(|&pixel| dot(&mut picture, pixel, *color)));
            write_png(&folder.join(format!("{index:06}.png")), &picture)?;
        }
        if self.loggers.is_empty() {
            return Ok(());
        }
        let scalars = [("slam/matches", tracking.matches), ("slam/lost", usize::from(tracking.pose.is_err()))];
        let mut events = vec![Event::Scalars(scalars.map(|(name, value)| (name.to_owned(), value as f64)).to_vec())];
        if index.is_multiple_of(self.every) || tracking.closes_loop {
            events.push(Event::Features {
                image: image.clone(),
                groups: groups.map(|(name, color, pixels)| (name, color, pixels.clone())).to_vec(),
            });
            events.extend(map_events(slam));
        }
        events.iter().try_for_each(|event| self.loggers.log(Moment::Frame(index as u64), event))
    }

    pub fn finish(&mut self, index: usize, slam: &Slam) -> Result<()> {
        map_events(slam).iter().try_for_each(|event| self.loggers.log(Moment::Frame(index as u64), event))?;
        self.loggers.flush()
    }
}

fn map_events(slam: &Slam) -> [Event; 2] {
    let position = |pose: Pose| Point3::from(pose.translation.vector.cast());
    let keyframes = Event::Keyframes {
        poses: slam.pose_graph().vertices.iter().map(|vertex| vertex.pose).collect(),
        landmarks: slam.landmarks(),
        loops: slam.loops().iter().map(|closed| closed.poses.map(position)).collect(),
    };
    [
        keyframes,
        Event::Path {
            positions: slam.trajectory().into_iter().map(|(_, pose)| position(pose)).collect(),
            up: Up::MinusY,
        },
    ]
}

pub fn dot(picture: &mut RgbImage, pixel: [f32; 2], color: [u8; 3]) {
    let [x, y] = pixel.map(|place| (place - 0.5) as u32);
    for step in 0..9 {
        picture.get_pixel_mut_checked(x + step % 3, y + step / 3).into_iter().for_each(|pixel| *pixel = Rgb(color));
    }
}
