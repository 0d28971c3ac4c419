//! Bags that the `mcap` crate, rosbag2 and `rosbags` have written.

use std::collections::BTreeMap;
use std::path::PathBuf;

use mcap::{Compression, WriteOptions};
use noctule_data::ros::*;
use noctule_data::{Sequence, SequenceOptions};
use noctule_geometry::{Pose, Ranges};

use crate::real_data;

/// A camera that moves 1 cm a frame towards a wall, once for each of the topics.
fn write_bag(path: PathBuf, options: WriteOptions, (topics, frames): (&[&str], std::ops::Range<u16>)) -> PathBuf {
    fn put<M: Message>(writer: &mut mcap::Writer<std::fs::File>, topic: &str, time_s: f64, message: &M) {
        let schema = writer.add_schema(M::TYPE, "ros2msg", b"").unwrap();
        let (channel_id, time_ns) =
            (writer.add_channel(schema, topic, "cdr", &BTreeMap::new()).unwrap(), (time_s * 1e9) as u64);
        let header = mcap::records::MessageHeader { channel_id, sequence: 0, log_time: time_ns, publish_time: time_ns };
        writer.write_to_known_channel(&header, &message.encode().unwrap()).unwrap();
    }
    let mut writer = options.chunk_size(Some(500)).create(std::fs::File::create(&path).unwrap()).unwrap();
    for (frame, time_s) in frames.map(|frame| (frame, 1.0 + f64::from(frame) / 8.0)) {
        let (header, transform) =
            (Header::new(time_s, "camera"), Placement::of(&Pose::translation(0.0, 0.0, f64::from(frame) / 100.0)));
        let link =
            TransformStamped { header: Header::new(time_s, "odom"), child_frame_id: "camera".to_owned(), transform };
        let (odometry, topics): (Vec<&str>, Vec<&str>) = topics.iter().partition(|topic| topic.starts_with("/odom"));
        for (drift_m, topic) in (0..).zip(&odometry) {
            let mut message =
                Odometry { header: link.header.clone(), pose: link.transform.clone(), ..Default::default() };
            (message.child_frame_id, message.pose.position[2]) =
                ("camera".to_owned(), message.pose.position[2] + f64::from(drift_m));
            put(&mut writer, topic, time_s, &message);
        }
        if odometry.is_empty() {
            put(&mut writer, "/tf", time_s, &TfMessage { transforms: vec![link] });
        }
        let k = [4.0, 0.0, 1.5, 0.0, 4.0, 1.0, 0.0, 0.0, 1.0];
        put(
            &mut writer,
            "/camera_info",
            time_s,
            &CameraInfo { header: header.clone(), width: 4, height: 3, k, ..Default::default() },
        );
        let (encoding, data) = ("16UC1".to_owned(), (2000 - 10 * frame).to_le_bytes().repeat(12));
        let image = Image { header, width: 4, height: 3, step: 8, encoding, data, is_bigendian: 0 };
        topics.iter().for_each(|topic| put(&mut writer, topic, time_s, &image));
    }
    writer.finish().unwrap();
    path
}

/// For each frame, where the wall is along the world's z.
fn walls_m(path: &std::path::Path, options: &SequenceOptions) -> Result<Vec<f32>, String> {
    let read = || {
        let sequence = Sequence::open(path, options)?;
        let wall_m = |index| {
            let frame = sequence.frame(index)?;
            let Ranges::Depth(depth) = frame.ranges else { panic!("these are depth images") };
            anyhow::Ok(((depth.depths_m()[5] + frame.sensor_to_world.translation.z as f32) * 1e4).round() / 1e4)
        };
        (0..sequence.frame_count()).map(wall_m).collect::<anyhow::Result<_>>()
    };
    read().map_err(|error| format!("{error:#}"))
}

#[test]
fn every_packing_and_a_split_bag_read_alike() {
    let (folder, plain) = (tempfile::tempdir().unwrap(), SequenceOptions::default());
    let packed = |compression| WriteOptions::new().compression(compression);
    let all =
        [packed(None), packed(Some(Compression::Zstd)), packed(Some(Compression::Lz4)), packed(None).use_chunks(false)];
    for (part, options) in (0..).zip(all) {
        let bag = write_bag(
            folder.path().join(format!("bag_{}.MCAP", 8 + part)),
            options,
            (&["/depth"], 2 * part..2 * part + 2),
        );
        assert_eq!(walls_m(&bag, &plain), Ok(vec![2.0; 2]));
    }
    std::fs::write(folder.path().join("metadata.yaml"), "").unwrap();
    assert_eq!(walls_m(folder.path(), &plain), Ok(vec![2.0; 8]));
}

