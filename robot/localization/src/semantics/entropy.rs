//! How alike two views are by the entropy of their graphs.

use super::Scene;
use super::layout::{Layout, distance};
use crate::features::Features;

/// With objects this alike, the unweighted graphs decide alone.
const ALIKE_OBJECTS: f32 = 0.9;
/// The relative differences at which a score falls to 1/e.
const INDEX_SCALE: f64 = 0.15;
const WEIGHTED_SCALE: f64 = 0.05;

/// From 0 to 1. Only features that neither view has masked count.
pub fn similarity(views: [(&Scene, &Features); 2], size: [usize; 2]) -> f64 {
    let layouts = views.map(|(scene, features)| {
        let pixels = features.list.iter().map(|feature| feature.pixel);
        let stable = Vec::from_iter(pixels.filter(|&pixel| !views.iter().any(|(scene, _)| scene.moves_at(pixel))));
        Layout::new(&stable, scene.objects.iter().map(|object| object.1), size)
    });
    let score = |measure: fn(&Layout) -> f64, scale: f64| {
        let [a, b] = layouts.each_ref().map(measure);
        (-((a - b) / a.max(b).max(1e-12) / scale).powi(2)).exp()
    };
    let unweighted = score(degree_index, INDEX_SCALE);
    if views[0].0.likeness(views[1].0) >= ALIKE_OBJECTS {
        unweighted
    } else {
        unweighted.midpoint(score(weighted_entropy, WEIGHTED_SCALE))
    }
}

/// In bits, of shares in proportion to the weights.
fn shannon(weights: &[f64]) -> f64 {
    let total: f64 = weights.iter().sum();
    weights.iter().filter(|&&weight| weight > 0.0).map(|weight| -weight / total * (weight / total).log2()).sum()
}

/// Over the edges' lengths (Chen et al. 2015).
fn weighted_entropy(Layout { nodes, neighbours }: &Layout) -> f64 {
    let edges = neighbours
        .iter()
        .enumerate()
        .flat_map(|(a, others)| others.iter().filter(move |&&b| a < b).map(move |&b| (a, b)));
    shannon(&Vec::from_iter(edges.map(|(a, b)| f64::from(distance(nodes[a], nodes[b])))))
}

/// The degree-degree association index (Dehmer, Grabner and Varmuza 2012).
fn degree_index(Layout { neighbours, .. }: &Layout) -> f64 {
    let by_hops = Vec::from_iter((0..neighbours.len()).map(|start| degree_differences(neighbours, start)));
    let diameter = by_hops.iter().map(Vec::len).max().unwrap_or(0) as f64;
    let exponent = |sums: &Vec<usize>| {
        (0..).zip(sums).map(|(hop, &sum)| diameter * (-f64::from(hop)).exp() * sum as f64).sum::<f64>()
    };
    let exponents = Vec::from_iter(by_hops.iter().map(exponent));
    // The powers themselves would underflow.
    let least = exponents.iter().copied().fold(f64::INFINITY, f64::min);
    let weights = Vec::from_iter(exponents.iter().map(|exponent| 0.5f64.powf(exponent - least)));
    1000.0 * ((weights.len().max(1) as f64).log2() - shannon(&weights))
}

/// For 1, 2, ... hops: the differences of degree along the way to each node that far away, summed. Of several
/// shortest ways, the one with the least sum counts.
fn degree_differences(neighbours: &[Vec<usize>], start: usize) -> Vec<usize> {
    let (mut reached, mut front, mut sums) = (vec![None; neighbours.len()], vec![start], Vec::new());
    reached[start] = Some((0, 0));
    loop {
        for node in std::mem::take(&mut front) {
            let (hops, so_far) = reached[node].unwrap_or_default();
            for &next in &neighbours[node] {
                let way = (hops + 1, so_far + neighbours[node].len().abs_diff(neighbours[next].len()));
                front.extend(reached[next].is_none().then_some(next));
                reached[next] = Some(reached[next].map_or(way, |known: (usize, usize)| known.min(way)));
            }
        }
        if front.is_empty() {
            return sums;
        }
        sums.push(front.iter().map(|&node| reached[node].unwrap_or_default().1).sum());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graph(edges: &[(usize, usize)]) -> Layout {
        let mut layout =
            Layout { nodes: [0.0, 1.0, 2.0, 4.0].map(|x| [x, 0.0]).to_vec(), neighbours: vec![Vec::new(); 4] };
        edges.iter().for_each(|&(a, b)| layout.link(a, b));
        layout
    }

    /// The indices are those of the R package QuACN's definition, with exponential coefficients.
    #[test]
    fn a_path_a_star_and_a_triangle_with_a_tail() {
        let path = graph(&[(0, 1), (1, 2), (2, 3)]);
        assert!((degree_index(&path) - 54.94).abs() < 0.01 && (weighted_entropy(&path) - 1.5).abs() < 1e-9);
        assert!((degree_index(&graph(&[(0, 1), (0, 2), (0, 3)])) - 156.87).abs() < 0.01);
        assert!((degree_index(&graph(&[(0, 1), (1, 2), (2, 0), (2, 3)])) - 675.83).abs() < 0.01);
    }

    #[test]
    fn views_without_features_are_alike() {
        let (scene, features) = (Scene::default(), Features::from_list(Vec::new(), [640, 480]));
        assert_eq!(similarity([(&scene, &features); 2], [640, 480]), 1.0);
    }
}
