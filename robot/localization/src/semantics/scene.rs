//! What a keyframe keeps of its labels, and how far two views have come apart by them.

use noctule_runtime::IGNORE;

use super::instances::{Grid, Instances};
use super::layout::crowded_cells;
use crate::features::Features;

/// Of the image. Smaller patches are mostly a network's mistakes.
const LEAST_OBJECT_SHARE: f32 = 0.005;
/// A keyframe remembers its mask in cells this many times larger.
const COARSER: usize = 4;
/// A view has changed beyond these: in its objects' classes, in their places, or in where features crowd.
const MOST_CLASS_CHANGE: f32 = 0.2;
const MOST_SHIFT_OF_DIAGONAL: f32 = 0.1;
const MOST_CROWD_CHANGE: f32 = 0.5;

/// The default is that of a frame without labels.
#[derive(Default)]
pub struct Scene {
    /// The class and the centre, in pixels, of each object that does not move.
    pub objects: Vec<(u8, [f32; 2])>,
    grid: Grid,
    moving: Vec<bool>,
}

impl Scene {
    pub(super) fn of(instances: &Instances) -> Self {
        let least_cells = LEAST_OBJECT_SHARE * instances.owners.len() as f32;
        let objects = instances
            .list
            .iter()
            .filter(|object| !object.moves && object.class != IGNORE && object.cells as f32 >= least_cells);
        let Grid { cell_px, size } = instances.grid;
        let rows = instances.owners.chunks(size[0]).step_by(COARSER);
        Self {
            objects: objects.map(|object| (object.class, object.centre)).collect(),
            grid: Grid { cell_px: cell_px * COARSER, size: size.map(|side| side.div_ceil(COARSER)) },
            moving: rows
                .flat_map(|row| row.iter().step_by(COARSER))
                .map(|&owner| instances.list[owner as usize].moves)
                .collect(),
        }
    }

    pub fn moves_at(&self, pixel: [f32; 2]) -> bool {
        !self.moving.is_empty() && self.moving[self.grid.cell_at(pixel)]
    }

    pub fn moving_share(&self) -> f32 {
        self.moving.iter().filter(|&&moves| moves).count() as f32 / self.moving.len().max(1) as f32
    }

    /// The cosine between the counts of objects by class.
    pub fn likeness(&self, other: &Self) -> f32 {
        let dot =
            |a: &Self, b: &Self| a.objects.iter().map(|&(class, _)| b.centres_of(class).count() as f32).sum::<f32>();
        match (self.objects.is_empty(), other.objects.is_empty()) {
            (true, true) => 1.0,
            (false, false) => dot(self, other) / (dot(self, self) * dot(other, other)).sqrt(),
            _ => 0.0,
        }
    }

    /// Whether the view has changed enough for a new keyframe.
    pub fn differs([(own, features), (other, other_features)]: [(&Self, &Features); 2], size: [usize; 2]) -> bool {
        let [crowded, other_crowded] = [features, other_features]
            .map(|features| crowded_cells(features.list.iter().map(|feature| feature.pixel), size));
        let crowd_change =
            (crowded ^ other_crowded).count_ones() as f32 / (crowded | other_crowded).count_ones().max(1) as f32;
        1.0 - own.likeness(other) > MOST_CLASS_CHANGE
            || own.shift_px(other) > MOST_SHIFT_OF_DIAGONAL * (size[0] as f32).hypot(size[1] as f32)
            || crowd_change > MOST_CROWD_CHANGE
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.objects[..]) + self.moving.len()
    }

    fn centres_of(&self, class: u8) -> impl Iterator<Item = [f32; 2]> + Clone {
        self.objects.iter().filter(move |object| object.0 == class).map(|object| object.1)
    }

    /// The mean, over the classes in both, of how far the mean of their centres has moved.
    fn shift_px(&self, other: &Self) -> f32 {
        let mean = |scene: &Self, class: u8, axis: usize| {
            scene.centres_of(class).map(|centre| centre[axis]).sum::<f32>() / scene.centres_of(class).count() as f32
        };
        let shared =
            (0..IGNORE).filter(|&class| [self, other].iter().all(|scene| scene.centres_of(class).next().is_some()));
        let shifts = shared.map(|class| [0, 1].map(|axis| mean(self, class, axis) - mean(other, class, axis)));
        shifts.clone().map(|[x, y]| x.hypot(y)).sum::<f32>() / shifts.count().max(1) as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_differs_by_new_classes_or_by_a_shift_of_a_tenth() {
        let scene = |objects: &[(u8, [f32; 2])]| Scene { objects: objects.to_vec(), ..Scene::default() };
        let (features, start) =
            (Features::from_list(Vec::new(), [640, 480]), scene(&[(1, [100.0, 100.0]), (1, [300.0, 100.0])]));
        let differs = |other: &Scene| Scene::differs([(&start, &features), (other, &features)], [640, 480]);
        assert_eq!([279.0, 281.0].map(|x| differs(&scene(&[(1, [x, 100.0])]))), [false, true]);
        let furnished = scene(&[(1, [200.0, 100.0]), (2, [0.0; 2])]);
        assert!((start.likeness(&furnished) - 0.5f32.sqrt()).abs() < 1e-6 && differs(&furnished));
    }
}
