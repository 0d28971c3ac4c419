//! A TSDF's surface, by marching cubes, kept up to date block by block.

mod cases;

use std::collections::BTreeMap;

use cases::CASES;
use noctule_geometry::Point3;
use noctule_runtime::Guess;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::grid::{BLOCK_SIDE, Key, offsets, shifted};
use crate::tsdf::surroundings::Surroundings;
use crate::{Changes, Color, Tile, Tsdf};

/// A voxel, and the axis along which its neighbour lies. There is a vertex between them at the most.
type GridEdge = (Key, usize);

/// Triangles that share their vertices.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Mesh {
    /// Each is used by a triangle.
    pub vertices: Vec<Vertex>,
    /// Indices of vertices, anticlockwise as the sensor saw them.
    pub triangles: Vec<[u32; 3]>,
}

/// A point on the surface.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Vertex {
    /// In the world frame.
    pub position: Point3<f32>,
    /// `None` where no colour was seen.
    pub color: Option<Color>,
    /// The most probable class.
    pub label: Option<Guess>,
}

/// The mesh of a growing [`Tsdf`].
#[derive(Clone, Debug, Default)]
pub struct Mesher {
    patches: BTreeMap<Key, Patch>,
}

/// The cubes whose first corners are in one block.
#[derive(Clone, Debug, Default, PartialEq)]
struct Patch {
    vertices: Vec<(GridEdge, Vertex)>,
    triangles: Vec<[u32; 3]>,
}

impl Tsdf {
    /// The whole surface. A [`Mesher`] is quicker for a field that keeps changing.
    pub fn mesh(&self) -> Mesh {
        let mut mesher = Mesher::default();
        mesher.update(self, &self.as_changes());
        mesher.mesh()
    }
}

impl Mesher {
    /// Redoes the parts that the field's changes since the last update touch, and returns where the mesh differs.
    pub fn update(&mut self, tsdf: &Tsdf, changes: &Changes) -> Changes {
        // A block's last cubes reach into the next blocks.
        let reaching = |&corner| {
            offsets(-1..=0).map(move |offset| shifted(corner, offset.map(|blocks| blocks * BLOCK_SIDE as i32)))
        };
        let stale: FxHashSet<Key> =
            changes.blocks.iter().flat_map(reaching).filter(|corner| tsdf.blocks.contains_key(corner)).collect();
        let patches: Vec<(Key, Patch)> =
            stale.into_par_iter().map(|corner| (corner, Patch::of(tsdf, corner))).collect();
        let mut differing = Changes::default();
        for (corner, patch) in patches {
            if self.patches.remove(&corner).unwrap_or_default() != patch {
                differing.blocks.insert(corner);
            }
            self.patches.extend((!patch.triangles.is_empty()).then_some((corner, patch)));
        }
        differing
    }

    /// The whole mesh.
    pub fn mesh(&self) -> Mesh {
        weld(self.patches.values())
    }

    /// The part in one tile.
    pub fn mesh_in(&self, tile: Tile) -> Mesh {
        weld(tile.blocks().filter_map(|corner| self.patches.get(&corner)))
    }
}

fn weld<'a>(patches: impl Iterator<Item = &'a Patch>) -> Mesh {
    let (mut mesh, mut numbers) = (Mesh::default(), FxHashMap::default());
    for patch in patches {
        let renumbered = Vec::from_iter(patch.vertices.iter().map(|&(edge, vertex)| {
            *numbers.entry(edge).or_insert_with(|| {
                mesh.vertices.push(vertex);
                mesh.vertices.len() as u32 - 1
            })
        }));
        mesh.triangles.extend(patch.triangles.iter().map(|corners| corners.map(|vertex| renumbered[vertex as usize])));
    }
    mesh
}

impl Patch {
    fn of(tsdf: &Tsdf, corner: Key) -> Self {
        let (surroundings, mut patch, mut numbers) =
            (Surroundings::of(tsdf, corner), Self::default(), FxHashMap::default());
        if !surroundings.has_surface() {
            return patch;
        }
        for cube in offsets(0..=BLOCK_SIDE as i32 - 1) {
            let voxel_at = |cube_corner: usize| [0, 1, 2].map(|axis| cube[axis] + (cube_corner >> axis & 1) as i32);
            let distances_m: [f32; 8] =
                std::array::from_fn(|cube_corner| surroundings.distance_m(voxel_at(cube_corner)));
            if distances_m.iter().any(|distance_m| distance_m.is_nan()) {
                continue;
            }
            let inside =
                distances_m.iter().rev().fold(0, |bits, &distance_m| bits << 1 | usize::from(distance_m < 0.0));
            for edges in &CASES[inside] {
                let triangle = edges.map(|(lower, axis)| {
                    let edge = (shifted(corner, voxel_at(lower)), axis);
                    *numbers.entry(edge).or_insert_with(|| {
                        let share = distances_m[lower] / (distances_m[lower] - distances_m[lower | 1 << axis]);
                        patch.vertices.push((edge, vertex_on(tsdf, edge, share)));
                        patch.vertices.len() as u32 - 1
                    })
                });
                patch.triangles.push(triangle);
            }
        }
        patch
    }
}

/// `share` is how far along the edge the surface is.
fn vertex_on(tsdf: &Tsdf, (lower, axis): GridEdge, share: f32) -> Vertex {
    let keys = [lower, shifted(lower, [0, 1, 2].map(|other| i32::from(other == axis)))];
    let [from, to] = keys.map(|key| tsdf.voxel_at(key));
    let color = match [from, to].map(|voxel| voxel?.color) {
        [Some(a), Some(b)] => Some(
            [0, 1, 2]
                .map(|channel| (f32::from(a[channel]) * (1.0 - share) + f32::from(b[channel]) * share + 0.5) as u8),
        ),
        [a, b] => a.or(b),
    };
    let [nearer, further] = if share < 0.5 { [from, to] } else { [to, from] }.map(|voxel| voxel?.label);
    let position = tsdf.grid.centre(keys[0]).lerp(&tsdf.grid.centre(keys[1]), share);
    Vertex { position, color, label: nearer.or(further).map(|label| label.best()) }
}
