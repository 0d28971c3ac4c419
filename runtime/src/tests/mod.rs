//! Small random graphs go through loading, fusion, planning and the kernels on every instruction
//! set that this CPU has, and must agree with a slow twin.

mod completion;
mod fusion;
mod kernels;
mod loading;
mod precision;
mod rows;
mod segmentation;
mod twin;
mod winograd;

use std::collections::BTreeSet;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::engine::Engine;
use crate::graph::Graph;
use crate::onnx::Setting::{Int, Ints, Text};
use crate::onnx::{FLOAT, GraphBuilder, GraphProto, ValueInfo};
use crate::{InstructionSet, Options};

/// A graph under construction, with the random numbers that fill it.
struct Case {
    seed: u64,
    random: ChaCha8Rng,
    graph: GraphBuilder,
    input_shape: Vec<usize>,
    /// Whether values are multiples of 1/64, on which every precision and every order of rounding agree.
    is_coarse: bool,
}

impl Case {
    /// The input `x` has a random size on each axis, from 1 up to these.
    fn new(seed: u64, largest: &[usize]) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let shape: Vec<usize> = largest.iter().map(|&most| random.random_range(1..=most)).collect();
        Self { random, ..Self::with_shape(seed, &shape) }
    }

    fn with_shape(seed: u64, shape: &[usize]) -> Self {
        Self {
            seed,
            random: ChaCha8Rng::seed_from_u64(seed),
            graph: GraphBuilder::with_inputs(vec![ValueInfo::new("x", FLOAT, shape, None)]),
            input_shape: shape.to_vec(),
            is_coarse: false,
        }
    }

    fn up_to(&mut self, most: usize) -> usize {
        self.random.random_range(1..=most)
    }

    fn values(&mut self, shape: &[usize]) -> Vec<f32> {
        let values = (0..shape.iter().product()).map(|_| self.random.random_range(-1.0..1.0f32));
        values.map(|value| if self.is_coarse { (value * 64.0).round() / 64.0 } else { value }).collect()
    }

    fn constant(&mut self, shape: &[usize]) -> String {
        let values = self.values(shape);
        self.graph.floats(shape, &values)
    }

    fn pointwise(&mut self, x: &str, from: usize, to: usize) -> String {
        let weights = self.constant(&[to, from, 1, 1]);
        self.graph.node("Conv", &[x, &weights], &[])
    }

    /// The input as it is, or a convolution of it that is blocked, with or without padded lanes.
    fn image(&mut self) -> (String, usize) {
        let channels = self.input_shape[1];
        match [0, 16, 48, 21][self.seed as usize % 4] {
            0 => ("x".to_owned(), channels),
            to => (self.pointwise("x", channels, to), to),
        }
    }

    fn activation(&mut self, x: &str) -> String {
        match self.up_to(6) {
            4 => self.graph.node("Sigmoid", &[x], &[]),
            5 => self.graph.node("LeakyRelu", &[x], &[("alpha", crate::onnx::Setting::Float(0.25))]),
            1 => self.graph.node("Relu", &[x], &[]),
            2 => self.graph.gelu(x),
            3 => self.graph.node("Erf", &[x], &[]),
            _ => x.to_owned(),
        }
    }

    fn resize(&mut self, x: &str, shape: &[usize], align_corners: bool) -> String {
        let sizes = self.graph.ints(shape);
        let rule = if align_corners { "align_corners" } else { "half_pixel" };
        self.graph.node(
            "Resize",
            &[x, "", "", &sizes],
            &[("mode", Text("linear")), ("coordinate_transformation_mode", Text(rule))],
        )
    }

    /// Returns the kernels that ran.
    fn check(self) -> BTreeSet<&'static str> {
        self.check_on(InstructionSet::available(), Options::default())
    }

    fn check_on(mut self, sets: Vec<InstructionSet>, options: Options) -> BTreeSet<&'static str> {
        let input = self.values(&self.input_shape.clone());
        let expected = twin::run(&self.graph.clone().finish("y", &[]), &input);
        let (proto, mut kernels) = (self.graph.finish("y", &expected.shape), BTreeSet::new());
        for isa in sets {
            let [alone, shared] =
                [1, 3].map(|threads| run(&proto, options.instruction_set(isa).threads(threads), &input));
            assert_close(alone.output(), &expected.values, &format!("seed {} on {isa}", self.seed));
            assert_eq!(shared.output(), alone.output(), "seed {} on {isa} depends on the thread count", self.seed);
            kernels.extend(alone.profile().iter().map(|layer| layer.kernel));
        }
        kernels
    }
}

/// Runs on poison first, so that anything read before it is written shows.
fn run(proto: &GraphProto, options: Options, input: &[f32]) -> Engine {
    let mut engine = Engine::new(Graph::import(proto).unwrap(), options).unwrap();
    engine.input(0).fill(f32::NAN);
    engine.run().unwrap();
    engine.input(0).copy_from_slice(input);
    engine.run().unwrap();
    engine
}

fn assert_close(found: &[f32], expected: &[f64], case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    let allowed = 2e-5 * expected.iter().fold(1.0f64, |most, value| most.max(value.abs()));
    for (index, (&found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (f64::from(found) - expected).abs() <= allowed,
            "{case}: value {index} is {found} instead of {expected}"
        );
    }
}

/// A model of one strided convolution and a resize, with its graph.
fn small_model(classes: usize, [width, height]: [usize; 2], align_corners: bool) -> (GraphProto, crate::Metadata) {
    let mut case = Case::with_shape(1, &[1, 3, height, width]);
    let weights = Vec::from_iter(case.values(&[classes, 3, 3, 3]).iter().map(|weight| weight / 100.0));
    let weights = case.graph.floats(&[classes, 3, 3, 3], &weights);
    let coarse = case.graph.node(
        "Conv",
        &["x", &weights],
        &[("strides", Ints(vec![4, 4])), ("pads", Ints(vec![1; 4])), ("group", Int(1))],
    );
    let shape = [1, classes, height, width];
    case.resize(&coarse, &shape, align_corners);
    let table = Vec::from_iter((0..classes).map(|class| crate::Class::new(class.to_string(), [0; 3])));
    (case.graph.finish("y", &shape), crate::Metadata::new(table.try_into().unwrap()))
}

fn segmenter(bytes: Vec<u8>, options: crate::Options) -> Result<crate::Segmenter, crate::Error> {
    crate::Model::from_bytes(bytes, options)
        .map(|model| if let crate::Model::Segmenter(model) = model { model } else { panic!("not an image model") })
}
