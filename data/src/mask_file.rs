//! Reads a mask's stored values. General image decoders expand palettes and rescale bit depths,
//! which destroys class indices.

use std::collections::HashMap;
use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use png::ColorType;

use crate::files::Store;
use crate::images::{MAX_IMAGE_BYTES, check_size};

/// One of the different pixels in a mask. A palette's entry has both a value and a colour.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shade {
    pub value: Option<u16>,
    pub color: Option<[u8; 3]>,
    pub pixels: u64,
}

pub(crate) struct MaskFile {
    pub width: u32,
    pub height: u32,
    pub shades: Vec<Shade>,
    /// An index into `shades` for each pixel, row by row.
    pub pixels: Vec<u32>,
    /// For each pixel, if the file has an alpha channel.
    pub opaque: Vec<bool>,
}

/// A PNG file's samples as they are stored.
pub(crate) struct PngRows {
    pub frame: png::OutputInfo,
    pub data: Vec<u8>,
    /// Empty unless the samples are indices into it.
    palette: Vec<u8>,
}

/// `what` names the file's kind in errors.
pub(crate) fn read_png_rows(bytes: &[u8], what: &str) -> Result<PngRows> {
    let damaged = |error| anyhow!("the {what} is truncated or damaged ({error}); replace it");
    let mut reader = png::Decoder::new(Cursor::new(bytes)).read_info().map_err(damaged)?;
    let (width, height) = reader.info().size();
    check_size([width as usize, height as usize])?;
    // Deflate shrinks data by 1032 to 1 at the most, so a larger header is a lie.
    let length = reader.output_buffer_size().filter(|&length| length / 1032 <= bytes.len());
    let length = length.with_context(|| format!("a {what} of {width}x{height} is truncated; replace it"))?;
    let mut data = vec![0; length];
    let frame = reader.next_frame(&mut data).map_err(damaged)?;
    let palette =
        reader.info().palette.as_deref().filter(|_| frame.color_type == ColorType::Indexed).unwrap_or_default();
    Ok(PngRows { palette: palette.to_vec(), frame, data })
}

impl MaskFile {
    pub fn read(store: &Store, path: &Path) -> Result<Self> {
        Self::decode(&store.read(path, MAX_IMAGE_BYTES)?).map_err(|error| anyhow!("{}: {error}", path.display()))
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        ensure!(
            bytes.starts_with(b"\x89PNG"),
            "a mask must be a PNG file, since lossy formats change labels; save it as PNG from its source"
        );
        let PngRows { frame, data, palette } = read_png_rows(bytes, "mask")?;
        let (width, height) = (frame.width, frame.height);

        let (bits, samples) = (frame.bit_depth as usize, frame.color_type.samples());
        let is_color = matches!(frame.color_type, ColorType::Rgb | ColorType::Rgba);
        let shade_of = |[first, second, third]: [u16; 3]| {
            let color = match is_color {
                true => Some([first, second, third].map(|sample| (sample >> (bits - 8)) as u8)),
                false => palette.as_chunks().0.get(usize::from(first)).copied(),
            };
            Shade { value: (first == second && first == third).then_some(first), color, pixels: 0 }
        };

        let mut mask = Self {
            width,
            height,
            shades: Vec::new(),
            pixels: Vec::with_capacity(width as usize * height as usize),
            opaque: Vec::new(),
        };
        let (mut known, mut previous) = (HashMap::new(), None);
        for row in data.chunks(frame.line_size) {
            for x in 0..width as usize {
                let stored = match is_color {
                    true => [0, 1, 2].map(|channel| sample(row, x * samples + channel, bits)),
                    false => [sample(row, x * samples, bits); 3],
                };
                // Masks are mostly long runs, which need no lookup.
                let index = match previous {
                    Some((same, index)) if same == stored => index,
                    _ => *known.entry(stored).or_insert_with(|| {
                        mask.shades.push(shade_of(stored));
                        mask.shades.len() - 1
                    }),
                };
                previous = Some((stored, index));
                mask.shades[index].pixels += 1;
                mask.pixels.push(index as u32);
                mask.opaque.extend(samples.is_multiple_of(2).then(|| sample(row, (x + 1) * samples - 1, bits) > 0));
            }
        }
        Ok(mask)
    }

    /// The column and row where a shade first occurs.
    pub fn first_place(&self, shade: usize) -> (u32, u32) {
        let index = self.pixels.iter().position(|&pixel| pixel as usize == shade).unwrap_or(0) as u32;
        (index % self.width, index / self.width)
    }
}

fn sample(row: &[u8], index: usize, bits: usize) -> u16 {
    match bits {
        16 => u16::from_be_bytes([row[2 * index], row[2 * index + 1]]),
        8 => row[index].into(),
        _ => u16::from(row[index * bits / 8] >> (8 - bits - index * bits % 8)) & ((1 << bits) - 1),
    }
}
