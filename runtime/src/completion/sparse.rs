//! The point features and index tables of a sparse network. Training and the runtime both use this
//! code; it is not a stable interface.
//!
//! Level 0 has the grid's voxels, and each further level halves every side. Only occupied voxels
//! have a row. Where a table may find nothing, it points one past the last row, at a row of zeros.
#![allow(missing_docs)]

use super::{Grid, LidarPoint};

/// Levels that have a sparse stage; one more level holds the last stage's result.
pub const STAGES: usize = 3;
/// The sides, in voxels, over which a stage pools. The first also gives the next level's voxels.
pub const POOLS: [usize; 4] = [2, 4, 6, 8];
pub const NEIGHBOURS: usize = 27;
/// Points nearer than this to the box's faces are left out.
const MARGIN_M: f64 = 1e-4;
const NONE: u32 = u32::MAX;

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

/// A sample's number, then x, y and z.
type Site = [usize; 4];

/// Rows sorted into groups, which are numbered as they first appear.
struct Grouping {
    of_row: Vec<u32>,
    first_rows: Vec<u32>,
    /// One more than the group of each key, or 0. Zeros cost nothing until they are written.
    lookup: Vec<u32>,
}

impl Grouping {
    fn new(key_count: usize, keys: impl Iterator<Item = usize>) -> Self {
        let mut groups = Self { of_row: Vec::new(), first_rows: Vec::new(), lookup: vec![0; key_count] };
        for (row, key) in (0..).zip(keys) {
            if groups.lookup[key] == 0 {
                groups.first_rows.push(row);
                groups.lookup[key] = groups.first_rows.len() as u32;
            }
            groups.of_row.push(groups.lookup[key] - 1);
        }
        groups
    }

    /// Groups the sites that lie in one box of these sides, within `extent`.
    fn of_boxes(sites: &[Site], extent: Site, sides: Site) -> Self {
        let extent = [0, 1, 2, 3].map(|axis| extent[axis].div_ceil(sides[axis]));
        Self::new(
            extent.iter().product(),
            sites.iter().map(|site| key([0, 1, 2, 3].map(|axis| site[axis] / sides[axis]), extent)),
        )
    }

    /// The group with this key, or the row of zeros.
    fn find(&self, key: Option<usize>) -> u32 {
        key.map_or(NONE, |key| self.lookup[key].wrapping_sub(1)).min(self.first_rows.len() as u32)
    }

    /// Each row's part in its group's mean.
    fn shares(&self) -> Vec<f32> {
        let mut counts = vec![0u32; self.first_rows.len()];
        self.of_row.iter().for_each(|&group| counts[group as usize] += 1);
        self.of_row.iter().map(|&group| 1.0 / counts[group as usize] as f32).collect()
    }
}

fn key(site: Site, extent: Site) -> usize {
    site.iter().zip(extent).fold(0, |key, (index, size)| key * size + index)
}

impl SparseInputs {
    /// The tables of a batch of scans. With no point in the box, they hold one placeholder that no
    /// bird's-eye map refers to, so that no tensor is ever empty.
    pub fn new(grid: &Grid, scans: &[&[LidarPoint]]) -> Self {
        let margin = MARGIN_M / grid.voxel_m;
        let mut inputs = Self::default();
        let (mut points, mut places) = (Vec::new(), Vec::new());
        for (sample, scan) in scans.iter().enumerate() {
            for (index, &[x, y, z, remission]) in scan.iter().enumerate() {
                let place = grid.in_voxels([x, y, z].map(f64::from));
                if (0..3).all(|axis| place[axis] > margin && place[axis] < grid.size[axis] as f64 - margin) {
                    inputs.kept.push((sample, index));
                    points.extend([x, y, z, if remission.is_finite() { remission } else { 0.0 }]);
                    places.push((sample, place));
                }
            }
        }
        let is_empty = places.is_empty();
        if is_empty {
            (points, places) = (vec![0.0; 4], vec![(0, [0.0; 3])]);
        }
        inputs.add(
            "points",
            Some("points"),
            4,
            Entries::Floats(points),
            "x, y, z in metres and remission of each point inside the grid",
        );

        let mut extent = [scans.len().max(1), grid.size[0], grid.size[1], grid.size[2]];
        let mut sites: Vec<Site> =
            places.iter().map(|(sample, [x, y, z])| [*sample, *x as usize, *y as usize, *z as usize]).collect();
        let mut voxels = Grouping::of_boxes(&sites, extent, [1; 4]);
        let eighth = |(&voxel, (_, place)): (&u32, &(usize, [f64; 3]))| {
            place.iter().fold(voxel as usize, |key, value| 2 * key + (2.0 * value) as usize % 2)
        };
        let cells = Grouping::new(8 * voxels.first_rows.len(), voxels.of_row.iter().zip(&places).map(eighth));
        for (name, axis, groups, side) in [("cell", "cells", &cells, 0.5), ("voxel", "voxels_0", &voxels, 1.0)] {
            let about = "a point less the mean of its group's points, then less the group's centre, in metres";
            inputs.add(
                &format!("{name}.offsets"),
                Some("points"),
                6,
                Entries::Floats(offsets(&places, groups, side, grid.voxel_m)),
                about,
            );
            inputs.add_grouping(name, ["points", axis], groups);
        }

        for level in 0..=STAGES {
            inputs.parents.push(voxels.of_row.clone());
            let shrink = if level == 0 { 1 } else { POOLS[0] };
            sites = voxels
                .first_rows
                .iter()
                .map(|&row| sites[row as usize])
                .map(|[sample, x, y, z]| [sample, x / shrink, y / shrink, z / shrink])
                .collect();
            extent = [extent[0], extent[1] / shrink, extent[2] / shrink, extent[3] / shrink];
            inputs.add_plane(level, &sites, extent, is_empty);
            if level < STAGES {
                voxels = inputs.add_stage(level, &sites, extent, &voxels);
            }
        }
        inputs
    }

