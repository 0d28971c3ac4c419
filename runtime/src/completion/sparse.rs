//! The point features and index tables of a sparse network. Training and the runtime both use this
//! code; it is not a stable interface.
//!
//! Level 0 has the grid's voxels, and each further level halves every side. Only occupied voxels
//! have a row. Where a table may find nothing, it points one past the last row, at a row of zeros.
#![allow(missing_docs)]

use std::fmt::Arguments;

use super::grouping::{Grouping, Site, key};
use super::{Grid, LidarPoint};

/// Levels that have a sparse stage; one more level holds the last stage's result.
pub const STAGES: usize = 3;
/// The sides, in voxels, over which a stage pools. The first also gives the next level's voxels.
pub const POOLS: [usize; 4] = [2, 4, 6, 8];
pub const NEIGHBOURS: usize = 27;
/// Points nearer than this to the box's faces are left out.
const MARGIN_M: f64 = 1e-4;

#[derive(Clone, Debug)]
pub enum Entries {
    Floats(Vec<f32>),
    Indices(Vec<u32>),
}

/// A matrix that is one of the graph's inputs.
#[derive(Clone, Debug)]
pub struct Table {
    pub name: String,
    /// The name of the row count, if it depends on the scan.
    pub axis: Option<String>,
    pub rows: usize,
    pub width: usize,
    pub entries: Entries,
    pub about: &'static str,
}

#[derive(Clone, Debug, Default)]
pub struct SparseInputs {
    pub tables: Vec<Table>,
    /// The scan and the place in it of each point that has a row.
    pub kept: Vec<(usize, usize)>,
    /// For each stage, the next level's row that each row belongs to; first, the points' voxels.
    pub parents: Vec<Vec<u32>>,
}

impl SparseInputs {
    /// The tables of a batch of scans. With no point in the box, they hold one placeholder that no
    /// bird's-eye map refers to, so that no tensor is ever empty.
    pub fn new(grid: &Grid, scans: &[&[LidarPoint]]) -> Self {
        let mut maker = TableMaker::default();
        maker.make(grid, scans);
        maker.writer.inputs
    }
}

/// Makes [`SparseInputs`] again and again in the same memory.
#[derive(Default)]
pub(crate) struct TableMaker {
    writer: TableWriter,
    /// Each point's sample, and its place in voxels.
    places: Vec<(usize, [f64; 3])>,
    /// Of the current level's rows.
    sites: Vec<Site>,
    /// The rows of the level before, by the current level's voxels.
    voxels: Grouping,
    other: Grouping,
    /// Of the places in each group.
    sums: Vec<[f64; 3]>,
}

impl TableMaker {
    pub fn make(&mut self, grid: &Grid, scans: &[&[LidarPoint]]) -> &SparseInputs {
        self.writer.next = 0;
        self.writer.inputs.parents.resize_with(STAGES + 1, Vec::new);
        let mut extent = [scans.len().max(1), grid.size[0], grid.size[1], grid.size[2]];
        self.add_points(grid, scans);
        self.add_cells_and_voxels(extent, grid.voxel_m);
        for level in 0..=STAGES {
            self.writer.inputs.parents[level].clone_from(&self.voxels.of_row);
            let shrink = if level == 0 { 1 } else { POOLS[0] };
            let shrunk = |[sample, x, y, z]: Site| [sample, x / shrink, y / shrink, z / shrink];
            // A group's number is never above its first row's, so no site is overwritten before it is read.
            for (group, &row) in self.voxels.first_rows.iter().enumerate() {
                self.sites[group] = shrunk(self.sites[row as usize]);
            }
            self.sites.truncate(self.voxels.first_rows.len());
            extent = shrunk(extent);
            self.add_plane(level, extent);
            if level < STAGES {
                self.add_stage(level, extent);
            }
        }
        &self.writer.inputs
    }

    fn add_points(&mut self, grid: &Grid, scans: &[&[LidarPoint]]) {
        let (margin, mut kept) = (MARGIN_M / grid.voxel_m, std::mem::take(&mut self.writer.inputs.kept));
        kept.clear();
        self.places.clear();
        for (sample, scan) in scans.iter().enumerate() {
            for (index, &[x, y, z, _]) in scan.iter().enumerate() {
                let place = grid.in_voxels([x, y, z].map(f64::from));
                if (0..3).all(|axis| place[axis] > margin && place[axis] < grid.size[axis] as f64 - margin) {
                    kept.push((sample, index));
                    self.places.push((sample, place));
                }
            }
        }
        self.places.extend(kept.is_empty().then_some((0, [0.0; 3])));
        let points =
            kept.iter().map(|&(sample, index)| scans[sample][index]).chain(kept.is_empty().then_some([0.0; 4]));
        let values =
            points.flat_map(|[x, y, z, remission]| [x, y, z, if remission.is_finite() { remission } else { 0.0 }]);
        let about = "x, y, z in metres and remission of each point inside the grid";
        self.writer.floats(
            Heading { name: format_args!("points"), axis: Some(format_args!("points")), width: 4, about },
            values,
        );
        self.writer.inputs.kept = kept;
    }

