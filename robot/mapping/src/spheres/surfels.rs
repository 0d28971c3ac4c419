//! Evenly spaced pieces of surface, from obstacle points.

use noctule_geometry::{Matrix3, Point3, Vector3};
use rustc_hash::FxHashMap;

use super::contents::Obstacle;

pub const SPACING_M: f32 = 0.5;
const LEAST_POINTS: f32 = 6.0;
/// The variance across a surface is under this share of the lesser one along it.
const FLATNESS: f32 = 0.25;

#[derive(Clone, Copy, Debug)]
pub struct Surfel {
    pub position: Point3<f32>,
    /// Of length 1, into free space.
    pub normal: Vector3<f32>,
}

/// Sums over the points of one cell, measured from its corner.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f32,
    sum: Vector3<f32>,
    products: Matrix3<f32>,
    facing: Vector3<f32>,
}

impl Surfel {
    pub fn is_upright(&self) -> bool {
        self.normal.z.abs() < 0.5
    }
}

/// One for each cell that has points, where those of the 27 cells around it lie in a plane.
pub fn surfels<'a>(obstacles: impl Iterator<Item = &'a (Obstacle, u32)>) -> Vec<Surfel> {
    let mut cells = FxHashMap::<Vector3<i32>, Moments>::default();
    for (Obstacle { position, facing, .. }, _) in obstacles {
        let corner = position.coords.map(|at| (at / SPACING_M).floor());
        let (cell, offset) =
            (cells.entry(corner.map(|at| at as i32)).or_default(), position.coords - corner * SPACING_M);
        *cell = Moments {
            count: cell.count + 1.0,
            sum: cell.sum + offset,
            products: cell.products + offset * offset.transpose(),
            facing: cell.facing + facing,
        };
    }
    let surfel = |(cell, own): (&Vector3<i32>, &Moments)| {
        let mut all = Moments::default();
        for step in (0..27).map(|step| Vector3::new(step % 3 - 1, step / 3 % 3 - 1, step / 9 - 1)) {
            let (Some(other), shift) = (cells.get(&(cell + step)), step.cast::<f32>() * SPACING_M) else { continue };
            let sum = other.sum + shift * other.count;
            (all.count, all.sum) = (all.count + other.count, all.sum + sum);
            all.products += other.products + sum * shift.transpose() + shift * other.sum.transpose();
        }
        if all.count < LEAST_POINTS {
            return None;
        }
        let mean = all.sum / all.count;
        let axes = (all.products / all.count - mean * mean.transpose()).try_symmetric_eigen(1e-5, 50)?;
        let (thinnest, variances) = (axes.eigenvalues.imin(), axes.eigenvalues);
        let normal: Vector3<f32> = axes.eigenvectors.column(thinnest).into();
        (variances.min() < FLATNESS * (variances.sum() - variances.min() - variances.max())).then(|| Surfel {
            position: (cell.cast() * SPACING_M + own.sum / own.count).into(),
            normal: normal * normal.dot(&own.facing).signum(),
        })
    };
    cells.iter().filter_map(surfel).collect()
}

/// Up to `count` of them, from all over.
pub fn thinned<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|number| items[number * items.len() / count]).collect()
}
