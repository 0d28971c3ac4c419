//! Training operations for which Burn composes many passes, though LibTorch has one.
#![allow(deprecated, reason = "LibTorch is still the quickest backend")]

use burn::backend::autodiff::ops::NodeGuard;
use burn::backend::libtorch::{LibTorchDevice, TchTensor};
use burn::backend::{Autodiff, DispatchDevice, LibTorch};
use burn::tensor::Tensor;
use burn::tensor::module::BatchNormTrainOutput;

use crate::custom_operation::record;

/// The tensor's device, if the functions of this module take it.
fn device_of<const D: usize>(tensor: &Tensor<D>) -> Option<LibTorchDevice> {
    match tensor.device().without_autodiff().as_dispatch() {
        DispatchDevice::LibTorch(device) if tensor.is_autodiff() => Some(*device),
        _ => None,
    }
}

pub fn trains<const D: usize>(tensor: &Tensor<D>) -> bool {
    device_of(tensor).is_some()
}

pub fn trains_on_host<const D: usize>(tensor: &Tensor<D>) -> bool {
    device_of(tensor) == Some(LibTorchDevice::Cpu)
}

/// While a copy of the first part is held, Burn does not overwrite the values.
fn open<const D: usize>(tensor: Tensor<D>) -> (TchTensor, NodeGuard) {
    tensor.autodiff().try_into_primitive::<Autodiff<LibTorch>>().expect("a LibTorch tensor").into_parts()
}

pub fn relu<const D: usize>(x: Tensor<D>) -> Tensor<D> {
    let (x, parent) = open(x);
    let output = x.unary_ops(|mut own| own.relu_(), tch::Tensor::relu);
    let kept = output.clone();
    Tensor::from_primitive::<Autodiff<LibTorch>>(record::<LibTorch, 1>([parent], output, move |gradient, _| {
        // Capturing only the field would let go of what keeps Burn from overwriting it.
        let kept = &kept;
        [Some(TchTensor::new(kept.tensor.threshold_backward(&gradient.tensor, 0.0)))]
    }))
}

/// As Burn's function of the same name.
pub fn batch_norm_train<const D: usize>(
    x: Tensor<D>,
    scale: Tensor<1>,
    shift: Tensor<1>,
    epsilon: f64,
) -> BatchNormTrainOutput<D> {
    let count = (x.shape().num_elements() / x.dims()[1]) as f64;
    let ((x, x_parent), (scale, scale_parent), (shift, shift_parent)) = (open(x), open(scale), open(shift));
    // With a momentum of 1, the running statistics become the batch's own.
    let [mean, unbiased] = [0; 2].map(|_| scale.tensor.zeros_like());
    let (output, _, inverse_deviation) = x.tensor.native_batch_norm(
        Some(&scale.tensor),
        Some(&shift.tensor),
        Some(&mean),
        Some(&unbiased),
        true,
        1.0,
        epsilon,
    );
    let variance = if count > 1.0 { unbiased * ((count - 1.0) / count) } else { unbiased.zeros_like() };
    let [mean, variance, inverse_deviation] = [mean, variance, inverse_deviation].map(TchTensor::new);

    let kept = [x, scale, mean.clone(), inverse_deviation];
    let output =
        record::<LibTorch, 3>([x_parent, scale_parent, shift_parent], TchTensor::new(output), move |gradient, _| {
            let ([x, scale, mean, inverse_deviation], gradient) =
                (kept.each_ref().map(|kept| &kept.tensor), &gradient.tensor);
            let other_axes = Vec::from_iter((0..D as i64).filter(|&axis| axis != 1));
            let per_channel = |values: &tch::Tensor| {
                values.reshape(Vec::from_iter((0..D).map(|axis| if axis == 1 { -1 } else { 1 })))
            };
            let sum = |values: &tch::Tensor| values.sum_dim_intlist(&other_axes[..], false, None);
            let mut centred = x - per_channel(mean);
            let (for_scale, for_shift, gain) =
                (sum(&(gradient * &centred)) * inverse_deviation, sum(gradient), scale * inverse_deviation);
            centred *= per_channel(&(&gain * &for_scale * inverse_deviation / -count));
            centred -= per_channel(&(&gain * &for_shift / count));
            [centred.addcmul_(gradient, &per_channel(&gain)), for_scale, for_shift]
                .map(|values| Some(TchTensor::new(values)))
        });
    let [mean, variance] = [mean, variance].map(|values| Tensor::from_primitive::<LibTorch>(values).autodiff());
    BatchNormTrainOutput { output: Tensor::from_primitive::<Autodiff<LibTorch>>(output), mean, variance }
}
