//! A small, valid sample of every format that this crate reads. The fuzzer in `crosscheck/fuzzing` starts from them too.

pub mod bags;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use image::{GrayImage, ImageBuffer, Luma, RgbImage};
use noctule_configs::write_atomic;
use noctule_data::*;

pub struct Sample {
    pub name: &'static str,
    texts: &'static [(&'static str, &'static str)],
    write_others: fn(&Path) -> Result<()>,
    /// Reads every file and uses it a little. The text has all that was read, but no path.
    pub read: fn(&Path) -> Result<String>,
}

impl Sample {
    /// Fills an empty folder, and lists its files in a fixed order.
    pub fn write(&self, root: &Path) -> Vec<PathBuf> {
        self.texts.iter().for_each(|(name, text)| write_atomic(&root.join(name), text.as_bytes()).unwrap());
        (self.write_others)(root).unwrap();
        let mut files = files_under(root);
        files.sort();
        files
    }
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

const CALIBRATION: &str = "P0: 20.5 0 7.5 0 0 20.5 7.5 0 0 0 1 0\nP1: 20.5 0 7.5 -9 0 20.5 7.5 0 0 0 1 0\n\
                           P2: 20.5 0 7.5 3 0 20.5 7.5 0 0 0 1 0\nTr: 0 -1 0 0 0 0 -1 0 1 0 0 -0.5\n";
const MATRICES: &str = "1 0 0 0.5 0 1 0 0 0 0 1 5\n0.6 -0.8 0 1 0.8 0.6 0 0 0 0 1 7\n";
const TRAJECTORY: &str = "# time tx ty tz qx qy qz qw\n1300000000.25 0 0 0.5 0 0 0 1\n\
                          1300000000.375 1 0 0 0 0 0.6 0.8\n1300000001.25 1 2 0 0 0.6 0 0.8\n";
const LEFT_CAMERA: &str = "%YAML:1.0\nresolution: [16, 16]\nintrinsics: [20, 20.5, 7.5, 7.5]\n\
                           distortion_model: radtan\ndistortion_coefficients: [-0.25, 0, 0, 0]\n\
                           T_BS:\n  data: [1,0,0,0, 0,1,0,0, 0,0,1,0, 0,0,0,1]\n";
const RIGHT_CAMERA: &str =
    "resolution: [16, 16]\nintrinsics: [20, 20, 7, 8]\nT_BS:\n  data: [1,0,0,0.25, 0,1,0,0, 0,0,1,0, 0,0,0,1]\n";
pub const IMU_NOISE: &str = "gyroscope_noise_density: 0.0001\ngyroscope_random_walk: 2e-5\n\
                             accelerometer_noise_density: 2e-3\naccelerometer_random_walk: 3e-3\n";
const EUROC_TRUTH: (&str, &str) = (
    "state_groundtruth_estimate0/data.csv",
    "#time,px,py,pz,qw,qx,qy,qz\n1616155182000000000,1.5,2,3,0.8,0,0.6,0\n1616155182125000000,2,2,3,1,0,0,0\n",
);
const OBSERVATIONS_2: &str = "     2.11           OBSERVATION DATA    M (MIXED)           RINEX VERSION / TYPE
     2    C1    D1                                          # / TYPES OF OBSERV
                                                            END OF HEADER
 21  3 19 12  0  0.0000000  0  2G07R01
  21000000.125         -12.500
  22000000.000
";
const OBSERVATIONS_3: &str = "     3.04           OBSERVATION DATA    M                   RINEX VERSION / TYPE
G    2 C1C D1C                                              SYS / # / OBS TYPES
E    1 C1X                                                  SYS / # / OBS TYPES
  2021     3    19    12     0    1.0000000     GPS         TIME OF FIRST OBS
                                                            END OF HEADER
> 2021 03 19 12 00  1.0000000  0  2
G07  21000010.250         -12.500
E09  25000000.000
";
const NAVIGATION_2: &str = "     2.11           N: GPS NAV DATA                         RINEX VERSION / TYPE
    0.1000D-07  0.2000D-07 -0.6000D-07 -0.1000D-06          ION ALPHA
    0.9000D+05  0.2000D+05 -0.2000D+06 -0.7000D+05          ION BETA
                                                            END OF HEADER
 7 21  3 19 12  0  0.0 0.100000000000D-03 0.000000000000D+00 0.000000000000D+00
    0.100000000000D+01 0.200000000000D+02 0.400000000000D-08 0.100000000000D+01
    0.100000000000D-05 0.100000000000D-01 0.500000000000D-05 0.515360000000D+04
    0.475200000000D+06 0.100000000000D-06 0.200000000000D+01 0.100000000000D-06
    0.960000000000D+00 0.250000000000D+03 0.500000000000D+00-0.800000000000D-08
    0.100000000000D-09 0.100000000000D+01 0.214900000000D+04 0.000000000000D+00
    0.200000000000D+01 0.000000000000D+00-0.100000000000D-07 0.100000000000D+01
    0.475200000000D+06
";
const NAVIGATION_3: &str = "     3.04           N: GNSS NAV DATA    M                   RINEX VERSION / TYPE
                                                            END OF HEADER
E09 2021 03 19 12 00 00 1.000000000000E-04 0.000000000000E+00 0.000000000000E+00
     1.000000000000E+00 2.000000000000E+01 3.000000000000E-09 1.000000000000E+00
     1.000000000000E-06 2.000000000000E-04 5.000000000000E-06 5.440600000000E+03
     4.752000000000E+05 1.000000000000E-07 2.000000000000E+00 1.000000000000E-07
     9.800000000000E-01 2.500000000000E+02 5.000000000000E-01-5.000000000000E-09
     1.000000000000E-10 5.130000000000E+02 2.149000000000E+03
     3.120000000000E+00 0.000000000000E+00 1.000000000000E-09 2.000000000000E-09
     4.752000000000E+05
";
const IMAGE_CLASSES: (&str, &str) = ("classes.csv", "id,name,r,g,b\n0,floor,1,2,3\n1,wall,200,0,9\n");

pub const SAMPLES: &[Sample] = &[
    Sample {
        name: "kitti",
        texts: &[
            ("calib.txt", CALIBRATION),
            ("poses.txt", MATRICES),
            ("times.txt", "0.5\n0.75\n"),
            ("classes.txt", "1 reed 0 90 0\n3 pond #0000ff\n"),
        ],
        write_others: |root| {
            write_scan(root)?;
            write_png(&root.join("image_2/000000.png"), &picture())
        },
        read: |root| read_sequence(root, true),
    },
    Sample {
        name: "kitti_stereo",
        texts: &[("calib.txt", CALIBRATION), ("poses.txt", MATRICES), ("times.txt", "0.5\n0.75\n")],
        write_others: |root| write_pictures(root, &["image_0/000001.png", "image_1/000001.png"]),
        read: |root| Ok(read_rig(root)? + &read_sequence(root, false)?),
    },
    Sample {
        name: "tum",
        texts: &[
            ("depth.txt", "# depth, with its time\n1300000000.25 d/a.png\n1300000000.3125 d/b.png\n"),
            ("rgb.txt", "1300000000.26 c/a.jpg\n"),
            ("groundtruth.txt", TRAJECTORY),
        ],
        write_others: |root| {
            fs::create_dir(root.join("c"))?;
            picture().save(root.join("c/a.jpg"))?;
            ["d/a.png", "d/b.png"].iter().try_for_each(|name| write_depth(&root.join(name)))
        },
        read: |root| {
            let mut options = SequenceOptions::default();
            options.intrinsics = Some([20.0, 20.0, 7.5, 7.5]);
            let posed = describe(&Sequence::open(root, &options)?)?;
            options.without_poses = true;
            Ok(posed + &describe(&Sequence::open(root, &options)?)?)
        },
    },
    Sample {
        name: "seven_scenes",
        texts: &[
            ("camera-intrinsics.txt", "20.5 0 7.5\n0 20.5 7.5\n0 0 1\n"),
            ("frame-000003.pose.txt", "0.6 -0.8 0 7\n0.8 0.6 0 0\n0 0 1 0\n0 0 0 1\n"),
        ],
        write_others: |root| write_depth(&root.join("frame-000003.depth.png")),
        read: |root| read_sequence(root, false),
    },
    Sample {
        name: "own_recording",
        texts: &[
            (
                "sequence.toml",
                "depth = 'd'\ndepth_units_per_m = 1\ncolor = 'c/img_*.png'\nlabels = 'l'\nposes = 'poses.csv'\n\
                 rate_hz = 2.5\nup = '-y'\n[camera]\nfx = 2\nfy = 2\ncx = 0.5\ncy = 0.5\n\
                 [color_camera]\ndistortion = [0.25, 0, 0, 0]\nintrinsics = [2, 2, 0.5, 0.5]\n\
                 depth_to_color = [1, 0, 0, 0.25, 0, 1, 0, 0, 0, 0, 1, 0]\n",
            ),
            ("poses.csv", "time,x,y,z,qw,qx,qy,qz\n0.4,1,2,3,0.8,0,0.6,0\n"),
            ("classes.txt", "name\nfloor\nwall\n"),
        ],
        write_others: |root| {
            write_npy(&root.join("d/1.npy"), &[2, 2], &[1.5f32, 2.0, 0.0, 4.0])?;
            write_png(&root.join("c/img_1.png"), &RgbImage::new(2, 2))?;
            write_png(&root.join("l/1.png"), &GrayImage::from_fn(2, 2, |x, _| [x as u8].into()))
        },
        read: |root| read_sequence(root, true),
    },
    Sample {
        name: "euroc_tracks",
        texts: &[
            ("cam0/sensor.yaml", LEFT_CAMERA),
            (
                "cam0/tracks.csv",
                "time,id,x,y\n1616155182000000000,7,1.5,2\n1616155182000000000,8,3,4\n1616155182125000000,7,2,2\n",
            ),
            ("imu0/sensor.yaml", IMU_NOISE),
            (
                "imu0/data.csv",
                "#time,wx,wy,wz,ax,ay,az\n1616155182000000000,0,0,0.1,0,0,9.8\n1616155182005000000,0,0,0.2,0,0,9.8\n",
            ),
            ("gnss0/sensor.yaml", "ahead_s: 0.5\norigin: [47.4, 8.5, 450]\n"),
            ("gnss0/data.csv", "time,latitude,longitude,height\n1616155182600000000,47.4,8.5,450\n"),
            EUROC_TRUTH,
        ],
        write_others: |_| Ok(()),
        read: |root| {
            let truth = root.join(EUROC_TRUTH.0);
            Ok(format!("{}{:?}", read_rig(root)?, score_trajectory(&truth, root, Alignment::None, 0.02)?))
        },
    },
    Sample {
        name: "euroc_stereo",
        texts: &[
            ("cam0/sensor.yaml", LEFT_CAMERA),
            ("cam0/data.csv", "#time,name\n1616155182000000000,a.png\n"),
            ("cam1/sensor.yaml", RIGHT_CAMERA),
            ("cam1/data.csv", "1616155182000000000,a.png\n"),
            EUROC_TRUTH,
        ],
        write_others: |root| write_pictures(root, &["cam0/data/a.png", "cam1/data/a.png"]),
        read: |root| read_sequence(root, false),
    },
    Sample {
        name: "rinex",
        texts: &[
            ("cam0/sensor.yaml", RIGHT_CAMERA),
            ("cam0/tracks.csv", "1616155182000000000,7,1.5,2\n"),
            ("gnss0/first.21o", OBSERVATIONS_2),
            ("gnss0/second.obs", OBSERVATIONS_3),
            ("gnss0/gps.21n", NAVIGATION_2),
            ("gnss0/galileo.nav", NAVIGATION_3),
        ],
        write_others: |_| Ok(()),
        read: read_rig,
    },
    Sample {
        name: "g2o",
        texts: &[
            ("planar.g2o", "VERTEX_SE2 7 0 0 0\nVERTEX_SE2 3 1 2 0.5\nEDGE_SE2 7 3 1 0 -3 11 1 2 22 3 33\nFIX 3\n"),
            ("spatial.g2o", "EDGE_SE3:QUAT 0 1 1 0 0 0 0 0.6 0.8 10 0 0 0 0 1 20 0 0 0 0 30 0 0 0 40 0 0 50 0 60\n"),
        ],
        write_others: |_| Ok(()),
        read: |root| Ok(format!("{:?}", [read_g2o(&root.join("planar.g2o"))?, read_g2o(&root.join("spatial.g2o"))?])),
    },
    Sample {
        name: "trajectories",
        texts: &[("estimate.txt", TRAJECTORY), ("truth.txt", TRAJECTORY)],
        write_others: |_| Ok(()),
        read: |root| {
            let score = |way| score_trajectory(&root.join("estimate.txt"), &root.join("truth.txt"), way, 0.02);
            Ok(format!("{:?}", [score(Alignment::Rigid)?, score(Alignment::Scaled)?]))
        },
    },
    Sample { name: "images", texts: &[IMAGE_CLASSES], write_others: write_image_and_mask, read: read_dataset },
    Sample {
        name: "pack",
        texts: &[IMAGE_CLASSES],
        write_others: |root| {
            write_image_and_mask(root)?;
            write_pack(&Dataset::open(root, CamVidClasses::Grouped)?, &root.join("all.h5"), || Ok(()))?;
            ["images", "masks"].iter().try_for_each(|name| fs::remove_dir_all(root.join(name)))?;
            Ok(fs::remove_file(root.join(IMAGE_CLASSES.0))?)
        },
        read: |root| read_dataset(&root.join("all.h5")),
    },
    Sample {
        name: "scenes",
        texts: &[(
            "grid.toml",
            "format_version = 1\n[grid]\nsize = [8, 8, 8]\nvoxel_m = 1.5\norigin_m = [0, -6, -6]\nmin_range_m = 0\n\
             [[classes]]\nname = 'empty'\ncolor = [0, 0, 0]\n[[classes]]\nname = 'pond'\ncolor = [0, 0, 255]\nid = 3\n",
        )],
        write_others: |root| {
            let folder = root.join("sequences/08");
            write_scan(&folder)?;
            [("bin", vec![0x11; 64]), ("invalid", vec![0x40; 64]), ("label", [0, 0, 3, 0].repeat(256))]
                .iter()
                .try_for_each(|(ending, bytes)| write_atomic(&folder.join(format!("voxels/000000.{ending}")), bytes))
        },
        read: |root| {
            let dataset = Dataset::open(root, CamVidClasses::Grouped)?;
            let (files, grid) = (&dataset.samples()[0], dataset.grid().copied().unwrap_or_default());
            let scene = dataset.read_scene(files, Needs::PointLabels)?;
            let scan = read_scan_or_grid(&root.join("sequences/08/velodyne/000000.bin"), &grid, true)?;
            check(&dataset, || Ok(()))?;
            Ok(format!("{:?}", (grid, dataset.classes(), scene, scan)))
        },
    },
    Sample {
        name: "bag_depth",
        texts: &[],
        write_others: |root| write_atomic(&root.join("a.mcap"), &bags::bag(&bags::depth_camera(), None)),
        read: |root| read_sequence(&root.join("a.mcap"), false),
    },
    Sample {
        name: "bag_lidar",
        texts: &[],
        write_others: |root| write_atomic(&root.join("a.mcap"), &bags::bag(&bags::lidar(), None)),
        read: |root| read_sequence(&root.join("a.mcap"), false),
    },
    Sample {
        name: "bag_rig",
        texts: &[],
        write_others: |root| write_atomic(&root.join("a.mcap"), &bags::bag(&bags::rig(), None)),
        read: |root| read_rig(&root.join("a.mcap")),
    },
    Sample {
        name: "bag_chunks",
        texts: &[],
        write_others: |root| {
            write_atomic(&root.join("lz4.mcap"), &bags::bag(&bags::lidar(), Some("lz4")))?;
            write_atomic(&root.join("zstd.mcap"), &bags::bag(&bags::lidar(), Some("zstd")))
        },
        read: |root| Ok(read_sequence(&root.join("lz4.mcap"), false)? + &read_sequence(&root.join("zstd.mcap"), false)?),
    },
];

fn picture() -> RgbImage {
    RgbImage::from_fn(16, 16, |x, y| [(x * 37) as u8, (y * 16) as u8, 9].into())
}

fn write_pictures(root: &Path, names: &[&str]) -> Result<()> {
    names.iter().try_for_each(|name| write_png(&root.join(name), &picture()))
}

pub fn write_depth(path: &Path) -> Result<()> {
    fs::create_dir_all(path.with_file_name(""))?;
    Ok(ImageBuffer::from_fn(16, 16, |x, _| Luma([4000 + x as u16])).save(path)?)
}

fn write_scan(folder: &Path) -> Result<()> {
    let points = [10.5f32, 2.0, -1.0, 0.25, 4.0, 0.0, 0.5, 1.0];
    write_atomic(&folder.join("velodyne/000000.bin"), &points.map(f32::to_le_bytes).concat())?;
    write_atomic(&folder.join("labels/000000.label"), &[3, 0, 7, 0, 1, 0, 0, 0])
}

fn write_image_and_mask(root: &Path) -> Result<()> {
    write_png(&root.join("images/a.png"), &RgbImage::new(3, 2))?;
    write_png(&root.join("masks/a.png"), &GrayImage::from_fn(3, 2, |x, _| [[0, 1, 255][x as usize]].into()))
}

fn read_sequence(path: &Path, labels: bool) -> Result<String> {
    let mut options = SequenceOptions::default();
    options.labels = labels;
    describe(&Sequence::open(path, &options)?)
}

fn describe(sequence: &Sequence) -> Result<String> {
    let frames = (0..sequence.frame_count().min(4)).map(|index| sequence.frame(index)).collect::<Result<Vec<_>>>()?;
    for (_, pose) in sequence.poses() {
        assert!(pose.to_matrix().iter().all(|value| value.is_finite()), "{pose}");
    }
    Ok(format!("{:?}", (frames, sequence.classes(), sequence.color_camera().ok(), sequence.up())))
}

fn read_rig(path: &Path) -> Result<String> {
    let sequence = RigSequence::open(path, &RigOptions::default())?;
    let GnssLog { epochs, ephemerides, .. } = sequence.gnss();
    let states = Vec::from_iter(epochs.iter().flat_map(|(_, epoch)| {
        let known = epoch.signals.iter().filter_map(|signal| ephemerides.at(signal.satellite, epoch.gps_time_s));
        known.map(|ephemeris| ephemeris.state(epoch.gps_time_s, 0.0))
    }));
    let readings = (sequence.times_s(), sequence.frame(0)?, sequence.imu(), sequence.gnss());
    Ok(format!("{:?}", (sequence.rig(), readings, states)))
}

pub fn read_dataset(path: &Path) -> Result<String> {
    let dataset = Dataset::open(path, CamVidClasses::Grouped)?;
    let samples = dataset.samples().iter().map(|files| dataset.read(files)).collect::<Result<Vec<_>>>()?;
    check(&dataset, || Ok(()))?;
    Ok(format!("{:?}", (dataset.classes(), samples)))
}
