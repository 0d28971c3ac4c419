//! The image and the description that ROS's `map_server` loads.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use crate::Occupancy;
use crate::top_down::TopDown;

pub fn write_pgm(view: &TopDown, file: &mut dyn Write) -> Result<()> {
    let [width, height] = view.size();
    write!(file, "P5\n# noctule_format_version 1\n{width} {height}\n255\n")?;
    let shades = view.columns().map(|column| match column.state {
        Occupancy::Occupied => 0,
        Occupancy::Unknown => 205,
        Occupancy::Free => 254,
    });
    Ok(file.write_all(&Vec::from_iter(shades))?)
}

pub fn check_name(pgm: &Path) -> Result<&str> {
    pgm.file_name()
        .and_then(|name| name.to_str())
        .with_context(|| format!("{}: YAML cannot hold this name; use a UTF-8 one", pgm.display()))
}

pub fn write_yaml(view: &TopDown, pgm: &Path, file: &mut dyn Write) -> Result<()> {
    // A JSON string is a YAML string too, whatever is in it.
    let (name, [x, y]) = (serde_json::to_string(check_name(pgm)?)?, view.origin_m());
    writeln!(file, "image: {name}\nmode: trinary\nresolution: {:?}\norigin: [{x:.6}, {y:.6}, 0.0]", view.voxel_m())?;
    // The grey of unknown space reads as 0.19608, so the threshold of free space must be below that.
    Ok(writeln!(file, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")?)
}
