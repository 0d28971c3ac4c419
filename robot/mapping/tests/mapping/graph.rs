//! The scene graph of a flat whose contents are known.

use std::sync::LazyLock;

use noctule_geometry::{UnitQuaternion, Up};
use noctule_mapping::{Layer, Relation, SceneGraph};

use super::*;

const NAMES: [&str; 8] = ["Wall", "floor", "ceiling", "coffee table", "chair", "laptop", "picture", "person"];

/// Two rooms, from x = 0 to 4 and from 4.2 to 9, with an opening between them. Someone walks from the first to the second.
fn flat(opening_m: f32, up: Up) -> Map {
    let fixed = [
        block(1, [-1.0, -1.0, -1.0], [10.0, 5.0, 0.02]),
        block(2, [-1.0, -1.0, 2.62], [10.0, 5.0, 3.0]),
        block(0, [-1.0, -1.0, 0.0], [0.02, 5.0, 3.0]),
        block(0, [9.02, -1.0, 0.0], [10.0, 5.0, 3.0]),
        block(0, [-1.0, -1.0, 0.0], [10.0, 0.02, 3.0]),
        block(0, [-1.0, 4.02, 0.0], [10.0, 5.0, 3.0]),
        block(0, [4.02, 0.0, 0.0], [4.22, 2.0 - opening_m / 2.0, 3.0]),
        block(0, [4.02, 2.0 + opening_m / 2.0, 0.0], [4.22, 4.1, 3.0]),
        block(3, [6.02, 0.32, 0.0], [7.42, 1.12, 0.72]),
        block(5, [6.42, 0.52, 0.72], [6.82, 0.82, 0.92]),
        block(4, [7.72, 0.42, 0.0], [8.12, 0.82, 0.82]),
        block(4, [5.02, 3.32, 0.0], [5.42, 3.72, 0.82]),
        block(4, [1.02, 0.42, 0.0], [1.42, 0.82, 0.82]),
        block(6, [2.02, 3.97, 1.22], [2.82, 4.1, 1.82]),
    ];
    let mut map = map_with(&["voxel_m=0.05"], &NAMES);
    let turn =
        UnitQuaternion::rotation_between(&Vector3::z(), &up.unlevel(Point3::new(0.0, 0.0, 1.0)).coords.cast()).unwrap();
    map.up = up;
    for frame in 0..48 {
        let (eye, heading) =
            ([[2.0, 2.0, 1.4], [6.5, 2.4, 1.4]][frame / 24], frame as f64 * std::f64::consts::TAU / 8.0);
        let target = [eye[0] + heading.cos(), eye[1] + heading.sin(), [0.7, 1.3, 2.0][frame / 8 % 3]];
        let view = View::of_blocks(&fixed, eye, target);
        map.insert(&View(view.0, view.1, turn * view.2).observation()).unwrap();
    }
    for step in 0..20 {
        let x = 2.0 + 0.2 * step as f32;
        let view = View::of_blocks(
            &[&fixed[..], &[block(7, [x, 1.8, 0.02], [x + 0.3, 2.2, 1.7])]].concat(),
            [0.5, 2.0, 1.0],
            [5.0, 2.0, 1.0],
        );
        map.insert(&View(view.0, view.1, turn * view.2).observation().at(10.0 + 0.2 * f64::from(step))).unwrap();
    }
    map
}

static FLAT: LazyLock<Map> = LazyLock::new(|| flat(0.9, Up::Z));

fn names(graph: &SceneGraph, text: &str) -> String {
    Vec::from_iter(graph.query(text).unwrap().iter().map(|node| node.name())).join(", ")
}

fn with(settings: &[&str]) -> Map {
    let mut map = FLAT.clone();
    map.set_config(
        map.config().changed(None, &Vec::from_iter(settings.iter().map(|setting| setting.to_string()))).unwrap(),
    )
    .unwrap();
    map
}

