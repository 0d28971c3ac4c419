//! The targets of the auxiliary heads.

use noctule_runtime::IGNORE;

/// Occupied (1), empty (0) or ignored for each cube of `side` voxels: any class outranks empty
/// space, and that outranks ignored voxels. `size` is that of one sample, outermost axis first.
pub fn coarse_occupancy(targets: &[u8], [_, rows, columns]: [usize; 3], side: usize) -> Vec<u8> {
    let mut coarse = vec![IGNORE; targets.len() / side.pow(3)];
    for (line, labels) in targets.chunks(columns).enumerate() {
        let coarse_line = line / rows / side * (rows / side) + line % rows / side;
        for (cube, labels) in coarse[coarse_line * (columns / side)..].iter_mut().zip(labels.chunks(side)) {
            for &label in labels.iter().filter(|&&label| label != IGNORE) {
                *cube = u8::from(label > 0 || *cube == 1);
            }
        }
    }
    coarse
}

/// The most frequent class among each voxel's points, counted from 0 without empty space; ignored
/// where unlabelled points (class 0) win. Of equally frequent classes, the lowest wins.
pub fn majority(voxel_of_point: &[u32], point_labels: &[u8], voxels: usize, classes: usize) -> Vec<u8> {
    let mut votes = vec![0u32; voxels * classes];
    for (&voxel, &label) in voxel_of_point.iter().zip(point_labels) {
        votes[voxel as usize * classes + usize::from(label)] += 1;
    }
    let winner = |votes: &[u32]| (0..classes).rev().max_by_key(|&class| votes[class]).unwrap_or(0) as u8;
    votes.chunks(classes).map(|votes| winner(votes).checked_sub(1).unwrap_or(IGNORE)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn worked_examples() {
        let mut targets = [IGNORE; 2 * 2 * 6];
        (targets[2], targets[6 + 4], targets[18 + 5], targets[4]) = (0, 7, 0, 0);
        assert_eq!(coarse_occupancy(&targets, [2, 2, 6], 2), [IGNORE, 0, 1]);
        assert_eq!(majority(&[0, 0, 0, 1, 1, 2, 2], &[3, 0, 3, 2, 1, 0, 2], 4, 4), [2, 0, IGNORE, IGNORE]);
    }
}
