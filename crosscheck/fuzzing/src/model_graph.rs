//! Mostly valid graphs of odd shapes and settings, which changed bytes alone would seldom reach.
#![no_main]

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use noctule_runtime::onnx::Setting::{Int, Ints, Text};
use noctule_runtime::onnx::{FLOAT, GraphBuilder, INT64, ValueInfo};
use noctule_runtime::{Class, Grid, Metadata, OCCUPANCY};

const MOST_CONSTANTS: usize = 40_000;

#[derive(Clone)]
struct Value {
    name: String,
    /// Its first size is a stand-in, if that follows the scan.
    shape: Vec<usize>,
}

struct Generator<'a> {
    choices: Unstructured<'a>,
    graph: GraphBuilder,
    values: Vec<Value>,
}

impl Generator<'_> {
    /// Mostly from 1 to `most`, and at times at or beyond a limit.
    fn size(&mut self, most: usize) -> Result<usize> {
        Ok(match self.choices.arbitrary::<u8>()? {
            250.. => *self.choices.choose(&[0, 255, 1024, 1025, 1 << 16, 1 << 30])?,
            230.. => *self.choices.choose(&[16, 32, 48])?,
            byte => 1 + usize::from(byte) % most,
        })
    }

    fn sizes(&mut self, count: usize, most: usize) -> Result<Vec<usize>> {
        (0..count).map(|_| self.size(most)).collect()
    }

    fn constant(&mut self, shape: &[usize], as_bytes: bool) -> String {
        let count = shape.iter().fold(1usize, |count, &size| count.saturating_mul(size));
        let values = Vec::from_iter((0..count.min(MOST_CONSTANTS)).map(|index| (index % 7) as f32 - 3.0));
        let is_whole = (1..=MOST_CONSTANTS).contains(&count);
        if as_bytes && is_whole {
            self.graph.quantised_weights(shape, &values)
        } else {
            self.graph.floats(shape, &values)
        }
    }

    fn reshape(&mut self, name: &str, shape: Vec<usize>) -> Value {
        let sizes = self.graph.ints(&shape);
        Value { name: self.graph.node("Reshape", &[name, &sizes], &[]), shape }
    }

    fn window(&mut self, Value { mut name, shape }: Value, operator: &str) -> Result<Value> {
        let (axes, is_plain) = (shape.len() - 2, self.choices.arbitrary::<bool>()?);
        let [kernel, strides, dilations] = if is_plain {
            [vec![3; axes], vec![1; axes], self.sizes(axes, 2)?]
        } else {
            [self.sizes(axes, 4)?, self.sizes(axes, 3)?, self.sizes(axes, 2)?]
        };
        let dilations = if operator.ends_with("Pool") { vec![1; axes] } else { dilations };
        let spans = Vec::from_iter((0..axes).map(|axis| kernel[axis].saturating_sub(1) * dilations[axis] + 1));
        let pads = (0..2 * axes).map(|side| Ok(self.size(9)? % spans[side % axes])).collect::<Result<Vec<_>>>()?;
        let sides = (0..axes).map(|axis| match (operator, pads[axis] + pads[axis + axes]) {
            ("ConvTranspose", pads) => {
                (shape[axis + 2].saturating_sub(1) * strides[axis] + spans[axis]).saturating_sub(pads)
            }
            (_, pads) => (shape[axis + 2] + pads).saturating_sub(spans[axis]) / strides[axis].max(1) + 1,
        });
        let sides = Vec::from_iter(sides);
        let mut settings = vec![
            ("kernel_shape", Ints(kernel.clone())),
            ("strides", Ints(strides)),
            ("pads", Ints(pads)),
            ("dilations", Ints(dilations)),
        ];
        if operator.ends_with("Pool") {
            settings.extend((operator == "AveragePool").then_some(("count_include_pad", Int(1))));
            return Ok(Value {
                name: self.graph.node(operator, &[&name], &settings),
                shape: [&shape[..2], &sides].concat(),
            });
        }
        let (groups, as_bytes) = (*self.choices.choose(&[1, 1, shape[1]])?, self.choices.arbitrary()?);
        let per_group = self.size(if groups == 1 { 40 } else { 2 })?;
        let channels = if operator == "Conv" { [groups * per_group, shape[1] / groups] } else { [shape[1], per_group] };
        if as_bytes {
            name = self.graph.quantise(&name, 0.1, self.choices.arbitrary()?);
        }
        let weights = self.constant(&[&channels, &kernel[..]].concat(), as_bytes);
        settings.push(("group", Int(groups)));
        Ok(Value {
            name: self.graph.node(operator, &[&name, &weights], &settings),
            shape: [&[1, groups * per_group], &sides[..]].concat(),
        })
    }

    fn step(&mut self, x: Value) -> Result<Value> {
        let (rank, other) = (x.shape.len(), self.choices.choose(&self.values)?.clone());
        let (axis, mut shape) = (self.choices.choose_index(rank)?, x.shape.clone());
        let name = match self.choices.int_in_range(0..=15)? {
            0..=3 if rank > 3 => {
                let operator =
                    *self.choices.choose(&["Conv", "Conv", "Conv", "ConvTranspose", "MaxPool", "AveragePool"])?;
                return self.window(x, operator);
            }
            0..=3 => {
                let columns = std::mem::replace(&mut shape[rank - 1], self.size(40)?);
                let right = self.constant(&[&shape[..rank - 2], &[columns, shape[rank - 1]]].concat(), false);
                self.graph.node("MatMul", &[&x.name, &right], &[])
            }
            4 => {
                let operator = self.choices.choose(&["Add", "Sub", "Mul", "Div"])?;
                let same_rank = other.shape.iter().zip(&mut shape).filter(|_| other.shape.len() == rank);
                same_rank.for_each(|(other, size)| *size = *other.max(size));
                self.graph.node(operator, &[&x.name, &other.name], &[])
            }
            5 => {
                let kept = shape
                    .iter()
                    .map(|&size| Ok(if self.choices.arbitrary()? { size } else { 1 }))
                    .collect::<Result<Vec<_>>>()?;
                let constant = self.constant(&kept, false);
                self.graph.node(self.choices.choose(&["Add", "Mul"])?, &[&x.name, &constant], &[])
            }
            6 => self.graph.node(self.choices.choose(&["Relu", "LeakyRelu", "Sigmoid", "Erf"])?, &[&x.name], &[]),
            7 => self.graph.node("Softmax", &[&x.name], &[("axis", Int(axis))]),
            8 => {
                shape[axis] = 1;
                self.graph.node(
                    self.choices.choose(&["ReduceSum", "ReduceMax"])?,
                    &[&x.name],
                    &[("axes", Ints(vec![axis]))],
                )
            }
            9 => {
                let (mut order, second) = (Vec::from_iter(0..rank), self.choices.choose_index(rank)?);
                order.swap(axis, second);
                shape.swap(axis, second);
                self.graph.node("Transpose", &[&x.name], &[("perm", Ints(order))])
            }
            10 => {
                shape[axis] += other.shape.get(axis).unwrap_or(&0);
                self.graph.node("Concat", &[&x.name, &other.name], &[("axis", Int(axis))])
            }
            11 => {
                let settings = [0, self.size(20)?, axis, self.size(3)?];
                shape[axis] = shape[axis].min(settings[1]).div_ceil(settings[3].max(1));
                let [start, end, axis, step] = settings.map(|value| self.graph.ints(&[value]));
                self.graph.node("Slice", &[&x.name, &start, &end, &axis, &step], &[])
            }
            12 if rank == 4 => {
                shape = [&shape[..2], &self.sizes(2, 30)?].concat();
                let sizes = self.graph.ints(&shape);
                self.graph.node("Resize", &[&x.name, "", "", &sizes], &[("mode", Text("linear"))])
            }
            12 | 13 if rank == 2 => {
                let (table, rows, listed) = *self.choices.choose(&TABLES)?;
                let picked = self.graph.node("Gather", &[&x.name, table], &[]);
                let joined = self.reshape(&picked, vec![0, listed * shape[1]]);
                return Ok(Value { shape: vec![rows, listed * shape[1]], ..joined });
            }
            14 if rank == 2 => {
                let (table, reduction) = (self.choices.choose(&TABLES)?.0, *self.choices.choose(&["add", "max"])?);
                self.graph.node("ScatterND", &[&x.name, table, &other.name], &[("reduction", Text(reduction))])
            }
            14 if rank < 5 => {
                shape.insert(axis + 1, 1);
                return Ok(self.reshape(&x.name, shape));
            }
            _ if axis > 0 && rank > 2 => {
                let merged = shape.remove(axis);
                shape[axis - 1] *= merged;
                return Ok(self.reshape(&x.name, shape));
            }
            _ => self.graph.gelu(&x.name),
        };
        Ok(Value { name, shape })
    }

    /// Averages a value of any fixed shape down to one number.
    fn summary(&mut self, x: &Value) -> String {
        let image = self.reshape(&x.name, vec![1, 1, 1, x.shape.iter().product()]);
        self.graph.node("GlobalAveragePool", &[&image.name], &[])
    }
}

