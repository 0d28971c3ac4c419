//! Map files.

pub(crate) mod binary;
mod bt;
mod header;
pub(crate) mod memory;
mod messages;
mod ot;
mod ply;
mod ros;
mod smap;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use image::codecs::png::PngEncoder;
use noctule_configs::{check_writable, has_extension, write_atomic_with};
use noctule_runtime::{ClassTable, IGNORE};

use crate::top_down::TopDown;
use crate::{Color, Map, Volume};

/// What a file holds, as its name's ending says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Smap,
    Bt,
    Ot,
    Ply,
    Json,
    Png,
    Pgm,
}

const ENDINGS: [(&str, Format); 7] = [
    ("smap", Format::Smap),
    ("bt", Format::Bt),
    ("ot", Format::Ot),
    ("ply", Format::Ply),
    ("json", Format::Json),
    ("png", Format::Png),
    ("pgm", Format::Pgm),
];

impl Format {
    fn of(path: &Path) -> Result<Self> {
        let format = ENDINGS.iter().find(|(ending, _)| has_extension(path, ending)).map(|(_, format)| *format);
        format.with_context(|| {
            format!(
                "{}: the map format is not known; end the name in .smap, .bt, .ot, .ply, .json, .png or .pgm",
                path.display()
            )
        })
    }

    fn ending(self) -> &'static str {
        ENDINGS.iter().find(|(_, format)| *format == self).map_or("", |(ending, _)| ending)
    }
}

/// The colours of `.ot`, `.ply` and `.png` files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coloring {
    /// Those of the classes if the map has any, else the camera's.
    #[default]
    Automatic,
    /// Those of the classes.
    Classes,
    /// Those that the camera saw.
    Camera,
    /// None, which makes an `.ot` file a plain `OcTree`.
    Plain,
}

/// Chooses a voxel's colour.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Palette<'a> {
    pub coloring: Coloring,
    pub classes: Option<&'a ClassTable>,
}

impl Palette<'_> {
    pub fn color(&self, seen: Option<Color>, class: u8) -> Option<Color> {
        match (self.coloring, self.classes) {
            (Coloring::Plain, _) => None,
            (Coloring::Camera, _) | (_, None) => seen,
            (_, Some(classes)) => (class != IGNORE).then(|| classes.color(class)),
        }
    }

    /// Grey in place of none.
    pub fn visible_color(&self, seen: Option<Color>, class: u8) -> Color {
        self.color(seen, class).unwrap_or([160; 3])
    }
}

impl Map {
    /// Reads a `.smap`, `.bt` or `.ot` file. Memory grows with what the file really holds, never
    /// with what its header claims.
    pub fn load(path: &Path) -> Result<Self> {
        let read = || {
            let mut file = BufReader::new(File::open(path)?);
            let start = file.fill_buf()?;
            let found = if start.starts_with(smap::MAGIC) { Some(Format::Smap) } else { header::format_of(start) };
            let Some(format) = found else {
                ensure!(!start.is_empty(), "the file is empty; save the map again");
                bail!("this is not a map that can be read; give a .smap, .bt or .ot file")
            };
            if let Some(named) = Format::of(path).ok().filter(|named| *named != format) {
                bail!(
                    "it is named .{}, but holds a map in the .{1} format; end its name in .{1}",
                    named.ending(),
                    format.ending()
                );
            }
            let map = match format {
                Format::Smap => smap::read(&mut file)?,
                Format::Bt => Self::from_octree(bt::read(&mut file)?)?,
                _ => Self::from_octree(ot::read(&mut file)?)?,
            };
            Ok(map)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Fails as [`save`](Self::save) would for a reason that is known before the map is built.
    #[doc(hidden)]
    pub fn check_savable(&self, path: &Path, coloring: Coloring) -> Result<()> {
        let needs_classes = match Format::of(path)? {
            Format::Json => true,
            Format::Ot | Format::Ply | Format::Png => coloring == Coloring::Classes,
            Format::Pgm => {
                ros::check_name(path)?;
                check_writable(&yaml_beside(path))?;
                false
            }
            Format::Smap | Format::Bt => false,
        };
        ensure!(
            !needs_classes || self.classes.is_some(),
            "{} needs labels, and the map has none; build it with a model or with the data's labels, and keep it as .smap",
            path.display()
        );
        check_writable(path)
    }

    /// Writes the map atomically, in the format that the name's ending says.
    ///
    /// Only `.smap` keeps everything. A `.pgm` gets a `.yaml` beside it.
    pub fn save(&self, path: &Path, coloring: Coloring) -> Result<()> {
        self.check_savable(path, coloring)?;
        let (format, palette) = (Format::of(path)?, Palette { coloring, classes: self.classes() });
        write_atomic_with(path, |file| match (format, &self.volume) {
            (Format::Smap, _) => smap::write(self, file),
            (Format::Bt, _) => bt::write(&self.octree(), file),
            (Format::Ot, _) => ot::write(&self.octree(), palette, file),
            (Format::Ply, Volume::Octree(octree)) => ply::write_cells(octree, palette, file),
            (Format::Ply, Volume::Tsdf(tsdf)) => ply::write_mesh(&tsdf.mesh(), tsdf.voxel_m(), palette, file),
            (Format::Json, _) => Ok(serde_json::to_writer(file, &self.scene_graph()?)?),
            (Format::Png, _) => {
                Ok(TopDown::of(self, None)?.picture(palette).write_with_encoder(PngEncoder::new(file))?)
            }
            (Format::Pgm, _) => {
                let view = TopDown::of(self, None)?;
                ros::write_pgm(&view, file)?;
                write_atomic_with(&yaml_beside(path), |file| ros::write_yaml(&view, path, file))
            }
        })
    }
}

fn yaml_beside(pgm: &Path) -> PathBuf {
    pgm.with_extension("yaml")
}
