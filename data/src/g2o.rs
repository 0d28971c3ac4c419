//! Pose graphs in g2o's text format.

use std::collections::HashMap;
use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::write_atomic;
use noctule_geometry::{Edge, Matrix6, Pose, PoseGraph, Quaternion, Translation3, UnitQuaternion, Vector3, Vertex};

use crate::sequence::poses::within_reach;
use crate::sequence::text::{content_lines, finite_numbers, is_separator, read_list};

/// Whole numbers up to here are exact as floats.
const MOST_ID: f64 = 9e15;
const MOST_VERTICES: usize = 2_000_000;

struct Dialect {
    vertex: &'static str,
    edge: &'static str,
    pose_numbers: usize,
    axes: &'static [usize],
}

const PLANAR: Dialect =
    Dialect { vertex: "VERTEX_SE2", edge: "EDGE_SE2", pose_numbers: 3, axes: &PoseGraph::PLANAR_AXES };
const SPATIAL: Dialect =
    Dialect { vertex: "VERTEX_SE3:QUAT", edge: "EDGE_SE3:QUAT", pose_numbers: 7, axes: &[0, 1, 2, 3, 4, 5] };

impl Dialect {
    /// The information matrix's upper triangle, row by row.
    fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        self.axes
            .iter()
            .enumerate()
            .flat_map(|(first, &row)| self.axes[first..].iter().map(move |&column| (row, column)))
    }
}

#[derive(Default)]
struct Reader {
    graph: PoseGraph,
    is_planar: Option<bool>,
    indices: HashMap<u64, usize>,
    /// For each vertex: whether a line has given its pose, and the first line that names it.
    origins: Vec<(bool, usize)>,
}

/// Reads poses in the plane or in space. A file of edges alone gets poses by following them.
pub fn read_g2o(path: &Path) -> Result<PoseGraph> {
    let mut reader = Reader::default();
    for (line, content) in content_lines(&read_list(path)?) {
        reader.read(line, content).with_context(|| format!("{}, line {line}", path.display()))?;
    }
    let Reader { mut graph, is_planar, origins, .. } = reader;
    graph.is_planar = is_planar
        .with_context(|| format!("{} has no vertices or edges; give a pose graph in g2o's format", path.display()))?;
    let mut exists = Vec::from_iter(origins.iter().map(|(has_pose, _)| *has_pose));
    if !exists.contains(&true) {
        graph.edges.iter().flat_map(|edge| edge.ends).for_each(|end| exists[end] = true);
        follow_edges(&mut graph);
    }
    if let Some(index) = exists.iter().position(|exists| !exists) {
        let (line, id) = (origins[index].1, graph.vertices[index].id);
        bail!("{}, line {line}: there is no vertex {id}; add it, or remove the line", path.display());
    }
    Ok(graph)
}

impl Reader {
    fn read(&mut self, line: usize, content: &str) -> Result<()> {
        let (tag, rest) = content.split_once(is_separator).unwrap_or((content, ""));
        let tag = tag.trim_matches('"').to_uppercase();
        if tag == "FIX" {
            for id in finite_numbers(rest)? {
                let index = self.index(id, line)?;
                self.graph.vertices[index].is_fixed = true;
            }
            return Ok(());
        }
        let dialect = [PLANAR, SPATIAL].into_iter().find(|dialect| [dialect.vertex, dialect.edge].contains(&&*tag)).with_context(|| {
            format!("`{tag:.40}` is not supported; use VERTEX_SE2 and EDGE_SE2, or VERTEX_SE3:QUAT and EDGE_SE3:QUAT, and FIX")
        })?;
        let is_planar = dialect.vertex == PLANAR.vertex;
        ensure!(*self.is_planar.get_or_insert(is_planar) == is_planar, "SE2 and SE3 are mixed; keep to one of them");
        let (numbers, is_vertex) = (finite_numbers(rest)?, tag == dialect.vertex);
        let expected = dialect.pose_numbers + if is_vertex { 1 } else { 2 + dialect.entries().count() };
        ensure!(
            numbers.len() == expected,
            "{tag} takes {expected} numbers, and there are {}; the decimal mark must be a point",
            numbers.len()
        );
        let first = self.index(numbers[0], line)?;
        if is_vertex {
            ensure!(
                !std::mem::replace(&mut self.origins[first].0, true),
                "vertex {} is given twice; keep one",
                numbers[0]
            );
            self.graph.vertices[first].pose = pose_of(&numbers[1..])?;
            return Ok(());
        }
        let (second, (motion, entries)) = (self.index(numbers[1], line)?, numbers[2..].split_at(dialect.pose_numbers));
        ensure!(first != second, "the edge joins vertex {} to itself; remove it", numbers[0]);
        let mut information = Matrix6::zeros();
        dialect.entries().zip(entries).for_each(|((row, column), &value)| {
            (information[(row, column)], information[(column, row)]) = (value, value)
        });
        ensure!(
            Edge::whitener(&information).is_some(),
            "the information matrix is negative along some axis; give its upper triangle, row by row"
        );
        self.graph.edges.push(Edge::new([first, second], pose_of(motion)?, information));
        Ok(())
    }

