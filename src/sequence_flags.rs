//! The flags that `map` and `slam` share: a sequence, and what labels it.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use noctule_data::{BagOptions, RigOptions, RigSequence, Sequence, SequenceOptions};
use noctule_localization::EstimatorConfig;
use noctule_runtime::Segmenter;
use noctule_train::Monitor;

use crate::console::Console;
use crate::runtime_flags::RuntimeFlags;

#[derive(Debug, clap::Args)]
pub struct SequenceFlags {
    /// A folder of KITTI, EuRoC, TUM RGB-D, 7-Scenes or the simulator, one with a sequence.toml, or a ROS 2 bag
    sequence: PathBuf,
    /// An exported model that labels the colour images
    #[arg(long, value_name = "MODEL.onnx")]
    model: Option<PathBuf>,
    /// Use the sequence's own labels
    #[arg(long, conflicts_with = "model")]
    labels: bool,
    /// For SLAM: a folder with a PNG for each frame, not black where something moves; or of labels, with a classes.txt
    #[arg(long, value_name = "DIR")]
    pub masks: Option<PathBuf>,
    /// The depth files' units per metre, in place of the layout's; 1000 for millimetres
    #[arg(long, value_name = "N")]
    depth_scale: Option<f64>,
    /// The camera's intrinsics in pixels, in place of the layout's
    #[arg(long, value_name = "FX,FY,CX,CY", value_parser = crate::arguments::parse_numbers::<4>)]
    intrinsics: Option<[f64; 4]>,
    /// Use only the frames from FIRST up to before END, counted from 0; either may be left out
    #[arg(long, value_name = "FIRST:END", value_parser = parse_frames)]
    frames: Option<[usize; 2]>,
    /// For a bag with several sensors of a kind: the topics of those to use
    #[arg(long, value_name = "TOPIC,..", value_delimiter = ',')]
    topics: Vec<String>,
    /// For a bag: the frame of TF that is the world [default: the top of the sensor's tree]
    #[arg(long, value_name = "FRAME")]
    world_frame: Option<String>,
    #[command(flatten)]
    runtime: RuntimeFlags,
}

impl SequenceFlags {
    /// `options` says where the poses come from.
    pub fn open(&self, mut options: SequenceOptions, console: &Console) -> Result<Sequence> {
        (options.labels, options.masks) = (self.labels, self.masks.clone());
        (options.depth_units_per_m, options.intrinsics) = (self.depth_scale, self.intrinsics);
        options.bag = self.bag_options();
        let sequence = Sequence::open(&self.sequence, &options)?;
        if options.without_poses {
            sequence.color_camera()?;
        }
        sequence.notes().iter().for_each(|note| console.note(&format!("note: {note}")));
        Ok(sequence)
    }

    pub fn open_for_slam(&self, console: &Console) -> Result<Sequence> {
        let mut options = SequenceOptions::default();
        options.without_poses = true;
        self.open(options, console)
    }

    /// Whether it has cameras for the visual-inertial estimator.
    pub fn is_rig(&self) -> bool {
        RigSequence::is_in(&self.sequence) || RigSequence::is_in_bag(&self.sequence, &self.bag_options())
    }

    pub fn open_rig(&self, config: &EstimatorConfig, console: &Console) -> Result<RigSequence> {
        let mut options = RigOptions::default();
        [options.without_stereo, options.without_imu, options.without_gnss] = config.uses().map(|is_used| !is_used);
        (options.imu_ahead_s, options.bag) = (config.imu_ahead_s(), self.bag_options());
        let sequence = RigSequence::open(&self.sequence, &options)?;
        sequence.notes().iter().for_each(|note| console.note(&format!("note: {note}")));
        Ok(sequence)
    }

    /// Whether any is set that only labelling or depth files have a use for.
    pub fn has_depth_flags(&self) -> bool {
        let has_labels = self.model.is_some() || self.labels || self.masks.is_some() || self.runtime.are_set();
        has_labels || self.depth_scale.is_some() || self.intrinsics.is_some()
    }

    /// At least one, out of `count`.
    pub fn frames(&self, count: usize) -> Result<Range<usize>> {
        let [first, end] = self.frames.unwrap_or([0, usize::MAX]);
        ensure!(first < end.min(count), "--frames selects nothing; the sequence has {count} frames that can be used");
        Ok(first..end.min(count))
    }

    pub fn load_model(&self, console: &Console) -> Result<Option<Segmenter>> {
        ensure!(self.model.is_some() || !self.runtime.are_set(), "--bf16 and --onnx-runtime need a --model");
        Ok(self.model.as_ref().map(|path| Segmenter::load_with(path, self.runtime.options(console))).transpose()?)
    }

    fn bag_options(&self) -> BagOptions {
        let mut options = BagOptions::default();
        (options.topics, options.world_frame) = (self.topics.clone(), self.world_frame.clone());
        options
    }
}

fn parse_frames(text: &str) -> Result<[usize; 2]> {
    let bound = |text: &str, default: usize| if text.is_empty() { Some(default) } else { text.parse().ok() };
    let (first, end) = text.split_once(':').context("write FIRST:END, such as 0:100 or 100:")?;
    bound(first, 0)
        .zip(bound(end, usize::MAX))
        .map(Into::into)
        .ok_or(anyhow!("write whole numbers, such as 0:100 or 100:"))
}
