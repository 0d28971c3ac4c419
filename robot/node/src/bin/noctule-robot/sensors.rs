//! The range sensor's readings and the cameras' pictures, and which of them belong together.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::{Context, Result};
use noctule_data::ros::{CameraInfo, MOST_APART_S, Picture, PointCloud2, Transforms, frame_name};
use noctule_geometry::{DepthImage, Pinhole, Point3, Pose, Ranges, RigCamera};

use crate::config::Topics;
use crate::input::Camera;

/// A frame waits this long for its pose and for the pictures that go with it.
pub const PATIENCE_S: f64 = 0.3;
/// That many frames of a fast camera.
pub const MOST_WAITING: usize = 20;
/// With the motion between the two taken out, a camera need not be in step with the range sensor.
const MOST_COMPENSATED_S: f64 = 0.06;

/// A message, and the robot's time at its arrival.
pub struct Arrived<T> {
    pub at_s: f64,
    pub message: Arc<T>,
}

pub struct Reading {
    pub time_s: f64,
    pub frame: String,
    pub ranges: Ranges,
}

/// How a reading's returns appear in a picture.
pub enum Mount {
    /// Pixel for pixel.
    Aligned,
    /// Through this camera, after this motion from the range sensor's frame to its own.
    Projected(Box<RigCamera>, Pose),
}

pub struct Sensors<'a> {
    topics: &'a Topics,
    /// By camera.
    infos: [Option<CameraInfo>; 3],
    pictures: [VecDeque<Arrived<Picture>>; 3],
}

impl<'a> Sensors<'a> {
    pub fn new(topics: &'a Topics) -> Self {
        Self { topics, infos: Default::default(), pictures: Default::default() }
    }

    pub fn set_info(&mut self, camera: Camera, info: CameraInfo) {
        self.infos[camera as usize] = Some(info);
    }

    /// With the camera's image topic.
    pub fn info(&self, camera: Camera) -> Result<(&'a str, &CameraInfo)> {
        let (images, infos) = self.topics_of(camera);
        Ok((
            images,
            self.infos[camera as usize].as_ref().with_context(|| format!("no CameraInfo has come on {infos}"))?,
        ))
    }

    pub fn calibration(&self, camera: Camera, size: [usize; 2]) -> Result<RigCamera> {
        self.info(camera).and_then(|(topic, info)| info.camera_for(topic, size).with_context(|| topic.to_owned()))
    }

    pub fn depth_reading(&self, picture: &Picture) -> Result<Reading> {
        let (size, mut depths) = picture.depths().with_context(|| self.topics.depth.clone())?;
        let units_per_m = picture.depth_units_per_m().unwrap_or(1.0) as f32;
        depths.iter_mut().for_each(|depth| *depth /= units_per_m);
        let image = DepthImage::new(self.calibration(Camera::Depth, size)?.pinhole, size, depths)
            .context("the image is empty")?;
        let header = picture.header();
        Ok(Reading { time_s: header.time_s(), frame: header.frame_id.clone(), ranges: Ranges::Depth(image) })
    }

    pub fn scan_reading(&self, scan: &PointCloud2) -> Result<Reading> {
        let ranges = Ranges::Points(scan.points().with_context(|| self.topics.scan.clone())?);
        Ok(Reading { time_s: scan.header.time_s(), frame: scan.header.frame_id.clone(), ranges })
    }

    pub fn keep(&mut self, camera: Camera, picture: Arrived<Picture>) {
        let held = &mut self.pictures[camera as usize];
        held.retain(|other| (picture.at_s - other.at_s).abs() <= 2.0 * PATIENCE_S);
        held.drain(..held.len().saturating_sub(MOST_WAITING - 1));
        held.push_back(picture);
    }

    /// Whether no picture is still to come that would be nearer to this time.
    pub fn has_reached(&self, camera: Camera, time_s: f64) -> bool {
        let newest = self.pictures[camera as usize].back();
        self.topics_of(camera).0.is_empty()
            || newest.is_some_and(|newest| newest.message.header().time_s() >= time_s - 1e-3)
    }

    /// The picture that was taken with something at this time.
    pub fn taken_with(&self, camera: Camera, time_s: f64) -> Option<Arc<Picture>> {
        self.nearest(camera, time_s, MOST_APART_S)
    }

    /// The time of a reading's colour image, if the motion between the two cannot be neglected.
    pub fn distant_color_s(&self, time_s: f64) -> Option<f64> {
        let color_s = self.nearest(Camera::Color, time_s, MOST_COMPENSATED_S)?.header().time_s();
        ((color_s - time_s).abs() >= MOST_APART_S).then_some(color_s)
    }

