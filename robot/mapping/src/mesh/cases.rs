//! The 256 cases of marching cubes (Lorensen and Cline, 1987), worked out from one rule per face.
//!
//! Corner `c` of a cube is at x = bit 0, y = bit 1 and z = bit 2 of `c`.

use std::sync::LazyLock;

/// The lower corner of an edge, and the axis that it runs along.
pub type Edge = (usize, usize);

/// For each set of corners that are behind the surface, triangles that are anticlockwise from the front.
pub static CASES: LazyLock<[Vec<[Edge; 3]>; 256]> = LazyLock::new(|| std::array::from_fn(triangles));

fn triangles(inside: usize) -> Vec<[Edge; 3]> {
    let mut cuts = Vec::from_iter((0..6).flat_map(|face| cuts_across(face, inside)));
    let mut triangles = Vec::new();
    while let Some((start, mut next)) = cuts.pop() {
        let mut ring = vec![start];
        while let Some(place) = cuts.iter().position(|cut| cut.0 == next) {
            ring.push(next);
            next = cuts.swap_remove(place).1;
        }
        // A diagonal that lay in a face could meet the same one from the neighbouring cube.
        for _ in 0..ring.len() {
            if ring[2..ring.len() - 1].iter().any(|&other| share_a_face(ring[0], other)) {
                ring.rotate_left(1);
            }
        }
        triangles.extend(ring[1..].windows(2).map(|pair| [ring[0], pair[0], pair[1]]));
    }
    triangles
}

/// Cuts off each run of inside corners on its own. Both cubes at a face choose alike, so the mesh has no cracks.
fn cuts_across(face: usize, inside: usize) -> Vec<(Edge, Edge)> {
    let (axis, side) = (face / 2, face % 2);
    let (first, second) = (1 << ((axis + 1) % 3), 1 << ((axis + 2) % 3));
    let mut corners = [0, first, first | second, second].map(|corner| corner | side << axis);
    if side == 0 {
        // Anticlockwise from outside the cube.
        corners.reverse();
    }
    let is_inside = |place: usize| inside >> corners[place % 4] & 1 == 1;
    let edge_after = |place: usize| {
        let (a, b): (usize, usize) = (corners[place % 4], corners[(place + 1) % 4]);
        (a & b, (a ^ b).trailing_zeros() as usize)
    };
    let entries = (0..4).filter(|&place| !is_inside(place) && is_inside(place + 1));
    entries
        .filter_map(|entry| {
            Some((edge_after(entry), edge_after((entry + 1..entry + 4).find(|&place| !is_inside(place + 1))?)))
        })
        .collect()
}

fn share_a_face(a: Edge, b: Edge) -> bool {
    (0..3).any(|axis| axis != a.1 && axis != b.1 && (a.0 ^ b.0) >> axis & 1 == 0)
}
