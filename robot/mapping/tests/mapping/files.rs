//! Map files: round trips, OctoMap's own bytes, and damage.

use std::path::Path;

use noctule_mapping::Occupancy;

use super::tsdf::sphere_views;
use super::*;

fn loaded(name: &str, bytes: &[u8]) -> Result<Map, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    Map::load(&folder.path().join(name)).map_err(|error| format!("{error:#}"))
}

fn observe(map: &mut Map, views: &[View], first: usize) {
    for (frame, view) in views.iter().enumerate().skip(first) {
        let colors = Vec::from_iter((0..view.1.len()).map(|pixel| [pixel as u8, 255, 255]));
        map.insert(&view.observation().with_colors(&colors, &[]).at(frame as f64 / 7.0)).unwrap();
    }
}

fn sphere(kind: &str, voxel: &str, views: usize) -> Map {
    let mut map = map_with(&[kind, voxel, "tracks.max_speed_m_per_s=9"], &["b\nend_header é", "person"]);
    map.poses_to_map = Some(Pose::new(Vector3::new(0.1, 0.2, 1e6), Vector3::new(0.3, 0.2, 0.1)));
    observe(&mut map, &sphere_views()[..views], 0);
    map
}

#[test]
fn mapping_goes_on_from_a_saved_map_as_if_it_had_never_stopped() {
    for kind in ["kind=octree", "kind=tsdf"] {
        let half = sphere(kind, "voxel_m=0.1", 5);
        let mut resumed = loaded("half.smap", &saved(&half, "half.smap", Coloring::Automatic)).unwrap();
        assert!(resumed == half);
        observe(&mut resumed, &sphere_views()[..12], 5);
        assert!(resumed == sphere(kind, "voxel_m=0.1", 12) && resumed != half);
        // The sphere's upper half is the person, whom the view from straight below cannot see.
        assert_eq!(resumed.scene_graph().unwrap().query("person").unwrap()[0].track.len(), 11);
    }
}

#[test]
fn octomaps_formats_keep_what_they_can_hold() {
    let map = sphere("kind=octree", "voxel_m=0.1", 6);
    let cells = |map: &Map| {
        Vec::from_iter(
            map.octree()
                .occupied_cells()
                .map(|cell| (cell.centre.map(f32::to_bits), cell.probability.to_bits(), cell.color)),
        )
    };
    let sorted = |map: &Map| {
        let mut cells = Vec::from_iter(
            cells(map).into_iter().map(|(centre, probability, color)| (<[u32; 3]>::from(centre), probability, color)),
        );
        cells.sort();
        cells
    };
    for (name, coloring) in [
        ("a.bt", Coloring::Automatic),
        ("a.OT", Coloring::Camera),
        ("a.ot", Coloring::Classes),
        ("a.ot", Coloring::Plain),
    ] {
        let bytes = saved(&map, name, coloring);
        let copy = loaded(name, &bytes).unwrap();
        assert!(copy.octree().counts() == map.octree().counts() && saved(&copy, name, Coloring::Automatic) == bytes);
        assert_eq!(
            String::from_utf8_lossy(&bytes).contains("ColorOcTree"),
            matches!(coloring, Coloring::Camera | Coloring::Classes)
        );
        for (own, copied) in sorted(&map).into_iter().zip(sorted(&copy)) {
            assert!(own.0 == copied.0 && (name == "a.bt" || own.1 == copied.1));
            match coloring {
                Coloring::Camera => assert!(copied.2 == own.2 || own.2 == Some([255; 3]) && copied.2 == Some([254; 3])),
                _ => assert_eq!(copied.2, (coloring == Coloring::Classes).then_some([1, 2, 3])),
            }
        }
    }
}

#[test]
fn octomaps_own_bytes_for_two_cells_in_all_three_headers() {
    let payload = [&[0x00, 0xC0], &[0x03, 0x00].repeat(14)[..], &[0x06, 0x00]].concat();
    let old = [&3i32.to_le_bytes()[..], &0.1f64.to_le_bytes(), &18u32.to_le_bytes(), &payload].concat();
    let odd =
        [b"# Octomap OcTree binary file\n# note\nres 0.1\nshape round\nid 1\nsize 18\ndata\n", &payload[..]].concat();
    let record = |children: u8| [0xBA, 0xB4, 0x60, 0x40, children];
    let records = [&record(0x80)[..], &record(1).repeat(14), &record(3), &record(0), &[0x75, 0, 0, 0xC0, 0]].concat();
    let full = [b"# Octomap OcTree file\nid OcTree\nsize 18\nres 0.1\ndata\n", &records[..]].concat();
    for (name, bytes) in [("a.bt", &old), ("a.bt", &odd), ("a.ot", &full), ("no-ending", &full)] {
        let map = loaded(name, bytes).unwrap();
        assert_eq!(
            [0.05, 0.15, 0.25].map(|x| map.octree().occupancy(&Point3::new(x, 0.05, 0.05))),
            [Occupancy::Occupied, Occupancy::Free, Occupancy::Unknown]
        );
        assert_eq!(saved(&map, "a.ot", Coloring::Automatic), full);
    }
}

