//! Messages' encodings and layouts, and TF.

use std::f64::consts::FRAC_PI_2;

use noctule_data::ros::*;
use noctule_geometry::{Point3, Pose, Vector3};

fn picture(encoding: &str, [width, height]: [u32; 2], data: &[u8]) -> Picture {
    let (step, encoding) = (data.len() as u32 / height, encoding.to_owned());
    Picture::Raw(Image { width, height, step, encoding, data: data.to_vec(), ..Image::default() })
}

#[test]
fn a_header_has_the_bytes_of_cdr_in_either_order() {
    let header = Header::new(258.5, "ab");
    let little = [0, 1, 0, 0, 2, 1, 0, 0, 0x00, 0x65, 0xCD, 0x1D, 3, 0, 0, 0, b'a', b'b', 0];
    let big = [0, 0, 0, 0, 0, 0, 1, 2, 0x1D, 0xCD, 0x65, 0x00, 0, 0, 0, 3, b'a', b'b', 0];
    assert_eq!(header.encode().unwrap(), little);
    assert_eq!(Header::decode(&big).unwrap(), header);
    assert!((0..big.len()).all(|length| Header::decode(&big[..length]).is_err()));
}

#[test]
fn every_encoding_gives_the_same_red() {
    let rows: [(&str, &[u8]); 9] = [
        ("rgb8", &[255, 0, 0, 255, 0, 0, 9]),
        ("BGR8", &[0, 0, 255, 0, 0, 255]),
        ("rgba8", &[255, 0, 0, 7, 255, 0, 0, 7]),
        ("bgra8", &[0, 0, 255, 7, 0, 0, 255, 7, 9, 9]),
        ("rgb16", &[0, 255, 9, 0, 9, 0, 0, 255, 9, 0, 9, 0]),
        ("bgr16", &[9, 0, 9, 0, 0, 255, 9, 0, 9, 0, 0, 255]),
        // BT.601's red is Y = 81.5, U = 90 and V = 240.
        ("yuv422", &[90, 82, 240, 82]),
        ("yuyv", &[82, 90, 82, 240]),
        ("8UC3", &[0, 0, 255, 0, 0, 255]),
    ];
    for (encoding, row) in rows {
        let image = picture(encoding, [2, 2], &row.repeat(2)).rgb().unwrap();
        assert!(image.pixels().all(|pixel| pixel[0] == 255 && pixel[1] <= 1 && pixel[2] <= 1), "{encoding}: {image:?}");
    }
    for order in ["rggb", "grbg", "gbrg", "bggr"] {
        let value = |place: usize| [200, 100, 30]["rgb".find(&order[place / 4 % 2 * 2 + place % 2..][..1]).unwrap()];
        let image = picture(&format!("bayer_{order}8"), [4, 4], &Vec::from_iter((0..16).map(value))).rgb().unwrap();
        assert!(image.pixels().all(|pixel| pixel.0 == [200, 100, 30]), "{order}");
    }
    assert!(picture("nv21", [2, 2], &[0; 6]).rgb().unwrap_err().to_string().contains("give rgb8"));
    assert!(picture("rgb8", [2, 2], &[0; 10]).rgb().unwrap_err().to_string().contains("cannot hold"));
}

#[test]
fn depths_come_from_integers_floats_and_compressed_inverses() {
    assert_eq!(picture("16UC1", [2, 1], &[0xE8, 3, 0, 0, 9]).depths().unwrap(), ([2, 1], vec![1000.0, 0.0]));
    let floats = picture("32FC1", [3, 1], [1.5, f32::NAN, f32::INFINITY].map(f32::to_le_bytes).as_flattened());
    assert_eq!((floats.depths().unwrap().1, floats.depth_units_per_m()), (vec![1.5, 0.0, 0.0], Some(1.0)));

    let mut png = std::io::Cursor::new(Vec::new());
    let stored = image::ImageBuffer::<image::Luma<u16>, _>::from_raw(2, 1, vec![4041, 0]).unwrap();
    stored.write_to(&mut png, image::ImageFormat::Png).unwrap();
    let data = [[0.0, 10100.0, -1009.0].map(f32::to_le_bytes).as_flattened(), png.get_ref()].concat();
    for (format, expected) in [("16UC1; compressedDepth png", 4041.0), ("32FC1; compressedDepth", 2.0)] {
        let message = CompressedImage { format: format.to_owned(), data: data.clone(), ..Default::default() };
        assert_eq!(Picture::Compressed(message).depths().unwrap().1, [expected, 0.0]);
    }
}

#[test]
fn an_organised_cloud_loses_its_padding_and_its_missing_returns() {
    let points = [[1.0, 2.0, 3.0], [f32::NAN; 3], [0.0; 3], [4.0, 5.0, 6.0]].map(Point3::from);
    let mut cloud = PointCloud2::labelled(Header::default(), points.into_iter().map(|point| (point, [1, 2, 3], 4)));
    cloud.data.splice(40..40, [0x7F; 7]);
    (cloud.width, cloud.height, cloud.row_step) = (2, 2, 47);
    cloud.fields.reverse();
    assert_eq!(cloud.points().unwrap(), [points[0], points[3]]);
    cloud.height = 3;
    assert!(cloud.points().unwrap_err().to_string().contains("cannot hold"));
    cloud.fields.pop();
    assert!(cloud.points().unwrap_err().to_string().contains("no field `x`"));
}

