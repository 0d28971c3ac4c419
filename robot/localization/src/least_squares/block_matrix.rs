//! A symmetric matrix of few, dense blocks, and its Cholesky factorisation.

use faer::linalg::solvers::Solve;
use faer::sparse::linalg::cholesky::{SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::linalg::solvers::{Llt, SymbolicLlt};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{MatMut, Side};
use nalgebra::{DMatrix, DMatrixView, SMatrix};
use rustc_hash::FxHashMap;

/// Keeps the blocks on and above the diagonal, each column by column.
#[derive(Clone)]
pub struct BlockMatrix {
    /// Each block's first row, and then the matrix's size.
    pub starts: Vec<usize>,
    /// By block column and block row: where its values begin.
    offsets: FxHashMap<[u32; 2], usize>,
    values: Vec<f64>,
}

impl BlockMatrix {
    pub fn new(sizes: &[usize]) -> Self {
        let mut matrix = Self { starts: vec![0], offsets: FxHashMap::default(), values: Vec::new() };
        for (block, size) in sizes.iter().enumerate() {
            matrix.starts.push(matrix.starts[block] + size);
            matrix.block_mut(block, block, size * size);
        }
        matrix
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// Off the diagonal, this also stands for the block's mirror image.
    #[inline]
    pub fn add<const R: usize, const C: usize>(&mut self, row: usize, column: usize, block: &SMatrix<f64, R, C>) {
        let accumulate =
            |sums: &mut [f64], terms: &[f64]| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        if row <= column {
            accumulate(self.block_mut(row, column, R * C), block.as_slice());
        } else {
            accumulate(self.block_mut(column, row, R * C), block.transpose().as_slice());
        }
    }

    /// Like [`add`](Self::add), for a block on or above the diagonal.
    pub fn add_upper(&mut self, row: usize, column: usize, block: DMatrixView<f64>) {
        self.block_mut(row, column, block.len()).iter_mut().zip(&block).for_each(|(sum, term)| *sum += term);
    }

    pub fn to_dense(&self) -> DMatrix<f64> {
        let size = self.starts[self.starts.len() - 1];
        let mut dense = DMatrix::zeros(size, size);
        for (key, &offset) in &self.offsets {
            let [column, row] = key.map(|block| block as usize);
            let shape = (self.size_of(row), self.size_of(column));
            let block = DMatrixView::from_slice(&self.values[offset..], shape.0, shape.1);
            dense.view_mut((self.starts[row], self.starts[column]), shape).copy_from(&block);
        }
        dense.fill_lower_triangle_with_upper_triangle();
        dense
    }

    pub fn change_diagonal(&mut self, change: impl Fn(f64) -> f64) {
        for block in 0..self.starts.len() - 1 {
            let size = self.size_of(block);
            self.block_mut(block, block, size * size)
                .iter_mut()
                .step_by(size + 1)
                .for_each(|value| *value = change(*value));
        }
    }

    /// Also gives each entry's place among the values.
    fn upper_triangle(&self) -> (SymbolicSparseColMat<usize>, Vec<usize>) {
        let mut blocks =
            Vec::from_iter(self.offsets.iter().map(|(key, offset)| (key.map(|index| index as usize), *offset)));
        blocks.sort_unstable();
        let (mut column_starts, mut rows, mut sources) = (vec![0], Vec::new(), Vec::new());
        for block_column in blocks.chunk_by(|a, b| a.0[0] == b.0[0]) {
            let column = block_column[0].0[0];
            for within in 0..self.size_of(column) {
                for &([_, row], offset) in block_column {
                    let height = self.size_of(row);
                    let kept = 0..if row == column { within + 1 } else { height };
                    rows.extend(kept.clone().map(|down| self.starts[row] + down));
                    sources.extend(kept.map(|down| offset + within * height + down));
                }
                column_starts.push(rows.len());
            }
        }
        let size = column_starts.len() - 1;
        (SymbolicSparseColMat::new_checked(size, size, column_starts, None, rows), sources)
    }

    pub fn size_of(&self, block: usize) -> usize {
        self.starts[block + 1] - self.starts[block]
    }

    #[inline]
    fn block_mut(&mut self, row: usize, column: usize, length: usize) -> &mut [f64] {
        let offset = *self.offsets.entry([column as u32, row as u32]).or_insert_with(|| {
            self.values.resize(self.values.len() + length, 0.0);
            self.values.len() - length
        });
        &mut self.values[offset..offset + length]
    }
}

/// The number of blocks in the Cholesky factor of a matrix that has these blocks off its diagonal.
pub fn factor_size(count: usize, pairs: impl Iterator<Item = [usize; 2]>) -> Option<usize> {
    let mut matrix = BlockMatrix::new(&vec![1; count]);
    pairs.for_each(|[row, column]| matrix.add(row, column, &SMatrix::<f64, 1, 1>::zeros()));
    let (upper, _) = matrix.upper_triangle();
    Some(
        factorize_symbolic_cholesky(upper.as_ref(), Side::Upper, SymmetricOrdering::Amd, Default::default())
            .ok()?
            .len_val(),
    )
}

/// Orders and analyses a matrix once for as long as its blocks stay the same.
#[derive(Default)]
pub struct Factoriser(Option<Pattern>);

struct Pattern {
    offsets: FxHashMap<[u32; 2], usize>,
    upper: SymbolicSparseColMat<usize>,
    /// For each entry of the upper triangle, its place among the blocks' values.
    sources: Vec<usize>,
    analysis: SymbolicLlt<usize>,
}

impl Factoriser {
    /// Replaces the right-hand side with the solution, unless the matrix is not positive definite.
    pub fn solve(&mut self, matrix: &BlockMatrix, right: &mut [f64]) -> Option<()> {
        if right.is_empty() {
            return Some(());
        }
        if self.0.as_ref().is_none_or(|pattern| pattern.offsets != matrix.offsets) {
            self.0 = Pattern::of(matrix);
        }
        let (pattern, size) = (self.0.as_ref()?, right.len());
        let values = Vec::from_iter(pattern.sources.iter().map(|&source| matrix.values[source]));
        let upper = SparseColMatRef::new(pattern.upper.as_ref(), &values);
        let factor = Llt::try_new_with_symbolic(pattern.analysis.clone(), upper, Side::Upper).ok()?;
        factor.solve_in_place(MatMut::from_column_major_slice_mut(right, size, 1));
        Some(())
    }
}

impl Pattern {
    fn of(matrix: &BlockMatrix) -> Option<Self> {
        let (upper, sources) = matrix.upper_triangle();
        let analysis = SymbolicLlt::try_new(upper.as_ref(), Side::Upper).ok()?;
        Some(Self { offsets: matrix.offsets.clone(), upper, sources, analysis })
    }
}