#[test]
fn a_leaf_of_an_eighth_of_the_world_costs_nothing() {
    let bytes = b"# Octomap OcTree binary file\nid OcTree\nsize 3\nres 0.1\ndata\n\x02\x40";
    let (map, folder) = (loaded("a.bt", bytes).unwrap(), tempfile::tempdir().unwrap());
    assert!(map.octree().counts().occupied == 1 << 45 && saved(&map, "a.bt", Coloring::Automatic) == bytes);
    for name in ["a.ply", "a.png", "a.pgm"] {
        assert!(
            format!("{:#}", map.save(&folder.path().join(name), Coloring::Automatic).unwrap_err()).contains("coarsen")
        );
    }
    let mut octree = map.octree().into_owned();
    insert(&mut octree, Point3::new(5.0, 5.0, 5.0), &[Point3::new(6.0, 5.0, 5.0)], 9.0);
    insert(&mut octree, Point3::new(5.0, 5.0, 5.0), &[Point3::new(6.0, 5.0, 5.0)], 9.0);
    insert(&mut octree, Point3::new(5.0, 5.0, 5.0), &[Point3::new(6.0, 5.0, 5.0)], 9.0);
    assert!(octree.counts().free == (1 << 45) - 1 && octree.memory_bytes() < 20_000);
}

#[test]
fn truncated_and_mislabelled_files_are_refused_and_damage_never_panics() {
    let (octree, tsdf) = (sphere("kind=octree", "voxel_m=0.5", 2), sphere("kind=tsdf", "voxel_m=0.5", 1));
    for (map, name) in [(&octree, "a.smap"), (&tsdf, "a.smap"), (&octree, "a.bt"), (&octree, "a.ot")] {
        let bytes = saved(map, name, Coloring::Automatic);
        for place in (0..bytes.len()).step_by(bytes.len().div_ceil(150)).chain([bytes.len() - 1]) {
            assert!(loaded(name, &bytes[..place]).unwrap_err().contains(name), "{name} cut to {place}");
            let mut damaged = bytes.clone();
            damaged[place] ^= 0x12;
            let reread = loaded(name, &damaged);
            assert!(name != "a.smap" || reread.is_err() || reread.as_ref() == Ok(map), "{name} changed at {place}");
        }
        assert!(loaded(name, &[&bytes[..], b"more"].concat()).unwrap_err().contains("more after"));
        let other = if name == "a.bt" { "a.ot" } else { "a.bt" };
        assert!(loaded(other, &bytes).unwrap_err().contains(&format!("end its name in {}", &name[1..])));
    }
    let colored = saved(&octree, "a.ot", Coloring::Classes);
    let mut newer = saved(&octree, "a.smap", Coloring::Automatic);
    newer[8] = 2;
    let bt = |rest: &[u8]| [b"# Octomap OcTree binary file\nid OcTree\n", rest].concat();
    for (name, bytes, expected) in [
        ("a.ot", [b"# Octomap OcTree file\nid ", &colored[30..]].concat(), "damaged"),
        ("a.ot", [b"# Octomap OcTree file\nid Semantic", &colored[30..]].concat(), "`SemanticOcTree` cannot be read"),
        ("a.smap", newer, "update Noctule"),
        ("a.bt", bt(&[&b"size 99\nres 1\ndata\n"[..], &[3, 0].repeat(20)].concat()), "deeper than 16"),
        ("a.bt", bt(b"size 18446744073709551615\nres 1\ndata\n\x01\0"), "there are 2"),
        ("a.bt", bt(b"size 2\nres -1\ndata\n\x01\0"), "out of range"),
        ("a.bt", bt(b"size 2\nres 0,1\ndata\n\x01\0"), "line 4: `0,1`"),
        ("a.ply", b"ply\n".to_vec(), "give a .smap, .bt or .ot"),
    ] {
        assert!(loaded(name, &bytes).unwrap_err().contains(expected), "{expected}: {:?}", loaded(name, &bytes).err());
    }
}

#[test]
fn a_ply_header_stays_a_header_whatever_the_classes_are_called() {
    for (kind, bytes_per_face) in [("kind=octree", 0), ("kind=tsdf", 13)] {
        let mut ply = saved(&sphere(kind, "voxel_m=0.2", 3), "a.ply", Coloring::Automatic);
        let body = ply.split_off(ply.windows(12).position(|word| word == b"\nend_header\n").unwrap() + 12);
        let header = String::from_utf8(ply).unwrap();
        let count = |element: &str| {
            header.split(element).nth(1).map_or(0, |rest| rest.lines().next().unwrap().parse().unwrap())
        };
        assert!(header.is_ascii() && count("element vertex ") > 50);
        assert_eq!(
            (body.len(), &body[12..16]),
            (20 * count("element vertex ") + bytes_per_face * count("element face "), &[1, 2, 3, 0][..])
        );
    }
}

#[test]
fn a_map_keeps_its_classes_and_its_voxels() {
    let mut map = sphere("kind=octree", "voxel_m=0.5", 1);
    assert!(map.use_classes(&classes(&["a", "b", "c"])).unwrap_err().to_string().contains("has 2 classes"));
    assert!(
        map.use_classes(&classes(&["b\nend_header É", "car"]))
            .unwrap_err()
            .to_string()
            .contains("class 1 is `person` in the map")
    );
    for (setting, expected) in [
        ("voxel_m=0.2", "`voxel_m` cannot change"),
        ("kind=tsdf", "`kind`"),
        ("drop=['persn']", "did you mean `person`"),
    ] {
        let config = map.config().changed(None, &[setting.to_owned()]).unwrap();
        assert!(map.set_config(config).unwrap_err().to_string().contains(expected));
    }
}

/// These files must open in every later release, so they are never made again.
#[test]
fn maps_of_format_version_1_open_whole() {
    for name in ["octree", "tsdf"] {
        let fixture =
            |ending: &str| Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/v1/{name}.{ending}"));
        let map = Map::load(&fixture("smap")).unwrap();
        assert_eq!(saved(&map, "a.ply", Coloring::Camera), std::fs::read(fixture("ply")).unwrap());
        assert_eq!((map.poses_to_map.unwrap().translation.z, map.ray_rules().unwrap().max_range_m), (1e6, 12.0));
        assert_eq!(map.scene_graph().unwrap().query("person").unwrap()[0].track.len(), 4);
    }
}
