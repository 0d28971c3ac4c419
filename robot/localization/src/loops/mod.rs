//! Recognises places: to close loops, and to find a camera that is lost.

mod vocabulary;

use std::collections::BTreeMap;

use noctule_geometry::{Edge, Pose};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
pub use vocabulary::Vocabulary;

use crate::config::Loops;
use crate::features::Features;
use crate::map::{KeyframeId, Map};
use crate::matching::{Fix, recognise};
use crate::semantics::similarity;

/// This many candidates are checked geometrically, out of this many that graph entropy ranks.
const CHECKED: usize = 3;
const RANKED: usize = 6;
/// A candidate needs this share of the best one's words, and as many as the keyframe's own weakest neighbour has.
/// With an entropy score that passes, half as many will do.
const SHARE_OF_BEST: f64 = 0.75;
const ENTROPY_PASS: f64 = 0.6;
const LEAST_MATCHES: usize = 50;
/// Keyframes after a loop that look for no other.
const REST: u32 = 10;
/// Two poses within these are the same place: in metres, and in radians.
const SAME_PLACE: [f64; 2] = [0.25, 0.09];
const FUSION_REACH_PX: f32 = 4.0;

/// Two keyframes that were found to see the same place.
pub struct Closure {
    /// The older first.
    pub keyframes: [KeyframeId; 2],
    pub times_s: [f64; 2],
    /// From the newer's camera to the older's, as it was measured.
    pub motion: Pose,
}

pub struct Places {
    pub vocabulary: Vocabulary,
    pub closures: Vec<Closure>,
    /// Candidates that fitted, but lay further off than drift explains.
    pub lookalikes: usize,
    /// A keyframe that fitted a candidate, and the correction of the world frame that it asked for.
    proposal: Option<(KeyframeId, Pose)>,
    random: ChaCha8Rng,
}

fn is_within(a: &Pose, b: &Pose, [shift_m, turn_rad]: [f64; 2]) -> bool {
    let between = a * b.inverse();
    between.translation.vector.norm() <= shift_m && between.rotation.angle() <= turn_rad
}

fn best_first(scores: BTreeMap<KeyframeId, f64>) -> Vec<(KeyframeId, f64)> {
    let mut ranking = Vec::from_iter(scores);
    ranking.sort_by(|a, b| b.1.total_cmp(&a.1));
    ranking
}

impl Places {
    pub fn new(seed: u64) -> Self {
        let random = ChaCha8Rng::seed_from_u64(seed);
        Self { vocabulary: Vocabulary::default(), closures: Vec::new(), lookalikes: 0, proposal: None, random }
    }

    /// Finds a frame within `reach_m` of where the camera was last, unless two places there fit it about as well.
    pub fn relocalise(
        &mut self,
        map: &Map,
        features: &Features,
        (near, last): (KeyframeId, Pose),
        reach_m: f64,
    ) -> Option<Fix> {
        let ranking = best_first(self.vocabulary.scores(features, map.keyframes.len()));
        // Look-alikes far away must not crowd out the keyframes within reach. Cameras see a few metres.
        let nearby = ranking
            .iter()
            .map(|(id, _)| *id)
            .filter(|&id| id != near && is_within(&map[id].world_to_camera, &last, [reach_m + 2.0, f64::INFINITY]));
        let fixes = [near]
            .into_iter()
            .chain(nearby.take(RANKED))
            .filter_map(|id| recognise(map, id, features, &mut self.random));
        let mut fixes = Vec::from_iter(
            fixes.filter(|fix| is_within(&fix.world_to_camera, &last, [reach_m + SAME_PLACE[0], f64::INFINITY])),
        );
        fixes.sort_by_key(|fix| fix.search.matches.len());
        let best = fixes.pop().filter(|fix| fix.search.matches.len() >= LEAST_MATCHES)?;
        let is_rival = |fix: &Fix| {
            2 * fix.search.matches.len() > best.search.matches.len()
                && !is_within(&fix.world_to_camera, &best.world_to_camera, SAME_PLACE)
        };
        (!fixes.iter().any(is_rival)).then_some(best)
    }

