//! Labels one camera frame with an exported model: `cargo run --release --example label_frame -- MODEL.onnx`

use std::error::Error;

use noctule_runtime::{Frame, Options, Segmenter};

const WIDTH: usize = 640;
const HEIGHT: usize = 480;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("give an exported image model, such as the demo's")?;
    let mut model = Segmenter::load_with(path, Options::default().threads(2))?;

    // In place of a camera: blue above grey, as red, green and blue bytes, row by row.
    let pixel = |index: usize| if index < WIDTH * HEIGHT / 2 { [140, 180, 235] } else { [90; 3] };
    let bytes: Vec<u8> = (0..WIDTH * HEIGHT).flat_map(pixel).collect();

    let result = model.run(Frame::rgb(WIDTH, HEIGHT, &bytes)?)?;
    let labels = result.labels();
    for (class, label) in result.classes().iter().zip(0..) {
        println!("{:>6} pixels of {}", labels.iter().filter(|own| **own == label).count(), class.name);
    }
    Ok(())
}
