//! `noctule slam` for cameras without depth, which the visual-inertial estimator tracks.

mod replay;
mod view;

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use noctule_configs::write_atomic;
use noctule_data::write_trajectory;
use noctule_localization::{Estimate, EstimatorConfig};
use noctule_train::Monitor;
pub use replay::Replay;
use serde_json::json;
use view::EstimateView;

use super::slam::Arguments;
use super::{conclude, quantile};
use crate::console::{Console, Outcome};

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let Arguments { input, output, states, .. } = arguments;
    ensure!(
        arguments.graph.is_none() && !input.has_depth_flags(),
        "--graph, labels, masks, a depth scale and intrinsics are for RGB-D sequences, and this is not one"
    );
    let config = EstimatorConfig::load(arguments.config.as_deref(), &arguments.overrides)?;
    let sequence = input.open_rig(&config, console)?;
    arguments.check_outputs(|path| sequence.reads(path))?;
    let (frames, mut replay) =
        (input.frames(sequence.times_s().len())?, Replay::new(&sequence, config, states.is_some())?);
    console.catch_interrupts()?;
    let mut view = EstimateView::new(arguments.rerun.open()?, arguments.pictures.clone(), frames.len());
    replay.run(frames, Some(&mut view), console)?;

    let main = replay.main_part();
    write_trajectory(output, replay.trajectory(main))?;
    let others = Vec::from_iter(replay.parts().filter(|&part| part != main));
    for part in (0..others.len() + 2).filter(|part| !others.contains(part)) {
        let path = numbered(output, part + 1);
        if path.exists() {
            console.note(&format!("note: {} is from an earlier run", path.display()));
        }
    }
    for part in others {
        let path = numbered(output, part + 1);
        write_trajectory(&path, replay.trajectory(part))?;
        console.note(&format!("note: part {} has a world frame of its own, and is in {}", part + 1, path.display()));
    }
    states.as_deref().map_or(Ok(()), |path| write_states(path, &replay))?;
    Ok(conclude(summarise(&mut replay), "trajectory", replay.times_ms.len(), replay.failure, replay.was_stopped))
}

/// `path.txt` becomes `path.part2.txt`.
fn numbered(path: &Path, number: usize) -> PathBuf {
    path.with_extension(format!("part{number}.{}", path.extension().unwrap_or("txt".as_ref()).display()))
}

fn write_states(path: &Path, replay: &Replay) -> Result<()> {
    let mut text = "time,part,x,y,z,qx,qy,qz,qw,vx,vy,vz,xx,xy,xz,yy,yz,zz,turn_x,turn_y,turn_z\n".to_owned();
    for &Estimate { time_s, body_to_world, velocity_m_per_s, covariance, part, .. } in replay.states.iter().flatten() {
        let to_output = replay.world_to_output(part);
        let (pose, velocity, turn) =
            (to_output * body_to_world, to_output * velocity_m_per_s, to_output.rotation.to_rotation_matrix());
        let spread = turn * covariance.fixed_view::<3, 3>(0, 0) * turn.transpose();
        write!(text, "{time_s:.6},{}", part + 1)?;
        pose.translation
            .vector
            .iter()
            .chain(&pose.rotation.coords)
            .chain(&velocity)
            .try_for_each(|value| write!(text, ",{value:.6}"))?;
        let variances = [0, 1, 2, 4, 5, 8]
            .map(|place| spread[place])
            .into_iter()
            .chain([3, 4, 5].map(|axis| covariance[(axis, axis)]));
        variances.into_iter().try_for_each(|variance| write!(text, ",{variance:.5e}"))?;
        text.push('\n');
    }
    write_atomic(path, text.as_bytes())
}

fn summarise(replay: &mut Replay) -> Outcome {
    let (frames, lost, parts) =
        (replay.times_ms.len(), replay.times_ms.len() - replay.pose_count(), replay.parts().count());
    let [frame_ms, p99_ms] = [0.5, 0.99].map(|share| quantile(&mut replay.times_ms, share));
    let (rig, origin) = (replay.estimator.rig(), replay.estimator.earth().map(|(_, origin, _)| origin.to_degrees()));
    let sensors =
        [Some(if rig.cameras.len() > 1 { "stereo" } else { "mono" }), rig.imu.map(|_| "imu"), origin.map(|_| "gnss")];
    let sensors = Vec::from_iter(sensors.into_iter().flatten());
    let mut text = format!("{frames} frames, {lost} lost, {frame_ms:.1} ms to track one; from {}", sensors.join(", "));
    text.extend(origin.map(|[latitude, longitude, height_m]| {
        format!("\nx is east, y north and z up from {latitude:.8}°, {longitude:.8}°, {height_m:.2} m")
    }));
    let fields = json!({
        "frame_ms": frame_ms, "frame_mean_ms": replay.times_ms.iter().sum::<f64>() / frames as f64, "frame_p99_ms": p99_ms,
        "frames": frames, "lost_frames": lost, "parts": parts, "sensors": sensors, "origin": origin,
        "biases": replay.estimator.biases().map(|biases| biases.map(<[f64; 3]>::from)), "peak_mb": noctule_train::peak_memory_mb(),
    });
    Outcome::new(text, fields)
}
