//! `noctule slam`

mod labeller;
mod spells;
mod tracking;
mod view;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
pub use labeller::Labeller;
use noctule_configs::check_writable;
use noctule_data::{write_g2o, write_trajectory};
use noctule_geometry::Pose;
use noctule_localization::SlamConfig;
use serde_json::json;
pub use spells::Spells;
pub use tracking::{Tracked, track};
use view::SlamView;
pub use view::{KEPT_COLOR, MOST_REDRAWS, dot};

use super::{conclude, quantile};
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;
use crate::sequence_flags::SequenceFlags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub(super) input: SequenceFlags,
    /// The trajectory to write, in TUM's text format
    #[arg(short, long, value_name = "TRAJECTORY.txt")]
    pub(super) output: PathBuf,
    /// Without depth: also write the body's states and their covariances, at the IMU's rate
    #[arg(long, value_name = "FILE.csv")]
    pub(super) states: Option<PathBuf>,
    /// With depth: also write the keyframes' pose graph
    #[arg(long, value_name = "FILE.g2o")]
    pub(super) graph: Option<PathBuf>,
    /// Draw each frame's kept (green) and rejected (red) features into this folder
    #[arg(long, value_name = "DIR")]
    pub(super) pictures: Option<PathBuf>,
    /// A TOML file of settings; `noctule configs slam` prints the defaults, or without depth `noctule configs estimator`
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<String>,
    /// Override a setting, such as semantics.mad=false
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub(super) overrides: Vec<String>,
    #[command(flatten)]
    pub(super) rerun: RerunTarget,
}

impl Arguments {
    /// Fails for one that cannot be written, or that would replace another or what the sequence is read from.
    pub(super) fn check_outputs(&self, is_read: impl Fn(&Path) -> bool) -> Result<()> {
        let files = Vec::from_iter([&self.output].into_iter().chain(&self.graph).chain(&self.states));
        for (place, path) in files.iter().copied().chain(&self.pictures).enumerate() {
            ensure!(
                !is_read(path),
                "{} belongs to the sequence, and would be written over; choose another",
                path.display()
            );
            ensure!(
                !files.iter().take(place).any(|other| *other == path),
                "{} is given twice; choose another",
                path.display()
            );
        }
        let first_picture = self.pictures.as_ref().map(|folder| folder.join("000000.png"));
        files.into_iter().chain(&first_picture).try_for_each(|path| check_writable(path))
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let Arguments { input, output, graph, .. } = arguments;
    if input.is_rig() {
        return super::estimate::run(arguments, console);
    }
    ensure!(arguments.states.is_none(), "--states is for sequences in EuRoC's or KITTI's layout, and this is not one");
    let config = SlamConfig::load(arguments.config.as_deref(), &arguments.overrides)?;
    let sequence = input.open_for_slam(console)?;
    let frames = input.frames(sequence.frame_count())?;
    let mut model = input.load_model(console)?;
    let labeller = Labeller::new(&sequence, model.as_ref(), &config)?;
    arguments.check_outputs(|path| sequence.reads(path))?;

    console.catch_interrupts()?;
    let mut view = SlamView::new(arguments.rerun.open()?, arguments.pictures.clone(), frames.len());
    let mut tracked = track(&sequence, frames, (&labeller, model.as_mut()), Some(&mut view), console)?;
    write_trajectory(output, tracked.slam.trajectory())?;
    graph.as_ref().map_or(Ok(()), |path| write_g2o(path, &tracked.slam.pose_graph()))?;
    Ok(conclude(summarise(&mut tracked), "trajectory", tracked.frames, tracked.failure, tracked.was_stopped))
}

fn summarise(
    Tracked { slam, frames, times_ms, spells: Spells { lost, .. }, rejected_features, .. }: &mut Tracked,
) -> Outcome {
    let (keyframes, loops) = (slam.pose_graph().vertices.len(), slam.loops());
    let [frame_ms, p99_ms] = [0.5, 0.99].map(|share| quantile(times_ms, share));
    let text = format!(
        "{frames} frames, {lost} lost, {frame_ms:.1} ms to track one; {keyframes} keyframes, {} loops",
        loops.len()
    );
    let numbers = |Pose { translation: t, rotation: q }| [t.x, t.y, t.z, q.i, q.j, q.k, q.w];
    let loops =
        Vec::from_iter(loops.iter().map(|closed| json!({"times_s": closed.times_s, "motion": numbers(closed.motion)})));
    let fields = json!({
        "frame_ms": frame_ms, "frame_mean_ms": times_ms.iter().sum::<f64>() / times_ms.len() as f64, "frame_p99_ms": p99_ms,
        "frames": frames, "lost_frames": lost, "keyframes": keyframes, "landmarks": slam.landmarks().len(),
        "loops": loops, "lookalikes": slam.lookalikes(), "rejected_features": rejected_features,
        "map_mb": slam.memory_bytes() as f64 / 1e6, "peak_mb": noctule_train::peak_memory_mb(),
    });
    Outcome::new(text, fields)
}
