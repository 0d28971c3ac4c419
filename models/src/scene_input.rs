//! A batch of scans as tensors, and the operations that their index tables drive.

use std::collections::HashMap;

use burn::backend::DispatchDevice;
use burn::tensor::module::embedding;
use burn::tensor::{Device, IndexingUpdateOp, Int, Tensor, TensorData};
use noctule_runtime::sparse::{Entries, SparseInputs};
use noctule_runtime::{Grid, LidarPoint};

use crate::backend::is_on_burns_gpu;
use crate::layers::Pass;

/// The input of a completion network.
#[derive(Debug)]
pub struct SceneInput {
    /// `[sample, x, y, z]`
    #[doc(hidden)]
    pub occupancy: Tensor<4>,
    #[doc(hidden)]
    pub floats: HashMap<String, Tensor<2>>,
    #[doc(hidden)]
    pub indices: HashMap<String, Tensor<2, Int>>,
    pub(crate) sparse: SparseInputs,
}

impl SceneInput {
    /// `occupancy` holds one grid after another. `scans` has each sample's points, or is empty for a
    /// network that reads none.
    pub fn new(grid: &Grid, occupancy: &[bool], scans: &[&[LidarPoint]], device: &Device) -> Self {
        Self::from_tables(
            grid,
            occupancy,
            if scans.is_empty() { SparseInputs::default() } else { SparseInputs::new(grid, scans) },
            device,
        )
    }

    #[doc(hidden)]
    pub fn from_tables(grid: &Grid, occupancy: &[bool], mut sparse: SparseInputs, device: &Device) -> Self {
        let ([x, y, z], values) = (grid.size, occupancy.iter().map(|&occupied| f32::from(occupied)).collect());
        let occupancy =
            Tensor::from_data(TensorData::new(values, [occupancy.len() / grid.voxel_count(), x, y, z]), device);
        let (mut floats, mut indices) = (HashMap::new(), HashMap::new());
        for table in std::mem::take(&mut sparse.tables) {
            let shape = [table.rows, table.width];
            match table.entries {
                Entries::Floats(values) => {
                    drop(floats.insert(table.name, Tensor::from_data(TensorData::new(values, shape), device)))
                }
                Entries::Indices(values) => {
                    drop(indices.insert(table.name, Tensor::from_data(TensorData::new(values, shape), device)))
                }
            }
        }
        Self { occupancy, floats, indices, sparse }
    }

    pub(crate) fn table(&self, name: &str) -> Tensor<2> {
        self.floats[name].clone()
    }

    /// For each row of an index table, the rows of `x` that it lists, side by side.
    fn pick(&self, x: Tensor<2>, table: &str) -> Tensor<2> {
        let picked = embedding(x, self.indices[table].clone());
        let [rows, listed, width] = picked.dims();
        picked.reshape([rows, listed * width])
    }

    /// Like `pick`, for a table that points past the last row where there is nothing.
    pub(crate) fn pick_or_zero(&self, x: Tensor<2>, table: &str) -> Tensor<2> {
        let width = x.dims()[1];
        let zeros = Tensor::from_data(TensorData::new(vec![0.0f32; width], [1, width]), &x.device());
        self.pick(Tensor::cat(vec![x, zeros], 0), table)
    }

    /// Copies each group's row to all of its members.
    pub(crate) fn spread(&self, groups: Tensor<2>, grouping: &str) -> Tensor<2> {
        self.pick(groups, &format!("{grouping}.group"))
    }

    pub(crate) fn group_mean(&self, x: Tensor<2>, grouping: &str) -> Tensor<2> {
        // ONNX has no tensor of zeros whose size follows an input, short of deriving it from one.
        let zeros = self.pick(x.clone().detach(), &format!("{grouping}.first")) * 0.0;
        let shares = x * self.table(&format!("{grouping}.share"));
        let groups = self.indices[&format!("{grouping}.group")].clone();
        // There, a scatter's threads overwrite each other where indices repeat.
        if is_on_burns_gpu(&shares) {
            return zeros.select_assign(0, groups.reshape([-1]), shares, IndexingUpdateOp::Add);
        }
        zeros.scatter_nd(groups, shares, IndexingUpdateOp::Add)
    }

    pub(crate) fn group_max(&self, x: Tensor<2>, grouping: &str, pass: &Pass) -> Tensor<2> {
        let [groups, firsts] = ["group", "first"].map(|part| format!("{grouping}.{part}"));
        let device = x.device().without_autodiff();
        if !pass.is_training() && matches!(device.as_dispatch(), DispatchDevice::Flex(_) | DispatchDevice::Capture(_)) {
            return self.pick(x.clone(), &firsts).scatter_nd(self.indices[&groups].clone(), x, IndexingUpdateOp::Max);
        }
        // Burn's scatter-max has a wrong gradient where indices repeat, and panics on LibTorch, so the
        // winners are found off the graph and gathered.
        let (width, values) = (x.dims()[1], x.to_data().iter().collect::<Vec<f32>>());
        let mut winners: Vec<i32> =
            self.indices[&firsts].to_data().iter().flat_map(|first: i32| std::iter::repeat_n(first, width)).collect();
        for ((row, group), candidates) in
            (0..).zip(self.indices[&groups].to_data().iter::<i32>()).zip(values.chunks(width))
        {
            for (column, (winner, &candidate)) in
                winners[group as usize * width..].iter_mut().zip(candidates).enumerate()
            {
                if candidate > values[*winner as usize * width + column] {
                    *winner = row;
                }
            }
        }
        let (shape, device) = ([winners.len() / width, width], x.device());
        x.gather(0, Tensor::from_data(TensorData::new(winners, shape), &device))
    }
}