#[test]
fn questions_are_answered() {
    let graph = FLAT.scene_graph().unwrap();
    for (text, expected) in [
        ("storeys", "storey 1"),
        ("all rooms in storey 1", "room 1, room 2"),
        ("room next to room 1", "room 2"),
        ("chair in room 2", "chair 2, chair 3"),
        ("Where is the CHAIR in Room #1?", "chair 1"),
        ("chairs on storey 1", "chair 1, chair 2, chair 3"),
        ("rooms on floor 1", "room 1, room 2"),
        ("chair next to wall in room 2", "chair 2, chair 3"),
        ("person next to wall", ""),
        ("chair next to coffee_table", "chair 3"),
        ("chair in room 2 next to the coffee table", "chair 3"),
        ("chair in a room with a laptop", "chair 2, chair 3"),
        ("things on top of coffee table 1", "laptop 1"),
        ("laptop on floor", ""),
        ("entity on floor in room 1", "chair 1"),
        ("object on wall", "picture 1"),
        ("ceiling of room 2", "ceiling 2"),
        ("people in room 2", "person 1"),
        ("person in room 2 at 10.5 s", ""),
        ("person in room 1 at 10.5s", "person 1"),
        ("person at 99", ""),
    ] {
        assert_eq!(names(&graph, text), expected, "{text}");
    }
    assert_eq!(["wall", "wall in room 1", "wall in room 2"].map(|text| graph.query(text).unwrap().len()), [5, 4, 4]);
    assert!((graph.query("laptop").unwrap()[0].position - Point3::new(6.62, 0.67, 0.82)).norm() < 0.06);
    assert!((graph.query("person at 11").unwrap()[0].position.x - 3.0).abs() < 0.2);
    let room = &graph.query("room 1").unwrap()[0];
    assert!(
        (room.position - Point3::new(2.0, 2.0, 1.0)).norm() < 0.2
            && (room.bounds.size() - Vector3::new(4.0, 4.0, 2.65)).norm() < 0.3,
        "{room:?}"
    );
}

#[test]
fn a_bad_question_says_what_is_wrong() {
    let graph = FLAT.scene_graph().unwrap();
    for (text, expected) in [
        ("chiar in room 2", "did you mean `chair`"),
        ("chair under table", "`under` is not one of"),
        ("chair in", "it ends where"),
        ("chair on storey 2", "has no storey 2"),
        ("", "it ends where"),
        ("person at noon", "time in seconds"),
        (&"chair in ".repeat(60), "limit"),
    ] {
        assert!(format!("{:#}", graph.query(text).unwrap_err()).contains(expected), "{text}");
    }
}

#[test]
fn a_wide_opening_does_not_divide_rooms_and_up_may_be_any_axis() {
    assert_eq!(names(&flat(2.6, Up::Z).scene_graph().unwrap(), "room"), "room 1");
    let graph = flat(0.9, Up::MinusY).scene_graph().unwrap();
    let laptop = &graph.query("laptop on coffee table in room 2").unwrap()[0];
    assert!((laptop.position - Point3::new(6.62, -0.82, 0.67)).norm() < 0.06, "{laptop:?}");
}

#[test]
fn layers_roles_and_dropped_classes_are_settings() {
    let graph = with(&["graph.layers=['storeys', 'entities']", "graph.roles.background=['picture']", "drop=['chair']"])
        .scene_graph()
        .unwrap();
    assert_eq!(
        Vec::from_iter(graph.nodes.iter().map(|node| (node.name(), node.parent))),
        [("storey 1".into(), None), ("coffee table 1".into(), Some(0)), ("laptop 1".into(), Some(0))]
    );
    assert_eq!(
        Vec::from_iter(graph.edges.iter().map(|edge| (edge.from, edge.relation, edge.to))),
        [(1, Relation::In, 0), (2, Relation::In, 0), (2, Relation::On, 1)]
    );
    let outdoors = with(&["graph.roles.floor=[]", "graph.roles.ground=['floor']"]).scene_graph().unwrap();
    assert!(
        outdoors.nodes.iter().all(|node| node.layer != Layer::Rooms)
            && names(&outdoors, "chair in building").len() > 20
    );
}

#[test]
fn from_above_the_walls_and_furniture_are_obstacles() {
    let folder = tempfile::tempdir().unwrap();
    FLAT.save(&folder.path().join("my \"flat\": 1.pgm"), Coloring::Automatic).unwrap();
    let (yaml, pgm) = (
        std::fs::read_to_string(folder.path().join("my \"flat\": 1.yaml")).unwrap(),
        saved(&FLAT, "a.pgm", Coloring::Automatic),
    );
    assert!(
        yaml.starts_with(
            "image: \"my \\\"flat\\\": 1.pgm\"\nmode: trinary\nresolution: 0.05\norigin: [-0.050000, -0.050000, 0.0]\n"
        ),
        "{yaml}"
    );
    let (header, pixels) = pgm.split_at(pgm.len() - 183 * 83);
    assert!(header.starts_with(b"P5\n") && header.ends_with(b"\n183 83\n255\n"));
    let shade = |[x, y]: [f32; 2]| pixels[(82 - ((y + 0.05) / 0.05) as usize) * 183 + ((x + 0.05) / 0.05) as usize];
    assert_eq!(
        [[2.0, 2.0], [4.1, 2.0], [4.03, 0.5], [7.2, 0.9], [7.2, 3.1], [4.12, 0.5]].map(shade),
        [254, 254, 0, 0, 254, 205]
    );
    let error = with(&["top_down.storey=2"]).save(&folder.path().join("b.png"), Coloring::Automatic).unwrap_err();
    assert!(format!("{error:#}").contains("there is no storey 2"));
}
