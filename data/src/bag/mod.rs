//! ROS 2 bags in MCAP. A bag is read through once, so it needs no index and may end abruptly.

mod files;
mod records;

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
pub(crate) use files::is_bag;
use records::{CHANNEL, CHUNK, DATA_END, FOOTER, Fields, MAGIC, MESSAGE, PREFIX_BYTES, SCHEMA};

/// Of those that are used.
const MOST_MESSAGES: usize = 1 << 23;
const MOST_TOPICS: usize = 4096;
/// A frame's depths and colours often lie in different chunks.
const MOST_CACHED_BLOCKS: usize = 4;
const MOST_CACHED_BYTES: usize = 64 << 20;

/// The messages that a reader has asked for, each of which can be read again.
pub struct Bag {
    name: PathBuf,
    files: Vec<PathBuf>,
    topics: Vec<Topic>,
    entries: Vec<Entry>,
    notes: Vec<String>,
    cache: Mutex<VecDeque<(Block, Arc<Vec<u8>>)>>,
}

/// A stream of messages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topic {
    /// With a slash first.
    pub name: String,
    /// As in `sensor_msgs/msg/Image`.
    pub type_name: String,
}

/// Where a message is.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    logged_ns: u64,
    block: Block,
    /// Within the block.
    start: u32,
    length: u32,
    topic: u16,
}

/// A chunk, or a record outside of any, by its file's number in the high bits and its offset in the low ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Block(u64);

impl Block {
    const OFFSET_BITS: u32 = 48;
}

/// What the numbers in one file stand for.
#[derive(Default)]
struct Names {
    schemas: HashMap<u64, String>,
    /// `None` for a channel that is not in CDR.
    channels: HashMap<u64, Option<u16>>,
}

/// Sees each message in the file's order, and says whether to keep its place.
type Visitor<'a> = &'a mut dyn FnMut(&Topic, Entry, &[u8]) -> Result<bool>;

impl Bag {
    /// Reads a file or a rosbag2 folder. `visit` sees every message, and says whether it is to be among the entries.
    pub fn open(path: &Path, mut visit: impl FnMut(&Topic, Entry, &[u8]) -> Result<bool>) -> Result<Self> {
        let (files, (topics, entries, notes, cache)) = (files::files_of(path)?, Default::default());
        ensure!(files.len() <= MOST_TOPICS, "{} has over {MOST_TOPICS} files; give a part of it", path.display());
        let mut bag = Self { name: path.to_owned(), files: files.clone(), topics, entries, notes, cache };
        for (number, file) in files.iter().enumerate() {
            if !bag.read_file(number, &mut visit).with_context(|| file.display().to_string())? {
                bag.notes.push(format!("{} ends early, and is read as far as it goes", file.display()));
            }
        }
        bag.entries.sort_unstable_by_key(|entry| (entry.logged_ns, entry.block.0, entry.start));
        Ok(bag)
    }

    /// The file or folder that was opened.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// All of them, used or not.
    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    /// In the order in which they were recorded.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// What was passed over.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The topic of one of its messages.
    pub fn topic_of(&self, entry: &Entry) -> &Topic {
        &self.topics[usize::from(entry.topic)]
    }

    /// Names a message in errors.
    pub fn describe(&self, entry: &Entry) -> String {
        format!("{}, {}", self.name.display(), entry.describe(self.topic_of(entry)))
    }

    /// Reads a message again, and hands it to `read` with its topic.
    pub fn read<T>(&self, entry: &Entry, read: impl FnOnce(&Topic, &[u8]) -> Result<T>) -> Result<T> {
        let result = self.block(entry.block).and_then(|block| {
            let bytes = block.get(entry.start as usize..).and_then(|rest| rest.get(..entry.length as usize));
            read(self.topic_of(entry), bytes.context("the bag has changed since it was opened")?)
        });
        result.with_context(|| self.describe(entry))
    }

    pub(crate) fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Returns whether the file is whole.
    fn read_file(&mut self, number: usize, visit: Visitor) -> Result<bool> {
        let file = File::open(&self.files[number])?;
        let (end, mut file, mut magic) = (file.metadata()?.len(), BufReader::new(file), [0; MAGIC.len()]);
        ensure!(file.read_exact(&mut magic).is_ok() && magic == *MAGIC, "this is not an MCAP file; give a ROS 2 bag");
        let (mut offset, mut names) = (MAGIC.len() as u64, Names::default());
        while let Some(left) = end.checked_sub(offset + PREFIX_BYTES as u64) {
            let (kind, length) = read_prefix(&mut file)?;
            match kind {
                DATA_END | FOOTER => return Ok(true),
                // A recorder that loses power leaves zeros, or a record that was begun.
                _ if kind == 0 || length > left => break,
                SCHEMA | CHANNEL | MESSAGE | CHUNK => {
                    let block = Block((number as u64) << Block::OFFSET_BITS | offset);
                    read_block(&mut file, (kind, length))
                        .and_then(|records| self.read_records(&records, block, &mut names, visit))
                        .with_context(|| format!("at byte {offset}"))?;
                }
                _ => file.seek_relative(length as i64)?,
            }
            offset += PREFIX_BYTES as u64 + length;
        }
        Ok(false)
    }

