//! Fuses labelled scans into a map, asks it, and saves it: `cargo run --release --example map_scans -- wall.smap`

use std::path::PathBuf;

use anyhow::{Context, Result};
use noctule_geometry::{Point3, Pose, Ranges};
use noctule_mapping::{Coloring, Map, MapConfig, Observation};
use noctule_runtime::{Class, ClassTable};

fn main() -> Result<()> {
    let path = PathBuf::from(std::env::args_os().nth(1).context("give a file to write, such as wall.smap")?);
    let classes = ClassTable::try_from(vec![Class::new("wall", [200; 3]), Class::new("door", [160, 90, 30])])?;
    let mut map = Map::new(MapConfig::load(None, &["voxel_m=0.2".into(), "max_range_m=20".into()])?)?;
    map.use_classes(&classes)?;

    // In place of a LiDAR and a network: a wall 5.1 m ahead with a door in it, in the sensor's frame.
    let point = |index: u16| Point3::new(5.1, 0.1 * f32::from(index % 60) - 2.95, 0.1 * f32::from(index / 60) - 0.95);
    let points: Vec<_> = (0..1200).map(point).collect();
    let labels: Vec<u8> = points.iter().map(|point| u8::from(point.y.abs() < 0.4)).collect();
    let (scan, sensor_to_world) = (Ranges::Points(points), Pose::translation(0.0, 0.0, 1.0));
    for time_s in [0.0, 0.1, 0.2] {
        map.insert(&Observation::new(&scan, sensor_to_world).with_labels(&labels, classes.count()).at(time_s))?;
    }

    for x in [2.5, 5.1, 7.0] {
        println!("{x} m ahead: {:?}", map.octree().occupancy(&Point3::new(x, 0.1, 1.1)));
    }
    println!("{} cells of door", map.octree().cells_of_class(1).count());
    map.save(&path, Coloring::Classes)
}