#[test]
fn a_cut_bag_is_read_as_far_as_it_goes_and_a_damaged_one_never_misread() {
    let (folder, plain) = (tempfile::tempdir().unwrap(), SequenceOptions::default());
    let path = write_bag(folder.path().join("a.mcap"), WriteOptions::new().compression(None), (&["/depth"], 0..6));
    let whole = std::fs::read(&path).unwrap();
    std::fs::write(&path, &whole[..whole.len() / 2]).unwrap();
    let sequence = Sequence::open(&path, &plain).unwrap();
    assert!((1..6).contains(&sequence.frame_count()) && sequence.notes()[0].contains("ends early"));
    let mut refusals = 0;
    for place in (0..whole.len()).step_by(7) {
        let mut damaged = whole.clone();
        damaged[place] ^= 0x55;
        std::fs::write(&path, damaged).unwrap();
        match walls_m(&path, &plain) {
            Ok(walls_m) => assert!(walls_m.iter().all(|wall_m| *wall_m == 2.0), "byte {place}"),
            Err(error) => refusals += usize::from(error.contains("a.mcap")),
        }
    }
    assert!(refusals > 200);
}

#[test]
fn a_choice_of_topics_or_frames_is_asked_for_and_checked() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), SequenceOptions::default());
    let bag = write_bag(folder.path().join("a.mcap"), WriteOptions::new(), (&["/front", "/rear"], 0..3));
    assert!(walls_m(&bag, &options).unwrap_err().contains("(/front, /rear)"));
    options.bag.topics = vec!["reer".to_owned()];
    assert!(walls_m(&bag, &options).unwrap_err().contains("/rear"));
    options.bag.topics = vec!["rear".to_owned()];
    assert_eq!(walls_m(&bag, &options), Ok(vec![2.0; 3]));
    options.bag.world_frame = Some("map".to_owned());
    assert!(walls_m(&bag, &options).unwrap_err().contains("[camera in odom] and [map]"));
    assert!(walls_m(&folder.path().join("old.db3"), &options).unwrap_err().contains("ros2 bag convert"));
}

#[test]
fn messages_of_real_bags_are_read_to_their_ends() {
    fn returns<M: Message>(topic: &Topic, bytes: &[u8]) -> Option<bool> {
        // A writer may pad a message's end, and need not clear the padding within it.
        let again = (topic.type_name == M::TYPE).then(|| M::decode(bytes).unwrap().encode().unwrap())?;
        Some((again.len()..again.len() + 4).contains(&bytes.len()))
    }
    let Some(root) = real_data("rosbag2") else { return };
    let checks = [
        returns::<Image>,
        returns::<CompressedImage>,
        returns::<CameraInfo>,
        returns::<PointCloud2>,
        returns::<Imu>,
        returns::<NavSatFix>,
        returns::<Odometry>,
        returns::<TfMessage>,
        returns::<PoseStamped>,
        returns::<Twist>,
        returns::<TwistStamped>,
        returns::<Path>,
        returns::<OccupancyGrid>,
        returns::<Text>,
        returns::<Flag>,
    ];
    let mut kinds = std::collections::BTreeSet::new();
    for name in ["nav2_turtlebot.mcap", "synthetic_all_types/test_bag_mcap"] {
        let bag = Bag::open(&root.join(name), |topic, _, bytes| {
            let verdict = checks.iter().find_map(|check| check(topic, bytes));
            assert_ne!(verdict, Some(false), "{topic:?}");
            kinds.extend(verdict.map(|_| topic.type_name.clone()));
            Ok(false)
        });
        assert!(bag.unwrap().notes().is_empty());
    }
    assert!(kinds.len() >= 12, "{kinds:?}");
    let error = walls_m(&root.join("nav2_turtlebot.mcap"), &SequenceOptions::default()).unwrap_err();
    assert!(error.contains("no depth images") && error.contains("nav_msgs/msg/Odometry"), "{error}");
}

#[test]
fn two_odometries_are_never_mixed() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), SequenceOptions::default());
    let bag =
        write_bag(folder.path().join("a.mcap"), WriteOptions::new(), (&["/depth", "/odom", "/odom_filtered"], 0..3));
    assert!(walls_m(&bag, &options).unwrap_err().contains("/odom and /odom_filtered both move `camera`"));
    options.bag.topics = vec!["/depth".to_owned(), "/odom_filtered".to_owned()];
    assert_eq!(walls_m(&bag, &options), Ok(vec![3.0; 3]));
}