    fn index(&mut self, id: f64, line: usize) -> Result<usize> {
        ensure!(
            id.fract() == 0.0 && (0.0..=MOST_ID).contains(&id),
            "{id} is not a vertex's id; use whole numbers from 0 to {MOST_ID:e}"
        );
        let index = *self.indices.entry(id as u64).or_insert_with(|| {
            self.graph.vertices.push(Vertex::new(id as u64, Pose::identity()));
            self.origins.push((false, line));
            self.origins.len() - 1
        });
        ensure!(index < MOST_VERTICES, "there are more than the limit of {MOST_VERTICES} vertices; split the graph");
        Ok(index)
    }
}

fn pose_of(numbers: &[f64]) -> Result<Pose> {
    let &[x, y, z, i, j, k, w] = numbers else {
        return within_reach(Pose::new(Vector3::new(numbers[0], numbers[1], 0.0), Vector3::z() * numbers[2]));
    };
    let rotation = Quaternion::new(w, i, j, k);
    ensure!(
        (rotation.norm() - 1.0).abs() < 0.02,
        "the quaternion has length {:.3}, not 1; write x y z qx qy qz qw",
        rotation.norm()
    );
    within_reach(Pose::from_parts(Translation3::new(x, y, z), UnitQuaternion::new_normalize(rotation)))
}

/// Breadth first, so that each pose rests on as few edges as it can.
fn follow_edges(graph: &mut PoseGraph) {
    let mut ways = vec![Vec::new(); graph.vertices.len()];
    for &Edge { ends: [first, second], motion, .. } in &graph.edges {
        ways[first].push((second, motion));
        ways[second].push((first, motion.inverse()));
    }
    let mut is_placed = vec![false; ways.len()];
    for root in 0..ways.len() {
        let mut open = std::collections::VecDeque::from([(root, Pose::identity())]);
        while let Some((vertex, pose)) = open.pop_front() {
            if !std::mem::replace(&mut is_placed[vertex], true) {
                graph.vertices[vertex].pose = pose;
                open.extend(ways[vertex].iter().map(|(next, motion)| (*next, pose * motion)));
            }
        }
    }
}

/// Writes every digit, so that reading gives the graph back.
pub fn write_g2o(path: &Path, graph: &PoseGraph) -> Result<()> {
    let (dialect, mut text) = (if graph.is_planar { PLANAR } else { SPATIAL }, String::new());
    let joined = |numbers: &[f64]| Vec::from_iter(numbers.iter().map(|number| format!("{number:?}"))).join(" ");
    let written = |Pose { translation: t, rotation: q }: &Pose| {
        if graph.is_planar {
            joined(&[t.x, t.y, q.euler_angles().2])
        } else {
            joined(&[t.x, t.y, t.z, q.i, q.j, q.k, q.w])
        }
    };
    for Vertex { id, pose, .. } in &graph.vertices {
        writeln!(text, "{} {id} {}", dialect.vertex, written(pose))?;
    }
    for Edge { ends, motion, information, .. } in &graph.edges {
        let [Some(first), Some(second)] = ends.map(|end| graph.vertices.get(end)) else {
            bail!("an edge leads to no vertex")
        };
        let entries = joined(&Vec::from_iter(dialect.entries().map(|entry| information[entry])));
        writeln!(text, "{} {} {} {} {entries}", dialect.edge, first.id, second.id, written(motion))?;
    }
    graph
        .vertices
        .iter()
        .filter(|vertex| vertex.is_fixed)
        .try_for_each(|vertex| writeln!(text, "FIX {}", vertex.id))?;
    write_atomic(path, text.as_bytes())
}
