//! Colours and depths from images in ROS's encodings.

use anyhow::{Context, Result, bail, ensure};
use image::{Rgb, RgbImage};

use super::{CompressedImage, Header, Image, Message};
use crate::images::check_size;
use crate::sequence::decode_depth_png;

/// Depths in 16 bits are millimetres, and in floats metres (REP 118).
const MILLIMETRES: f64 = 1000.0;
/// `compressedDepth` puts a format number and two floats before its PNG.
const DEPTH_PREFIX_BYTES: usize = 12;

#[derive(Clone, Debug)]
pub enum Picture {
    Raw(Image),
    Compressed(CompressedImage),
}

impl Picture {
    /// `None` for a message of another type.
    pub fn decode(type_name: &str, bytes: &[u8]) -> Option<Result<Self>> {
        match type_name {
            Image::TYPE => Some(Image::decode(bytes).map(Self::Raw)),
            CompressedImage::TYPE => Some(CompressedImage::decode(bytes).map(Self::Compressed)),
            _ => None,
        }
    }

    pub fn header(&self) -> &Header {
        match self {
            Self::Raw(Image { header, .. }) | Self::Compressed(CompressedImage { header, .. }) => header,
        }
    }

    /// `None` unless it is encoded as depths are.
    pub fn depth_units_per_m(&self) -> Option<f64> {
        let encoding = match self {
            Self::Raw(image) => &image.encoding,
            Self::Compressed(image) => image.format.split(';').next().unwrap_or_default(),
        };
        match encoding.trim().to_lowercase().as_str() {
            "16uc1" | "mono16" => Some(MILLIMETRES),
            "32fc1" => Some(1.0),
            _ => None,
        }
    }

    /// The width and height, and the values in the encoding's units, with 0 for no reading.
    pub fn depths(&self) -> Result<([usize; 2], Vec<f32>)> {
        let is_float = self.depth_units_per_m().context("this is not a depth image; give 16UC1 or 32FC1")? == 1.0;
        let image = match self {
            Self::Raw(image) => image,
            Self::Compressed(image) => return compressed_depths(image, is_float),
        };
        let is_big = image.is_bigendian != 0;
        let values = if is_float {
            let read = if is_big { f32::from_be_bytes } else { f32::from_le_bytes };
            image.pixels(|bytes| Some(read(bytes)).filter(|depth| depth.is_finite()).unwrap_or(0.0))?
        } else {
            let read = if is_big { u16::from_be_bytes } else { u16::from_le_bytes };
            image.pixels(|bytes| if bytes == [0xFF; 2] { 0.0 } else { f32::from(read(bytes)) })?
        };
        Ok(([image.width as usize, image.height as usize], values))
    }

    pub fn rgb(&self) -> Result<RgbImage> {
        let image = match self {
            Self::Raw(image) => image,
            Self::Compressed(image) => return crate::images::decode(&image.data),
        };
        let high = usize::from(image.is_bigendian == 0);
        let pixels = match image.encoding.to_lowercase().as_str() {
            "rgb8" => image.pixels(|pixel: [u8; 3]| pixel)?,
            // OpenCV's order, where the encoding names none.
            "bgr8" | "8uc3" => image.pixels(|[b, g, r]| [r, g, b])?,
            "rgba8" => image.pixels(|[r, g, b, _]| [r, g, b])?,
            "bgra8" | "8uc4" => image.pixels(|[b, g, r, _]| [r, g, b])?,
            "mono8" | "8uc1" => image.pixels(|[grey]| [grey; 3])?,
            "mono16" => image.pixels(|grey: [u8; 2]| [grey[high]; 3])?,
            "rgb16" => image.pixels(|pixel: [u8; 6]| [0, 2, 4].map(|place| pixel[place + high]))?,
            "bgr16" => image.pixels(|pixel: [u8; 6]| [4, 2, 0].map(|place| pixel[place + high]))?,
            "yuv422" | "uyvy" => from_yuv(image, |[chroma, luma]| [luma, chroma])?,
            "yuv422_yuy2" | "yuyv" => from_yuv(image, |pixel| pixel)?,
            "bayer_rggb8" => from_bayer(image, [0, 0])?,
            "bayer_grbg8" => from_bayer(image, [1, 0])?,
            "bayer_gbrg8" => from_bayer(image, [0, 1])?,
            "bayer_bggr8" => from_bayer(image, [1, 1])?,
            _ => bail!(
                "the encoding `{}` cannot be read as colours; give rgb8, bgr8, rgba8, bgra8, mono8, mono16, uyvy, yuyv or 8-bit Bayer",
                image.encoding.escape_debug()
            ),
        };
        Ok(RgbImage::from_fn(image.width, image.height, |x, y| Rgb(pixels[(y * image.width + x) as usize])))
    }
}