/// Names, rows and widths. The runtime checks shapes with 1009 and 1010 for the rows of the first two named axes.
const TABLES: [(&str, usize, usize); 3] = [("voxel.group", 1009, 1), ("neighbours_0", 1010, 27), ("plane_0", 64, 1)];

fn model(data: &[u8]) -> Result<Vec<u8>> {
    let mut choices = Unstructured::new(data);
    let mut metadata =
        Metadata::new(["a", "b"].map(|name| Class::new(name, [0; 3])).to_vec().try_into().expect("two classes"));
    let is_scene = choices.ratio(1, 3)?;
    let sides = if is_scene { vec![8; 3] } else { vec![choices.int_in_range(1..=30)?, choices.int_in_range(1..=40)?] };
    let first =
        Value { name: OCCUPANCY.to_owned(), shape: [if is_scene { &[1][..] } else { &[1, 3] }, &sides].concat() };
    let (mut inputs, mut values) = (vec![ValueInfo::new(OCCUPANCY, FLOAT, &first.shape, None)], vec![first]);
    if is_scene {
        let mut grid = Grid::default();
        (grid.size, grid.min_range_m) = ([8; 3], 0.0);
        metadata.grid = Some(grid);
        inputs.push(ValueInfo::new("points", FLOAT, &[0, 4], Some("points")));
        let axes = [Some("points"), Some("voxels_0"), None];
        inputs.extend(
            TABLES
                .iter()
                .zip(axes)
                .map(|(&(name, rows, width), axis)| ValueInfo::new(name, INT64, &[rows, width], axis)),
        );
        values.push(Value { name: "points".to_owned(), shape: vec![1009, 4] });
    }

    let mut generator = Generator { choices, graph: GraphBuilder::with_inputs(inputs), values };
    while generator.choices.len() > 2 && generator.values.len() < 14 {
        let back =
            if generator.choices.ratio(3, 4)? { 0 } else { generator.choices.choose_index(generator.values.len())? };
        let value = generator.step(generator.values[generator.values.len() - 1 - back].clone())?;
        let is_usable = value
            .shape
            .iter()
            .try_fold(1usize, |count, &size| count.checked_mul(size))
            .is_some_and(|count| (1..=1 << 31).contains(&count));
        if !is_usable {
            break;
        }
        generator.values.push(value);
    }
    let (last, shape) = (generator.values.last().expect("the input is one").clone(), [&[1, 2], &sides[..]].concat());
    let (summary, logits) = (generator.summary(&last), generator.constant(&shape, false));
    generator.graph.node("Add", &[&logits, &summary], &[]);
    Ok(generator.graph.finish("logits", &shape).into_model_bytes(&metadata, 18))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [variant, rest @ ..] = data
        && let Ok(bytes) = model(rest)
    {
        // These files seed the other target, and turn a failing input into one for the tests.
        if let Some(folder) = std::env::var_os("NOCTULE_FUZZ_MODELS") {
            let name = format!("{:x}.onnx", BuildHasherDefault::<DefaultHasher>::default().hash_one(&bytes));
            std::fs::write(Path::new(&folder).join(name), &bytes).expect("the folder can be written");
        }
        noctule_fuzzing::load_and_run(bytes, usize::from(*variant));
    }
});
