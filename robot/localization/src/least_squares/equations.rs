//! The normal equations, with landmarks eliminated by Schur's complement.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, SMatrix, SVector};

use super::block_matrix::{BlockMatrix, Factoriser};

/// Keeps an unknown that nothing measures where it is.
const LEAST_DIAGONAL: f64 = 1e-9;

/// A block's index and a residual's derivative by it, or `None` for a block that is held fixed.
pub type Derivative<'a, const R: usize, const C: usize> = Option<(usize, &'a SMatrix<f64, R, C>)>;

/// Residuals and their derivatives must be whitened, and scaled by the root of any robust weight.
pub struct Equations<const L: usize> {
    hessian: BlockMatrix,
    gradient: Vec<f64>,
    landmarks: Vec<Landmark<L>>,
    /// A block, and its term with a landmark.
    links: Vec<(usize, SMatrix<f64, 6, L>)>,
}

struct Landmark<const L: usize> {
    hessian: SMatrix<f64, L, L>,
    gradient: SVector<f64, L>,
    links: Range<usize>,
}

pub struct Step<const L: usize> {
    starts: Vec<usize>,
    blocks: Vec<f64>,
    /// In the order in which they were begun.
    pub landmarks: Vec<SVector<f64, L>>,
}

impl<const L: usize> Step<L> {
    pub fn block<const N: usize>(&self, block: usize) -> SVector<f64, N> {
        SVector::from_column_slice(&self.blocks[self.starts[block]..][..N])
    }
}

impl<const L: usize> Equations<L> {
    pub fn new(sizes: &[usize]) -> Self {
        let gradient = vec![0.0; sizes.iter().sum()];
        Self { hessian: BlockMatrix::new(sizes), gradient, landmarks: Vec::new(), links: Vec::new() }
    }

    pub(super) fn clear(&mut self) {
        self.hessian.clear();
        self.gradient.fill(0.0);
        self.landmarks.clear();
        self.links.clear();
    }

    /// A residual of one block.
    #[inline]
    pub fn add<const R: usize, const C: usize>(&mut self, residual: &SVector<f64, R>, derivative: Derivative<R, C>) {
        if let Some((block, jacobian)) = derivative {
            let transposed = jacobian.transpose();
            self.hessian.add(block, block, &(transposed * jacobian));
            accumulate(&mut self.gradient[self.hessian.starts[block]..], transposed * residual);
        }
    }

    /// A residual of two different blocks.
    pub fn add_pair<const R: usize, const A: usize, const B: usize>(
        &mut self,
        residual: &SVector<f64, R>,
        first: Derivative<R, A>,
        second: Derivative<R, B>,
    ) {
        self.add(residual, first);
        self.add(residual, second);
        if let Some(((row, by_first), (column, by_second))) = first.zip(second) {
            self.hessian.add(row, column, &(by_first.transpose() * by_second));
        }
    }

    /// `JᵀJ` and `Jᵀr` of a residual of any blocks, which are in rising order and have their columns side by side.
    pub fn add_normal(&mut self, blocks: &[usize], hessian: &DMatrix<f64>, gradient: &DVector<f64>) {
        let mut top = 0;
        for (place, &row) in blocks.iter().enumerate() {
            let (height, mut left) = (self.hessian.size_of(row), top);
            for &column in &blocks[place..] {
                let width = self.hessian.size_of(column);
                self.hessian.add_upper(row, column, hessian.view((top, left), (height, width)));
                left += width;
            }
            let sums = self.gradient[self.hessian.starts[row]..].iter_mut();
            sums.zip(&gradient.as_slice()[top..][..height]).for_each(|(sum, term)| *sum += term);
            top += height;
        }
    }

    pub fn begin_landmark(&mut self) {
        let links = self.links.len()..self.links.len();
        self.landmarks.push(Landmark { hessian: SMatrix::zeros(), gradient: SVector::zeros(), links });
    }

