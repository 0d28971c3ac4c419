//! The `.spheres` format; docs/maps.md has its layout. Gzip supplies the checksum.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;
use noctule_configs::write_atomic_with;
use noctule_geometry::{Point3, Pose, Sphere};

use super::config::LARGEST_RADIUS_M;
use super::contents::{Footprint, Obstacle, Owned};
use super::map::Link;
use super::{Contents, Frontier, SphereMap};
use crate::formats::binary::{DAMAGED, bytes, explain, rigid_motion};
use crate::formats::memory::{MemoryWatch, TOO_LARGE};

const MAGIC: &[u8; 8] = b"\x89NOCSPH\n";
const VERSION: u32 = 1;
/// From a submap's origin.
pub const FURTHEST_M: f32 = 1e6;
const MOST_ITEMS: u32 = 4_000_000;
/// Each takes up to 2.5 kB in an index.
const MOST_SPHERES: u32 = 300_000;
const MOST_SUBMAPS: u32 = 100_000;
/// Both the number of areas, and the bytes in a name.
const MOST_FOR_AREAS: u32 = 4096;

impl SphereMap {
    /// Writes a `.spheres` file. An older file of that name stays whole if this fails.
    pub fn save(&self, path: &Path) -> Result<()> {
        write_atomic_with(path, |file| {
            file.write_all(MAGIC)?;
            file.write_all(&VERSION.to_le_bytes())?;
            let mut body = Writer(BufWriter::new(GzEncoder::new(file, Compression::new(3))));
            body.map(self)?;
            body.0.into_inner().map_err(|error| error.into_error())?.finish()?;
            Ok(())
        })
    }

    /// Reads a `.spheres` file. Memory grows with what the file really holds, never with what it claims.
    pub fn load(path: &Path) -> Result<Self> {
        let read = || {
            let mut file = BufReader::new(File::open(path)?);
            ensure!(file.fill_buf()?.starts_with(MAGIC), "this is not a sphere map; give a .spheres file");
            file.consume(MAGIC.len());
            let version = u32::from_le_bytes(bytes(&mut file)?);
            ensure!(version > 0, "it has format version 0: {DAMAGED}");
            ensure!(
                version == VERSION,
                "it has format version {version}, and this Noctule reads version {VERSION}; update Noctule"
            );
            let mut body = Reader(BufReader::new(GzDecoder::new(&mut file)), MemoryWatch::default());
            let map = body.map()?;
            // Reaching the end is what checks the checksum.
            let is_at_end = body.0.fill_buf().map_err(explain)?.is_empty();
            ensure!(is_at_end && file.fill_buf()?.is_empty(), "there is more after the map: {DAMAGED}");
            Ok(map)
        };
        read().with_context(|| path.display().to_string())
    }
}

struct Writer<W>(W);

impl<W: Write> Writer<W> {
    fn map(&mut self, SphereMap { submaps, contents, links, areas }: &SphereMap) -> Result<()> {
        self.number(*submaps, MOST_SUBMAPS)?;
        self.list(areas, MOST_FOR_AREAS, |file, name| {
            file.list(name.as_bytes(), MOST_FOR_AREAS, |file, byte| Ok(file.0.write_all(&[*byte])?))
        })?;
        self.list(links, MOST_ITEMS, |file, Link { ends, motion }| {
            ends.iter().try_for_each(|end| file.number(*end, MOST_SUBMAPS))?;
            let mut values = motion.translation.vector.iter().chain(&motion.rotation.coords);
            Ok(values.try_for_each(|value| file.0.write_all(&value.to_le_bytes()))?)
        })?;
        self.owned(&contents.spheres, MOST_SPHERES, |file, sphere| file.values(&sphere.centre, &[&[sphere.radius_m]]))?;
        self.owned(&contents.obstacles, MOST_ITEMS, |file, obstacle| {
            file.values(&obstacle.position, &[obstacle.facing.as_slice(), &[obstacle.deviation_m]])
        })?;
        self.owned(&contents.frontiers, MOST_ITEMS, |file, frontier| {
            file.values(&frontier.position, &[frontier.outward.as_slice()])
        })?;
        self.owned(&contents.footprints, MOST_ITEMS, |file, footprint| {
            file.values(&footprint.position, &[])?;
            file.list(&footprint.areas, MOST_FOR_AREAS, |file, area| file.number(*area as usize, MOST_FOR_AREAS))
        })
    }