impl Image {
    /// Row by row, without the rows' padding.
    fn pixels<const BYTES: usize, T>(&self, read: impl Fn([u8; BYTES]) -> T) -> Result<Vec<T>> {
        let [width, height, step] = [self.width, self.height, self.step].map(|count| count as usize);
        check_size([width, height])?;
        ensure!(width * height > 0, "the image is {width}x{height}, and has no pixels; mend the publisher");
        ensure!(
            step >= width * BYTES
                && self.data.len() as u64 >= (height as u64 - 1) * step as u64 + (width * BYTES) as u64,
            "{} bytes in rows of {step} cannot hold {width}x{height} pixels of {}; mend the publisher",
            self.data.len(),
            self.encoding
        );
        let mut pixels = Vec::with_capacity(width * height);
        for row in self.data.chunks(step).take(height) {
            pixels.extend(row[..width * BYTES].as_chunks().0.iter().map(|pixel| read(*pixel)));
        }
        Ok(pixels)
    }
}

/// BT.601 with luma from 16 to 235, as cameras send it. Two neighbours share U and V.
fn from_yuv(image: &Image, luma_and_chroma: impl Fn([u8; 2]) -> [u8; 2]) -> Result<Vec<[u8; 3]>> {
    ensure!(image.width.is_multiple_of(2), "a YUV 4:2:2 image needs an even width, and this is {}", image.width);
    let pixels = image.pixels(luma_and_chroma)?;
    let colors = pixels.as_chunks().0.iter().flat_map(|&[[first, u], [second, v]]| {
        let [u, v] = [u, v].map(|chroma| f32::from(chroma) - 128.0);
        [first, second].map(|luma| {
            let grey = 1.164 * (f32::from(luma) - 16.0);
            [grey + 1.596 * v, grey - 0.392 * u - 0.813 * v, grey + 2.017 * u].map(|value| value.round() as u8)
        })
    });
    Ok(colors.collect())
}

/// Each colour is the pixel's own, or the mean of its neighbours of that colour. `red` is the first red pixel.
fn from_bayer(image: &Image, red: [usize; 2]) -> Result<Vec<[u8; 3]>> {
    let (mosaic, width, height) = (image.pixels(|[value]| value)?, image.width as usize, image.height as usize);
    let channel = |x: usize, y: usize| (x + red[0]) % 2 + (y + red[1]) % 2;
    let around = |place: usize, end: usize| place.saturating_sub(1)..end.min(place + 2);
    let color = |index: usize| {
        let (x, y, mut sums) = (index % width, index / width, [(0, 0); 3]);
        for (row, column) in around(y, height).flat_map(|row| around(x, width).map(move |column| (row, column))) {
            let (sum, count) = &mut sums[channel(column, row)];
            (*sum, *count) = (*sum + u32::from(mosaic[row * width + column]), *count + 1);
        }
        sums[channel(x, y)] = (mosaic[index].into(), 1);
        sums.map(|(sum, count)| ((sum + count / 2) / count.max(1)) as u8)
    };
    Ok((0..mosaic.len()).map(color).collect())
}

fn compressed_depths(image: &CompressedImage, is_float: bool) -> Result<([usize; 2], Vec<f32>)> {
    let format = image.format.to_lowercase();
    ensure!(!format.contains("rvl"), "depths in RVL cannot be read; set the transport's format to png");
    if !is_float && image.data.starts_with(b"\x89PNG") {
        return decode_depth_png(&image.data);
    }
    let (prefix, png) = image.data.split_first_chunk::<DEPTH_PREFIX_BYTES>().context("the depth image is truncated")?;
    let (size, mut values) = decode_depth_png(png)?;
    if is_float {
        // Floats are stored as inverse depths.
        let [scale, offset] = [1, 2].map(|word| f32::from_le_bytes(prefix.as_chunks().0[word]));
        values.iter_mut().filter(|value| **value != 0.0).for_each(|value| *value = scale / (*value - offset));
    }
    Ok((size, values))
}
