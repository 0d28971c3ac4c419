//! Little-endian values from a stream that may end early.

use std::io::{ErrorKind, Read};

use anyhow::{Result, anyhow, ensure};
use noctule_geometry::{Pose, Quaternion, UnitQuaternion};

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

/// From a position and a quaternion that ends with w. The numbers are kept to the last bit.
pub fn rigid_motion([x, y, z, i, j, k, w]: [f64; 7], furthest_m: f64) -> Result<Pose> {
    let pose = Pose::from_parts([x, y, z].into(), UnitQuaternion::new_unchecked(Quaternion::new(w, i, j, k)));
    let is_rigid = (pose.rotation.coords.norm() - 1.0).abs() < 1e-4 && pose.translation.vector.norm() <= furthest_m;
    ensure!(is_rigid, "a pose is not a rigid motion: {DAMAGED}");
    Ok(pose)
}
