//! Sorts rows into groups by a key.

/// A sample's number, then x, y and z.
pub type Site = [usize; 4];

pub fn key(site: Site, extent: Site) -> usize {
    site.iter().zip(extent).fold(0, |key, (index, size)| key * size + index)
}

/// Groups are numbered as they first appear. Each grouping reuses the memory of the one before.
#[derive(Default)]
pub struct Grouping {
    pub of_row: Vec<u32>,
    pub first_rows: Vec<u32>,
    pub sizes: Vec<u32>,
    keys: Vec<usize>,
    /// One more than the group of each key, or 0. Zeros cost nothing until they are written.
    lookup: Vec<u32>,
}

impl Grouping {
    pub fn by_keys(&mut self, key_count: usize, keys: impl Iterator<Item = usize>) {
        self.keys.drain(..).for_each(|key| self.lookup[key] = 0);
        if self.lookup.len() < key_count {
            self.lookup = vec![0; key_count.next_power_of_two()];
        }
        [&mut self.of_row, &mut self.first_rows, &mut self.sizes].into_iter().for_each(Vec::clear);
        for (row, key) in (0..).zip(keys) {
            if self.lookup[key] == 0 {
                self.keys.push(key);
                self.first_rows.push(row);
                self.sizes.push(0);
                self.lookup[key] = self.first_rows.len() as u32;
            }
            let group = self.lookup[key] - 1;
            self.of_row.push(group);
            self.sizes[group as usize] += 1;
        }
    }

    /// Groups the sites that lie in one box of these sides, within `extent`.
    pub fn by_boxes(&mut self, sites: &[Site], extent: Site, sides: Site) {
        let extent = [0, 1, 2, 3].map(|axis| extent[axis].div_ceil(sides[axis]));
        let keys = sites.iter().map(|site| key([0, 1, 2, 3].map(|axis| site[axis] / sides[axis]), extent));
        self.by_keys(extent.iter().product(), keys);
    }

    /// The group with this key, or else one past the last.
    pub fn find(&self, key: Option<usize>) -> u32 {
        key.map_or(u32::MAX, |key| self.lookup[key].wrapping_sub(1)).min(self.first_rows.len() as u32)
    }
}
