//! Bundle adjustment, on a copy of a part of the map, so that it can run beside tracking.

use std::collections::BTreeMap;

use nalgebra::{Matrix6, Point3};
use noctule_geometry::{Edge, Pose};

use super::{KeyframeId, LandmarkId, Map};
use crate::camera::{Camera, Sighting};
use crate::dense::Alignment;
use crate::least_squares::{Equations, Patience, Problem, Step, huber, minimize};
use crate::lie::{self, Twist};

const PATIENCE: Patience = Patience { iterations: 6, gain: 1e-3 };
/// For a landmark that has moved behind a camera.
const BEHIND_COST: f64 = 1e3;

pub struct Adjustment {
    problem: Bundle,
    state: State,
    /// Those that move come first.
    keyframes: Vec<KeyframeId>,
    landmarks: Vec<LandmarkId>,
    /// Indices of a landmark and a keyframe.
    outliers: Vec<[usize; 2]>,
}

struct Bundle {
    camera: Camera,
    moving_poses: usize,
    /// For each point, with the index of the pose.
    sightings: Vec<Vec<(usize, Sighting)>>,
    links: Vec<Link>,
}

/// A dense alignment from one pose's camera to another's.
struct Link {
    poses: [usize; 2],
    motion: Pose,
    whitener: Matrix6<f64>,
}

impl Link {
    /// Whitened, with its derivatives by the two poses. They hold for a small residual.
    fn residual(&self, worlds_to_cameras: &[Pose]) -> (Twist, [Matrix6<f64>; 2]) {
        let between = worlds_to_cameras[self.poses[1]] * worlds_to_cameras[self.poses[0]].inverse();
        (
            self.whitener * lie::log(&(between * self.motion.inverse())),
            [-self.whitener * lie::adjoint(&between), self.whitener],
        )
    }
}

struct State {
    worlds_to_cameras: Vec<Pose>,
    points: Vec<Point3<f64>>,
}

impl Adjustment {
    /// Of these keyframes and what they see. Others that see the same hold them in place, or else the oldest does.
    pub fn of(map: &Map, mut keyframes: Vec<KeyframeId>) -> Self {
        let mut landmarks = map.seen_by(&keyframes);
        landmarks.retain(|&id| map[id].sightings.len() > 1);
        keyframes.sort_unstable_by(|a, b| b.cmp(a));
        let (chosen, oldest_is_root) =
            (keyframes.len(), keyframes.last().is_some_and(|&oldest| map[oldest].parent.is_none()));
        let mut indices = BTreeMap::from_iter(keyframes.iter().copied().zip(0..));
        let mut sighting = |&(id, feature): &(KeyframeId, u16)| {
            let index = *indices.entry(id).or_insert_with(|| {
                keyframes.push(id);
                keyframes.len() - 1
            });
            (index, map.camera.sighting(&map[id].features.list[usize::from(feature)]))
        };
        let sightings: Vec<Vec<_>> =
            landmarks.iter().map(|&id| map[id].sightings.iter().map(&mut sighting).collect()).collect();
        let alignments = keyframes
            .iter()
            .enumerate()
            .flat_map(|(index, &id)| map[id].alignments.iter().map(move |alignment| (index, alignment)));
        let links = Vec::from_iter(alignments.filter_map(|(index, (older, Alignment { motion, information }))| {
            Some(Link { poses: [*indices.get(older)?, index], motion: *motion, whitener: Edge::whitener(information)? })
        }));
        let holds = sightings.iter().flatten().filter(|(index, _)| *index >= chosen).count();
        let moving_poses = if oldest_is_root || holds < 50 { chosen.saturating_sub(1) } else { chosen };
        let state = State {
            worlds_to_cameras: keyframes.iter().map(|&id| map[id].world_to_camera).collect(),
            points: landmarks.iter().map(|&id| map[id].position).collect(),
        };
        Self {
            problem: Bundle { camera: map.camera, moving_poses, sightings, links },
            state,
            keyframes,
            landmarks,
            outliers: Vec::new(),
        }
    }

    pub fn solved(mut self) -> Self {
        for _ in 0..2 {
            minimize(&self.problem, &mut self.state, PATIENCE);
            let State { worlds_to_cameras, points } = &self.state;
            for (point, sightings) in self.problem.sightings.iter_mut().enumerate() {
                let misses = |(pose, sighting): &mut (usize, Sighting)| {
                    !self.problem.camera.agrees(sighting, &(worlds_to_cameras[*pose] * points[point]))
                };
                self.outliers.extend(sightings.extract_if(.., misses).map(|(pose, _)| [point, pose]));
            }
        }
        self
    }

    /// The map must have the keyframes and landmarks that it had when the copy was made.
    pub fn apply(self, map: &mut Map) {
        map.move_keyframes(
            self.keyframes.iter().copied().zip(self.state.worlds_to_cameras).take(self.problem.moving_poses),
        );
        self.landmarks.iter().zip(self.state.points).for_each(|(&id, position)| map[id].position = position);
        for [landmark, keyframe] in self.outliers {
            map.remove_sighting(self.landmarks[landmark], self.keyframes[keyframe]);
        }
    }
}

impl Problem<3> for Bundle {
    type State = State;

    fn block_sizes(&self) -> Vec<usize> {
        vec![6; self.moving_poses]
    }

