//! Reads camera images and writes PNG files.

use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use image::codecs::png::PngEncoder;
use image::{DynamicImage, ImageBuffer, ImageDecoder, ImageFormat, ImageReader, PixelWithColorType, RgbImage};
use noctule_configs::write_atomic_with;
use noctule_runtime::{Frame, MAX_SIDE};

use crate::files::Store;

pub(crate) const MAX_IMAGE_BYTES: u64 = 512 << 20;
/// A plain picture of any size packs into a few kilobytes, and takes up to eight bytes a pixel when it is unpacked.
const MAX_PIXELS: usize = 1 << 26;

/// For every kind of picture, before it is decoded.
pub(crate) fn check_size([width, height]: [usize; 2]) -> Result<()> {
    ensure!(
        width.max(height) <= MAX_SIDE && width * height <= MAX_PIXELS,
        "{width}x{height} is over the limit of {MAX_SIDE} pixels a side or {MAX_PIXELS} in all; scale it down"
    );
    Ok(())
}

/// Reads a PNG or JPEG, whatever its extension says, as 8-bit RGB.
///
/// The limits are 16,384 pixels a side, 2²⁶ in all, and 512 MiB. An EXIF rotation is not applied.
pub fn read_image(path: &Path) -> Result<RgbImage> {
    read_image_in(&Store::Disk, path)
}

pub(crate) fn read_image_in(store: &Store, path: &Path) -> Result<RgbImage> {
    let bytes = store.read(path, MAX_IMAGE_BYTES)?;
    decode(&bytes).map_err(|error| anyhow::anyhow!("{}: {error}; replace or remove the image", path.display()))
}

pub(crate) fn decode(bytes: &[u8]) -> Result<RgbImage> {
    let format =
        image::guess_format(bytes).ok().filter(|format| matches!(format, ImageFormat::Png | ImageFormat::Jpeg));
    let format = format.context("this is not a PNG or JPEG file")?;
    // The decoder would fill the missing part with grey and report nothing.
    ensure!(format != ImageFormat::Jpeg || jpeg_is_complete(bytes), "the JPEG is truncated");
    let damaged = |error| anyhow::anyhow!("the image is truncated or damaged ({error})");
    let decoder = ImageReader::with_format(Cursor::new(bytes), format).into_decoder().map_err(damaged)?;
    check_size(<[u32; 2]>::from(decoder.dimensions()).map(|side| side as usize))?;
    Ok(DynamicImage::from_decoder(decoder).map_err(damaged)?.into_rgb8())
}

/// Whether the picture's own end marker is there; that of an embedded thumbnail does not count.
fn jpeg_is_complete(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xDA;
    const END_OF_IMAGE: [u8; 2] = [0xFF, 0xD9];
    let mut rest = &bytes[2..];
    loop {
        rest = match rest {
            [0xFF, START_OF_SCAN, scan @ ..] => return scan.windows(2).any(|pair| pair == END_OF_IMAGE),
            [0xFF, 0x01..=0xFE, high, low, ..] => {
                rest.get(2 + usize::from(u16::from_be_bytes([*high, *low]))..).unwrap_or_default()
            }
            [_, after_padding @ ..] => after_padding,
            [] => return false,
        };
    }
}

/// Borrows an image for the runtime. It fails only for an empty or oversized image.
pub fn frame_of(image: &RgbImage) -> Result<Frame<'_>> {
    Ok(Frame::rgb(image.width() as usize, image.height() as usize, image)?)
}

/// Writes an 8-bit image as PNG, atomically.
pub fn write_png<P: PixelWithColorType<Subpixel = u8>>(path: &Path, image: &ImageBuffer<P, Vec<u8>>) -> Result<()> {
    write_atomic_with(path, |file| Ok(image.write_with_encoder(PngEncoder::new(file))?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_truncation_is_refused() {
        let image = RgbImage::from_fn(40, 30, |x, y| image::Rgb([(x * 37) as u8, (y * 91) as u8, (x * y) as u8]));
        for format in [ImageFormat::Jpeg, ImageFormat::Png] {
            let mut file = Cursor::new(Vec::new());
            image.write_to(&mut file, format).unwrap();
            let bytes = file.into_inner();
            assert_eq!(decode(&bytes).unwrap().dimensions(), (40, 30));
            // The last 20 bytes of a PNG are checksums and its end mark, and hold no pixels.
            for length in (0..bytes.len() - 24).step_by(7) {
                assert!(decode(&bytes[..length]).is_err(), "{format:?} cut to {length}");
            }
        }
    }

    #[test]
    fn a_thumbnails_end_marker_does_not_hide_a_truncation() {
        let with_thumbnail = [0xFF, 0xD8, 0xFF, 0xE1, 0, 6, 0xFF, 0xDA, 0xFF, 0xD9, 0xFF, 0xDA, 1, 2];
        assert!(!jpeg_is_complete(&with_thumbnail));
        assert!(jpeg_is_complete(&[&with_thumbnail[..], &[0xFF, 0xD9, 0, 0]].concat()));
    }
}
