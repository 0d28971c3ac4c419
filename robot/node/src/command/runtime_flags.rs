//! The flags of the commands that run an export.

use noctule_runtime::{Options, Provider};

use super::console::Console;

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct RuntimeFlags {
    /// Multiply in bf16 in the 2D convolutions where that is quicker; the CPU must have it
    #[arg(long)]
    pub bf16: bool,
    /// Run the model on ONNX Runtime (the `ort` feature), whose library ORT_DYLIB_PATH names
    #[arg(long, value_name = "PROVIDER", ignore_case = true, conflicts_with = "bf16")]
    pub onnx_runtime: Option<ProviderName>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ProviderName {
    Cpu,
    Cuda,
    Tensorrt,
}

impl RuntimeFlags {
    pub fn are_set(self) -> bool {
        self.bf16 || self.onnx_runtime.is_some()
    }

    pub fn options(self, console: &Console) -> Options {
        let options = console.runtime().bf16(self.bf16);
        match self.onnx_runtime {
            None => options,
            Some(ProviderName::Cpu) => options.onnx_runtime(Provider::Cpu),
            Some(ProviderName::Cuda) => options.onnx_runtime(Provider::Cuda),
            Some(ProviderName::Tensorrt) => options.onnx_runtime(Provider::TensorRt),
        }
    }
}
