//! Finds a growing map in an earlier one by geometry alone.
//!
//! RANSAC proposes placements of the newest submaps, and ICP refines them. A filter keeps the best. It weighs each by
//! fitting one group of submaps after another back along the trail, so that drift does not count against it.

use noctule_geometry::{Point3, Pose, SphereIndex, UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;

use super::Contents;
use super::icp::{self, Placement, Target};
use super::surfels::{SPACING_M, Surfel, surfels, thinned};

const SUBMAPS_PER_GROUP: u32 = 2;
const GROUPS: u32 = 5;
const DRAWS: usize = 4000;
/// How many proposals are left after a glance, after a short ICP, and how many hypotheses after the weighing.
const SURVIVORS: [usize; 3] = [150, 12, 12];
/// Placements that put the robot within this distance and angle of each other are one hypothesis.
const SAME_PLACE: (f32, f32) = (1.5, 0.25);
/// What a square metre of wall counts for if it stands in the other map's free space; and, times the
/// overlap, if that knows nothing of it.
const CONFLICT: f32 = -2.0;
const UNSEEN: f32 = -1.25;
const FIT_M: f32 = 0.25;
/// A lead of this much matching wall, and this share of all, makes a hypothesis e times as likely. The share is for the
/// noise by which even the scores of true twins differ.
const EVIDENCE: (f32, f32) = (3.0, 0.025);
/// To be somewhere else counts for the overlap's share of the wall in the present map, and for this much on top.
const ELSEWHERE_M2: f32 = 30.0;
const SURE_PROBABILITY: f32 = 0.99;
/// A rival that one search misses is found by another.
const SURE_AFTER_SEARCHES: u32 = 3;
/// In natural logarithms: the lead that a sure hypothesis keeps, as the evidence that made it sure falls behind.
const CARRIED_OVER: f32 = 10.0;

/// One place where the present map may lie in the earlier one.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Hypothesis {
    to_earlier: Placement,
    /// With the others and with being somewhere else, it sums to 1. It is a weight, not a calibrated frequency.
    pub probability: f32,
    /// Whether it has been over 0.99 in the last three updates.
    pub is_sure: bool,
    leads: u32,
    sure_in_submap: Option<usize>,
}

/// Keeps hypotheses about where a robot is in an earlier map. Both frames have z up.
pub struct MapMatcher {
    target: Target,
    walls: Vec<Surfel>,
    floors: Vec<Surfel>,
    free: SphereIndex,
    overlap: f32,
    hypotheses: Vec<Hypothesis>,
    random: ChaCha8Rng,
}

struct Group {
    /// For ICP.
    surfels: Vec<Surfel>,
    walls: Vec<Surfel>,
    wall_m2: f32,
}

impl Hypothesis {
    /// One that is taken on trust, from a motion to the earlier map's frame.
    #[doc(hidden)]
    pub fn certain(to_earlier: &Pose) -> Self {
        Self { is_sure: true, ..Self::new(Placement::from_isometry(to_earlier.cast(), 1.0), 1.0) }
    }

    fn new(to_earlier: Placement, probability: f32) -> Self {
        Self { to_earlier, probability, is_sure: false, leads: 0, sure_in_submap: None }
    }

    /// Where a point of the present map is in the earlier one. It is best near the robot.
    pub fn to_earlier(&self, point: Point3<f32>) -> Point3<f32> {
        self.to_earlier * point
    }

    /// The inverse of [`to_earlier`](Self::to_earlier).
    pub fn to_present(&self, point: Point3<f32>) -> Point3<f32> {
        self.to_earlier.inverse_transform_point(&point)
    }
}