    fn cost(&self, state: &State) -> f64 {
        let sightings = self
            .sightings
            .iter()
            .zip(&state.points)
            .flat_map(|(sightings, point)| sightings.iter().map(move |sighting| (sighting, point)));
        let costs = sightings.map(|((pose, sighting), point)| {
            let residual = self.camera.residual(sighting, &(state.worlds_to_cameras[*pose] * point));
            residual.map_or(BEHIND_COST, |residual| huber(residual.norm_squared(), sighting.gate()).0)
        });
        costs
            .chain(
                self.links
                    .iter()
                    .map(|link| huber(link.residual(&state.worlds_to_cameras).0.norm_squared(), Alignment::GATE).0),
            )
            .sum()
    }

    fn linearize(&self, state: &State, equations: &mut Equations<3>) {
        for link in &self.links {
            let (residual, jacobians) = link.residual(&state.worlds_to_cameras);
            let root = huber(residual.norm_squared(), Alignment::GATE).1.sqrt();
            let jacobians = jacobians.map(|jacobian| jacobian * root);
            let [first, second] =
                [0, 1].map(|end| (link.poses[end] < self.moving_poses).then_some((link.poses[end], &jacobians[end])));
            equations.add_pair(&(residual * root), first, second);
        }
        let rotations = Vec::from_iter(state.worlds_to_cameras.iter().map(|pose| pose.rotation.to_rotation_matrix()));
        for (sightings, point) in self.sightings.iter().zip(&state.points) {
            equations.begin_landmark();
            for (pose, sighting) in sightings {
                let point = state.worlds_to_cameras[*pose] * point;
                let Some(residual) = self.camera.residual(sighting, &point) else { continue };
                let root = huber(residual.norm_squared(), sighting.gate()).1.sqrt();
                let (by_point, by_pose) = self.camera.derivatives(sighting, &point);
                let by_pose = by_pose * root;
                equations.add_sighting(
                    &(residual * root),
                    &(by_point * rotations[*pose] * root),
                    (*pose < self.moving_poses).then_some((*pose, &by_pose)),
                );
            }
        }
    }

    fn moved(&self, state: &State, step: &Step<3>) -> State {
        let mut worlds_to_cameras = state.worlds_to_cameras.clone();
        for (block, pose) in worlds_to_cameras[..self.moving_poses].iter_mut().enumerate() {
            *pose = lie::renormalized(lie::exp(&step.block(block)) * *pose);
        }
        State {
            worlds_to_cameras,
            points: state.points.iter().zip(&step.landmarks).map(|(point, step)| point + step).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::features::Feature;
    use crate::least_squares::tests::differences;

    #[test]
    fn a_links_derivatives_match_finite_differences() {
        let [first, second] =
            [0.5, -0.3].map(|size| lie::exp(&(Twist::new(2.0, -1.0, 3.0, 1.0, 0.5, -1.0) * size + Twist::repeat(0.2))));
        let link = Link {
            poses: [0, 1],
            motion: second * first.inverse(),
            whitener: Matrix6::from_fn(|row, column| (row + 2 * column) as f64),
        };
        let [by_first, by_second] = link.residual(&[first, second]).1;
        assert!((differences(|step| link.residual(&[lie::exp(&step) * first, second]).0) - by_first).amax() < 1e-6);
        assert!((differences(|step| link.residual(&[first, lie::exp(&step) * second]).0) - by_second).amax() < 1e-6);
    }

    #[test]
    fn shaken_poses_and_points_return_and_a_wrong_sighting_is_named() {
        let (camera, mut random) = (crate::camera::tests::camera(), ChaCha8Rng::seed_from_u64(0));
        let mut draw = |size: f64| Twist::from_fn(|_, _| random.random_range(-size..size));
        let poses = Vec::from_iter((0..4).map(|_| lie::exp(&draw(0.2))));
        let points = Vec::from_iter((0..60).map(|_| Point3::new(0.0, 0.0, 3.0) + draw(1.0).xyz()));
        let sighting = |pose: usize, point: usize| {
            let seen = poses[pose] * points[point];
            let pixel = camera
                .project(&seen)
                .unwrap()
                .map(|place| place as f32 + if [point, pose] == [7, 2] { 40.0 } else { 0.0 });
            (pose, camera.sighting(&Feature { pixel, depth_m: Some(seen.z as f32), ..Feature::default() }))
        };
        let sightings = (0..60).map(|point| (0..4).map(|pose| sighting(pose, point)).collect()).collect();
        let state = State {
            worlds_to_cameras: (0..4).map(|pose| lie::exp(&(draw(0.03) * f64::from(pose < 3))) * poses[pose]).collect(),
            points: points.iter().map(|point| point + draw(0.05).xyz()).collect(),
        };
        let problem = Bundle { camera, moving_poses: 3, sightings, links: Vec::new() };
        let done =
            Adjustment { problem, state, keyframes: Vec::new(), landmarks: Vec::new(), outliers: Vec::new() }.solved();
        assert_eq!(done.outliers, [[7, 2]]);
        assert!(
            poses
                .iter()
                .zip(&done.state.worlds_to_cameras)
                .all(|(truth, found)| lie::log(&truth.inv_mul(found)).amax() < 1e-5)
        );
    }
}