    fn add_cells_and_voxels(&mut self, extent: Site, voxel_m: f64) {
        let Self { writer, places, sites, voxels, other: cells, sums } = self;
        sites.clear();
        sites.extend(places.iter().map(|(sample, [x, y, z])| [*sample, *x as usize, *y as usize, *z as usize]));
        voxels.by_boxes(sites, extent, [1; 4]);
        let eighth = |(&voxel, (_, place)): (&u32, &(usize, [f64; 3]))| {
            place.iter().fold(voxel as usize, |key, value| 2 * key + (2.0 * value) as usize % 2)
        };
        cells.by_keys(8 * voxels.first_rows.len(), voxels.of_row.iter().zip(&*places).map(eighth));
        for (name, axis, groups, side) in [("cell", "cells", &*cells, 0.5), ("voxel", "voxels_0", &*voxels, 1.0)] {
            let members = places.iter().map(|(_, place)| place).zip(groups.of_row.iter().map(|&group| group as usize));
            sums.clear();
            sums.resize(groups.first_rows.len(), [0.0; 3]);
            members
                .clone()
                .for_each(|(place, group)| sums[group] = [0, 1, 2].map(|axis| sums[group][axis] + place[axis]));
            let offsets = members.flat_map(|(place, group)| {
                let [a, b, c] = [0, 1, 2].map(|axis| place[axis] - sums[group][axis] / f64::from(groups.sizes[group]));
                let [d, e, f] = place.map(|value| value - ((value / side).floor() + 0.5) * side);
                [a, b, c, d, e, f].map(|offset| (offset * voxel_m) as f32)
            });
            let about = "a point less the mean of its group's points, then less the group's centre, in metres";
            writer.floats(
                Heading { name: format_args!("{name}.offsets"), axis: Some(format_args!("points")), width: 6, about },
                offsets,
            );
            writer.grouping(format_args!("{name}"), [format_args!("points"), format_args!("{axis}")], groups);
        }
    }

    /// Leaves the grouping into the next level's voxels in `voxels`.
    fn add_stage(&mut self, level: usize, extent: Site) {
        let Self { writer, sites, voxels, other, .. } = self;
        let axis = format_args!("voxels_{level}");
        let neighbour = |[sample, x, y, z]: Site, tap: usize| {
            let site = [
                sample,
                (x + tap / 9).wrapping_sub(1),
                (y + tap / 3 % 3).wrapping_sub(1),
                (z + tap % 3).wrapping_sub(1),
            ];
            voxels.find((1..4).all(|axis| site[axis] < extent[axis]).then(|| key(site, extent)))
        };
        let neighbours = sites.iter().flat_map(|&site| (0..NEIGHBOURS).map(move |tap| neighbour(site, tap)));
        let about = "the rows of the 3x3x3 voxels around each voxel, with z running fastest";
        writer.indices(
            Heading { name: format_args!("neighbours_{level}"), axis: Some(axis), width: NEIGHBOURS, about },
            neighbours,
        );

        for side in POOLS {
            let (name, next_level) = (format_args!("pool_{level}_{side}"), level + 1);
            let (groups, group_axis) = match side == POOLS[0] {
                true => (&mut *voxels, format_args!("voxels_{next_level}")),
                false => (&mut *other, format_args!("pools_{level}_{side}")),
            };
            groups.by_boxes(sites, extent, [1, side, side, side]);
            writer.grouping(name, [axis, group_axis], groups);
            let shares = groups.of_row.iter().map(|&group| 1.0 / groups.sizes[group as usize] as f32);
            let about = "1 over the size of each row's group";
            writer.floats(Heading { name: format_args!("{name}.share"), axis: Some(axis), width: 1, about }, shares);
        }
    }

    fn add_plane(&mut self, level: usize, extent @ [samples, width, height, depth]: Site) {
        let (Self { writer, sites, other: columns, .. }, name) = (self, format_args!("plane_{level}"));
        columns.by_boxes(sites, extent, [1, 1, 1, depth]);
        writer.grouping(
            format_args!("column_{level}"),
            [format_args!("voxels_{level}"), format_args!("columns_{level}")],
            columns,
        );
        let has_points = !writer.inputs.kept.is_empty();
        let column = |pixel: usize| (pixel / width / height * width + pixel % width) * height + pixel / width % height;
        let plane = (0..samples * height * width).map(|pixel| columns.find(has_points.then(|| column(pixel))));
        let about = "the column at each place of the bird's-eye map, with x running fastest";
        writer.indices(Heading { name, axis: None, width: 1, about }, plane);
    }
}

