//! NumPy's array file.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use byteorder::{ByteOrder, LittleEndian};
use noctule_configs::write_atomic_with;

use crate::images::check_size;

/// A type that `.npy` files can hold.
pub trait NpyElement: Copy {
    /// NumPy's code for it.
    const CODE: &str;
    /// Its bytes, the least significant first.
    fn bytes(self) -> impl AsRef<[u8]>;
}

impl NpyElement for f32 {
    const CODE: &str = "<f4";
    fn bytes(self) -> impl AsRef<[u8]> {
        self.to_le_bytes()
    }
}

impl NpyElement for i64 {
    const CODE: &str = "<i8";
    fn bytes(self) -> impl AsRef<[u8]> {
        self.to_le_bytes()
    }
}

/// Writes values as a `.npy` file, with the last axis running fastest.
pub fn write_npy<T: NpyElement>(path: &Path, shape: &[usize], values: &[T]) -> Result<()> {
    const MAGIC_AND_VERSION: &[u8] = b"\x93NUMPY\x01\x00";
    let sizes: String = shape.iter().map(|size| format!("{size},")).collect();
    let header = format!("{{'descr':'{}','fortran_order':False,'shape':({sizes})}}", T::CODE);
    // The data starts at a multiple of 64 bytes, after the header's length and its line feed.
    let before_header = MAGIC_AND_VERSION.len() + 2;
    let width = (before_header + header.len() + 1).next_multiple_of(64) - before_header - 1;
    write_atomic_with(path, |file| {
        file.write_all(MAGIC_AND_VERSION)?;
        file.write_all(&(width as u16 + 1).to_le_bytes())?;
        writeln!(file, "{header:width$}")?;
        Ok(values.iter().try_for_each(|value| file.write_all(value.bytes().as_ref()))?)
    })
}

/// Reads an array of rows and columns, perhaps with further axes of length 1, as its width and
/// height and its values row by row.
pub(crate) fn decode_matrix(bytes: &[u8]) -> Result<([usize; 2], Vec<f32>)> {
    let truncated = "the array is truncated or damaged; save it again with numpy.save";
    let (length, rest) = match bytes.get(6..).context(truncated)? {
        [1, _, a, b, rest @ ..] => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
        [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
        _ => bail!(truncated),
    };
    let (header, data) =
        rest.split_at_checked(length as usize).filter(|_| length <= u16::MAX.into()).context(truncated)?;
    let header = String::from_utf8_lossy(header).replace(' ', "");
    let field = |start: &str, end: char| Some(header.split_once(start)?.1.split_once(end)?.0);
    let (code, shape) = field("'descr':'", '\'').zip(field("'shape':(", ')')).context(truncated)?;
    let sides: Option<Vec<usize>> = shape.split_terminator(',').map(|side| side.parse().ok()).collect();
    let ([height, width] | [height, width, 1] | [1, height, width]) = sides.context(truncated)?[..] else {
        bail!("the array's shape is ({shape}); save one of rows and columns")
    };
    check_size([width, height])?;
    let (value_bytes, value): (_, fn(&[u8]) -> f32) = match code {
        "<f4" => (4, LittleEndian::read_f32),
        "<f8" => (8, |bytes| LittleEndian::read_f64(bytes) as f32),
        "<u2" => (2, |bytes| f32::from(LittleEndian::read_u16(bytes) % u16::MAX)),
        _ => bail!("the array's type is `{code:.40}`; save it as float32, float64 or uint16"),
    };
    ensure!(data.len() == width * height * value_bytes, truncated);
    let values = Vec::from_iter(data.chunks_exact(value_bytes).map(value));
    let transposed = || (0..values.len()).map(|index| values[index % width * height + index / width]).collect();
    Ok(([width, height], if header.contains("'fortran_order':True") { transposed() } else { values }))
}
