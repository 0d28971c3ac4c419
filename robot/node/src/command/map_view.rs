//! Logs a map as it grows: its cells or its mesh, its scene graph, and the sensor's path.

use std::ops::Range;

use anyhow::Result;
use noctule_geometry::{Point3, PointCloud};
use noctule_logging::{Event, Logger, Moment};
use noctule_mapping::{Changes, Layer, Map, Mesher, Octree, Relation, SceneGraph, Tile, Volume};
use noctule_runtime::{ClassTable, IGNORE};

/// A long sequence is redrawn this many times, or its recording would grow by megabytes a frame.
const MOST_REDRAWS: usize = 200;
/// A mesh's tile is far larger than one of cells, and a graph is built from the whole map.
const MOST_MESHES: usize = 40;
const MOST_GRAPHS: usize = 20;
const PLAIN_COLOR: [u8; 3] = [160; 3];
const LAYERS: [(Layer, &str, [u8; 3]); 6] = [
    (Layer::Building, "building", [255, 255, 255]),
    (Layer::Storeys, "storeys", [255, 200, 60]),
    (Layer::Rooms, "rooms", [60, 220, 120]),
    (Layer::Constructions, "constructions", [150, 150, 170]),
    (Layer::Entities, "entities", [80, 170, 255]),
    (Layer::Tracks, "tracks", [255, 80, 220]),
];

pub struct MapView<'a> {
    logger: &'a mut dyn Logger,
    frames: Range<usize>,
    undrawn: Changes,
    mesher: Mesher,
}

impl<'a> MapView<'a> {
    pub fn new(logger: &'a mut dyn Logger, map: Option<&Map>, frames: Range<usize>) -> Self {
        Self { logger, frames, undrawn: map.map(Map::as_changes).unwrap_or_default(), mesher: Mesher::default() }
    }

    pub fn log(&mut self, moment: Moment, events: Vec<Event>) -> Result<()> {
        events.iter().try_for_each(|event| self.logger.log(moment, event))
    }

    /// Call it after every frame, with what the frame changed and its labelled image.
    pub fn show(
        &mut self,
        (index, is_last): (usize, bool),
        map: &Map,
        (changes, picture): (Changes, Option<Event>),
        path: &PointCloud,
    ) -> Result<()> {
        self.undrawn.merge(changes);
        let (done, count) = (index - self.frames.start, self.frames.len());
        let is_due = |most: usize| is_last || done.is_multiple_of(count.div_ceil(most));
        let mut events = Vec::from_iter(map.classes().filter(|_| done == 0).cloned().map(Event::Classes));
        match map.volume() {
            Volume::Octree(octree) if is_due(MOST_REDRAWS) => {
                events.extend(
                    std::mem::take(&mut self.undrawn)
                        .tiles()
                        .into_iter()
                        .map(|tile| cell_tile(octree, tile, map.classes())),
                );
            }
            Volume::Tsdf(tsdf) if is_due(MOST_MESHES) => {
                let tiles = self.mesher.update(tsdf, &std::mem::take(&mut self.undrawn)).tiles();
                events.extend(tiles.into_iter().map(|tile| mesh_tile(&self.mesher, tile, map.classes())));
            }
            _ => {}
        }
        if is_due(MOST_REDRAWS) {
            events.extend(picture.into_iter().chain([Event::Path { positions: path.clone(), up: map.up }]));
        }
        // A map that is too large for a graph is still worth building.
        if is_due(MOST_GRAPHS)
            && map.classes().is_some()
            && let Ok(graph) = map.scene_graph()
        {
            events.extend(LAYERS.map(|layer| graph_layer(&graph, layer)));
        }
        self.log(Moment::Frame(index as u64), events)?;
        if is_last { self.logger.flush() } else { Ok(()) }
    }
}

fn cell_tile(octree: &Octree, tile: Tile, classes: Option<&ClassTable>) -> Event {
    let cells = Vec::from_iter(octree.occupied_cells_in(tile));
    let (centres, labels) = cells.iter().map(|cell| (cell.centre, cell.class())).unzip();
    let colors = cells.iter().filter(|_| classes.is_none()).map(|cell| cell.color.unwrap_or(PLAIN_COLOR)).collect();
    Event::MapTile { tile: tile.index(), voxel_m: octree.voxel_m() as f32, centres, labels, colors }
}

fn mesh_tile(mesher: &Mesher, tile: Tile, classes: Option<&ClassTable>) -> Event {
    let mesh = mesher.mesh_in(tile);
    let shown = mesh.vertices.iter().map(|vertex| {
        let of_class = classes.map(|classes| classes.color(vertex.label.map_or(IGNORE, |label| label.class)));
        (vertex.position, of_class.or(vertex.color).unwrap_or(PLAIN_COLOR))
    });
    let (vertices, colors) = shown.unzip();
    Event::MeshTile { tile: tile.index(), vertices, colors, triangles: mesh.triangles }
}

fn graph_layer(graph: &SceneGraph, (layer, name, color): (Layer, &'static str, [u8; 3])) -> Event {
    let nodes = graph.nodes.iter().filter(|node| node.layer == layer);
    let lines = nodes.clone().map(|node| -> PointCloud {
        let outline = node.outline.iter().chain(node.outline.first()).map(|&corner| Point3::from(corner));
        outline.chain(node.track.iter().map(|waypoint| waypoint.position)).collect()
    });
    let edges =
        graph.edges.iter().filter(|edge| graph.nodes[edge.from].layer == layer && edge.relation != Relation::Bounds);
    Event::GraphLayer {
        name,
        color,
        nodes: nodes.map(|node| (node.name(), node.bounds)).collect(),
        lines: lines.filter(|line| !line.is_empty()).collect(),
        edges: edges.map(|edge| [edge.from, edge.to].map(|id| graph.nodes[id].position)).collect(),
    }
}
