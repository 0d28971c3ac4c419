//! Puts the graph together, layer by layer. All is in the level frame until the end.

use anyhow::{Context, Result};
use noctule_geometry::{Bounds, Point3, Up, Vector3};
use noctule_runtime::ClassTable;
use rustc_hash::FxHashMap;

use super::entities::{self, Entity, contact_m};
use super::outline::outline;
use super::storey::{FLOOR_SLACK_M, Storey, Surfel};
use super::{Edge, Layer, Node, Relation, SceneGraph, Waypoint, walls};
use crate::config::{GraphConfig, Role};
use crate::level::{floor_heights, level_bounds, unlevel_bounds};
use crate::tracks::Track;
use crate::{Map, Octree};

const FORMAT_VERSION: u32 = 1;
const BUILDING: usize = 0;
/// A place's position is this high, where a goal is clear of the floor.
const PLACE_HEIGHT_M: f32 = 1.0;
/// A picture's middle may be in the wall, and still it is in the room.
const ROOM_REACH_M: f32 = 0.5;
/// A corridor is this many times as long as wide.
const CORRIDOR_SHAPE: f32 = 3.5;
/// Smaller things of a stairs class are wrong labels.
const LEAST_STAIRS_RISE_M: f32 = 0.4;

/// From a tread to the next, where the risers are open.
const STEP_GAP_M: f64 = 0.4;

struct Draft<'a> {
    config: &'a GraphConfig,
    voxel_m: f64,
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    /// Each with its node and those of its rooms.
    storeys: Vec<(Storey, usize, Vec<usize>)>,
}

impl SceneGraph {
    pub(crate) fn of(map: &Map, octree: &Octree) -> Result<Self> {
        let classes = map.classes().context(
            "the map has no labels, and so no scene graph; build it with a model or with the data's labels, and keep it as .smap",
        )?;
        let (floors_m, roles, config, up) = (floor_heights(map, octree)?, map.roles(), &map.config.graph, map.up);
        let surfels = Vec::from_iter(octree.occupied_cells().map(|cell| Surfel {
            centre: up.level(cell.centre),
            class: cell.class(),
            role: roles[usize::from(cell.class())],
            probability: cell.label.map_or(0.0, |label| label.best().probability),
        }));
        let mut draft =
            Draft { config, voxel_m: octree.voxel_m(), nodes: Vec::new(), edges: Vec::new(), storeys: Vec::new() };
        let whole = draft.around(surfels.iter().map(|surfel| surfel.centre));
        draft.add(
            Layer::Building,
            "building",
            whole.unwrap_or(Bounds { min: Point3::origin(), max: Point3::origin() }),
            None,
        );

        for (number, &floor_m) in floors_m.iter().enumerate() {
            let heights_m = floor_m - FLOOR_SLACK_M
                ..floors_m.get(number + 1).map_or(f32::INFINITY, |next_m| next_m - FLOOR_SLACK_M);
            // With thin slabs, a ceiling may be within the next floor's slack.
            let height_of = |surfel: &Surfel| {
                surfel.centre.z - if surfel.role == Role::Ceiling { 2.0 * FLOOR_SLACK_M } else { 0.0 }
            };
            let own = Vec::from_iter(surfels.iter().copied().filter(|surfel| heights_m.contains(&height_of(surfel))));
            if let Some(storey) = Storey::of(&own, floor_m, (octree, up), config)? {
                draft.add_storey(storey, &own);
            }
        }
        let with_role = |role: Role| surfels.iter().copied().filter(move |surfel| surfel.role == role);
        // In a map of one or two frames, nothing is very sure yet.
        let typical = entities::probability_at(0.5, surfels.iter().filter(|surfel| surfel.probability > 0.0));
        let things =
            GraphConfig { min_entity_probability: config.min_entity_probability.min(0.95 * typical), ..config.clone() };
        let steps = with_role(Role::Stairs).map(|surfel| Surfel { class: 0, ..surfel });
        draft.add_stairs(entities::find(
            steps,
            draft.voxel_m,
            &GraphConfig { entity_gap_m: STEP_GAP_M, ..things.clone() },
        ));
        draft.add_entities(&entities::find(with_role(Role::Entity), draft.voxel_m, &things), classes);
        map.tracker.tracks().into_iter().for_each(|track| draft.add_track(track, classes, up));
        Ok(draft.finish(classes, up))
    }
}