    fn number(&mut self, number: usize, most: u32) -> Result<()> {
        ensure!(
            number <= most as usize,
            "a sphere map holds at most {most} of something that this one has {number} of"
        );
        Ok(self.0.write_all(&(number as u32).to_le_bytes())?)
    }

    fn values(&mut self, position: &Point3<f32>, rest: &[&[f32]]) -> Result<()> {
        let mut values = position.iter().chain(rest.iter().copied().flatten());
        Ok(values.try_for_each(|value| self.0.write_all(&value.to_le_bytes()))?)
    }

    fn list<T>(&mut self, items: &[T], most: u32, write: impl Fn(&mut Self, &T) -> Result<()>) -> Result<()> {
        self.number(items.len(), most)?;
        items.iter().try_for_each(|item| write(self, item))
    }

    fn owned<T>(&mut self, items: &Owned<T>, most: u32, write: impl Fn(&mut Self, &T) -> Result<()>) -> Result<()> {
        self.list(items, most, |file, (item, submap)| {
            write(file, item).and(file.number(*submap as usize, MOST_SUBMAPS))
        })
    }
}

struct Reader<R>(R, MemoryWatch);

impl<R: Read> Reader<R> {
    fn map(&mut self) -> Result<SphereMap> {
        let submaps = self.below(MOST_SUBMAPS + 1)?;
        let areas = self.list(MOST_FOR_AREAS, |file| {
            String::from_utf8(file.list(MOST_FOR_AREAS, |file| Ok(bytes::<1>(&mut file.0)?[0]))?).context(DAMAGED)
        })?;
        let links = self.list(MOST_ITEMS, |file| {
            Ok(Link { ends: [file.below(submaps)? as usize, file.below(submaps)? as usize], motion: file.pose()? })
        })?;
        let contents = Contents {
            spheres: self.owned([submaps, MOST_SPHERES], |file| {
                let (centre, [radius_m]) = (file.values()?.into(), file.values()?);
                ensure!((0.0..=LARGEST_RADIUS_M).contains(&radius_m), "a radius is {radius_m} m: {DAMAGED}");
                Ok(Sphere { centre, radius_m })
            })?,
            obstacles: self.owned([submaps, MOST_ITEMS], |file| {
                Ok(Obstacle {
                    position: file.values()?.into(),
                    facing: file.values()?.into(),
                    deviation_m: file.values::<1>()?[0],
                })
            })?,
            frontiers: self.owned([submaps, MOST_ITEMS], |file| {
                Ok(Frontier { position: file.values()?.into(), outward: file.values()?.into() })
            })?,
            footprints: self.owned([submaps, MOST_ITEMS], |file| {
                let (position, count) = (file.values()?.into(), areas.len() as u32);
                Ok(Footprint { position, areas: file.list(count, |file| file.below(count))? })
            })?,
        };
        Ok(SphereMap { submaps: submaps as usize, contents, links, areas })
    }

    fn below(&mut self, limit: u32) -> Result<u32> {
        let number = u32::from_le_bytes(bytes(&mut self.0)?);
        ensure!(number < limit, "a count or an index is {number}, which is not under {limit}: {DAMAGED}");
        Ok(number)
    }

    fn values<const N: usize>(&mut self) -> Result<[f32; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f32::from_le_bytes(bytes(&mut self.0)?);
            ensure!(value.abs() <= FURTHEST_M, "a value is {value}: {DAMAGED}");
        }
        Ok(values)
    }

    fn pose(&mut self) -> Result<Pose> {
        let mut values = [0.0; 7];
        values.iter_mut().try_for_each(|value| bytes(&mut self.0).map(|bytes| *value = f64::from_le_bytes(bytes)))?;
        rigid_motion(values, FURTHEST_M.into())
    }

    fn list<T>(&mut self, most: u32, read: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..self.below(most + 1)? {
            self.1.count_part()?;
            items.try_reserve(1).context(TOO_LARGE)?;
            items.push(read(self)?);
        }
        Ok(items)
    }

    fn owned<T>(&mut self, [submaps, most]: [u32; 2], read: impl Fn(&mut Self) -> Result<T>) -> Result<Owned<T>> {
        self.list(most, |file| Ok((read(file)?, file.below(submaps)?)))
    }
}