    /// Corrects the map if the newest keyframe closes a loop, and the one before it proposed the same.
    pub fn close_loop(&mut self, map: &mut Map, id: KeyframeId, rules: &Loops) -> bool {
        if self.closures.last().is_some_and(|closure| id.0 < closure.keyframes[1].0 + REST) {
            return false;
        }
        let Some((older, fix)) = candidates(map, &self.vocabulary, id, rules)
            .into_iter()
            .find_map(|older| Some((older, self.check(map, [older, id], rules)?)))
        else {
            return false;
        };
        let believed = map[id].world_to_camera;
        let earlier = self.proposal.replace((id, believed.inv_mul(&fix.world_to_camera)));
        let is_confirmed = earlier.is_some_and(|(by, correction)| {
            id.0 <= by.0 + 3 && is_within(&(believed * correction), &fix.world_to_camera, SAME_PLACE)
        });
        if is_confirmed {
            self.closures.push(correct(map, [older, id], fix));
        }
        is_confirmed
    }

    fn check(&mut self, map: &Map, [older, id]: [KeyframeId; 2], rules: &Loops) -> Option<Fix> {
        let fix = recognise(map, older, &map[id].features, &mut self.random)
            .filter(|fix| fix.search.matches.len() >= LEAST_MATCHES)?;
        let way_m = map.way_m(id, older);
        let drift =
            [SAME_PLACE[0] + rules.max_drift * way_m, SAME_PLACE[1] + rules.max_drift_deg_per_m.to_radians() * way_m];
        let is_plausible = is_within(&fix.world_to_camera, &map[id].world_to_camera, drift);
        self.lookalikes += usize::from(!is_plausible);
        is_plausible.then_some(fix)
    }
}

/// The best of each group of neighbours, so that one look-alike place takes only one of the checks.
fn candidates(map: &Map, vocabulary: &Vocabulary, id: KeyframeId, rules: &Loops) -> Vec<KeyframeId> {
    let mut scores = vocabulary.scores(&map[id].features, map.keyframes.len());
    let weakest = map
        .neighbourhood(id, usize::MAX)
        .iter()
        .map(|own| scores.remove(own).unwrap_or(0.0))
        .fold(f64::INFINITY, f64::min);
    let (mut ranking, mut leaders) = (best_first(scores), BTreeMap::new());
    let least = ranking.first().map_or(0.0, |best| weakest.max(SHARE_OF_BEST * best.1));
    while let Some(&(leader, words)) =
        ranking.first().filter(|(_, words)| *words >= least / 2.0 && leaders.len() < RANKED)
    {
        let group = map.neighbourhood(leader, 10);
        ranking.retain(|(other, _)| !group.contains(other));
        let entropy = rules.graph_entropy.then(|| similarity([map[id].view(), map[leader].view()], map.camera.size));
        if words >= least || entropy.is_some_and(|entropy| entropy >= ENTROPY_PASS) {
            leaders.insert(leader, words * (1.0 + entropy.unwrap_or(0.0)));
        }
    }
    best_first(leaders).into_iter().take(CHECKED).map(|(leader, _)| leader).collect()
}

/// Spreads the drift over the loop, and makes the landmarks of its two ends one.
fn correct(map: &mut Map, keyframes @ [older, id]: [KeyframeId; 2], fix: Fix) -> Closure {
    let (mut graph, motion) = (map.pose_graph(), map[older].world_to_camera * fix.world_to_camera.inverse());
    // It must close against all the edges round the loop, or the landmarks will not meet.
    graph.edges.push(Edge::new(
        keyframes.map(|end| map.rank(end)),
        motion,
        Map::information(100 * fix.search.matches.len()),
    ));
    if crate::optimize(&mut graph).is_ok() {
        map.move_keyframes(graph.vertices.iter().map(|vertex| (KeyframeId(vertex.id as u32), vertex.pose.inverse())));
    }
    let [old_end, new_end] = keyframes.map(|end| map.neighbourhood(end, 10));
    for (feature, landmark) in fix.search.matches {
        if !map[landmark].sightings.is_empty() {
            map.identify(id, feature, landmark);
        }
    }
    new_end.into_iter().for_each(|keyframe| map.fuse(&map.seen_by(&old_end), keyframe, FUSION_REACH_PX));
    Closure { keyframes, times_s: keyframes.map(|end| map[end].time_s), motion }
}
