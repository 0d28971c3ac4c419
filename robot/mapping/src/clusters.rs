//! Groups of cells that lie near one another.

use rustc_hash::FxHashMap;

use crate::grid::offsets;

/// The indices of each group's cells, in the order of the groups' first cells. Cells join if they
/// are no further apart than `reach` cells, and always if they touch.
fn clusters(cells: &[[i32; 3]], reach: f64) -> Vec<Vec<usize>> {
    let reach = reach.max(1.75);
    let near = Vec::from_iter(
        offsets(-reach as i32..=reach as i32)
            .filter(|offset| f64::from(offset.iter().map(|part| part * part).sum::<i32>()) <= reach * reach + 1e-6),
    );
    let mut left: FxHashMap<[i32; 3], usize> = cells.iter().copied().zip(0..).collect();
    let mut groups = Vec::new();
    for cell in cells {
        let (mut group, mut visited) = (Vec::from_iter(left.remove(cell)), 0);
        while let Some(&index) = group.get(visited) {
            group.extend(
                near.iter().filter_map(|offset| left.remove(&[0, 1, 2].map(|axis| cells[index][axis] + offset[axis]))),
            );
            visited += 1;
        }
        groups.extend((!group.is_empty()).then_some(group));
    }
    groups
}

/// Like [`clusters`] for any items, which are first gathered into the cells that `cell_of` gives.
pub fn clusters_of<T: Copy>(items: &[T], cell_of: impl Fn(&T) -> [i32; 3], reach: f64) -> Vec<Vec<T>> {
    let (mut cells, mut members, mut places) = (Vec::new(), Vec::<Vec<T>>::new(), FxHashMap::default());
    for item in items {
        let place = *places.entry(cell_of(item)).or_insert_with_key(|cell| {
            cells.push(*cell);
            members.push(Vec::new());
            cells.len() - 1
        });
        members[place].push(*item);
    }
    let gather = |group: Vec<usize>| group.into_iter().flat_map(|place| members[place].iter().copied()).collect();
    clusters(&cells, reach).into_iter().map(gather).collect()
}
