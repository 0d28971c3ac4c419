//! The log's container: LevelDB's blocks of checksummed chunks, after a header of W&B's own.

pub const HEADER: &[u8] = b":W&B\xE1\xBE\x00";
const BLOCK_BYTES: usize = 32_768;
/// A checksum, a length and a kind.
const CHUNK_HEADER_BYTES: usize = 7;

/// The bytes that append one record to a file of this length.
pub fn frame(file_length: usize, record: &[u8]) -> Vec<u8> {
    let (mut framed, mut rest, mut is_first) = (Vec::new(), record, true);
    loop {
        let room = BLOCK_BYTES - (file_length + framed.len()) % BLOCK_BYTES;
        if room < CHUNK_HEADER_BYTES {
            framed.resize(framed.len() + room, 0);
            continue;
        }
        let payload;
        (payload, rest) = rest.split_at(rest.len().min(room - CHUNK_HEADER_BYTES));
        let kind = match (is_first, rest.is_empty()) {
            (true, true) => 1,
            (true, false) => 2,
            (false, false) => 3,
            (false, true) => 4,
        };
        framed.extend(crc32fast::hash(&[&[kind], payload].concat()).to_le_bytes());
        framed.extend((payload.len() as u16).to_le_bytes());
        framed.push(kind);
        framed.extend(payload);
        if rest.is_empty() {
            return framed;
        }
        is_first = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_chunk_crosses_a_block() {
        assert_eq!(frame(7, b"ab")[4..], [2, 0, 1, b'a', b'b']);
        assert_eq!(frame(BLOCK_BYTES - 3, b"ab"), [&[0; 3], &frame(0, b"ab")[..]].concat());
        let long = frame(BLOCK_BYTES - 8, &[9; 40_000]);
        assert_eq!(
            [&long[4..7], &long[12..15], &long[BLOCK_BYTES + 12..][..3]],
            [[1, 0, 2], [0xf9, 0x7f, 3], [0x46, 0x1c, 4]]
        );
        assert_eq!(long.len(), 40_000 + 3 * CHUNK_HEADER_BYTES);
    }
}
