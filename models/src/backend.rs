//! Tells Burn's own GPU backends from the others, since they lack some operations.

use burn::backend::DispatchDevice;
use burn::tensor::Tensor;

pub fn is_on_burns_gpu<const D: usize>(tensor: &Tensor<D>) -> bool {
    let device = tensor.device().without_autodiff();
    #[cfg(feature = "tch")]
    #[allow(deprecated, reason = "LibTorch is still the quickest backend")]
    if matches!(device.as_dispatch(), DispatchDevice::LibTorch(_)) {
        return false;
    }
    !matches!(device.as_dispatch(), DispatchDevice::Flex(_) | DispatchDevice::Capture(_))
}