#[test]
fn a_calibration_follows_the_topic_the_binning_and_the_crop() {
    let mut info =
        CameraInfo { width: 640, height: 480, d: vec![0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], ..Default::default() };
    assert!(info.camera("/image_raw").unwrap_err().to_string().contains("not calibrated"));
    ([info.k[0], info.k[4], info.k[2], info.k[5]], [info.p[0], info.p[5], info.p[2], info.p[6]]) =
        ([500.0, 500.0, 319.5, 239.5], [400.0, 400.0, 300.0, 200.0]);
    let [raw, rectified] =
        ["/correct/image_raw", "/left/image_rect_color/compressed"].map(|topic| info.camera(topic).unwrap());
    assert_eq!((raw.pinhole.focal_length[0], raw.distortion.0[0]), (500.0, 0.1));
    assert_eq!((rectified.pinhole.focal_length[0], rectified.distortion.0[0]), (400.0, 0.0));
    (info.binning, info.roi) =
        ([2, 2], Region { x_offset: 160, y_offset: 120, width: 320, height: 240, do_rectify: false });
    let small = info.camera_for("/image_raw", [160, 120]).unwrap().pinhole;
    assert_eq!((small.focal_length, small.principal_point), ([250.0; 2], [79.5, 59.5]));
    assert!(info.camera_for("/image_raw", [640, 480]).is_err());
    info.distortion_model = "equidistant".to_owned();
    assert!(info.camera("/image_raw").unwrap_err().to_string().contains("rectified topic"));
    assert_eq!(info_topic_of("/left/image_rect/compressed"), "/left/camera_info");
}

#[test]
fn tf_interpolates_crosses_branches_and_says_what_is_missing() {
    let mut tree = Transforms::keeping_recent();
    tree.set(("base", "odom"), (2.0, Pose::new(Vector3::x() * 4.0, Vector3::z() * 2.0 * 1.2)), false).unwrap();
    tree.set(("base", "odom"), (1.0, Pose::new(Vector3::x() * 2.0, Vector3::z() * 2.0 * (FRAC_PI_2 - 1.2))), false)
        .unwrap();
    tree.set(("camera", "base"), (0.0, Pose::translation(1.0, 0.0, 0.0)), true).unwrap();
    tree.set(("dock", "odom"), (0.0, Pose::translation(0.0, 0.0, 5.0)), true).unwrap();
    // Half way, the base is at x = 3 and faces along y.
    let pose = tree.at(1.5, "/camera", "dock").unwrap();
    assert!((pose * Point3::origin() - Point3::new(3.0, 1.0, -5.0)).norm() < 1e-12);
    assert!((tree.at(1.5, "dock", "camera").unwrap() * pose).translation.vector.norm() < 1e-12);
    assert_eq!((tree.latest("camera", "dock").unwrap().0, tree.root_of("camera").unwrap()), (2.0, "odom"));
    assert!(tree.at(2.1, "camera", "odom").unwrap_err().to_string().contains("from 1.000 s to 2.000 s"));
    assert!(tree.at(1.5, "camera", "map").unwrap_err().to_string().contains("[camera in base in odom]"));
    tree.set(("base", "odom"), (30.0, Pose::identity()), false).unwrap();
    assert!(tree.at(2.0, "camera", "odom").is_err());
    tree.set(("odom", "camera"), (0.0, Pose::identity()), true).unwrap();
    assert!(tree.at(30.0, "camera", "odom").unwrap_err().to_string().contains("circle"));
}

#[test]
fn long_lists_and_names_are_refused() {
    let decoded =
        |count| TfMessage::decode(&TfMessage { transforms: vec![Default::default(); count] }.encode().unwrap());
    assert_eq!(decoded(4096).unwrap().transforms.len(), 4096);
    assert!(format!("{:#}", decoded(4097).unwrap_err()).contains("at most 4096"));
    assert!(Transforms::keeping_all().set((&"a".repeat(257), "b"), (0.0, Pose::identity()), true).is_err());
}

#[test]
fn a_fix_has_its_stated_deviations_or_the_usual_ones() {
    let mut message = NavSatFix { latitude: 45.0, longitude: -90.0, altitude: 7.0, ..Default::default() };
    message.position_covariance = [4.0, 0.0, 0.0, 0.0, 9.0, 0.0, 0.0, 0.0, 25.0];
    assert_eq!(message.fix().unwrap().deviation_m, [2.0, 4.0]);
    message.position_covariance_type = 2;
    let fix = message.fix().unwrap();
    assert_eq!((fix.deviation_m, fix.place.longitude_rad, fix.place.height_m), ([3.0, 5.0], -FRAC_PI_2, 7.0));
    assert_eq!(NavSatFix { status: -1, ..message }.fix(), None);
}

#[test]
fn odometry_of_a_mounted_sensor_moves_the_body() {
    let mut tree = Transforms::keeping_recent();
    tree.set(("lidar", "base"), (0.0, Pose::translation(1.0, 0.0, 0.0)), true).unwrap();
    assert!(!tree.moves("lidar"));
    tree.carry(("lidar", "odom"), (1.0, Pose::new(Vector3::y() * 5.0, Vector3::z() * FRAC_PI_2))).unwrap();
    assert!(
        tree.moves("lidar")
            && (tree.at(1.0, "base", "odom").unwrap().translation.vector - Vector3::y() * 4.0).norm() < 1e-12
    );
}

#[test]
fn a_lens_moves_the_pixel_of_a_point() {
    let pinhole = noctule_geometry::Pinhole { focal_length: [100.0; 2], principal_point: [50.0, 0.0] };
    let (mut camera, point) =
        (noctule_geometry::RigCamera::new(pinhole, [100, 2], Pose::identity()), Point3::new(0.4, 0.0, 1.0));
    assert_eq!(pixel_index(&camera, &point), Some(90));
    camera.distortion.0[0] = -0.5;
    assert_eq!(pixel_index(&camera, &point), Some(87));
}