    /// A residual of a block and of the landmark that was begun last.
    #[inline]
    pub fn add_sighting<const R: usize>(
        &mut self,
        residual: &SVector<f64, R>,
        by_landmark: &SMatrix<f64, R, L>,
        by_block: Derivative<R, 6>,
    ) {
        self.add(residual, by_block);
        self.tie(residual, by_landmark, [by_block]);
    }

    /// The same with two different blocks, as when the landmark is given in the frame of one.
    #[inline]
    pub fn add_hosted_sighting<const R: usize>(
        &mut self,
        residual: &SVector<f64, R>,
        by_landmark: &SMatrix<f64, R, L>,
        [first, second]: [Derivative<R, 6>; 2],
    ) {
        self.add_pair(residual, first, second);
        self.tie(residual, by_landmark, [first, second]);
    }

    #[inline]
    fn tie<const R: usize, const N: usize>(
        &mut self,
        residual: &SVector<f64, R>,
        by_landmark: &SMatrix<f64, R, L>,
        by_blocks: [Derivative<R, 6>; N],
    ) {
        let landmark = self.landmarks.last_mut().expect("a landmark was begun");
        landmark.hessian += by_landmark.transpose() * by_landmark;
        landmark.gradient += by_landmark.transpose() * residual;
        for (block, jacobian) in by_blocks.into_iter().flatten() {
            let term = jacobian.transpose() * by_landmark;
            match self.links[landmark.links.clone()].iter_mut().find(|link| link.0 == block) {
                Some((_, sum)) => *sum += term,
                None => self.links.push((block, term)),
            }
            landmark.links.end = self.links.len();
        }
    }

    /// The blocks' Hessian and gradient, with the landmarks marginalised.
    pub fn marginal(&self) -> (DMatrix<f64>, DVector<f64>) {
        let (reduced, descent, _) = self.reduce(|value| value);
        (reduced.to_dense(), -DVector::from_vec(descent))
    }

    /// The blocks' Hessian and negative gradient, and the inverse of each landmark's Hessian.
    fn reduce(&self, damped: impl Fn(f64) -> f64 + Copy) -> (BlockMatrix, Vec<f64>, Vec<SMatrix<f64, L, L>>) {
        let (mut reduced, mut blocks) =
            (self.hessian.clone(), Vec::from_iter(self.gradient.iter().map(|slope| -slope)));
        reduced.change_diagonal(damped);
        let mut inverses = Vec::with_capacity(self.landmarks.len());
        for landmark in &self.landmarks {
            let mut hessian = landmark.hessian;
            (0..L).for_each(|axis| hessian[(axis, axis)] = damped(hessian[(axis, axis)]));
            let (inverse, links) =
                (hessian.try_inverse().unwrap_or(SMatrix::zeros()), &self.links[landmark.links.clone()]);
            for (first, (row, link)) in links.iter().enumerate() {
                let scaled = link * inverse;
                accumulate(&mut blocks[reduced.starts[*row]..], scaled * landmark.gradient);
                links[first..]
                    .iter()
                    .for_each(|(column, other)| reduced.add(*row, *column, &(-scaled * other.transpose())));
            }
            inverses.push(inverse);
        }
        (reduced, blocks, inverses)
    }

    /// `damping` is the share by which the diagonal is raised.
    pub(super) fn solve(&self, damping: f64, factoriser: &mut Factoriser) -> Option<Step<L>> {
        let (reduced, mut blocks, inverses) = self.reduce(|value| value * (1.0 + damping) + LEAST_DIAGONAL);
        factoriser.solve(&reduced, &mut blocks)?;
        let mut step = Step { starts: reduced.starts, blocks, landmarks: Vec::new() };
        let landmarks = self.landmarks.iter().zip(inverses).map(|(landmark, inverse)| {
            let links = self.links[landmark.links.clone()].iter();
            -inverse * links.fold(landmark.gradient, |sum, (block, link)| sum + link.tr_mul(&step.block::<6>(*block)))
        });
        step.landmarks = landmarks.collect();
        Some(step)
    }
}

#[inline]
fn accumulate<const N: usize>(sums: &mut [f64], terms: SVector<f64, N>) {
    sums[..N].iter_mut().zip(terms.as_slice()).for_each(|(sum, term)| *sum += term);
}
