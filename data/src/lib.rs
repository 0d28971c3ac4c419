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

pub use augment::Augmentation;
pub use check::{CheckReport, check};
pub use dataset::{CamVidClasses, Dataset, Sample, SampleFiles, write_class_list};
pub use files::{list_images, list_scans};
pub use g2o::{read_g2o, write_g2o};
pub use images::{frame_of, read_image, write_png};
pub use loader::{Batch, BatchSource, Loader};
pub use npy::{NpyElement, write_npy};
pub use pack::write_pack;
pub use paint::{colorize, overlay, view_from_above};
pub use protocol::{Protocol, best_classes};
pub use rinex::{check_coverage, date_of, read_ephemerides, read_epochs, unix_time_s};
pub use scenes::{
    Needs, Scene, SceneWriter, Voxelization, Voxelized, classes as scene_classes, encode_voxel_labels,
    read_scan_or_grid, synthetic_scan, voxelize,
};
pub use score::{ClassScore, CompletionScores, ConfusionMatrix, Scores, Share, evaluate, evaluate_scenes};
pub use seed::{Purpose, generator};
pub use sequence::{
    BagOptions, CameraMount, GnssLog, KittiWriter, RgbdWriter, RigFrame, RigOptions, RigSequence, RigWriter,
    SensorFrame, Sequence, SequenceOptions, TrueState,
};
pub use submission::Submission;
pub use trajectory::{Alignment, TrajectoryScore, score_trajectory, write_trajectory};
