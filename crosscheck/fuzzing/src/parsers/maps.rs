//! Map files, and questions to a scene graph.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use anyhow::Result;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use noctule_geometry::{Point3, Pose, Ranges};
use noctule_mapping::{Coloring, Map, Observation, SceneGraph, SphereMap};

use crate::Other;

/// The magic and the version, which stand before the gzip stream.
const START_BYTES: usize = 12;
/// A larger map may rightly take long, which would pass for a hang.
const MOST_CELLS: u64 = 20_000;

pub const CASES: &[Other] = &[
    Other { name: "smap_octree", seeds: |_| Ok(vec![unpacked("octree.smap")?]), read: read_smap },
    Other { name: "smap_tsdf", seeds: |_| Ok(vec![unpacked("tsdf.smap")?]), read: read_smap },
    Other {
        name: "octomap",
        seeds: |folder| {
            let mut map = Map::load(&fixture("octree.smap"))?;
            map.coarsen(1)?;
            let saved = |(name, coloring)| {
                map.save(&folder.join(name), coloring)?;
                Ok(fs::read(folder.join(name))?)
            };
            let kinds = [("a.bt", Coloring::Plain), ("a.ot", Coloring::Plain), ("a.ot", Coloring::Camera)];
            kinds.into_iter().map(saved).collect()
        },
        read: read_map,
    },
    Other { name: "spheres", seeds: |_| Ok(vec![unpacked("room.spheres")?]), read: read_spheres },
    Other {
        name: "query",
        seeds: |_| {
            Ok(["where is the person at 0.3 s", "people next to things on top of floor 1"].map(Vec::from).into())
        },
        read: |_, input| {
            static GRAPH: LazyLock<SceneGraph> =
                LazyLock::new(|| Map::load(&fixture("octree.smap")).and_then(|map| map.scene_graph()).unwrap());
            drop(GRAPH.query(str::from_utf8(input)?));
            Ok(())
        },
    },
];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../robot/mapping/tests/fixtures/v1").join(name)
}

fn unpacked(name: &str) -> Result<Vec<u8>> {
    let mut bytes = fs::read(fixture(name))?;
    let stream = bytes.split_off(START_BYTES);
    GzDecoder::new(&stream[..]).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Packing the input afresh gets it past gzip's checksum.
fn packed(input: &[u8]) -> Result<Vec<u8>> {
    let (start, body) = input.split_at(input.len().min(START_BYTES));
    let mut encoder = GzEncoder::new(start.to_vec(), Compression::none());
    encoder.write_all(body)?;
    Ok(encoder.finish()?)
}

fn read_smap(folder: &Path, input: &[u8]) -> Result<()> {
    read_map(folder, &packed(input)?)
}

fn read_map(folder: &Path, bytes: &[u8]) -> Result<()> {
    fs::write(folder.join("map"), bytes)?;
    let mut map = Map::load(&folder.join("map"))?;
    let (counts, voxel_m) = (map.octree().counts(), map.octree().voxel_m());
    if counts.occupied + counts.free > MOST_CELLS {
        return Ok(());
    }
    let name = ["a.smap", "a.bt", "a.ot", "a.ply", "a.json", "a.png", "a.pgm"][bytes.len() % 7];
    if map.save(&folder.join(name), Coloring::Automatic).is_ok() && name == "a.smap" {
        assert!(Map::load(&folder.join(name)).unwrap() == map);
    }
    let scan = Ranges::Points(vec![Point3::new(3.0, 1.0, 0.5) * voxel_m as f32]);
    drop(map.insert(&Observation::new(&scan, Pose::identity())));
    drop(map.coarsen(1));
    Ok(())
}

fn read_spheres(folder: &Path, input: &[u8]) -> Result<()> {
    let path = folder.join("a.spheres");
    fs::write(&path, packed(input)?)?;
    let map = SphereMap::load(&path)?;
    _ = map.contents().moved(&map.poses_around(0));
    map.areas().iter().take(3).for_each(|area| _ = map.heart_of(area));
    map.save(&path).unwrap();
    assert!(SphereMap::load(&path).unwrap() == map);
    Ok(())
}
