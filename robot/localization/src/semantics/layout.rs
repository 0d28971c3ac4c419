//! A graph of where a view's features and objects are.

use super::REFERENCE_WIDTH_PX;

const CELLS: usize = 10;
/// A cell with more features is crowded.
const CROWD: usize = 5;
const RADIUS_PX: f32 = 64.0;

pub struct Layout {
    /// In pixels.
    pub nodes: Vec<[f32; 2]>,
    pub neighbours: Vec<Vec<usize>>,
}

fn cell_of(pixel: [f32; 2], size: [usize; 2]) -> usize {
    let [x, y] = [0, 1].map(|axis| ((pixel[axis] * CELLS as f32 / size[axis] as f32) as usize).min(CELLS - 1));
    y * CELLS + x
}

/// A bit for each cell.
pub fn crowded_cells(pixels: impl Iterator<Item = [f32; 2]>, size: [usize; 2]) -> u128 {
    let mut counts = [0; CELLS * CELLS];
    pixels.for_each(|pixel| counts[cell_of(pixel, size)] += 1);
    counts.iter().rev().fold(0, |bits, &count| bits << 1 | u128::from(count > CROWD))
}

pub fn distance(a: [f32; 2], b: [f32; 2]) -> f32 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

impl Layout {
    /// A crowded cell's features become one node at its centre.
    pub fn new(features: &[[f32; 2]], objects: impl Iterator<Item = [f32; 2]>, size: [usize; 2]) -> Self {
        let crowded = crowded_cells(features.iter().copied(), size);
        let is_crowded = |cell: usize| crowded >> cell & 1 == 1;
        let centre = |cell: usize| {
            [0, 1].map(|axis| ([cell % CELLS, cell / CELLS][axis] as f32 + 0.5) * size[axis] as f32 / CELLS as f32)
        };
        let loose = features.iter().copied().filter(|&pixel| !is_crowded(cell_of(pixel, size)));
        let nodes =
            Vec::from_iter((0..CELLS * CELLS).filter(|&cell| is_crowded(cell)).map(centre).chain(loose).chain(objects));
        let mut layout = Self { neighbours: vec![Vec::new(); nodes.len()], nodes };
        layout.grow(size.map(|side| side as f32 / 2.0), RADIUS_PX * size[0] as f32 / REFERENCE_WIDTH_PX);
        layout.attach_leftovers();
        layout
    }

    pub fn link(&mut self, a: usize, b: usize) {
        self.neighbours[a].push(b);
        self.neighbours[b].push(a);
    }

    /// Outwards from the middle, round by round. A node that finds nobody new widens its search.
    fn grow(&mut self, middle: [f32; 2], radius_px: f32) {
        let all = 0..self.nodes.len();
        let mut centres = Vec::from_iter(
            all.clone().min_by(|&a, &b| distance(self.nodes[a], middle).total_cmp(&distance(self.nodes[b], middle))),
        );
        for round in all.clone() {
            for centre in std::mem::take(&mut centres) {
                let strangers =
                    all.clone().filter(|other| *other != centre && !self.neighbours[centre].contains(other));
                let radii = Vec::from_iter(strangers.map(|other| {
                    (other, (distance(self.nodes[centre], self.nodes[other]) / radius_px).ceil().max(1.0))
                }));
                let reach =
                    radii.iter().map(|(_, radii)| *radii).fold(if round < 2 { f32::INFINITY } else { 2.0 }, f32::min);
                for &(other, _) in radii.iter().filter(|(_, radii)| *radii <= reach) {
                    centres.extend(self.neighbours[other].is_empty().then_some(other));
                    self.link(centre, other);
                }
            }
        }
    }

    fn attach_leftovers(&mut self) {
        let (mut left, mut linked): (Vec<usize>, Vec<usize>) =
            (0..self.nodes.len()).partition(|&node| self.neighbours[node].is_empty());
        let length = |nodes: &[[f32; 2]], &(a, b): &(usize, usize)| distance(nodes[a], nodes[b]);
        while let Some((node, nearest)) = (left.iter().flat_map(|&node| linked.iter().map(move |&other| (node, other))))
            .min_by(|a, b| length(&self.nodes, a).total_cmp(&length(&self.nodes, b)))
        {
            self.link(node, nearest);
            left.retain(|&other| other != node);
            linked.push(node);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_is_one_node_and_a_far_node_is_attached_last() {
        let features = [&[[330.0, 250.0]; 6][..], &[[400.0, 264.0], [460.0, 264.0]]].concat();
        let layout = Layout::new(&features, [[5.0, 5.0]].into_iter(), [640, 480]);
        assert_eq!(layout.nodes[0], [352.0, 264.0]);
        assert_eq!(layout.neighbours, [vec![1, 2, 3], vec![0, 2], vec![1, 0], vec![0]]);
    }
}
