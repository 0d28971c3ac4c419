//! Datasets, sensor sequences, augmentation and scoring.
#![forbid(unsafe_code)]

mod augment;
mod check;
mod dataset;
mod files;
mod images;
mod loader;
mod mask_file;
mod npy;
mod paint;
mod score;
mod seed;
mod sequence;

pub use augment::Augmentation;
pub use check::{CheckReport, check};
pub use dataset::{CamVidClasses, Dataset, Sample, SampleFiles, write_class_list};
pub use files::list_images;
pub use images::{frame_of, read_image, write_png};
pub use loader::{Batch, BatchSource, Loader};
pub use npy::write_npy;
pub use paint::{colorize, overlay};
pub use score::{ClassScore, ConfusionMatrix, Scores, evaluate};
pub use seed::{Purpose, generator};
pub use sequence::{CameraMount, KittiSequence, KittiWriter, Scan};