    fn read_records(&mut self, records: &[u8], block: Block, names: &mut Names, visit: Visitor) -> Result<()> {
        let mut rest = Fields(records);
        while !rest.0.is_empty() {
            let (kind, mut fields) = (rest.number(1)? as u8, Fields(rest.counted(8)?));
            match kind {
                SCHEMA => drop(names.schemas.insert(fields.number(2)?, fields.name()?.to_owned())),
                CHANNEL => {
                    let (id, schema, name, encoding) =
                        (fields.number(2)?, fields.number(2)?, fields.name()?, fields.name()?);
                    let type_name = names.schemas.get(&schema).filter(|_| encoding == "cdr");
                    names
                        .channels
                        .insert(id, type_name.map(|type_name| self.topic_number(name, type_name)).transpose()?);
                }
                MESSAGE => {
                    let channel = names.channels.get(&fields.number(2)?);
                    let Some(topic) =
                        *channel.with_context(|| format!("a message has no channel: {}", records::DAMAGED))?
                    else {
                        continue;
                    };
                    let (_sequence, logged_ns, _published_ns) =
                        (fields.number(4)?, fields.number(8)?, fields.number(8)?);
                    let start = (records.len() - rest.0.len() - fields.0.len()) as u32;
                    let entry = Entry { logged_ns, block, start, length: fields.0.len() as u32, topic };
                    let topic = self.topic_of(&entry);
                    if visit(topic, entry, fields.0).with_context(|| entry.describe(topic))? {
                        ensure!(
                            self.entries.len() < MOST_MESSAGES,
                            "over {MOST_MESSAGES} messages are needed; split the bag"
                        );
                        self.entries.push(entry);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn topic_number(&mut self, name: &str, type_name: &str) -> Result<u16> {
        let type_name =
            if type_name.contains("/msg/") { type_name.to_owned() } else { type_name.replacen('/', "/msg/", 1) };
        let topic = Topic { name: format!("/{}", name.trim_start_matches('/')), type_name };
        let number = self.topics.iter().position(|known| *known == topic).unwrap_or(self.topics.len());
        ensure!(number < MOST_TOPICS, "there are over {MOST_TOPICS} topics; record fewer");
        self.topics.extend((number == self.topics.len()).then_some(topic));
        Ok(number as u16)
    }

    fn block(&self, block: Block) -> Result<Arc<Vec<u8>>> {
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, records)) = cache.iter().find(|(known, _)| *known == block) {
            return Ok(records.clone());
        }
        let held_bytes =
            |cache: &VecDeque<(Block, Arc<Vec<u8>>)>| cache.iter().map(|(_, held)| held.len()).sum::<usize>();
        while cache.len() >= MOST_CACHED_BLOCKS || held_bytes(&cache) > MOST_CACHED_BYTES {
            cache.pop_front();
        }
        let mut file = File::open(&self.files[(block.0 >> Block::OFFSET_BITS) as usize])?;
        file.seek(SeekFrom::Start(block.0 & ((1 << Block::OFFSET_BITS) - 1)))?;
        let prefix = read_prefix(&mut file)?;
        let records = Arc::new(read_block(&mut file, prefix)?);
        cache.push_back((block, records.clone()));
        Ok(records)
    }
}

impl Entry {
    fn describe(&self, topic: &Topic) -> String {
        format!("{} at {:.3} s", topic.name.escape_debug(), self.logged_ns as f64 / 1e9)
    }
}

impl std::fmt::Debug for Bag {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Bag").field("name", &self.name).finish_non_exhaustive()
    }
}

fn read_prefix(file: &mut impl Read) -> Result<(u8, u64)> {
    let mut prefix = [0; PREFIX_BYTES];
    file.read_exact(&mut prefix)?;
    let [kind, length @ ..] = prefix;
    Ok((kind, u64::from_le_bytes(length)))
}

/// The records of a chunk, or a lone record with its prefix.
fn read_block(file: &mut impl Read, (kind, length): (u8, u64)) -> Result<Vec<u8>> {
    records::check_length(length)?;
    let mut record = Vec::from_iter([kind].into_iter().chain(length.to_le_bytes()));
    file.take(length).read_to_end(&mut record)?;
    if kind == CHUNK { records::unpack(&record[PREFIX_BYTES..]) } else { Ok(record) }
}
