//! Points from clouds of any field layout, and labelled clouds.

use anyhow::{Context, Result, bail, ensure};
use noctule_geometry::{Point3, PointCloud};

use super::{Header, PointCloud2, PointField};

const UINT32: u8 = 6;
const FLOAT32: u8 = 7;
const FLOAT64: u8 = 8;
/// That of a scan's file.
const MOST_POINTS: u64 = 1 << 24;

impl PointCloud2 {
    /// Without those that are not finite or at the origin, which is how drivers mark a missing return.
    pub fn points(&self) -> Result<PointCloud> {
        let [width, height, point_step] = [self.width, self.height, self.point_step].map(u64::from);
        if width * height == 0 {
            return Ok(Vec::new());
        }
        ensure!(
            width * height <= MOST_POINTS,
            "the cloud has {width}x{height} points, over the limit of {MOST_POINTS}"
        );
        let [x, y, z] = [self.coordinate("x")?, self.coordinate("y")?, self.coordinate("z")?];
        // Some drivers leave the step of a single row at 0.
        let row_step = if height == 1 { width * point_step } else { self.row_step.into() };
        ensure!(
            row_step >= width * point_step && self.data.len() as u64 >= (height - 1) * row_step + width * point_step,
            "{} bytes in rows of {row_step} cannot hold {width}x{height} points of {point_step} bytes; mend the publisher",
            self.data.len()
        );
        let rows = self.data.chunks(row_step as usize).take(height as usize);
        let points = rows.flat_map(|row| row.chunks_exact(point_step as usize).take(width as usize));
        let is_return =
            |point: &Point3<f32>| point.iter().all(|metres| metres.is_finite()) && *point != Point3::origin();
        Ok(points.map(|bytes| Point3::new(x(bytes), y(bytes), z(bytes))).filter(is_return).collect())
    }

    /// With PCL's fields `rgb` and `label`.
    pub fn labelled(header: Header, points: impl Iterator<Item = (Point3<f32>, [u8; 3], u8)>) -> Self {
        let layout = [("x", FLOAT32), ("y", FLOAT32), ("z", FLOAT32), ("rgb", FLOAT32), ("label", UINT32)];
        let fields = Vec::from_iter((0..).step_by(4).zip(layout).map(|(offset, (name, datatype))| PointField {
            name: name.to_owned(),
            offset,
            datatype,
            count: 1,
        }));
        let (mut data, point_step) = (Vec::new(), 4 * fields.len() as u32);
        for (point, [r, g, b], label) in points {
            let [x, y, z] = [point.x, point.y, point.z].map(f32::to_le_bytes);
            data.extend_from_slice([x, y, z, [b, g, r, 0], [label, 0, 0, 0]].as_flattened());
        }
        let row_step = data.len() as u32;
        let width = row_step / point_step;
        Self { header, height: 1, width, fields, is_bigendian: false, point_step, row_step, data, is_dense: true }
    }

    /// Reads one coordinate from a point's bytes.
    fn coordinate(&self, name: &str) -> Result<impl Fn(&[u8]) -> f32 + use<>> {
        let field = self.fields.iter().find(|field| field.name.eq_ignore_ascii_case(name));
        let &PointField { offset, datatype, .. } = field.with_context(|| format!("the cloud has no field `{name}`"))?;
        let length = match datatype {
            FLOAT32 => 4,
            FLOAT64 => 8,
            _ => bail!(
                "the cloud's `{name}` is not a float, so its unit is not known; give metres as FLOAT32 or FLOAT64"
            ),
        };
        ensure!(
            u64::from(offset) + length <= self.point_step.into(),
            "the cloud's `{name}` lies beyond its points of {} bytes; mend the publisher",
            self.point_step
        );
        let is_big = self.is_bigendian;
        Ok(move |point: &[u8]| match (&point[offset as usize..], datatype, is_big) {
            (&[a, b, c, d, ..], FLOAT32, false) => f32::from_le_bytes([a, b, c, d]),
            (&[a, b, c, d, ..], FLOAT32, true) => f32::from_be_bytes([a, b, c, d]),
            (bytes, ..) => {
                let read = if is_big { f64::from_be_bytes } else { f64::from_le_bytes };
                bytes.first_chunk().map_or(f32::NAN, |bytes| read(*bytes) as f32)
            }
        })
    }
}
