//! Where results go.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

/// The files made for one input.
pub struct Outputs {
    pub labels: PathBuf,
    pub overlay: PathBuf,
    pub logits: PathBuf,
    /// A folder.
    pub tensors: PathBuf,
}

impl Outputs {
    /// Fails if a result would replace an input, another result, or a file that is not an earlier result.
    pub fn plan(inputs: &[PathBuf], folder: &Path, labels_ending: &str) -> Result<Vec<Self>> {
        let originals: HashSet<PathBuf> = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        let (mut makers, mut planned) = (HashMap::new(), Vec::new());
        for input in inputs {
            let [labels, overlay, logits, tensors] =
                [labels_ending, "_overlay.png", "_logits.npy", "_inputs"].map(|ending| {
                    let mut name = input.file_stem().unwrap_or_default().to_owned();
                    name.push(ending);
                    folder.join(name)
                });
            // Labels without their overlay beside them are no earlier result: perhaps the true ones.
            let is_foreign = labels.exists() && !overlay.exists();
            for output in [&labels, &overlay] {
                let is_input = output.canonicalize().is_ok_and(|output| originals.contains(&output));
                ensure!(
                    !is_input && !is_foreign,
                    "the result would overwrite {}, which is not an earlier result; choose another folder with -o",
                    output.display()
                );
                if let Some(other) = makers.insert(output.clone(), input) {
                    bail!(
                        "{} and {} would both write {}; rename one, or predict them into different folders",
                        other.display(),
                        input.display(),
                        output.display()
                    );
                }
            }
            planned.push(Self { labels, overlay, logits, tensors });
        }
        Ok(planned)
    }
}
