//! Little-endian values from a stream that may end early.

use std::io::{ErrorKind, Read};

use anyhow::{Result, anyhow, ensure};

pub const DAMAGED: &str = "the file is damaged; restore it from a copy, or save the map again";

pub fn bytes<const N: usize>(file: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map_err(explain)?;
    Ok(bytes)
}

pub fn explain(error: std::io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::UnexpectedEof => anyhow!("the file is truncated; copy it again, or save the map again"),
        ErrorKind::InvalidInput | ErrorKind::InvalidData => anyhow!("{error}: {DAMAGED}"),
        _ => error.into(),
    }
}

pub fn finite(file: &mut impl Read) -> Result<f32> {
    let value = f32::from_le_bytes(bytes(file)?);
    ensure!(value.is_finite(), "a value is {value}: {DAMAGED}");
    Ok(value)
}
