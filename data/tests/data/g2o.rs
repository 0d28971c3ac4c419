//! Pose graphs as text.

use noctule_data::{read_g2o, write_g2o};
use noctule_geometry::PoseGraph;

const PLANAR: &str = "VERTEX_SE2 7 0 0 0\nVERTEX_SE2 3 1 2 0.5\nEDGE_SE2 7 3 1 0 -3 11 1 2 22 3 33\nFIX 3\n";
const SPATIAL_EDGE: &str = "EDGE_SE3:QUAT 0 1 1 0 0 0 0 0.6 0.8 10 0 0 0 0 1 20 0 0 0 0 30 0 0 0 40 0 0 50 0 60\n";

fn read(text: &str) -> Result<PoseGraph, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), text).unwrap();
    read_g2o(file.path()).map_err(|error| format!("{error:#}"))
}

#[test]
fn the_triangle_of_information_lands_on_its_axes() {
    let planar = read(PLANAR).unwrap();
    let information = planar.edges[0].information;
    assert_eq!(
        [(0, 0), (1, 0), (0, 5), (5, 1), (5, 5), (2, 2)].map(|entry| information[entry]),
        [11.0, 1.0, 2.0, 3.0, 33.0, 0.0]
    );
    assert!(planar.is_planar && planar.vertices[1].is_fixed && planar.vertices[1].id == 3);
    let information = read(SPATIAL_EDGE).unwrap().edges[0].information;
    assert_eq!([information[(5, 0)], information[(3, 3)], information.trace()], [1.0, 40.0, 210.0]);
}

#[test]
fn edges_alone_give_poses_whichever_way_they_point() {
    let graph = read("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 2 1 0 2 0 1 0 0 1 0 1\n").unwrap();
    assert_eq!(graph.vertices[2].pose.translation.vector.as_slice(), [1.0, -2.0, 0.0]);
}

#[test]
fn a_written_graph_reads_back_and_so_does_a_spreadsheets() {
    for text in [PLANAR, SPATIAL_EDGE] {
        let (graph, file) = (read(text).unwrap(), tempfile::NamedTempFile::new().unwrap());
        write_g2o(file.path(), &graph).unwrap();
        let back = read_g2o(file.path()).unwrap();
        assert!((back.edges[0].motion.to_matrix() - graph.edges[0].motion.to_matrix()).amax() < 1e-15);
        assert_eq!(
            (back.edges[0].information, back.vertices[1].is_fixed),
            (graph.edges[0].information, graph.is_planar)
        );
        assert_eq!(
            read(&format!("\u{feff}{}", text.to_lowercase().replace(' ', ";").replace('\n', ";;\r\n"))).unwrap(),
            graph
        );
    }
}

#[test]
fn each_fault_is_named_with_its_line() {
    for (line, complaint) in [
        ("VERTEX_XY 9 1 1", "`VERTEX_XY` is not supported"),
        ("VERTEX_SE2 3 0 0 0", "vertex 3 is given twice"),
        ("VERTEX_SE2 4 0 5 0 0", "VERTEX_SE2 takes 4 numbers"),
        ("VERTEX_SE2 4 0,5 0", "`0,5` has a comma"),
        ("VERTEX_SE2 -4 0 0 0", "-4 is not a vertex's id"),
        ("VERTEX_SE2 4 nan 0 0", "`NaN` is not a finite number"),
        ("EDGE_SE2 7 8 1 0 0 1 0 0 1 0 1", "there is no vertex 8"),
        ("EDGE_SE2 7 7 1 0 0 1 0 0 1 0 1", "the edge joins vertex 7 to itself"),
        ("EDGE_SE2 7 3 1 0 0 1 5 0 1 0 1", "the information matrix is negative"),
        (SPATIAL_EDGE, "SE2 and SE3 are mixed"),
    ] {
        let error = read(&format!("{PLANAR}{line}")).unwrap_err();
        assert!(error.contains(&format!("line 5: {complaint}")), "{error}");
    }
    assert!(read(&format!("{SPATIAL_EDGE}FIX 9")).unwrap_err().contains("line 2: there is no vertex 9"));
    assert!(read("# nothing\n").unwrap_err().contains("no vertices or edges"));
}
