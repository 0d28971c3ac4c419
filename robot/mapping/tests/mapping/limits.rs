//! Map files past a stated limit. `crosscheck/fuzz limits` runs all of these under a memory cap of 1 GB.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use noctule_mapping::SphereMap;

use super::*;

const SMAP_START: &[u8] = b"\x89NOCMAP\n\x01\0\0\0";
const SPHERES_START: &[u8] = b"\x89NOCSPH\n\x01\0\0\0";

fn packed(start: &[u8], parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(start.to_vec(), Compression::fast());
    parts.into_iter().for_each(|part| encoder.write_all(part.as_ref()).unwrap());
    encoder.finish().unwrap()
}

/// A `.smap` file's line of JSON.
fn description(kind: &str) -> Vec<u8> {
    let (file, mut body) = (saved(&map_with(&[kind], &["a", "b"]), "a.smap", Coloring::Plain), Vec::new());
    GzDecoder::new(&file[SMAP_START.len()..]).read_to_end(&mut body).unwrap();
    body.split_inclusive(|&byte| byte == b'\n').next().unwrap().to_vec()
}

fn numbers(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

/// Zeros follow the bytes, up to `length`.
fn assert_refused(name: &str, bytes: &[u8], length: u64, complaint: &str) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::write(&path, bytes).unwrap();
    File::options().write(true).open(&path).unwrap().set_len(length.max(bytes.len() as u64)).unwrap();
    let load = |path: &Path| match name {
        "a.spheres" => SphereMap::load(path).map(drop),
        _ => Map::load(path).map(drop),
    };
    let start = Instant::now();
    let error = format!("{:#}", load(&path).expect_err(complaint));
    println!("{name}: `{complaint}` took {:.2?}", start.elapsed());
    assert!(error.contains(name) && error.contains(complaint), "{error:.1000}");
    assert!(start.elapsed() < Duration::from_secs(20));
}

#[test]
fn huge_counts_and_huge_files_of_zeros_are_refused() {
    for (name, start, complaint) in [
        ("a.bt", b"# Octomap OcTree binary file\n".to_vec(), "limit of 1 MiB"),
        ("a.ot", b"# Octomap OcTree file\nid OcTree\nsize 999999999999\nres 1\ndata\n".to_vec(), "promises"),
        ("a.smap", SMAP_START.to_vec(), "damaged"),
        ("a.smap", packed(SMAP_START, [description("kind=tsdf"), vec![0xFF; 8]]), "truncated"),
        ("a.spheres", packed(SPHERES_START, [numbers(&[1, 0, u32::MAX])]), "not under 4000001"),
    ] {
        assert_refused(name, &start, 20 << 30, complaint);
    }
}

#[test]
#[ignore = "packs 1 GiB"]
fn an_endless_description_is_refused() {
    let bomb = packed(SMAP_START, std::iter::repeat_n(&vec![b' '; 1 << 20], 1025));
    assert_refused("a.smap", &bomb, 0, "limit of 256 MiB");
}

#[test]
#[ignore = "needs the memory cap"]
fn a_small_file_that_unpacks_to_more_than_the_memory_is_refused() {
    let complaint = "needs more memory";
    let block = |number: u32| {
        let corner = [number % 1000, number / 1000, 0].map(|index| (8 * index as u16).to_le_bytes());
        [corner.as_flattened(), &[0; 4099]].concat()
    };
    let blocks = [description("kind=tsdf"), numbers(&[300_000, 0])].into_iter().chain((0..300_000).map(block));
    assert_refused("a.smap", &packed(SMAP_START, blocks), 0, complaint);

    // Seven cubes of 64 labelled cells and an unknown one, in each of 8^6 blocks.
    let leaf = [&[7][..], &1f32.to_le_bytes(), &[1, 2, 3], &[0, 1, 255], &[0; 12]].concat();
    let tree = (0..6).fold([&[1], &leaf.repeat(7)[..], &[0]].concat(), |child, _| [vec![1], child.repeat(8)].concat());
    assert_refused("a.smap", &packed(SMAP_START, [description("kind=octree"), vec![1; 7], tree]), 0, complaint);

    let areas = [numbers(&[1, 4096]), vec![0; 4 * 4096], numbers(&[0, 0, 0, 0, 70_000])].concat();
    let footprint = [numbers(&[0, 0, 0, 4096]), vec![0; 4 * 4097]].concat();
    let trail = [&areas].into_iter().chain(std::iter::repeat_n(&footprint, 70_000));
    assert_refused("a.spheres", &packed(SPHERES_START, trail), 0, complaint);
}

#[test]
fn a_maps_frame_must_be_a_rigid_motion() {
    let octree = String::from_utf8(description("kind=octree")).unwrap();
    let moved = octree.replace("\"poses_to_map\":null", "\"poses_to_map\":[0,0,0,0,0,0,0]");
    assert_refused("a.smap", &packed(SMAP_START, [moved.as_bytes(), &[0]]), 0, "not a rigid motion");
}
