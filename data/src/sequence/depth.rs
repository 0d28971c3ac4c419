//! Depth files: 16-bit grey PNG, and NumPy's arrays.

use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use noctule_configs::{read_bytes, write_atomic_with};
use png::{BitDepth, ColorType};

use crate::images::MAX_IMAGE_BYTES;
use crate::mask_file::read_png_rows;
use crate::npy::decode_matrix;

pub const DEPTH_EXTENSIONS: [&str; 2] = ["png", "npy"];

/// The width and height, and the values as they are stored, with 0 for no reading.
pub fn read_depth(path: &Path) -> Result<([usize; 2], Vec<f32>)> {
    let bytes = read_bytes(path, MAX_IMAGE_BYTES)?;
    let decoded = if bytes.starts_with(b"\x93NUMPY") { decode_matrix(&bytes) } else { decode_depth_png(&bytes) };
    decoded.map_err(|error| anyhow!("{}: {error}", path.display()))
}

pub fn decode_depth_png(bytes: &[u8]) -> Result<([usize; 2], Vec<f32>)> {
    let cure = "save the sensor's own values as a 16-bit grey PNG or as .npy";
    ensure!(bytes.starts_with(b"\x89PNG"), "this is not a depth image; {cure}");
    let rows = read_png_rows(bytes, "depth image")?;
    ensure!(
        rows.frame.color_type == ColorType::Grayscale && rows.frame.bit_depth == BitDepth::Sixteen,
        "this is a picture of {} bits and {} channels, which cannot hold depths; {cure}",
        rows.frame.bit_depth as u8,
        rows.frame.color_type.samples()
    );
    // 7-Scenes marks a missing reading with the highest value.
    let value = |&pair: &[u8; 2]| if pair == [0xFF; 2] { 0.0 } else { f32::from(u16::from_be_bytes(pair)) };
    Ok((
        [rows.frame.width, rows.frame.height].map(|side| side as usize),
        rows.data.as_chunks().0.iter().map(value).collect(),
    ))
}

pub fn write_depth_png(path: &Path, [width, height]: [usize; 2], values: impl Iterator<Item = u16>) -> Result<()> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_depth(BitDepth::Sixteen);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header().context("cannot encode a depth image")?;
    writer.write_image_data(&Vec::from_iter(values.flat_map(u16::to_be_bytes)))?;
    writer.finish()?;
    write_atomic_with(path, |file| Ok(file.write_all(bytes.get_ref())?))
}
