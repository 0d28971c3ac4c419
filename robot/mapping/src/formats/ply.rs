//! Binary PLY: an octree's occupied cells as points, or a TSDF's mesh.

use std::io::Write;

use anyhow::Result;
use noctule_runtime::{Guess, IGNORE};

use super::Palette;
use crate::{Mesh, Octree, Vertex};

pub fn write_cells(map: &Octree, palette: Palette, file: &mut dyn Write) -> Result<()> {
    write_header(map.voxel_m(), map.check_listable()?, None, palette, file)?;
    map.occupied_cells().try_for_each(|cell| {
        write_vertex(
            &Vertex { position: cell.centre, color: cell.color, label: cell.label.map(|label| label.best()) },
            palette,
            file,
        )
    })
}

pub fn write_mesh(mesh: &Mesh, voxel_m: f64, palette: Palette, file: &mut dyn Write) -> Result<()> {
    write_header(voxel_m, mesh.vertices.len() as u64, Some(mesh.triangles.len()), palette, file)?;
    mesh.vertices.iter().try_for_each(|vertex| write_vertex(vertex, palette, file))?;
    for triangle in &mesh.triangles {
        file.write_all(&[3])?;
        file.write_all(triangle.map(u32::to_le_bytes).as_flattened())?;
    }
    Ok(())
}

fn write_header(
    voxel_m: f64,
    vertices: u64,
    faces: Option<usize>,
    palette: Palette,
    file: &mut dyn Write,
) -> Result<()> {
    writeln!(
        file,
        "ply\nformat binary_little_endian 1.0\ncomment noctule_format_version 1\ncomment voxel_m {voxel_m}"
    )?;
    for (label, class) in palette.classes.iter().flat_map(|classes| classes.iter()).enumerate() {
        // The header is lines of ASCII, whatever a class is called.
        writeln!(file, "comment class {label} {}", class.name.escape_default())?;
    }
    writeln!(file, "element vertex {vertices}")?;
    for property in
        ["float x", "float y", "float z", "uchar red", "uchar green", "uchar blue", "uchar label", "float probability"]
    {
        writeln!(file, "property {property}")?;
    }
    if let Some(faces) = faces {
        writeln!(file, "element face {faces}\nproperty list uchar uint vertex_indices")?;
    }
    Ok(writeln!(file, "end_header")?)
}

fn write_vertex(vertex: &Vertex, palette: Palette, file: &mut dyn Write) -> Result<()> {
    let Guess { class, probability } = vertex.label.unwrap_or(Guess { class: IGNORE, probability: 0.0 });
    let [red, green, blue] = palette.visible_color(vertex.color, class);
    file.write_all(<[f32; 3]>::from(vertex.position).map(f32::to_le_bytes).as_flattened())?;
    file.write_all(&[red, green, blue, class])?;
    Ok(file.write_all(&probability.to_le_bytes())?)
}
