//! Datasets and sequences on disk.

mod bags;
mod camvid;
mod faults;
mod folder;
mod g2o;
mod kitti;
mod limits;
mod loader;
mod pack;
mod public_images;
mod rgbd;
mod rigs;
mod rinex;
mod ros;
mod samples;
mod scenes;
mod spreadsheets;
mod trajectories;

use std::path::{Path, PathBuf};

use image::{GrayImage, RgbImage};
use noctule_data::{CamVidClasses, Dataset, write_png};

/// A folder of the real data, or `None` with a word about it.
fn real_data(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("NOCTULE_DATA").map(|root| Path::new(&root).join(name));
    if path.is_none() {
        // The test harness would swallow `eprintln!`.
        std::io::Write::write_all(
            &mut std::io::stderr(),
            format!("skipping a test on {name}: NOCTULE_DATA is not set\n").as_bytes(),
        )
        .unwrap();
    }
    path
}

/// A black image and a mask, both one row high.
fn write_pair(root: &Path, image: &str, mask: &str, values: &[u8]) {
    write_png(&root.join(image), &RgbImage::new(values.len() as u32, 1)).unwrap();
    write_png(&root.join(mask), &GrayImage::from_raw(values.len() as u32, 1, values.to_vec()).unwrap()).unwrap();
}

fn open(root: &Path) -> Dataset {
    Dataset::open(root, CamVidClasses::Grouped).unwrap()
}

fn labels_of(dataset: &Dataset) -> Vec<Vec<u8>> {
    dataset.samples().iter().map(|files| dataset.read(files).unwrap().labels.into_raw()).collect()
}
