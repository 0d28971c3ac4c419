//! The lines at the start of OctoMap's two formats.

use std::io::{BufRead, Read, Write};

use anyhow::{Context, Result, bail, ensure};

use super::Format;
use super::binary::{DAMAGED, bytes};
use crate::grid::Grid;

const BT_LINE: &str = "# Octomap OcTree binary file";
const OT_LINE: &str = "# Octomap OcTree file";
/// Before the text header, a `.bt` file started with this number.
const OLD_BT_START: [u8; 4] = 3i32.to_le_bytes();
const MOST_BYTES: u64 = 1 << 20;

pub struct Header {
    pub id: String,
    pub nodes: u64,
    pub grid: Grid,
}

pub fn format_of(start: &[u8]) -> Option<Format> {
    let starts = [(BT_LINE.as_bytes(), Format::Bt), (&OLD_BT_START, Format::Bt), (OT_LINE.as_bytes(), Format::Ot)];
    starts.iter().find(|(known, _)| start.starts_with(known)).map(|(_, format)| *format)
}

impl Header {
    pub fn write(&self, format: Format, file: &mut dyn Write) -> Result<()> {
        let (Self { id, nodes, grid }, first) = (self, if format == Format::Bt { BT_LINE } else { OT_LINE });
        Ok(write!(file, "{first}\nid {id}\nsize {nodes}\nres {}\ndata\n", grid.voxel_m)?)
    }

    pub fn read(file: &mut impl BufRead) -> Result<Self> {
        if file.fill_buf()?.starts_with(&OLD_BT_START) {
            file.consume(OLD_BT_START.len());
            let (voxel_m, nodes) = (f64::from_le_bytes(bytes(file)?), u32::from_le_bytes(bytes(file)?));
            return Ok(Self {
                id: "OcTree".to_owned(),
                nodes: nodes.into(),
                grid: Grid::new(voxel_m).context(DAMAGED)?,
            });
        }
        let (mut id, mut nodes, mut voxel_m) = (None, None, None);
        let (mut file, mut line) = (file.take(MOST_BYTES), Vec::new());
        for number in 1.. {
            line.clear();
            file.read_until(b'\n', &mut line)?;
            ensure!(file.limit() > 0, "the header is over the limit of {} MiB: {DAMAGED}", MOST_BYTES >> 20);
            ensure!(line.ends_with(b"\n"), "the header has no `data` line: the file is truncated; copy it again");
            let text = String::from_utf8_lossy(&line);
            let mut words = text.split_whitespace();
            let (keyword, value) = (words.next(), words.next().unwrap_or_default());
            let bad_number = || format!("line {number}: `{value}` is not a valid {}", keyword.unwrap_or_default());
            match keyword {
                Some("data") => break,
                Some("id") => id = Some(if value == "1" { "OcTree" } else { value }.to_owned()),
                Some("size") => nodes = Some(value.parse().with_context(bad_number)?),
                Some("res") => voxel_m = Some(value.parse().with_context(bad_number)?),
                _ => {}
            }
        }
        let (Some(id), Some(nodes), Some(voxel_m)) = (id, nodes, voxel_m) else {
            bail!("the header lacks its `id`, `size` or `res` line: {DAMAGED}")
        };
        Ok(Self { id, nodes, grid: Grid::new(voxel_m)? })
    }

    /// Neither format has a checksum, so the count of nodes is all that shows a damaged or mislabelled payload.
    pub fn check_end(&self, nodes: u64, file: &mut impl BufRead) -> Result<()> {
        let cure = "the file is damaged, or is not what its header says; save the map again";
        ensure!(
            nodes == self.nodes,
            "the header promises {} nodes of an {}, and there are {nodes}: {cure}",
            self.nodes,
            self.id
        );
        ensure!(file.fill_buf()?.trim_ascii().is_empty(), "there is more after the last node: {cure}");
        Ok(())
    }
}
