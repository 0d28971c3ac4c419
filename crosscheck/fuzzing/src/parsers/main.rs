//! Any bytes in place of one file of a valid sample. `NOCTULE_FUZZ_CASE` names the sample, and an input's first byte
//! picks the file.
//!
//! It works in the folder `NOCTULE_FUZZ_FOLDER`, and leaves its seeds there. Without a case, it lists them all.
#![no_main]

mod extremes;
mod maps;
mod messages;
#[path = "../../../../data/tests/data/samples/mod.rs"]
mod samples;
mod settings;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{env, fs};

use anyhow::Result;
use samples::SAMPLES;

/// A parser that is not among the data crate's samples.
struct Other {
    name: &'static str,
    seeds: fn(&Path) -> Result<Vec<Vec<u8>>>,
    /// It gets a folder to write in, and the input.
    read: fn(&Path, &[u8]) -> Result<()>,
}

type Case = Box<dyn Fn(&[u8]) + Send + Sync>;

static CASE: OnceLock<Case> = OnceLock::new();

libfuzzer_sys::fuzz_target!(init: CASE.get_or_init(prepare), |input: &[u8]| CASE.wait()(input));

libfuzzer_sys::fuzz_mutator!(|input: &mut [u8], length: usize, most: usize, seed: u32| {
    if !seed.is_multiple_of(4) {
        return libfuzzer_sys::fuzzer_mutate(input, length, most);
    }
    let changed = extremes::with_an_extreme(&input[..length], seed as usize / 4);
    let length = changed.len().min(most);
    input[..length].copy_from_slice(&changed[..length]);
    length
});

fn prepare() -> Case {
    let mut others = maps::CASES.iter().chain(messages::CASES).chain(settings::CASES);
    let Ok(name) = env::var("NOCTULE_FUZZ_CASE") else {
        let names = SAMPLES.iter().map(|sample| sample.name).chain(others.map(|other| other.name));
        names.for_each(|name| println!("{name}"));
        std::process::exit(0)
    };
    let folder = PathBuf::from(env::var_os("NOCTULE_FUZZ_FOLDER").expect("NOCTULE_FUZZ_FOLDER is not set"));
    let root = folder.join("files");
    fs::create_dir(&root).unwrap();
    let (seeds, case) = match others.find(|other| other.name == name) {
        Some(other) => {
            let seeds = (other.seeds)(&root).unwrap();
            seeds.iter().for_each(|seed| (other.read)(&root, seed).unwrap());
            (seeds, Box::new(move |input: &[u8]| drop((other.read)(&root, input))) as Case)
        }
        None => of_sample(SAMPLES.iter().find(|sample| sample.name == name).expect("there is no such case"), root),
    };
    for (number, seed) in seeds.iter().enumerate() {
        noctule_configs::write_atomic(&folder.join(format!("seeds/{number}")), seed).unwrap();
    }
    case
}

fn of_sample(sample: &'static samples::Sample, root: PathBuf) -> (Vec<Vec<u8>>, Case) {
    let files = Vec::from_iter(sample.write(&root).into_iter().map(|path| (fs::read(&path).unwrap(), path)));
    (sample.read)(&root).unwrap();
    let seeds = (0..).zip(&files).map(|(number, (valid, _))| [&[number], &valid[..]].concat()).collect();
    let case = move |input: &[u8]| {
        let [choice, content @ ..] = input else { return };
        let (valid, path) = &files[usize::from(*choice) % files.len()];
        fs::write(path, content).unwrap();
        if let Err(error) = (sample.read)(&root) {
            let message = format!("{error:#}");
            assert!(message.contains(&*root.to_string_lossy()), "no file is named in: {message}");
        }
        fs::write(path, valid).unwrap();
    };
    (seeds, Box::new(case))
}
