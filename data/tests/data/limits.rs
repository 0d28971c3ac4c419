//! Input past a stated limit. `crosscheck/fuzz limits` runs all of these under a memory cap of 1 GB.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use hdf5_pure::FileBuilder;
use noctule_configs::has_extension;

use super::samples::bags::{bag_of, chunk};
use super::samples::{SAMPLES, Sample, read_dataset};

/// Spoils each chosen file of each sample in turn.
fn assert_refused(is_chosen: impl Fn(&Path) -> bool, spoil: impl Fn(&Path), complaint: &str) {
    let mut times = Vec::new();
    for sample @ Sample { read, .. } in SAMPLES {
        let folder = tempfile::tempdir().unwrap();
        for path in sample.write(folder.path()).into_iter().filter(|path| is_chosen(path)) {
            let clean = fs::read(&path).unwrap();
            spoil(&path);
            let (start, name) = (Instant::now(), path.display().to_string());
            let error = format!("{:#}", read(folder.path()).expect_err(&name));
            times.push(start.elapsed());
            assert!(error.len() < 1000 && error.contains(&name) && error.contains(complaint), "{name}: {error:.1000}");
            fs::write(&path, clean).unwrap();
        }
    }
    let slowest = times.into_iter().max().expect("no file was chosen");
    println!("`{complaint}` took up to {slowest:.2?}");
    assert!(slowest < Duration::from_secs(5));
}

fn is_any(endings: &[&str]) -> impl Fn(&Path) -> bool {
    move |path| endings.iter().any(|ending| has_extension(path, ending))
}

const TEXTS: [&str; 9] = ["txt", "csv", "g2o", "toml", "yaml", "21o", "21n", "obs", "nav"];

fn lengthen(path: &Path, bytes: u64) {
    File::options().write(true).open(path).unwrap().set_len(bytes).unwrap();
}

#[test]
fn a_huge_file_is_not_read() {
    assert_refused(|path| !is_any(&["h5", "mcap"])(path), |path| lengthen(path, 20 << 30), "limit");
}

#[test]
fn a_long_line_is_not_split() {
    let is_list = |path: &Path| is_any(&TEXTS)(path) && !is_any(&["toml", "yaml"])(path);
    assert_refused(is_list, |path| fs::write(path, "1 ".repeat(40_000)).unwrap(), "line 1 is longer than the limit");
}

#[test]
#[ignore = "writes 64 MiB many times"]
fn the_largest_text_of_one_line_or_of_the_most_lines_is_not_parsed() {
    for unit in ["1 ", "1\n"] {
        let text = unit.repeat(32 << 20);
        assert_refused(is_any(&TEXTS), |path| fs::write(path, &text).unwrap(), "limit");
    }
}

#[test]
fn a_picture_of_too_many_pixels_is_not_decoded() {
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, 16_384, 16_384);
    encoder.set_depth(png::BitDepth::One);
    encoder.set_compression(png::Compression::Fastest);
    encoder.write_header().unwrap().write_image_data(&vec![0; 16_384 * 2048]).unwrap();
    assert_refused(is_any(&["png", "jpg", "npy"]), |path| fs::write(path, &png).unwrap(), "limit");

    let claim_more = |path: &Path| {
        let mut jpeg = fs::read(path).unwrap();
        let frame = jpeg.windows(2).position(|marker| marker == [0xFF, 0xC0]).unwrap();
        jpeg[frame + 5..][..4].copy_from_slice(&[0x30, 0, 0x30, 0]);
        fs::write(path, jpeg).unwrap();
    };
    assert_refused(is_any(&["jpg"]), claim_more, "12288x12288 is over the limit");
}

fn write_array(path: &Path, side: u64, bytes: u64) {
    let header = format!("{{'descr':'<u2','shape':({side},{side})}}");
    let start = [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes()].concat();
    File::create(path).unwrap().write_all(&start).unwrap();
    lengthen(path, start.len() as u64 + bytes);
}

#[test]
fn an_arrays_shape_is_checked_first() {
    assert_refused(is_any(&["npy"]), |path| write_array(path, 1 << 40, 8), "limit");
    assert_refused(is_any(&["npy"]), |path| write_array(path, 2, 9), "damaged");
}

#[test]
#[ignore = "reads 500 MB"]
fn an_array_that_would_double_in_memory_is_not_converted() {
    assert_refused(is_any(&["npy"]), |path| write_array(path, 16_000, 512_000_000), "limit");
}

#[test]
fn a_packs_index_and_chunks_are_bounded() {
    for (name, chunk_bytes, complaint) in [
        ("a/".repeat(30_000), 1, "limit of 4096 bytes"),
        ("a/".repeat(2000), 1, "limit of 32 parts"),
        ("classes.txt".to_owned(), 17 << 20, "chunks are over the limit"),
    ] {
        let (mut builder, file) = (FileBuilder::new(), tempfile::NamedTempFile::new().unwrap());
        builder.create_dataset("noctule_format_version").with_u32_data(&[1]);
        let bytes = builder.create_dataset("bytes").with_u8_data(&[0]);
        bytes.with_maxshape(&[hdf5_pure::MaxExtent::Unlimited]).with_chunks(&[chunk_bytes]).with_deflate(1);
        builder.create_dataset("names").with_u8_data(name.as_bytes());
        builder.create_dataset("ends").with_u64_data(&[1]);
        builder.create_dataset("crc32").with_u32_data(&[0]);
        fs::write(file.path(), builder.finish().unwrap()).unwrap();
        let error = read_dataset(file.path()).unwrap_err().to_string();
        assert!(error.len() < 1000 && error.contains(complaint), "{error:.1000}");
    }
}

#[test]
fn a_bags_chunk_is_not_unpacked_beyond_its_stated_length() {
    let is_bag = is_any(&["mcap"]);
    assert_refused(&is_bag, |path| fs::write(path, bag_of(&chunk("lz4", 1 << 40, &[]))).unwrap(), "limit of 256 MiB");
    // Frames of zstd with a window of 2 TiB, given as such or as the content's size. A block repeats 0 for 128 KiB.
    for header in [&[0x00, 0xF8][..], &[0xE0, 0, 0, 0, 0, 0, 2, 0, 0]] {
        let frame = [&[0x28, 0xB5, 0x2F, 0xFD], header, &[0x02, 0x00, 0x10, 0].repeat(10_000)].concat();
        assert_refused(&is_bag, |path| fs::write(path, bag_of(&chunk("zstd", 9, &frame))).unwrap(), "window");
    }
}

#[test]
#[ignore = "reads two million vertices"]
fn a_graph_of_too_many_vertices_is_refused() {
    let ids = Vec::from_iter((0..8_000_000).map(|id| id.to_string()));
    let text = String::from_iter(ids.chunks(1000).map(|ids| format!("FIX {}\n", ids.join(" "))));
    drop(ids);
    assert_refused(is_any(&["g2o"]), |path| fs::write(path, &text).unwrap(), "limit of 2000000 vertices");
}
