//! The one place where a Burn backend is chosen.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::str::FromStr;

use anyhow::{Result, anyhow, ensure};
use burn::tensor::{Device, Tensor};
use serde::{Deserialize, Serialize};

const MOST_DEVICES: usize = 256;
/// How the error starts when a device cannot be opened.
#[doc(hidden)]
pub const DEVICE_FAILURE: &str = "cannot use the device";

/// What a network is trained on: a recipe's `device`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum DeviceName {
    /// Burn's pure-Rust backend, with our kernels.
    #[default]
    Cpu,
    /// LibTorch on the CPU.
    TchCpu,
    /// LibTorch on this CUDA device.
    TchCuda(usize),
    /// This Vulkan adapter.
    Vulkan(usize),
    /// Burn's own CUDA backend on this device.
    Cuda(usize),
}

impl DeviceName {
    /// Fails, with the command that builds it, if this program lacks the device's backend.
    pub fn check_built_in(self) -> Result<()> {
        let (is_built_in, command) = match self {
            Self::Cpu => (true, ""),
            Self::TchCpu | Self::TchCuda(_) => (cfg!(feature = "tch"), "scripts/with-libtorch"),
            Self::Vulkan(_) => (cfg!(feature = "vulkan"), "cargo install --locked --path . --features vulkan"),
            Self::Cuda(_) => (cfg!(feature = "cuda"), "cargo install --locked --path . --features cuda"),
        };
        ensure!(is_built_in, "the device `{self}` is not built in; in Noctule's source folder, run `{command}`");
        Ok(())
    }

    pub(crate) fn is_libtorch(self) -> bool {
        matches!(self, Self::TchCpu | Self::TchCuda(_))
    }

    /// The device of the process that comes so many places after the first on its host.
    pub(crate) fn shifted(self, places: usize) -> Self {
        match self {
            Self::Cpu | Self::TchCpu => self,
            Self::TchCuda(index) => Self::TchCuda(index + places),
            Self::Vulkan(index) => Self::Vulkan(index + places),
            Self::Cuda(index) => Self::Cuda(index + places),
        }
    }

    /// Also computes something there, so that a missing device is an error now. Returns what to call it.
    pub(crate) fn open(self) -> Result<(Device, String)> {
        self.check_built_in()?;
        keep_freed_memory();
        // Burn reports a missing device by panicking.
        let opened = catch_unwind(AssertUnwindSafe(|| {
            let (device, about) = self.device()?;
            ensure!(Tensor::<1>::ones([2], &device).sum().into_scalar::<f32>() == 2.0, "it computes wrongly");
            Ok((device, format!("{self} ({about})")))
        }));
        let cause = |error: anyhow::Error| {
            anyhow!("{DEVICE_FAILURE} `{self}`: {error}; check its driver, or set another `device`")
        };
        opened.unwrap_or_else(|_| Err(anyhow!("its backend failed as above"))).map_err(cause)
    }

    #[allow(deprecated, reason = "LibTorch is still the quickest backend")]
    fn device(self) -> Result<(Device, String)> {
        let threads = rayon::current_num_threads();
        match self {
            Self::Cpu => Ok((Device::flex(), format!("{threads} threads"))),
            #[cfg(feature = "tch")]
            Self::TchCpu => {
                tch::set_num_threads(threads as i32);
                Ok((Device::libtorch(), format!("{threads} threads")))
            }
            #[cfg(feature = "tch")]
            Self::TchCuda(index) => {
                let count = tch::Cuda::device_count();
                ensure!((index as i64) < count, "LibTorch sees {count} CUDA devices");
                Ok((Device::libtorch_cuda(index), format!("one of {count}")))
            }
            #[cfg(feature = "vulkan")]
            Self::Vulkan(index) => vulkan_device(index),
            #[cfg(feature = "cuda")]
            Self::Cuda(index) => {
                let device = Device::cuda(index);
                Ok((device.clone(), device.identity().map_or("unnamed".to_owned(), |identity| identity.name)))
            }
            #[allow(unreachable_patterns)]
            _ => Err(anyhow!("it is not built in")),
        }
    }
}

