//! First weights from elsewhere: torchvision's ResNet-50 for a backbone, or another run.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use burn::tensor::{DType, TensorData};
use noctule_configs::read_bytes;
use noctule_models::{Weights, depends_on_classes, torchvision_name};
use noctule_runtime::ClassTable;
use pytorch_reader::PytorchReader;
use safetensors::SafeTensors;

use crate::checkpoint::Checkpoint;
use crate::run_folder::best_checkpoint;

const MAX_FILE_BYTES: u64 = 4 << 30;
/// What training frameworks put before a network's own names.
const WRAPPERS: [&str; 4] = ["state_dict.", "model.", "module.", "backbone."];

/// Fills the backbone from a `.pth` or safetensors file, and says what was and was not loaded.
pub fn load_backbone(path: &Path, weights: &mut Weights) -> Result<String> {
    ensure!(
        weights.keys().any(|name| torchvision_name(name).is_some()),
        "this network has no ResNet backbone; leave the key out"
    );
    let bytes = read_bytes(path, MAX_FILE_BYTES)?;
    // A safetensors file is a length followed by JSON.
    let tensors = if bytes.get(8) == Some(&b'{') { read_safetensors(&bytes) } else { read_pth(path) };
    let tensors = tensors.map_err(|error| {
        anyhow!("{} is damaged, or not a .pth or safetensors file ({error}); download it again", path.display())
    })?;
    let unwrap =
        |name: &str| WRAPPERS.iter().fold(name, |name, wrapper| name.strip_prefix(wrapper).unwrap_or(name)).to_owned();
    let offered: Weights = tensors.into_iter().map(|(name, data)| (unwrap(&name), data.convert::<f32>())).collect();
    // Half a backbone, such as a ResNet-18's, would train on and score badly with no sign of why.
    let wanted = weights.iter().filter_map(|(name, own)| Some((torchvision_name(name)?, own.shape())));
    for (name, shape) in wanted {
        let found = offered.get(&name).map(TensorData::shape);
        ensure!(
            found == Some(shape),
            "{}: the backbone needs `{name}` of shape {shape:?}, and the file has {found:?}; give a ResNet-50 with the same stem and width",
            path.display()
        );
    }
    transfer(path, offered, torchvision_name, weights)
}

/// Takes every tensor that fits from a run. Classifiers come along only if the classes are the same.
pub fn load_run(source: &Path, classes: &ClassTable, weights: &mut Weights) -> Result<String> {
    let path = best_checkpoint(source)?;
    let checkpoint = Checkpoint::load(&path)?;
    let has_same_classes =
        checkpoint.state.classes.iter().map(|class| &class.name).eq(classes.iter().map(|class| &class.name));
    transfer(
        &path,
        checkpoint.weights,
        |name| (has_same_classes || !depends_on_classes(name)).then(|| name.to_owned()),
        weights,
    )
}

fn transfer(
    path: &Path,
    mut offered: Weights,
    source_name: impl Fn(&str) -> Option<String>,
    weights: &mut Weights,
) -> Result<String> {
    let (mut loaded, mut fresh) = (Vec::new(), Vec::new());
    for (name, own) in weights {
        let source =
            source_name(name).filter(|source| offered.get(source).is_some_and(|data| data.shape() == own.shape()));
        match source.and_then(|source| offered.remove(&source)) {
            Some(data) => {
                ensure!(
                    data.iter::<f32>().all(f32::is_finite),
                    "{}: the values for `{name}` are not finite; use other weights",
                    path.display()
                );
                *own = data;
                loaded.push(name.as_str());
            }
            None => fresh.push(name.as_str()),
        }
    }
    ensure!(
        !loaded.is_empty(),
        "{} has no tensor that fits this network; give a run of the same architecture and width",
        path.display()
    );
    let unused = Vec::from_iter(offered.keys().map(String::as_str));
    Ok(format!(
        "from {}:\n  loaded {}\n  not loaded, and so fresh: {}\n  in the file but not used: {}",
        path.display(),
        summarise(&loaded, &fresh),
        summarise(&fresh, &loaded),
        summarise(&unused, &loaded)
    ))
}

/// Names each group of tensors by the shortest prefix that none of `others` has, with `*` for numbers.
fn summarise(names: &[&str], others: &[&str]) -> String {
    let pattern = |name: &str| {
        Vec::from_iter(name.split('.').map(|part| if part.parse::<usize>().is_ok() { "*" } else { part })).join(".")
    };
    let mut groups: BTreeMap<String, usize> = BTreeMap::new();
    for name in names {
        let mut prefixes = name.match_indices('.').map(|(end, _)| &name[..=end]);
        let prefix = prefixes.find(|prefix| !others.iter().any(|other| other.starts_with(prefix))).unwrap_or(name);
        *groups.entry(pattern(prefix.trim_end_matches('.'))).or_default() += 1;
    }
    let listed = Vec::from_iter(groups.iter().map(|(prefix, count)| format!("{prefix} ({count})")));
    if names.is_empty() { "none".to_owned() } else { format!("{} tensors: {}", names.len(), listed.join(", ")) }
}

/// Both readers keep the floats, and pass over counters such as `num_batches_tracked`.
fn read_safetensors(bytes: &[u8]) -> Result<Vec<(String, TensorData)>> {
    let mut tensors = Vec::new();
    for (name, view) in SafeTensors::deserialize(bytes)?.tensors() {
        let kind = match view.dtype() {
            safetensors::Dtype::F32 => DType::F32,
            safetensors::Dtype::F16 => DType::F16,
            safetensors::Dtype::BF16 => DType::BF16,
            safetensors::Dtype::F64 => DType::F64,
            _ => continue,
        };
        tensors.push((name, TensorData::try_from_bytes_vec(view.data().to_vec(), view.shape().to_vec(), kind)?));
    }
    Ok(tensors)
}

fn read_pth(path: &Path) -> Result<Vec<(String, TensorData)>> {
    let (mut tensors, mut budget) = (Vec::new(), MAX_FILE_BYTES as usize);
    for (name, tensor) in PytorchReader::new(path)?.into_tensors() {
        let kind = match tensor.dtype() {
            pytorch_reader::DType::F32 => DType::F32,
            pytorch_reader::DType::F16 => DType::F16,
            pytorch_reader::DType::BF16 => DType::BF16,
            pytorch_reader::DType::F64 => DType::F64,
            _ => continue,
        };
        budget = budget.checked_sub(tensor.byte_len()).context("its tensors are over the limit of 4 GiB")?;
        tensors.push((name, TensorData::try_from_bytes_vec(tensor.read()?, tensor.shape().to_vec(), kind)?));
    }
    Ok(tensors)
}
