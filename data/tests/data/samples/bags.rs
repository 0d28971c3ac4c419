//! The smallest bags that hold each kind of message: no index, no checksums, no summary.

use std::io::{Cursor, Write};

use noctule_data::ros::*;
use noctule_geometry::{Point3, Pose};

/// A topic, its type, and a message.
pub type Recorded = (&'static str, &'static str, Vec<u8>);

fn recorded<M: Message>(topic: &'static str, message: M) -> Recorded {
    (topic, M::TYPE, message.encode().unwrap())
}

fn link(time_s: f64, [child, parent]: [&str; 2], x_m: f64) -> TransformStamped {
    let transform = Placement::of(&Pose::translation(x_m, 0.0, 0.0));
    TransformStamped { header: Header::new(time_s, parent), child_frame_id: child.to_owned(), transform }
}

fn image(frame: &str, encoding: &str, bytes_per_pixel: u32) -> Image {
    let (header, encoding, data) =
        (Header::new(1.0, frame), encoding.to_owned(), vec![9; 8 * bytes_per_pixel as usize]);
    Image { header, width: 4, height: 2, step: 4 * bytes_per_pixel, encoding, data, is_bigendian: 0 }
}

fn info(frame: &str, baseline_m: f64) -> CameraInfo {
    let k = [4.0, 0.0, 1.5, 0.0, 4.0, 0.5, 0.0, 0.0, 1.0];
    let p = [4.0, 0.0, 1.5, -4.0 * baseline_m, 0.0, 4.0, 0.5, 0.0, 0.0, 0.0, 1.0, 0.0];
    CameraInfo { header: Header::new(1.0, frame), width: 4, height: 2, k, p, d: vec![0.0; 5], ..Default::default() }
}

pub fn depth_camera() -> Vec<Recorded> {
    let moving = vec![link(0.5, ["d", "odom"], 0.0), link(1.5, ["d", "odom"], 1.0)];
    vec![
        recorded("/tf", TfMessage { transforms: moving }),
        recorded("/tf_static", TfMessage { transforms: vec![link(0.0, ["c", "d"], 0.25)] }),
        recorded("/depth/image", image("d", "16UC1", 2)),
        recorded("/depth/camera_info", info("d", 0.0)),
        recorded("/color/image", image("c", "bayer_rggb8", 1)),
        recorded("/color/camera_info", info("c", 0.0)),
    ]
}

pub fn lidar() -> Vec<Recorded> {
    let TransformStamped { header, child_frame_id, transform: pose } = link(1.0, ["l", "odom"], 2.0);
    let points = [(Point3::new(0.5, 0.0, 4.0), [0; 3], 0)].into_iter();
    let mut png = Cursor::new(Vec::new());
    image::RgbImage::new(4, 2).write_to(&mut png, image::ImageFormat::Png).unwrap();
    let picture = CompressedImage { header: Header::new(1.0, "l"), format: "png".to_owned(), data: png.into_inner() };
    vec![
        recorded("/odom", Odometry { header, child_frame_id, pose, ..Default::default() }),
        recorded("/points", PointCloud2::labelled(Header::new(1.0, "l"), points)),
        recorded("/image/compressed", picture),
        recorded("/camera_info", info("l", 0.0)),
    ]
}

pub fn rig() -> Vec<Recorded> {
    let header = Header::new(1.0, "c");
    let fix =
        NavSatFix { latitude: 47.4, position_covariance: [1.0; 9], position_covariance_type: 2, ..Default::default() };
    vec![
        recorded("/left/image_rect", image("c", "mono8", 1)),
        recorded("/left/camera_info", info("c", 0.0)),
        recorded("/right/image_rect", image("c", "yuyv", 2)),
        recorded("/right/camera_info", info("c", 0.25)),
        recorded("/imu", Imu { header: header.clone(), linear_acceleration: [0.0, 0.0, 9.8], ..Default::default() }),
        recorded("/fix", NavSatFix { header, ..fix }),
    ]
}

pub fn record(kind: u8, fields: &[&[u8]]) -> Vec<u8> {
    let content = fields.concat();
    [&[kind], &(content.len() as u64).to_le_bytes()[..], &content].concat()
}

fn name(text: &str) -> Vec<u8> {
    [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()
}

/// `length` is that of its records once they are unpacked.
pub fn chunk(compression: &str, length: usize, packed: &[u8]) -> Vec<u8> {
    let [length, packed_length] = [length, packed.len()].map(|length| (length as u64).to_le_bytes());
    record(6, &[&[0; 16], &length, &[0; 4], &name(compression), &packed_length, packed])
}

pub fn bag_of(records: &[u8]) -> Vec<u8> {
    [b"\x89MCAP0\r\n", records, &record(15, &[&[0; 4]])].concat()
}

/// Without a compression, it has no chunk.
pub fn bag(messages: &[Recorded], compression: Option<&str>) -> Vec<u8> {
    let mut records = Vec::new();
    for (id, (topic, type_name, message)) in (1..).map(u16::to_le_bytes).zip(messages) {
        records.extend(record(3, &[&id, &name(type_name), &name("ros2msg"), &[0; 4]]));
        records.extend(record(4, &[&id, &id, &name(topic), &name("cdr"), &[0; 4]]));
        records.extend(record(5, &[&id, &[0; 20], message]));
    }
    let packed = match compression {
        None => return bag_of(&records),
        Some("zstd") => ruzstd::encoding::compress_to_vec(&records[..], ruzstd::encoding::CompressionLevel::Fastest),
        Some(_) => {
            let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
            encoder.write_all(&records).unwrap();
            encoder.finish().unwrap()
        }
    };
    bag_of(&chunk(compression.unwrap_or_default(), records.len(), &packed))
}
