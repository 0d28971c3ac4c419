//! NumPy's array file.

use std::path::Path;

use anyhow::Result;
use noctule_configs::write_atomic_with;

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
