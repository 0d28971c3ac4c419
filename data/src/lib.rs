//! Datasets, sensor sequences, augmentation and scoring.
#![forbid(unsafe_code)]

mod augment;
mod bag;
mod check;
mod dataset;
mod files;
mod g2o;
mod images;
mod loader;
mod mask_file;
mod npy;
mod pack;
mod paint;
mod protocol;
mod rinex;
#[doc(hidden)]
pub mod ros;
mod scenes;
mod score;
mod seed;
mod sequence;
mod stereo;
mod submission;
mod trajectory;

#[doc(hidden)]
pub use augment::Augmentation;
#[doc(hidden)]
pub use check::{CheckReport, check};
#[doc(hidden)]
pub use dataset::write_class_list;
pub use dataset::{CamVidClasses, Dataset, Sample, SampleFiles};
#[doc(hidden)]
pub use files::{list_images, list_scans};
pub use g2o::{read_g2o, write_g2o};
#[doc(hidden)]
pub use images::write_png;
pub use images::{frame_of, read_image};
#[doc(hidden)]
pub use loader::{Batch, BatchSource, Loader};
#[doc(hidden)]
pub use npy::{NpyElement, write_npy};
#[doc(hidden)]
pub use pack::write_pack;
#[doc(hidden)]
pub use paint::{colorize, overlay, view_from_above};
#[doc(hidden)]
pub use protocol::{Protocol, best_classes};
#[doc(hidden)]
pub use rinex::{check_coverage, date_of, unix_time_s};
pub use rinex::{read_ephemerides, read_epochs};
pub use scenes::{Needs, Scene};
#[doc(hidden)]
pub use scenes::{
    SceneWriter, Voxelization, Voxelized, classes as scene_classes, encode_voxel_labels, read_scan_or_grid,
    synthetic_scan, voxelize,
};
pub use score::{ClassScore, CompletionScores, ConfusionMatrix, Scores, Share};
#[doc(hidden)]
pub use score::{evaluate, evaluate_scenes};
#[doc(hidden)]
pub use seed::{Purpose, generator};
pub use sequence::{BagOptions, GnssLog, RigFrame, RigOptions, RigSequence, SensorFrame, Sequence, SequenceOptions};
#[doc(hidden)]
pub use sequence::{CameraMount, KittiWriter, RgbdWriter, RigWriter, TrueState};
#[doc(hidden)]
pub use submission::Submission;
pub use trajectory::{Alignment, TrajectoryScore, score_trajectory, write_trajectory};
