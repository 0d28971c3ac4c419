//! Runs a graph on ONNX Runtime, whose library is loaded when it is first asked for.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Mutex;

use ort::environment::Environment;
use ort::ep;
use ort::session::SessionInputValue;
use ort::value::{Tensor, TensorRef};
use prost::Message;

use super::{Network, Watcher, check_memory};
use crate::error::{Error, ErrorKind, Result, require};
use crate::graph::{Graph, Value};
use crate::kernels::Cpu;
use crate::onnx::{FLOAT, ValueInfo};
use crate::team::lock;
use crate::{LayerTime, Provider};

const LIBRARY_VARIABLE: &str = "ORT_DYLIB_PATH";

pub struct Session {
    session: ort::session::Session,
    inputs: Vec<(Value, Vec<f32>)>,
    output: Vec<f32>,
}

fn failed(error: impl Display) -> Error {
    Error::new(ErrorKind::Device, format!("ONNX Runtime: {error}"))
}

/// A process can have only one.
fn environment() -> Result<Environment> {
    static SHARED: Mutex<Option<Environment>> = Mutex::new(None);
    let mut shared = lock(&SHARED);
    if let Some(environment) = &*shared {
        return Ok(environment.clone());
    }
    let usual_name = format!("{}onnxruntime{}", std::env::consts::DLL_PREFIX, std::env::consts::DLL_SUFFIX);
    let library =
        std::env::var_os(LIBRARY_VARIABLE).filter(|path| !path.is_empty()).map_or(usual_name.into(), PathBuf::from);
    let builder = ort::init_from(library)
        .map_err(|error| failed(format!("{error}; set {LIBRARY_VARIABLE} to the library's file")))?;
    Ok(shared.insert(builder.with_telemetry(false).build().map_err(failed)?).clone())
}

impl Session {
    /// The session stops where `graph` does, so that as little as possible comes back from a device.
    pub fn new(mut graph: Graph, provider: Provider, threads: usize) -> Result<Self> {
        let (mut file, Value { name, shape, .. }) =
            (graph.file.take().unwrap_or_default(), &graph.values[graph.output]);
        let output_length = shape.iter().product();
        check_memory(output_length)?;
        if let Some(proto) = &mut file.graph {
            proto
                .node
                .truncate(proto.node.iter().position(|node| node.output.contains(name)).map_or(0, |last| last + 1));
            proto.initializer.retain(|constant| {
                &constant.name == name || proto.node.iter().any(|node| node.input.contains(&constant.name))
            });
            proto.output = vec![ValueInfo::new(name, FLOAT, shape, None)];
        }
        let providers = match provider {
            Provider::Cpu => Vec::new(),
            Provider::Cuda => vec![ep::CUDA::default().build().error_on_failure()],
            Provider::TensorRt => {
                vec![ep::TensorRT::default().build().error_on_failure(), ep::CUDA::default().build().error_on_failure()]
            }
        };
        let unavailable = |error| {
            failed(format!(
                "cannot use {provider:?}: {error}; set {LIBRARY_VARIABLE} to a library that is built for it"
            ))
        };
        let builder = ort::session::Session::builder(&environment()?).map_err(failed)?;
        let builder = builder.with_execution_providers(providers).map_err(unavailable)?;
        // Its threads would otherwise spin between frames.
        let mut builder = builder
            .with_intra_threads(threads)
            .map_err(failed)?
            .with_config_entry("session.force_spinning_stop", "1")
            .map_err(failed)?;
        let inputs =
            graph.inputs.iter().map(|input| (std::mem::take(&mut graph.values[input.value]), Vec::new())).collect();
        let session = builder.commit_from_memory(&file.encode_to_vec()).map_err(failed)?;
        let mut network = Self { session, inputs, output: vec![0.0; output_length] };
        network.set_rows(&mut std::iter::empty())?;
        Ok(network)
    }
}

impl Network for Session {
    fn set_rows(&mut self, inputs: &mut dyn Iterator<Item = (usize, usize)>) -> Result<()> {
        inputs.for_each(|(input, rows)| self.inputs[input].0.shape[0] = rows);
        check_memory(self.inputs.iter().map(|(input, _)| input.shape.iter().product::<usize>()).sum())?;
        self.inputs.iter_mut().for_each(|(input, values)| values.resize(input.shape.iter().product(), 0.0));
        Ok(())
    }

    fn input(&mut self, place: usize) -> &mut [f32] {
        &mut self.inputs[place].1
    }

    fn run(&mut self, _: Cpu, _: Option<&mut Watcher>) -> Result<()> {
        let mut feed: Vec<(&str, SessionInputValue)> = Vec::new();
        for (Value { name, shape, is_index, .. }, values) in &self.inputs {
            let tensor = if *is_index {
                let indices = Vec::from_iter(values.iter().map(|index| i64::from(index.to_bits())));
                Tensor::from_array((shape.clone(), indices)).map(Into::into)
            } else {
                TensorRef::from_array_view((shape.clone(), &values[..])).map(Into::into)
            };
            feed.push((name, tensor.map_err(failed)?));
        }
        let outputs = self.session.run(feed).map_err(failed)?;
        let (_, values) = outputs[0].try_extract_tensor::<f32>().map_err(failed)?;
        require!(
            values.len() == self.output.len(),
            Device,
            "ONNX Runtime gave {} values, not {}",
            values.len(),
            self.output.len()
        );
        self.output.copy_from_slice(values);
        Ok(())
    }

    fn output(&self) -> &[f32] {
        &self.output
    }

    fn profile(&self) -> Vec<LayerTime> {
        Vec::new()
    }
}