/// Its texts are put together only the first time.
struct Heading<'a> {
    name: Arguments<'a>,
    axis: Option<Arguments<'a>>,
    width: usize,
    about: &'static str,
}

/// Tables come in the same order every time, and each replaces the entries of the last one in its place.
#[derive(Default)]
struct TableWriter {
    inputs: SparseInputs,
    next: usize,
}

impl TableWriter {
    fn table(&mut self, Heading { name, axis, width, about }: Heading, entries: Entries) -> &mut Table {
        if self.next == self.inputs.tables.len() {
            let axis = axis.map(|axis| axis.to_string());
            self.inputs.tables.push(Table { name: name.to_string(), axis, rows: 0, width, entries, about });
        }
        self.next += 1;
        &mut self.inputs.tables[self.next - 1]
    }

    fn floats(&mut self, heading: Heading, values: impl Iterator<Item = f32>) {
        if let Table { entries: Entries::Floats(entries), rows, width, .. } =
            self.table(heading, Entries::Floats(Vec::new()))
        {
            *rows = refill(entries, values) / *width;
        }
    }

    fn indices(&mut self, heading: Heading, values: impl Iterator<Item = u32>) {
        if let Table { entries: Entries::Indices(entries), rows, width, .. } =
            self.table(heading, Entries::Indices(Vec::new()))
        {
            *rows = refill(entries, values) / *width;
        }
    }

    fn grouping(&mut self, name: Arguments, [row_axis, group_axis]: [Arguments; 2], groups: &Grouping) {
        for (part, axis, about, values) in [
            ("group", row_axis, "the group of each row", &groups.of_row),
            ("first", group_axis, "the first row of each group", &groups.first_rows),
        ] {
            self.indices(
                Heading { name: format_args!("{name}.{part}"), axis: Some(axis), width: 1, about },
                values.iter().copied(),
            );
        }
    }
}

/// Returns the new length.
fn refill<T>(entries: &mut Vec<T>, values: impl Iterator<Item = T>) -> usize {
    entries.clear();
    values.for_each(|value| entries.push(value));
    entries.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn indices(inputs: &SparseInputs, name: &str) -> Vec<u32> {
        let table = inputs.tables.iter().find(|table| table.name == name).unwrap();
        if let Entries::Indices(values) = &table.entries { values.clone() } else { panic!("{name} holds floats") }
    }

    #[test]
    fn worked_example_with_two_samples() {
        let grid = Grid { size: [16, 8, 8], voxel_m: 1.0, origin_m: [0.0; 3], min_range_m: 0.0 };
        let first = [
            [3.2, 1.2, 0.2, 0.0],
            [-1.0, 1.0, 1.0, 0.0],
            [3.8, 1.2, 0.2, 0.0],
            [4.5, 1.5, 1.5, 0.0],
            [3.5, 1.5, 7.5, 0.0],
        ];
        let inputs = SparseInputs::new(&grid, &[&first, &first[3..4]]);
        assert_eq!(inputs.kept, [(0, 0), (0, 2), (0, 3), (0, 4), (1, 0)]);
        assert_eq!(
            (indices(&inputs, "cell.group"), indices(&inputs, "voxel.group")),
            (vec![0, 1, 2, 3, 4], vec![0, 0, 1, 2, 3])
        );
        assert_eq!(indices(&inputs, "pool_0_6.group"), [0, 0, 1, 2]);
        assert_eq!(indices(&inputs, "column_0.group"), [0, 1, 0, 2]);

        let found = |values: Vec<u32>, nothing: u32| {
            Vec::from_iter(values.into_iter().enumerate().filter(|(_, row)| *row != nothing))
        };
        assert_eq!(
            found(indices(&inputs, "neighbours_0"), 4),
            [(13, 0), (23, 1), (27 + 3, 0), (27 + 13, 1), (54 + 13, 2), (81 + 13, 3)]
        );
        assert_eq!(found(indices(&inputs, "plane_0"), 3), [(16 + 3, 0), (16 + 4, 1), (128 + 16 + 4, 2)]);
        let Entries::Floats(offsets) =
            &inputs.tables.iter().find(|table| table.name == "voxel.offsets").unwrap().entries
        else {
            panic!()
        };
        assert!(
            offsets
                .iter()
                .zip([-0.3, 0.0, 0.0, -0.3, -0.3, -0.3])
                .all(|(found, expected)| (found - expected).abs() < 1e-6)
        );
    }

    #[test]
    fn an_empty_scan_has_no_empty_table_and_blank_planes() {
        let inputs = SparseInputs::new(&Grid::default(), &[&[[f32::NAN; 4]]]);
        assert!(inputs.kept.is_empty() && inputs.tables.iter().all(|table| table.rows > 0));
        assert!((0..=STAGES).all(|level| indices(&inputs, &format!("plane_{level}")).iter().all(|&row| row == 1)));
    }
}
