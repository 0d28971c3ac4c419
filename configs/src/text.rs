//! Reads files the way people save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

/// The largest text file that is read.
pub const MAX_TEXT_BYTES: u64 = 64 << 20;

/// Whether a path ends in `.extension`, in any letter case.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

/// Reads a whole file, refusing one that is larger than `max_bytes`.
pub fn read_bytes(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let read = || -> Result<Vec<u8>> {
        let file = File::open(path)?;
        let too_large = || format!("it is larger than the limit of {} MiB", max_bytes >> 20);
        let length = file.metadata()?.len();
        ensure!(length <= max_bytes, too_large());
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(length as usize).ok().context("there is not enough memory for it")?;
        // Pipes and devices report no length.
        file.take(max_bytes + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= max_bytes, too_large());
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Reads up to 64 MiB of UTF-8 or UTF-16 text, with or without a byte-order mark.
///
/// Every kind of line ending comes back as `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    decode_text(&read_bytes(path, MAX_TEXT_BYTES)?).with_context(|| path.display().to_string())
}

/// What [`read_text`] makes of a file's bytes.
pub fn decode_text(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let valid = &bytes[..error.utf8_error().valid_up_to()];
            let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
            anyhow!("line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8")
        })?,
    };
    ensure!(!text.contains('\0'), "this is not UTF-8 or UTF-16 text; save the file as UTF-8");
    // Some DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().filter(|_| rest.is_empty()).context("the UTF-16 text is damaged; save the file as UTF-8")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_like_the_clean_one() {
        for text in ["a é\r\nb\r\n", "\u{feff}a é\rb\r"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), "a é\nb\n");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(decode_text(b"road\ncaf\xe9\n").unwrap_err().to_string().contains("line 2"));
    }
}