    /// Returns the grouping into the next level's voxels.
    fn add_stage(&mut self, level: usize, sites: &[Site], extent: Site, voxels: &Grouping) -> Grouping {
        let axis = format!("voxels_{level}");
        let neighbour = |[sample, x, y, z]: Site, tap: usize| {
            let site = [
                sample,
                (x + tap / 9).wrapping_sub(1),
                (y + tap / 3 % 3).wrapping_sub(1),
                (z + tap % 3).wrapping_sub(1),
            ];
            voxels.find((1..4).all(|axis| site[axis] < extent[axis]).then(|| key(site, extent)))
        };
        let neighbours = sites.iter().flat_map(|&site| (0..NEIGHBOURS).map(move |tap| neighbour(site, tap))).collect();
        let about = "the rows of the 3x3x3 voxels around each voxel, with z running fastest";
        self.add(&format!("neighbours_{level}"), Some(&axis), NEIGHBOURS, Entries::Indices(neighbours), about);

        let [parents, ..] = POOLS.map(|side| {
            let (name, groups) =
                (format!("pool_{level}_{side}"), Grouping::of_boxes(sites, extent, [1, side, side, side]));
            let group_axis =
                if side == POOLS[0] { format!("voxels_{}", level + 1) } else { format!("pools_{level}_{side}") };
            self.add_grouping(&name, [&axis, &group_axis], &groups);
            self.add(
                &format!("{name}.share"),
                Some(&axis),
                1,
                Entries::Floats(groups.shares()),
                "1 over the size of each row's group",
            );
            groups
        });
        parents
    }

    fn add_plane(
        &mut self,
        level: usize,
        sites: &[Site],
        extent @ [samples, width, height, depth]: Site,
        is_empty: bool,
    ) {
        let columns = Grouping::of_boxes(sites, extent, [1, 1, 1, depth]);
        self.add_grouping(
            &format!("column_{level}"),
            [&format!("voxels_{level}"), &format!("columns_{level}")],
            &columns,
        );
        let column = |pixel: usize| (pixel / width / height * width + pixel % width) * height + pixel / width % height;
        let plane =
            (0..samples * height * width).map(|pixel| columns.find((!is_empty).then(|| column(pixel)))).collect();
        self.add(
            &format!("plane_{level}"),
            None,
            1,
            Entries::Indices(plane),
            "the column at each place of the bird's-eye map, with x running fastest",
        );
    }

    fn add_grouping(&mut self, name: &str, [row_axis, group_axis]: [&str; 2], groups: &Grouping) {
        self.add(
            &format!("{name}.group"),
            Some(row_axis),
            1,
            Entries::Indices(groups.of_row.clone()),
            "the group of each row",
        );
        self.add(
            &format!("{name}.first"),
            Some(group_axis),
            1,
            Entries::Indices(groups.first_rows.clone()),
            "the first row of each group",
        );
    }

    fn add(&mut self, name: &str, axis: Option<&str>, width: usize, entries: Entries, about: &'static str) {
        let rows = match &entries {
            Entries::Floats(values) => values.len(),
            Entries::Indices(values) => values.len(),
        } / width;
        self.tables.push(Table { name: name.to_owned(), axis: axis.map(str::to_owned), rows, width, entries, about });
    }
}

/// `places` and `side` are in voxels.
fn offsets(places: &[(usize, [f64; 3])], groups: &Grouping, side: f64, voxel_m: f64) -> Vec<f32> {
    let mut sums = vec![([0.0; 3], 0.0); groups.first_rows.len()];
    for ((_, place), &group) in places.iter().zip(&groups.of_row) {
        let (sum, count) = &mut sums[group as usize];
        (*sum, *count) = ([0, 1, 2].map(|axis| sum[axis] + place[axis]), *count + 1.0);
    }
    let of_point = |((_, place), &group): (&(usize, [f64; 3]), &u32)| {
        let (sum, count) = sums[group as usize];
        let from_mean = [0, 1, 2].map(|axis| place[axis] - sum[axis] / count);
        from_mean.into_iter().chain(place.map(|value| value - ((value / side).floor() + 0.5) * side))
    };
    places.iter().zip(&groups.of_row).flat_map(of_point).map(|offset| (offset * voxel_m) as f32).collect()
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
