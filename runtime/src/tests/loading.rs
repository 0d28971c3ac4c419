//! Files that must be refused.

use prost::Message;

use super::*;
use crate::onnx::ModelProto;
use crate::{Frame, Options, Segmenter};

fn model_bytes() -> Vec<u8> {
    let (graph, metadata) = small_model(3, [12, 8], false);
    graph.into_model_bytes(&metadata, 17)
}

fn load(bytes: Vec<u8>) -> Result<Segmenter, crate::Error> {
    segmenter(bytes, Options::default().threads(1))
}

#[test]
fn refusals_name_their_cause() {
    fn graph(model: &mut ModelProto) -> &mut GraphProto {
        model.graph.as_mut().unwrap()
    }
    type Edit = fn(&mut ModelProto);
    let cases: [(Edit, &str); 9] = [
        (|model| graph(model).node[0].op_type = "Hardmax".into(), "unsupported operator `Hardmax`"),
        (|model| graph(model).node[0].domain = "com.vendor".into(), "`com.vendor.Conv`"),
        (
            |model| graph(model).node[0].attribute[2].name = "auto_pad".into(),
            "Conv node `conv_0`: the attribute `auto_pad`",
        ),
        (|model| graph(model).node[0].attribute[0].ints = vec![0, 0], "stride"),
        (|model| graph(model).initializer[0].dims[0] = 1 << 24, "does not fill its shape"),
        (|model| graph(model).initializer[0].raw_data = vec![0; 324].into(), "checksum"),
        (|model| model.metadata_props[0].value = "2".into(), "format version 2"),
        (|model| model.metadata_props[2].value = "[]".into(), "2 to 255 classes"),
        (|model| model.metadata_props.clear(), "lacks `noctule.format_version`"),
    ];
    for (edit, expected) in cases {
        let mut model = ModelProto::decode(&model_bytes()[..]).unwrap();
        edit(&mut model);
        let error = load(model.encode_to_vec()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn every_truncation_is_refused() {
    let bytes = model_bytes();
    assert!((0..bytes.len()).all(|length| load(bytes[..length].to_vec()).is_err()));
}

#[test]
fn a_changed_byte_is_refused_or_runs_but_never_panics() {
    let (bytes, mut refused) = (model_bytes(), 0);
    for (place, flip) in (0..bytes.len()).flat_map(|place| [1, 4, 0x70].map(|flip| (place, flip))) {
        let mut changed = bytes.clone();
        changed[place] ^= flip;
        match load(changed) {
            Ok(mut model) => assert_eq!(model.run(Frame::rgb(2, 2, &[9; 12]).unwrap()).unwrap().labels().len(), 4),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 2 * bytes.len());
}

#[test]
fn a_reshaped_constant_counts_towards_the_limit_in_every_node_that_reads_it() {
    let mut case = Case::with_shape(0, &[1, 1]);
    let (list, row) = (case.graph.floats(&[1 << 20], &vec![0.0; 1 << 20]), case.graph.ints(&[1, 1 << 20]));
    let weights = case.graph.node("Reshape", &[&list, &row], &[]);
    (0..2000).for_each(|_| drop(case.graph.node("MatMul", &["x", &weights], &[])));
    let error = Graph::import(&case.graph.finish("y", &[1, 1 << 20])).unwrap_err().to_string();
    assert!(error.contains("the weights need more than"), "{error}");
}
