//! ROS 2 messages, and what they mean. Bags and the live robot share all of it.
#![allow(missing_docs)]

mod camera;
mod cloud;
mod messages;
mod picture;
mod transforms;

pub use camera::{USUAL_IMU_NOISE, info_topic_of, pixel_index, rig_of};
pub use messages::*;
pub use picture::Picture;
pub use transforms::{Transforms, frame_name};

pub use crate::bag::{Bag, Entry, Topic};
pub use crate::sequence::MOST_APART_S;