/// Discrete GPUs come first, and a software driver last.
#[cfg(feature = "vulkan")]
fn vulkan_device(index: usize) -> Result<(Device, String)> {
    use burn::tensor::wgpu::{WgpuBackend, wgpu};
    use burn::tensor::{DeviceKind, read_sync};

    let adapters = read_sync(wgpu::Instance::default().enumerate_adapters(wgpu::Backends::VULKAN));
    let count = |kind| adapters.iter().filter(|adapter| adapter.get_info().device_type == kind).count();
    let kinds = Vec::from_iter(
        (0..count(wgpu::DeviceType::DiscreteGpu))
            .map(DeviceKind::DiscreteGpu)
            .chain((0..count(wgpu::DeviceType::IntegratedGpu)).map(DeviceKind::IntegratedGpu))
            .chain((0..count(wgpu::DeviceType::VirtualGpu)).map(DeviceKind::VirtualGpu))
            .chain((count(wgpu::DeviceType::Cpu) > 0).then_some(DeviceKind::Cpu)),
    );
    let kind = kinds.get(index).ok_or_else(|| anyhow!("there are {} Vulkan adapters", kinds.len()))?;
    let options = Device::wgpu_options().graphics_api(WgpuBackend::Vulkan).device_kind(kind.clone());
    let (device, setup) = options.init_with_setup().map_err(|error| anyhow!("{error}"))?;
    Ok((device, setup.adapter.get_info().name))
}

impl FromStr for DeviceName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lowered = text.trim().to_lowercase();
        let (kind, index) = lowered.split_once(':').map_or((&*lowered, None), |(kind, index)| (kind, Some(index)));
        match (kind, index, index.unwrap_or("0").trim().parse()) {
            ("cpu", None, _) => Ok(Self::Cpu),
            ("tch-cpu", None, _) => Ok(Self::TchCpu),
            ("tch-cuda", _, Ok(index @ ..MOST_DEVICES)) => Ok(Self::TchCuda(index)),
            ("vulkan", _, Ok(index @ ..MOST_DEVICES)) => Ok(Self::Vulkan(index)),
            ("cuda", _, Ok(index @ ..MOST_DEVICES)) => Ok(Self::Cuda(index)),
            _ => Err(format!(
                "`{text}` is not a device; write cpu, tch-cpu, tch-cuda:N, vulkan:N or cuda:N, with N from 0"
            )),
        }
    }
}

impl TryFrom<String> for DeviceName {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<DeviceName> for String {
    fn from(name: DeviceName) -> Self {
        name.to_string()
    }
}

impl fmt::Display for DeviceName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpu => write!(formatter, "cpu"),
            Self::TchCpu => write!(formatter, "tch-cpu"),
            Self::TchCuda(index) => write!(formatter, "tch-cuda:{index}"),
            Self::Vulkan(index) => write!(formatter, "vulkan:{index}"),
            Self::Cuda(index) => write!(formatter, "cuda:{index}"),
        }
    }
}

/// Every step frees and allocates the same large tensors. By default glibc hands each back to the
/// kernel, which then has to fault it in and zero it again.
fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code)]
    // SAFETY: `mallopt` takes plain numbers, and only changes when memory goes back to the kernel.
    unsafe {
        libc::mallopt(libc::M_MMAP_MAX, 0);
        libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_read_back_as_they_are_written_and_others_are_refused() {
        for name in ["cpu", "tch-cpu", "tch-cuda:3", "vulkan:0", "cuda:7"] {
            assert_eq!(name.to_uppercase().parse::<DeviceName>().unwrap().to_string(), name);
        }
        assert_eq!("cuda".parse::<DeviceName>().unwrap().shifted(2), DeviceName::Cuda(2));
        assert!(
            ["gpu", "cpu:1", "cuda:-1", "cuda:", "vulkan:999"].iter().all(|name| name.parse::<DeviceName>().is_err())
        );
    }
}
