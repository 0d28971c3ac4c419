//! ROS 2 messages as the live robot gets them, and their conversions. The first byte picks the type.

use anyhow::{Context, Result};
use noctule_data::ros::*;
use noctule_geometry::Pose;

use crate::Other;
use crate::samples::bags::{depth_camera, lidar, rig};

type Reader = fn(&[u8]) -> Result<()>;

const READERS: [(&str, Reader); 9] = [
    (Image::TYPE, |bytes| use_picture(&Picture::Raw(Image::decode(bytes)?))),
    (CompressedImage::TYPE, |bytes| use_picture(&Picture::Compressed(CompressedImage::decode(bytes)?))),
    (PointCloud2::TYPE, |bytes| PointCloud2::decode(bytes)?.points().map(drop)),
    (CameraInfo::TYPE, |bytes| {
        let info = CameraInfo::decode(bytes)?;
        ["/image", "/image_rect"]
            .iter()
            .flat_map(|topic| info.camera(topic))
            .for_each(|camera| _ = camera.ray([0.0; 2]));
        Ok(())
    }),
    (TfMessage::TYPE, |bytes| use_links(&TfMessage::decode(bytes)?.transforms)),
    (Odometry::TYPE, |bytes| use_links(&[Odometry::decode(bytes)?.transform()])),
    (Imu::TYPE, |bytes| Imu::decode(bytes).map(|imu| _ = imu.sample())),
    (NavSatFix::TYPE, |bytes| {
        let fix = NavSatFix::decode(bytes)?.fix().context("there is no fix")?;
        assert!(fix.deviation_m.iter().all(|deviation_m| deviation_m.is_normal()));
        Ok(())
    }),
    (PoseStamped::TYPE, |bytes| PoseStamped::decode(bytes)?.pose.pose().map(|pose| assert_finite(&pose))),
];

pub const CASES: &[Other] = &[Other {
    name: "messages",
    seeds: |folder| {
        std::fs::create_dir(folder.join("d"))?;
        crate::samples::write_depth(&folder.join("d/a.png"))?;
        let data = [vec![0x40; 12], std::fs::read(folder.join("d/a.png"))?].concat();
        let depths = CompressedImage { format: "32FC1; compressedDepth".to_owned(), data, ..Default::default() };
        let goal = PoseStamped { pose: Placement::of(&Pose::identity()), ..Default::default() };
        let others = vec![("", CompressedImage::TYPE, depths.encode()?), ("", PoseStamped::TYPE, goal.encode()?)];
        let seed = |(_, type_name, message): (_, _, Vec<u8>)| {
            Some([vec![READERS.iter().position(|(known, _)| *known == type_name)? as u8], message].concat())
        };
        Ok([depth_camera(), lidar(), rig(), others].concat().into_iter().filter_map(seed).collect())
    },
    read: |_, input| {
        let (choice, message) = input.split_first().context("it is empty")?;
        READERS[usize::from(*choice) % READERS.len()].1(message)
    },
}];

fn use_picture(picture: &Picture) -> Result<()> {
    let depths = picture.depths().map(|([width, height], depths)| assert_eq!(depths.len(), width * height));
    picture.rgb().map(drop).or(depths)
}

fn use_links(links: &[TransformStamped]) -> Result<()> {
    let mut tree = Transforms::keeping_recent();
    for (link, other) in links.iter().zip(links.iter().rev()) {
        tree.add(link, link.header.stamp.sec == 0)?;
        let (from, to) = (&link.child_frame_id, &other.header.frame_id);
        let poses = [tree.at(1.0, from, to), tree.latest(to, from).map(|(_, pose)| pose)];
        poses.iter().flatten().for_each(assert_finite);
        tree.root_of(from)?;
    }
    Ok(())
}

fn assert_finite(pose: &Pose) {
    assert!(pose.to_matrix().iter().all(|value| value.is_finite()), "{pose}");
}
