//! A scratch folder with a small dataset, and ways to run the command in it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use image::{GrayImage, Luma, Rgb, RgbImage};
use noctule_data::write_png;
use serde_json::Value;
use tempfile::TempDir;

/// Trains on `data` for a few seconds at the most.
pub const TRAIN: &str = "train batnet-smoke --set data.root=data --set data.val_split=val";

pub struct Scratch(TempDir);

impl Scratch {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `data/`: slanted red, green and blue bands, each colour a class.
    pub fn new() -> Self {
        let scratch = Self::empty();
        for sample in 0..9u32 {
            let (split, class) =
                (if sample < 7 { "train" } else { "val" }, |x: u32, y: u32| (x + y / 2 + 11 * sample) / 32 % 3);
            let image = RgbImage::from_fn(80, 56, |x, y| {
                Rgb([0, 1, 2]
                    .map(|channel| u8::from(channel == class(x, y)) * 150 + ((x * 7 + y * 13 + channel) % 50) as u8))
            });
            write_png(&scratch.path(&format!("data/images/{split}/{sample}.png")), &image).unwrap();
            write_png(
                &scratch.path(&format!("data/masks/{split}/{sample}.png")),
                &GrayImage::from_fn(80, 56, |x, y| Luma([class(x, y) as u8])),
            )
            .unwrap();
        }
        fs::write(scratch.path("data/classes.txt"), "poppy\nlawn\nlake\n").unwrap();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_noctule"));
        command
            .current_dir(self.0.path())
            .arg("--json")
            .args(arguments.split(' '))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// Expects success, and returns the printed JSON.
    pub fn run(&self, arguments: &str) -> Value {
        let output = self.command(arguments).output().unwrap();
        assert!(output.status.success(), "{arguments}: {}", messages(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Expects an ordinary error, not a panic, whose message has `expected` in it.
    pub fn refuses(&self, arguments: &str, expected: &str) {
        let output = self.command(arguments).output().unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && messages(&output).contains(expected),
            "{arguments}: {}",
            messages(&output)
        );
    }

    /// Changes one byte in the middle of a file.
    pub fn damage(&self, name: &str) {
        let mut bytes = self.read(name);
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Links a folder of the real data in as `real`, or says why not.
    pub fn link_real_data(&self, name: &str) -> bool {
        let Some(root) = std::env::var_os("NOCTULE_DATA") else {
            // The test harness would swallow `eprintln!`.
            std::io::Write::write_all(
                &mut std::io::stderr(),
                format!("skipping a test on {name}: NOCTULE_DATA is not set\n").as_bytes(),
            )
            .unwrap();
            return false;
        };
        std::os::unix::fs::symlink(Path::new(&root).join(name).canonicalize().unwrap(), self.path("real")).unwrap();
        true
    }
}

pub fn messages(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

pub fn number(fields: &Value, name: &str) -> f64 {
    fields[name].as_f64().unwrap_or_else(|| panic!("no number `{name}` in {fields}"))
}
