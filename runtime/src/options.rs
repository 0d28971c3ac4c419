//! How to run a model.

use crate::InstructionSet;
use crate::error::{Result, require};

/// How to run a model. The default takes every core and the CPU's fastest instructions, at the file's precision.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub(crate) threads: usize,
    instruction_set: Option<InstructionSet>,
    pub(crate) bf16: bool,
    pub(crate) provider: Option<Provider>,
    pub(crate) keeps_layers: bool,
}

/// What ONNX Runtime computes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Provider {
    /// Its own CPU kernels.
    Cpu,
    /// The first CUDA device.
    Cuda,
    /// TensorRT on the first CUDA device, and CUDA for what TensorRT lacks.
    TensorRt,
}

impl Options {
    /// Runs on this many threads, the caller's among them; 0 means one per core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Uses this instruction set; loading fails if the CPU lacks it.
    #[must_use]
    pub fn instruction_set(self, set: InstructionSet) -> Self {
        Self { instruction_set: Some(set), ..self }
    }

    /// Multiplies in bf16 where that is quicker, and still sums in f32. Loading fails unless the
    /// CPU [has it](InstructionSet::has_bf16).
    #[must_use]
    pub fn bf16(self, bf16: bool) -> Self {
        Self { bf16, ..self }
    }

    /// Hands the network to ONNX Runtime 1.17 or later, whose library is named by the environment
    /// variable `ORT_DYLIB_PATH`, or else lies on the system's search path.
    ///
    /// Loading fails without this crate's `ort` feature, and if the library lacks the provider.
    #[must_use]
    pub fn onnx_runtime(self, provider: Provider) -> Self {
        Self { provider: Some(provider), ..self }
    }

    /// Lets every convolution read what it reads in the file, for `Model::watch`.
    #[doc(hidden)]
    #[must_use]
    pub fn keep_layers(self) -> Self {
        Self { keeps_layers: true, ..self }
    }

    pub(crate) fn usable_instruction_set(self) -> Result<InstructionSet> {
        let available = InstructionSet::available();
        let isa = self.instruction_set.unwrap_or(available[0]);
        require!(available.contains(&isa), Unsupported, "this CPU does not have {isa}");
        require!(
            !self.bf16 || self.provider.is_none(),
            Unsupported,
            "bf16 is not for ONNX Runtime; choose one of them"
        );
        require!(!self.bf16 || isa.has_bf16(), Unsupported, "this CPU has no bf16 with {isa}; run without it");
        Ok(isa)
    }
}
