//! `noctule score`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use noctule_data::{Alignment, score_trajectory};

use crate::console::Outcome;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Lines of `time tx ty tz qx qy qz qw`, or KITTI's lines of matrices
    trajectory: PathBuf,
    /// The same, or a sequence that has poses
    truth: PathBuf,
    /// How the trajectory is laid onto the truth
    #[arg(long, value_enum, ignore_case = true, default_value = "rigid")]
    align: Align,
    /// Poses further apart than this many seconds are not paired
    #[arg(long, value_name = "S", default_value_t = 0.02)]
    max_difference: f64,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Align {
    Rigid,
    Scaled,
    None,
}

pub fn run(Arguments { trajectory, truth, align, max_difference }: &Arguments) -> Result<Outcome> {
    ensure!(*max_difference >= 0.0, "--max-difference must be 0 seconds or more");
    let alignment = match align {
        Align::Rigid => Alignment::Rigid,
        Align::Scaled => Alignment::Scaled,
        Align::None => Alignment::None,
    };
    let score = score_trajectory(trajectory, truth, alignment, *max_difference)?;
    let mut text = format!(
        "ATE {:.6} m, at most {:.4} m, over {} poses ({} more have no partner)\nRPE {:.4} m and {:.3}° from one to the next",
        score.ate_m, score.ate_max_m, score.pairs, score.unpaired, score.rpe_m, score.rpe_deg
    );
    text.extend(
        score
            .drift_m_per_s
            .zip(score.drift_deg_per_s)
            .map(|(shift, turn)| format!(", {shift:.4} m and {turn:.3}° over a second")),
    );
    text += &format!("\nthe end is {:.3} m off after {:.1} m, from a common start", score.end_error_m, score.length_m);
    text.extend((alignment == Alignment::Scaled).then(|| format!("\nscaled by {:.4}", score.scale)));
    Ok(Outcome::new(text, serde_json::to_value(score)?))
}