impl Draft<'_> {
    fn add(&mut self, layer: Layer, class: &str, bounds: Bounds, parent: Option<usize>) -> usize {
        let (id, class, position) = (self.nodes.len(), class.to_owned(), bounds.centre());
        self.nodes.push(Node {
            id,
            layer,
            class,
            number: 0,
            kind: None,
            parent,
            position,
            bounds,
            outline: Vec::new(),
            track: Vec::new(),
        });
        id
    }

    fn relate(&mut self, from: usize, relation: Relation, to: usize) {
        self.edges.push(Edge { from, relation, to });
    }

    fn around(&self, centres: impl Iterator<Item = Point3<f32>>) -> Option<Bounds> {
        Bounds::around(centres).map(|bounds| bounds.grown(self.voxel_m as f32 / 2.0))
    }

    fn place_at(&self, point: &Point3<f32>) -> usize {
        let below = self.storeys.iter().rfind(|(storey, ..)| point.z >= storey.floor_m - FLOOR_SLACK_M);
        below.map_or(BUILDING, |(storey, own, rooms)| {
            storey.room_near(point, ROOM_REACH_M).map_or(*own, |room| rooms[room])
        })
    }

    fn add_storey(&mut self, storey: Storey, surfels: &[Surfel]) {
        let (own, floor_m, room_of) =
            (self.add(Layer::Storeys, "storey", storey.bounds, Some(BUILDING)), storey.floor_m, &storey.plan.room_of);
        let mut ceilings_m = vec![Vec::new(); storey.plan.rooms.len()];
        for surfel in surfels.iter().filter(|surfel| surfel.role == Role::Ceiling) {
            room_of
                .cell_at(&surfel.centre)
                .and_then(|cell| room_of[cell])
                .into_iter()
                .for_each(|room| ceilings_m[room as usize].push(surfel.centre.z));
        }

        let mut rooms = Vec::new();
        for (room, mut heights_m) in storey.plan.rooms.iter().zip(ceilings_m) {
            let corners = outline(room_of, &room.cells, floor_m);
            let slab_at =
                |z: f32| self.around(room.cells.iter().map(|&cell| room_of.centre(cell, z))).unwrap_or(storey.bounds);
            heights_m.sort_by(f32::total_cmp);
            let (floor, ceiling) = (slab_at(floor_m), heights_m.get(heights_m.len() / 2).map(|&z| slab_at(z)));
            let id =
                self.add(Layer::Rooms, "room", floor.union(ceiling.unwrap_or(slab_at(storey.bounds.max.z))), Some(own));
            let area_m2 = room.cells.len() as f32 * room_of.cell_m.powi(2) as f32;
            let node = &mut self.nodes[id];
            node.kind = (area_m2 > CORRIDOR_SHAPE * (2.0 * room.clearance_m).powi(2)).then_some("corridor");
            node.position = room_of.centre(room.cells[0], floor_m + PLACE_HEIGHT_M);
            node.outline = corners.into_iter().map(Into::into).collect();
            self.add_floor(floor, id, (&room.cells, &storey));
            if let Some(ceiling) = ceiling {
                let ceiling = self.add(Layer::Constructions, "ceiling", ceiling, Some(id));
                self.relate(ceiling, Relation::Bounds, id);
            }
            rooms.push(id);
        }
        let most_open = storey.plan.rooms.iter().zip(&rooms).max_by(|a, b| a.0.clearance_m.total_cmp(&b.0.clearance_m));
        self.nodes[own].position = most_open.map_or(storey.bounds.centre(), |(_, &room)| self.nodes[room].position);
        storey.plan.doorways.iter().for_each(|&[a, b]| self.relate(rooms[a], Relation::NextTo, rooms[b]));

        for wall in walls::find(&storey, self.config.max_doorway_m as f32) {
            let top = Vector3::z() * (storey.bounds.max.z - floor_m);
            let bounds = self.around([wall.ends[0], wall.ends[1] + top].into_iter()).unwrap_or(storey.bounds);
            let id = self.add(
                Layer::Constructions,
                "wall",
                bounds,
                Some(if let [room] = wall.rooms[..] { rooms[room] } else { own }),
            );
            self.nodes[id].outline = wall.ends.map(Into::into).into();
            wall.rooms.iter().for_each(|&room| self.relate(id, Relation::Bounds, rooms[room]));
        }
        self.storeys.push((storey, own, rooms));
    }

    /// A floor also closes off the rooms below that it covers a square metre of.
    fn add_floor(&mut self, bounds: Bounds, room: usize, (cells, storey): (&[usize], &Storey)) {
        let (id, mut bounded) = (self.add(Layer::Constructions, "floor", bounds, Some(room)), vec![room]);
        if let Some((below, _, rooms)) = self.storeys.last() {
            let (room_of, mut areas_m2) = (&below.plan.room_of, vec![0.0; rooms.len()]);
            let under = cells.iter().filter_map(|&cell| room_of[room_of.cell_at(&storey.ground.centre(cell, 0.0))?]);
            under.for_each(|room| areas_m2[room as usize] += room_of.cell_m.powi(2));
            bounded.extend(rooms.iter().zip(areas_m2).filter(|(_, area_m2)| *area_m2 >= 1.0).map(|(room, _)| room));
        }
        bounded.into_iter().for_each(|room| self.relate(id, Relation::Bounds, room));
    }

    fn add_stairs(&mut self, flights: Vec<Entity>) {
        for Entity { bounds, .. } in flights.into_iter().filter(|flight| flight.bounds.size().z >= LEAST_STAIRS_RISE_M)
        {
            let reached = self
                .storeys
                .iter()
                .filter(|(storey, ..)| (bounds.min.z - 1.0..=bounds.max.z + 0.5).contains(&storey.floor_m));
            let rooms = Vec::from_iter(
                reached.filter_map(|(storey, _, rooms)| Some(rooms[storey.room_near(&bounds.centre(), ROOM_REACH_M)?])),
            );
            self.add(
                Layer::Constructions,
                "stairs",
                bounds,
                Some(rooms.first().copied().unwrap_or(self.place_at(&bounds.centre()))),
            );
            rooms.iter().for_each(|&room| self.nodes[room].kind = Some("stairwell"));
            rooms.windows(2).for_each(|pair| self.relate(pair[0], Relation::NextTo, pair[1]));
        }
    }

    fn add_entities(&mut self, entities: &[Entity], classes: &ClassTable) {
        let (first, contact_m) = (self.nodes.len(), contact_m(self.voxel_m));
        for entity in entities {
            self.add(
                Layer::Entities,
                classes.name(entity.class),
                entity.bounds,
                Some(self.place_at(&entity.bounds.centre())),
            );
        }
        for (id, entity) in (first..).zip(entities) {
            let mut others =
                (first..).zip(entities).filter(|(_, other)| other.bounds.gap_m(&entity.bounds) <= contact_m);
            let support = others.find(|(_, other)| entity.rests_on(other, contact_m)).map(|(other, _)| other);
            if let Some(support) = support.or_else(|| self.construction_holding(&self.nodes[id], contact_m)) {
                self.relate(id, Relation::On, support);
            }
        }
        let supports: FxHashMap<usize, usize> =
            self.edges.iter().filter(|edge| edge.relation == Relation::On).map(|edge| (edge.from, edge.to)).collect();
        for (id, entity) in (first..).zip(entities) {
            for (other_id, other) in (first..).zip(entities).skip(id - first + 1) {
                if self.nodes[id].parent == self.nodes[other_id].parent
                    && entity.is_within(self.config.next_to_m as f32, other)
                    && supports.get(&id) != Some(&other_id)
                    && supports.get(&other_id) != Some(&id)
                {
                    self.relate(id, Relation::NextTo, other_id);
                }
            }
        }
    }

    /// The floor that a thing stands on, or else the wall or ceiling that it hangs from.
    fn construction_holding(&self, thing: &Node, contact_m: f32) -> Option<usize> {
        let bounding =
            self.edges.iter().filter(|edge| edge.relation == Relation::Bounds && Some(edge.to) == thing.parent);
        let gap_m = |holder: &Node| match (holder.class.as_str(), &holder.outline[..]) {
            // The feet of tables and chairs are easily missed.
            ("floor", _) => (thing.bounds.min.z - holder.position.z).abs() / 2.0,
            ("wall", &[from, to]) => {
                let (from, to) = (Point3::from(from).xy(), Point3::from(to).xy());
                let share =
                    ((thing.position.xy() - from).dot(&(to - from)) / (to - from).norm_squared()).clamp(0.0, 1.0);
                (thing.position.xy() - from.lerp(&to, share)).norm() / 2.0
            }
            _ => (thing.bounds.max.z - holder.position.z).abs(),
        };
        let touching = bounding.map(|edge| &self.nodes[edge.from]).filter(|holder| gap_m(holder) <= contact_m);
        touching
            .min_by(|a, b| (a.class != "floor").cmp(&(b.class != "floor")).then(gap_m(a).total_cmp(&gap_m(b))))
            .map(|holder| holder.id)
    }

    fn add_track(&mut self, track: &Track, classes: &ClassTable, up: Up) {
        let Some(last) = track.sightings.last().map(|last| level_bounds(up, &last.bounds())) else { return };
        let id = self.add(Layer::Tracks, classes.name(track.class), last, Some(self.place_at(&last.centre())));
        self.nodes[id].track = Vec::from_iter(track.sightings.iter().map(|sighting| {
            let position = up.level(sighting.bounds().centre());
            Waypoint { time_s: sighting.time_s, position, parent: Some(self.place_at(&position)) }
        }));
    }

    /// Leaves out the layers that are not wanted, numbers the rest, and returns to the map's frame.
    fn finish(self, classes: &ClassTable, up: Up) -> SceneGraph {
        let mut kept =
            Vec::from_iter(self.nodes.iter().filter(|node| self.config.layers.contains(&node.layer)).cloned());
        kept.sort_by_key(|node| node.layer);
        let new_id: FxHashMap<usize, usize> = kept.iter().map(|node| node.id).zip(0..).collect();
        let kept_place = |place: Option<usize>| {
            std::iter::successors(place, |&id| self.nodes[id].parent).find_map(|id| new_id.get(&id).copied())
        };
        let mut counts = FxHashMap::<String, usize>::default();
        for node in &mut kept {
            let count = counts.entry(node.class.to_lowercase()).or_default();
            *count += 1;
            (node.id, node.number, node.parent) = (new_id[&node.id], *count, kept_place(node.parent));
            (node.position, node.bounds) = (up.unlevel(node.position), unlevel_bounds(up, &node.bounds));
            node.outline.iter_mut().for_each(|corner| *corner = up.unlevel((*corner).into()).into());
            for waypoint in &mut node.track {
                (waypoint.position, waypoint.parent) = (up.unlevel(waypoint.position), kept_place(waypoint.parent));
            }
        }
        let containment =
            kept.iter().filter_map(|node| Some(Edge { from: node.id, relation: Relation::In, to: node.parent? }));
        let others = self
            .edges
            .iter()
            .filter_map(|edge| Some(Edge { from: *new_id.get(&edge.from)?, to: *new_id.get(&edge.to)?, ..*edge }));
        let classes = classes.iter().map(|class| class.name.clone()).collect();
        SceneGraph { format_version: FORMAT_VERSION, classes, edges: containment.chain(others).collect(), nodes: kept }
    }
}
