//! When a frame becomes a keyframe.

use crate::frame::Percept;
use crate::map::{KeyframeId, Map};
use crate::matching::Match;
use crate::semantics::Scene;

/// Nearer depths are precise enough to fix the camera's position.
const CLOSE_M: f32 = 3.0;
/// Tracking has faded, and is weak, under these shares of the most matches since the last keyframe.
const FADED: f64 = 0.65;
const WEAK: f64 = 0.4;
/// For a keyframe that is chosen by labels.
const LEAST_FRAMES_APART: usize = 5;
const LEAST_MATCHES: usize = 50;
const MOST_MOVING_SHARE: f32 = 0.5;

/// A rule like ORB-SLAM2's (Mur-Artal and Tardós 2017), with `by_labels` CGE-vSLAM's in place of its faded tracking.
/// `reference` shares the most landmarks with the frame, so a place that is in the map asks for no new keyframe.
pub fn is_due(
    map: &Map,
    reference: KeyframeId,
    percept: &Percept,
    matches: &[Match],
    (frames_since, peak_matches): (usize, usize),
    by_labels: bool,
) -> bool {
    let is_close = |feature: usize| percept.features.list[feature].depth_m.is_some_and(|depth_m| depth_m < CLOSE_M);
    let close = (0..percept.features.list.len()).filter(|&feature| is_close(feature)).count();
    let close_matches = matches.iter().filter(|(feature, _)| is_close(*feature)).count();
    let lacks_close = close_matches < 100 && close - close_matches > 70 && 4 * close_matches < close;

    let share = matches.len() as f64 / peak_matches.max(1) as f64;
    let has_changed = match percept.scene.as_ref().filter(|_| by_labels) {
        None => share < FADED,
        Some(scene) => {
            frames_since >= LEAST_FRAMES_APART
                && matches.len() >= LEAST_MATCHES
                && scene.moving_share() < MOST_MOVING_SHARE
                && Scene::differs([(scene, &percept.features), map[reference].view()], map.camera.size)
        }
    };
    has_changed || lacks_close || share < WEAK || matches.len() < LEAST_MATCHES
}
