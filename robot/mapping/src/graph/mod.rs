//! The hierarchical scene graph (Zhang et al., Biomimetics 8:436, 2023).
//!
//! The paper names the layers and gives no way to build them; the methods here are our own.

mod build;
mod entities;
mod outline;
mod query;
mod rooms;
mod storey;
mod walls;

use noctule_geometry::{Bounds, Point3};
use serde::{Deserialize, Serialize, Serializer};

/// What a map holds, from the building down to the things in it. Positions are in the map's frame.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SceneGraph {
    format_version: u32,
    /// All of the map's, whether or not they have a node.
    classes: Vec<String>,
    /// A node's `id` is its place here.
    pub nodes: Vec<Node>,
    /// The relations between them.
    pub edges: Vec<Edge>,
}

/// A level of the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Layer {
    /// The root.
    Building,
    /// Numbered from the lowest.
    Storeys,
    /// Corridors and stairwells too.
    Rooms,
    /// Walls, floors, ceilings and stairs.
    Constructions,
    /// Things that stay where they are.
    Entities,
    /// Things that move.
    Tracks,
}

/// A place or a thing.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Node {
    /// Its index among the graph's nodes.
    pub id: usize,
    /// Its level.
    pub layer: Layer,
    /// A class's name, or `building`, `storey`, `room`, `wall`, `floor`, `ceiling` or `stairs`.
    pub class: String,
    /// Counts the nodes of its class from 1, as in `room 2`.
    pub number: usize,
    /// For some rooms, `corridor` or `stairwell`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<&'static str>,
    /// The smallest place that it is in.
    pub parent: Option<usize>,
    /// A thing's middle, a track's last position, or a place's most open spot, 1 m above the floor.
    #[serde(serialize_with = "as_array")]
    pub position: Point3<f32>,
    /// The box around it.
    #[serde(serialize_with = "as_corners")]
    pub bounds: Bounds,
    /// The corners of a room's floor, or the ends of a wall's foot.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub outline: Vec<[f32; 3]>,
    /// Where a moving thing was, in order of time.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub track: Vec<Waypoint>,
}

/// One moment of a track.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Waypoint {
    /// On the sequence's clock.
    pub time_s: f64,
    /// The middle of what was seen.
    #[serde(serialize_with = "as_array")]
    pub position: Point3<f32>,
    /// The smallest place that it was in.
    pub parent: Option<usize>,
}

/// Reads as a sentence: `from` is `relation` `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Edge {
    pub from: usize,
    pub relation: Relation,
    pub to: usize,
}

/// How one node stands to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Relation {
    /// To its parent.
    In,
    /// An entity to the entity, floor, wall or ceiling that holds it.
    On,
    /// Two entities, or two rooms with a doorway or stairs between them. It holds both ways, and is listed once.
    NextTo,
    /// A construction to each room that it closes off.
    Bounds,
}

impl Node {
    /// Between their boxes, except that a slanting wall's box is mostly empty, so its line counts.
    fn gap_m(&self, other: &Self) -> f32 {
        let from_wall = |wall: &Self, thing: &Self| {
            let &[from, to] = &wall.outline[..] else { return None };
            let feet = (0..=200u8).map(|step| Point3::from(from).lerp(&to.into(), f32::from(step) / 200.0));
            let upright = (Point3::from(to) - Point3::from(from)).abs() - wall.bounds.size();
            let column = |foot: Point3<f32>| {
                let (mut bounds, axis) = (Bounds { min: foot, max: foot }, upright.imin());
                (bounds.min[axis], bounds.max[axis]) = (wall.bounds.min[axis], wall.bounds.max[axis]);
                bounds
            };
            feet.map(|foot| column(foot).gap_m(&thing.bounds)).reduce(f32::min)
        };
        from_wall(self, other).or_else(|| from_wall(other, self)).unwrap_or_else(|| self.bounds.gap_m(&other.bounds))
    }

    /// Such as `chair 3`.
    pub fn name(&self) -> String {
        format!("{} {}", self.class, self.number)
    }
}

impl SceneGraph {
    /// The places that a node is in, smallest first.
    #[doc(hidden)]
    pub fn places_of(&self, node: &Node) -> impl Iterator<Item = &Node> + use<'_> {
        std::iter::successors(node.parent.and_then(|id| self.nodes.get(id)), |place| self.nodes.get(place.parent?))
    }
}

fn as_array<S: Serializer>(point: &Point3<f32>, serializer: S) -> Result<S::Ok, S::Error> {
    <[f32; 3]>::from(*point).serialize(serializer)
}

fn as_corners<S: Serializer>(bounds: &Bounds, serializer: S) -> Result<S::Ok, S::Error> {
    [bounds.min, bounds.max].map(<[f32; 3]>::from).serialize(serializer)
}