impl MapMatcher {
    /// For an earlier map that has been laid out in one frame.
    ///
    /// `overlap` is the least share of the walls now in sight that the earlier visit has surely seen too: 0.4 after a
    /// tour of a building. The lower it is, the less a look-alike part of another place is doubted.
    pub fn new(earlier: &Contents, overlap: f32) -> Self {
        let surfels = surfels(earlier.obstacles.iter());
        Self {
            walls: surfels.iter().copied().filter(Surfel::is_upright).collect(),
            floors: floors(&surfels),
            target: Target::new(surfels),
            free: SphereIndex::new(1.5, earlier.spheres()),
            overlap,
            hypotheses: Vec::new(),
            random: ChaCha8Rng::seed_from_u64(0),
        }
    }

    /// The likeliest first. There are none if nothing fits.
    pub fn hypotheses(&self) -> &[Hypothesis] {
        &self.hypotheses
    }

    /// Searches anew, and weighs all hypotheses against the present map. Call it every few metres.
    pub fn update(&mut self, present: &Contents) {
        let Some((robot, newest)) = present.trail().last() else { return };
        let groups = Vec::from_iter((0..GROUPS).map(|age| {
            let is_member =
                |(_, submap): &&(_, u32)| (newest as u32).saturating_sub(*submap) / SUBMAPS_PER_GROUP == age;
            Group::new(surfels(present.obstacles.iter().filter(is_member)))
        }));
        let wall_m2: f32 = groups.iter().map(|group| group.wall_m2).sum();
        let evidence_m2 = EVIDENCE.0 + EVIDENCE.1 * wall_m2;
        let proposals = self.propose(&groups[0], robot).map(|start| Hypothesis::new(start, 0.0));
        // The kept ones come first, so that each has its own record when a proposal lands on it.
        let mut weighed: Vec<(Hypothesis, f32)> = Vec::new();
        for start in std::mem::take(&mut self.hypotheses).into_iter().chain(proposals) {
            let (to_earlier, score_m2) = self.weigh(&groups, start.to_earlier);
            match weighed.iter_mut().find(|(other, _)| is_same_place(&other.to_earlier, &to_earlier, robot)) {
                Some((twin, best_m2)) if score_m2 > *best_m2 => (twin.to_earlier, *best_m2) = (to_earlier, score_m2),
                Some(_) => (),
                None => weighed.push((Hypothesis { to_earlier, ..start }, score_m2)),
            }
        }
        for (hypothesis, score) in &mut weighed {
            let age = hypothesis.sure_in_submap.map_or(0, |submap| newest.saturating_sub(submap));
            *score = *score / evidence_m2 + CARRIED_OVER * (age as f32 / (GROUPS * SUBMAPS_PER_GROUP) as f32).min(1.0);
        }
        weighed.retain(|(_, score)| *score > 0.0);
        weighed.sort_by(|a, b| b.1.total_cmp(&a.1));
        weighed.truncate(SURVIVORS[2]);

        let elsewhere = (self.overlap * wall_m2 + ELSEWHERE_M2) / evidence_m2;
        let scores = Vec::from_iter(weighed.iter().map(|(_, score)| *score).chain([elsewhere]));
        self.hypotheses = Vec::from_iter(weighed.into_iter().map(|(hypothesis, score)| {
            let probability = scores.iter().map(|other| (other - score).exp()).sum::<f32>().recip();
            let leads = if probability > SURE_PROBABILITY { hypothesis.leads + 1 } else { 0 };
            let is_sure = leads >= SURE_AFTER_SEARCHES;
            let sure_in_submap = hypothesis.sure_in_submap.or(is_sure.then_some(newest)).filter(|_| probability > 0.5);
            Hypothesis { probability, is_sure, leads, sure_in_submap, ..hypothesis }
        }));
    }

