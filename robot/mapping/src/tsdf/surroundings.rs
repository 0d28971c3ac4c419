//! A block's distances with those of the voxels around it, for finding the surface.

use super::Tsdf;
use crate::grid::{BLOCK_SIDE, Key, key_of, offsets, shifted, slot_of};

const SIDE: usize = BLOCK_SIDE + 2;

/// NaN for a voxel that has not been seen.
pub struct Surroundings([f32; SIDE * SIDE * SIDE]);

impl Surroundings {
    pub fn of(tsdf: &Tsdf, corner: Key) -> Self {
        let mut distances_m = [f32::NAN; _];
        for offset in offsets(-1..=1) {
            let Some(block) = tsdf.blocks.get(&shifted(corner, offset.map(|blocks| blocks * BLOCK_SIDE as i32))) else {
                continue;
            };
            let [xs, ys, zs] = offset.map(|blocks| [-1..0, 0..8, 8..9][(blocks + 1) as usize].clone());
            for z in zs {
                for y in ys.clone() {
                    for x in xs.clone() {
                        let slot = slot_of([x as u16, y as u16, z as u16]);
                        if block.weights[slot] > 0.0 {
                            distances_m[place_of([x, y, z])] = block.distances_m[slot];
                        }
                    }
                }
            }
        }
        Self(distances_m)
    }

    /// At a voxel counted from the block's first, from -1 to 8 on each axis.
    #[inline]
    pub fn distance_m(&self, voxel: [i32; 3]) -> f32 {
        self.0[place_of(voxel)]
    }

    pub fn has_surface(&self) -> bool {
        self.0.iter().any(|&distance_m| distance_m < 0.0)
    }

    /// Whether the sign changes towards a neighbour, and nearer to this voxel than to that one.
    pub fn is_on_surface(&self, slot: usize) -> bool {
        let place = place_of(key_of([0; 3], slot).map(i32::from));
        let own = self.0[place];
        let neighbours =
            [1, SIDE, SIDE * SIDE].into_iter().flat_map(|step| [self.0[place - step], self.0[place + step]]);
        neighbours.into_iter().any(|other| if own < 0.0 { other > -own } else { other < 0.0 && own <= -other })
    }
}

#[inline]
fn place_of([x, y, z]: [i32; 3]) -> usize {
    (x + 1) as usize + SIDE * ((y + 1) as usize + SIDE * (z + 1) as usize)
}