    /// The colour image for a reading, and how the two fit.
    pub fn color_for(
        &self,
        reading: &Reading,
        (transforms, world): (&Transforms, &str),
    ) -> Option<(Arc<Picture>, Result<Mount>)> {
        let picture = self.nearest(Camera::Color, reading.time_s, MOST_COMPENSATED_S)?;
        let (frame, time_s) = (frame_name(&picture.header().frame_id), picture.header().time_s());
        let (apart_s, camera) =
            ((time_s - reading.time_s).abs(), self.info(Camera::Color).and_then(|(topic, info)| info.camera(topic)));
        if let Ranges::Depth(depth) = &reading.ranges
            && frame == frame_name(&reading.frame)
            && apart_s < MOST_APART_S
            && camera.as_ref().map_or(true, |camera| camera.size == depth.size())
        {
            return Some((picture, Ok(Mount::Aligned)));
        }
        let through_world =
            || anyhow::Ok(transforms.at(time_s, world, frame)? * transforms.at(reading.time_s, &reading.frame, world)?);
        let motion = match (apart_s > 0.0).then(through_world) {
            Some(Ok(motion)) => Ok(motion),
            Some(Err(_)) if apart_s >= MOST_APART_S => return None,
            _ => transforms.at(reading.time_s, &reading.frame, frame),
        };
        let mount = camera.and_then(|camera| Ok(Mount::Projected(camera.into(), motion?)));
        Some((picture, mount))
    }

    fn nearest(&self, camera: Camera, time_s: f64, within_s: f64) -> Option<Arc<Picture>> {
        let apart_s = |picture: &&Arc<Picture>| (picture.header().time_s() - time_s).abs();
        let near = self.pictures[camera as usize]
            .iter()
            .map(|held| &held.message)
            .filter(|picture| apart_s(picture) < within_s);
        near.min_by(|a, b| apart_s(a).total_cmp(&apart_s(b))).cloned()
    }

    fn topics_of(&self, camera: Camera) -> (&'a str, &'a str) {
        match camera {
            Camera::Depth => (&self.topics.depth, &self.topics.depth_info),
            Camera::Color => (&self.topics.color, &self.topics.color_info),
            Camera::Right => (&self.topics.right, &self.topics.right_info),
        }
    }
}

impl Reading {
    /// Each point or pixel in the sensor's frame, if it has a return.
    pub fn returns(&self) -> impl Iterator<Item = Option<Point3<f32>>> {
        (0..self.ranges.count()).map(|index| match &self.ranges {
            Ranges::Points(points) => Some(points[index]),
            Ranges::Depth(image) => {
                let (depth_m, width) = (image.depths_m()[index], image.size()[0]);
                DepthImage::is_return(depth_m)
                    .then(|| (image.camera().ray([index % width, index / width]).cast() * depth_m).into())
            }
        })
    }

    /// With a depth image's rays up to `spacing_rad` apart, and without the points that hit the robot itself: a ball in
    /// the sensor's frame.
    pub fn for_planning(&self, spacing_rad: f64, (centre, radius_m): (Point3<f32>, f32)) -> Ranges {
        match &self.ranges {
            Ranges::Points(points) => {
                Ranges::Points(points.iter().copied().filter(|point| (point - centre).norm() > radius_m).collect())
            }
            Ranges::Depth(image) => Ranges::Depth(thinned(image, spacing_rad).unwrap_or_else(|| image.clone())),
        }
    }
}

/// The middle pixel of each block. Where that has no return, the nearest that the block has, since a hole clears space.
fn thinned(image: &DepthImage, spacing_rad: f64) -> Option<DepthImage> {
    let ([width, height], Pinhole { focal_length, principal_point }) = (image.size(), *image.camera());
    let step = ((focal_length[0].min(focal_length[1]) * spacing_rad) as usize).max(1);
    let depth_at = |x: usize, y: usize| image.depths_m()[y * width + x];
    let (size, middle) = ([width / step, height / step], step / 2);
    let depths_m = (0..size[0] * size[1]).map(|index| {
        let (x, y) = (index % size[0] * step, index / size[0] * step);
        let block = (0..step * step).map(|place| depth_at(x + place % step, y + place / step));
        Some(depth_at(x + middle, y + middle))
            .filter(|depth_m| DepthImage::is_return(*depth_m))
            .or_else(|| block.filter(|depth_m| DepthImage::is_return(*depth_m)).reduce(f32::min))
            .unwrap_or(0.0)
    });
    let camera = Pinhole {
        focal_length: focal_length.map(|length| length / step as f64),
        principal_point: principal_point.map(|place| (place - middle as f64) / step as f64),
    };
    DepthImage::new(camera, size, depths_m.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_points_where_they_are_and_fills_holes() {
        let (size, camera) = ([640, 480], Pinhole::from_field_of_view([640, 480], 1.4));
        // A plane that slants both ways, with every pixel of one column missing.
        let slant = noctule_geometry::Vector3::<f64>::new(0.3, 0.5, 1.0);
        let depth_m = |index: usize| 2.0 / camera.ray([index % 640, index / 640]).dot(&slant) as f32;
        let depths_m = (0..640 * 480).map(|index| if index % 640 == 2 { 0.0 } else { depth_m(index) });
        let ranges = Ranges::Depth(DepthImage::new(camera, size, depths_m.collect()).unwrap());
        let mut reading = Reading { time_s: 0.0, frame: String::new(), ranges };
        reading.ranges = reading.for_planning(0.011, (Point3::origin(), 0.2));
        assert_eq!(reading.ranges.count(), 160 * 120);
        for (index, point) in reading.returns().enumerate() {
            let off_plane_m = (point.unwrap().coords.dot(&slant.cast()) - 2.0).abs();
            assert!(off_plane_m < if index % 160 == 0 { 0.03 } else { 1e-5 }, "{index}: {off_plane_m}");
        }
    }
}