    /// One piece of wall on another fixes the turn and the place, and one piece of floor on another the height.
    fn propose(&mut self, group: &Group, robot: Point3<f32>) -> impl Iterator<Item = Placement> + use<> {
        let (own_floors, [glance, look]) =
            (floors(&group.surfels), [40, 100].map(|count| thinned(&group.walls, count)));
        let mut draw = |_| {
            let (own, other) = (group.walls.choose(&mut self.random)?, self.walls.choose(&mut self.random)?);
            let turn = UnitQuaternion::new(
                Vector3::z() * own.normal.cross(&other.normal).z.atan2(own.normal.xy().dot(&other.normal.xy())),
            );
            let floors = own_floors.choose(&mut self.random).zip(self.floors.choose(&mut self.random));
            let mut shift = other.position - turn * own.position;
            shift.z = floors.map_or(shift.z, |(own, other)| other.position.z - own.position.z);
            Some(Placement::from_parts(shift.into(), turn, 1.0))
        };
        let drawn = Vec::from_iter((0..DRAWS).filter_map(&mut draw));
        let inliers = |motion: Placement| {
            let partners = glance
                .iter()
                .filter_map(|wall| self.target.partner(motion * wall.position, &(motion.isometry * wall.normal)));
            (motion, partners.map(|(_, height_m)| 1.5 - height_m.abs()).sum())
        };
        let few = thinned(&group.surfels, 100);
        let refined = best_places(drawn.into_iter().map(inliers).collect(), SURVIVORS[0], robot).map(|start| {
            let motion = icp::align(&few, &self.target, start, 5, true).motion;
            (motion, self.agreement(&look, &motion))
        });
        best_places(refined.collect(), SURVIVORS[1], robot)
    }

    /// Returns the newest group's motion, and the evidence of them all.
    fn weigh(&self, groups: &[Group], mut motion: Placement) -> (Placement, f32) {
        let (mut newest, mut score_m2) = (None, 0.0);
        for group in groups {
            motion = icp::align(&group.surfels, &self.target, motion, 6, true).motion;
            score_m2 += group.wall_m2 * self.agreement(&group.walls, &motion);
            newest.get_or_insert(motion);
        }
        (newest.unwrap_or(motion), score_m2)
    }

    /// The mean over some walls, from `CONFLICT` to 1. Floors and ceilings fit anywhere, so they say nothing.
    fn agreement(&self, walls: &[Surfel], motion: &Placement) -> f32 {
        let of_wall = |wall: &Surfel| {
            let position = motion * wall.position;
            let fit = self
                .target
                .partner(position, &(motion.isometry * wall.normal))
                .map_or(0.0, |(_, height_m)| (1.0 - (height_m / (3.0 * FIT_M)).powi(2)).max(0.0).powi(2));
            let is_in_free_space = fit < 0.8 && self.free.depth_m(position) > 2.0 * FIT_M;
            fit + (1.0 - fit) * if is_in_free_space { CONFLICT } else { UNSEEN * self.overlap }
        };
        walls.iter().map(of_wall).sum::<f32>() / walls.len().max(1) as f32
    }
}

impl Group {
    fn new(surfels: Vec<Surfel>) -> Self {
        let walls = Vec::from_iter(surfels.iter().copied().filter(Surfel::is_upright));
        Self {
            surfels: thinned(&surfels, 300),
            wall_m2: walls.len() as f32 * SPACING_M.powi(2),
            walls: thinned(&walls, 600),
        }
    }
}

fn floors(surfels: &[Surfel]) -> Vec<Surfel> {
    surfels.iter().copied().filter(|surfel| surfel.normal.z > 0.9).collect()
}

fn is_same_place(a: &Placement, b: &Placement, robot: Point3<f32>) -> bool {
    (a * robot - b * robot).norm() < SAME_PLACE.0 && a.isometry.rotation.angle_to(&b.isometry.rotation) < SAME_PLACE.1
}

fn best_places(
    mut scored: Vec<(Placement, f32)>,
    count: usize,
    robot: Point3<f32>,
) -> impl Iterator<Item = Placement> + use<> {
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut best: Vec<Placement> = Vec::new();
    for (motion, _) in scored {
        if best.len() < count && !best.iter().any(|other| is_same_place(other, &motion, robot)) {
            best.push(motion);
        }
    }
    best.into_iter()
}
