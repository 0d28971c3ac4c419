//! The two small networks that come with the loop. Their recipes are `NAME-navigation`.

use anyhow::{Result, bail};
use noctule_runtime::{Completer, Model, Options};

const MODELS: [(&str, &[u8]); 2] =
    [("sconet", include_bytes!("../models/sconet.onnx")), ("lbscnet", include_bytes!("../models/lbscnet.onnx"))];

/// Loads what `perception.model` names: `sconet`, `lbscnet`, the path of an export, or `none`.
///
/// The shipped ones have seen simulated worlds only.
pub fn load_model(name: &str, options: Options) -> Result<Option<Completer>> {
    let shipped = MODELS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    match shipped.map(|(_, bytes)| Model::from_bytes(bytes.to_vec(), options)).transpose()? {
        Some(Model::Completer(model)) => Ok(Some(model)),
        _ if name.eq_ignore_ascii_case("none") => Ok(None),
        _ if name.contains(['.', '/']) => Ok(Some(Completer::load_with(name, options)?)),
        _ => bail!("there is no model `{name}`; give sconet, lbscnet, none, or the path of an export"),
    }
}
