//! A network's tensors by name. Names follow the nesting of the blocks.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::tensor::{Device, Tensor, TensorData};

use crate::{Network, Part};

/// Named tensors on the host.
pub type Weights = BTreeMap<String, TensorData>;

/// Whether a tensor has a part for each class, and so means nothing under other classes.
pub fn depends_on_classes(name: &str) -> bool {
    name.contains(".classify.") && !name.contains(".norm.")
}

/// What torchvision's ResNet-50 calls a tensor of a ResNet backbone; `None` for all other tensors.
pub fn torchvision_name(name: &str) -> Option<String> {
    crate::pspnet::torchvision_name(name.strip_prefix("pspnet.backbone.")?)
}

impl Network {
    /// Trainable values used at inference: no running statistics and no auxiliary head.
    pub fn parameter_count(&self) -> usize {
        self.layout(Part::Trainable)
            .iter()
            .filter(|(name, _)| !name.contains(".aux_head"))
            .map(|(_, length)| length)
            .sum()
    }

    /// A copy of every weight and running statistic.
    pub fn weights(&self) -> Weights {
        let mut collector = Collector { path: Vec::new(), weights: Weights::new() };
        self.visit(&mut collector);
        collector.weights
    }

    /// Replaces every tensor. Names and shapes must match exactly.
    pub fn with_weights(self, weights: &Weights) -> Result<Self> {
        let own = self.weights();
        for (name, data) in weights {
            ensure!(own.contains_key(name), "the network has no tensor `{name}`");
            ensure!(
                own[name].shape() == data.shape(),
                "`{name}` has shape {:?} instead of {:?}",
                data.shape(),
                own[name].shape()
            );
        }
        let missing: Vec<&String> = own.keys().filter(|name| !weights.contains_key(*name)).collect();
        ensure!(missing.is_empty(), "the tensor `{}` is missing", missing[0]);
        Ok(self.replace(|name, _, device| Some(Tensor::from_data(flatten(&weights[name]), device))))
    }

    /// `new_values` gets each tensor's name, length and device. What it returns is flat and outside autodiff.
    pub(crate) fn replace(self, new_values: impl FnMut(&str, usize, &Device) -> Option<Tensor<1>>) -> Self {
        self.map(&mut Replacer { path: Vec::new(), new_values })
    }
}

fn flatten(data: &TensorData) -> TensorData {
    TensorData::new(data.iter::<f32>().collect(), [data.num_elements()])
}

struct Collector {
    path: Vec<String>,
    weights: Weights,
}

impl ModuleVisitor for Collector {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.to_lowercase());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.weights.insert(self.path.join("."), param.val().into_data());
    }
}

struct Replacer<F> {
    path: Vec<String>,
    new_values: F,
}

impl<F: FnMut(&str, usize, &Device) -> Option<Tensor<1>>> ModuleMapper for Replacer<F> {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.to_lowercase());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|old| {
            let (length, device) = (old.shape().num_elements(), old.device().without_autodiff());
            let Some(new) = (self.new_values)(&self.path.join("."), length, &device) else {
                return old;
            };
            let new = new.reshape(old.dims());
            if old.is_autodiff() { new.autodiff().set_require_grad(old.is_require_grad()) } else { new }
        })
    }
}
