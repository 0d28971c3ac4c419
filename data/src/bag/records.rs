//! MCAP's records. The `mcap` crate's reader reserves whatever a length field claims, so it only writes our tests' bags.

use std::io::Read;

use anyhow::{Context, Result, anyhow, bail, ensure};

pub const MAGIC: &[u8; 8] = b"\x89MCAP0\r\n";
pub const FOOTER: u8 = 2;
pub const SCHEMA: u8 = 3;
pub const CHANNEL: u8 = 4;
pub const MESSAGE: u8 = 5;
pub const CHUNK: u8 = 6;
pub const DATA_END: u8 = 15;
/// A record's kind and length.
pub const PREFIX_BYTES: usize = 9;
/// Of a message or a chunk, packed or not.
pub const MOST_RECORD_BYTES: u64 = 256 << 20;
pub const DAMAGED: &str = "the bag is damaged; try `mcap recover` on it";

/// What is left of a record.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, count: u64) -> Result<&'a [u8]> {
        let parts = usize::try_from(count).ok().and_then(|count| self.0.split_at_checked(count));
        let (taken, rest) = parts.with_context(|| format!("a field runs past its record: {DAMAGED}"))?;
        self.0 = rest;
        Ok(taken)
    }

    /// An unsigned one of so many bytes.
    pub fn number(&mut self, bytes: u64) -> Result<u64> {
        Ok(self.take(bytes)?.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// Bytes after their count, which itself has so many bytes.
    pub fn counted(&mut self, bytes: u64) -> Result<&'a [u8]> {
        let count = self.number(bytes)?;
        self.take(count)
    }

    pub fn name(&mut self) -> Result<&'a str> {
        const MOST_NAME_BYTES: usize = 1024;
        let name = std::str::from_utf8(self.counted(4)?).ok().filter(|name| name.len() <= MOST_NAME_BYTES);
        name.with_context(|| format!("a name is not UTF-8, or over {MOST_NAME_BYTES} bytes: {DAMAGED}"))
    }
}

/// The records in a chunk.
pub fn unpack(chunk: &[u8]) -> Result<Vec<u8>> {
    let mut fields = Fields(chunk);
    fields.take(16)?;
    let (length, checksum, compression, packed) =
        (fields.number(8)?, fields.number(4)?, fields.name()?, fields.counted(8)?);
    check_length(length)?;
    let unpacker: Box<dyn Read> = match compression {
        "" => Box::new(packed),
        "lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(packed)),
        "zstd" => Box::new(zstd_unpacker(packed, length)?),
        _ => bail!("the compression `{}` is not known; record with zstd, lz4 or none", compression.escape_debug()),
    };
    let mut records = Vec::new();
    let is_whole = unpacker.take(length).read_to_end(&mut records).is_ok_and(|count| count as u64 == length);
    ensure!(is_whole, "a chunk cannot be unpacked: {DAMAGED}");
    let is_intact = checksum == 0 || checksum == u64::from(crc32fast::hash(&records)) || cfg!(fuzzing);
    ensure!(is_intact, "a chunk's checksum is wrong: {DAMAGED}");
    Ok(records)
}

/// The decoder holds a whole window back before it yields a byte, and believes whatever size the frame gives for that.
fn zstd_unpacker(packed: &[u8], length: u64) -> Result<impl Read> {
    const IS_ONE_SEGMENT: u8 = 0x20;
    /// 128 MiB, which is what zstd's highest level takes.
    const MOST_WINDOW_CODE: u8 = (27 - 10) << 3;
    let unpacker = ruzstd::decoding::StreamingDecoder::new(packed).map_err(|_| anyhow!("{DAMAGED}"))?;
    let is_bounded = match packed {
        [_, _, _, _, flags, window, ..] if flags & IS_ONE_SEGMENT == 0 => *window <= MOST_WINDOW_CODE,
        _ => unpacker.decoder.content_size() <= length,
    };
    ensure!(is_bounded, "a chunk's zstd window is larger than the chunk, or than the limit of 128 MiB: {DAMAGED}");
    Ok(unpacker)
}

pub fn check_length(length: u64) -> Result<()> {
    let most = MOST_RECORD_BYTES >> 20;
    ensure!(
        length <= MOST_RECORD_BYTES,
        "a record has {length} bytes, over the limit of {most} MiB; record smaller chunks"
    );
    Ok(())
}
