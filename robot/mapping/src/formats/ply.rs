//! Occupied cells as a coloured point cloud.

use std::io::{Result, Write};

use noctule_runtime::{ClassTable, Guess, IGNORE};

use crate::Octree;

/// Writes a binary PLY with one vertex for each occupied cell: its centre, its best class's colour,
/// that class (255 for none) and its probability.
pub fn write_ply(map: &Octree, classes: Option<&ClassTable>, file: &mut dyn Write) -> Result<()> {
    writeln!(
        file,
        "ply\nformat binary_little_endian 1.0\ncomment noctule_format_version 1\ncomment voxel_m {}",
        map.voxel_m()
    )?;
    for (label, class) in classes.iter().flat_map(|classes| classes.iter()).enumerate() {
        // The header is lines of ASCII, whatever a class is called.
        writeln!(file, "comment class {label} {}", class.name.escape_default())?;
    }
    writeln!(file, "element vertex {}", map.count(crate::Occupancy::Occupied))?;
    for property in
        ["float x", "float y", "float z", "uchar red", "uchar green", "uchar blue", "uchar label", "float probability"]
    {
        writeln!(file, "property {property}")?;
    }
    writeln!(file, "end_header")?;

    for cell in map.occupied_cells() {
        let best = cell.label.map_or(Guess { class: IGNORE, probability: 0.0 }, |label| label.best());
        let [red, green, blue] = classes.map_or([160; 3], |classes| classes.color(best.class));
        cell.centre.iter().try_for_each(|coordinate| file.write_all(&coordinate.to_le_bytes()))?;
        file.write_all(&[red, green, blue, best.class])?;
        file.write_all(&best.probability.to_le_bytes())?;
    }
    Ok(())
}
