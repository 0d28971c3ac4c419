//! Patterned rooms for SLAM: one alone, or a ring of them that look alike.
//!
//! The first room's middle is the world's origin. The ring runs along x, and comes back one room further along y.

mod stereo;
mod walk;

use std::f32::consts::{FRAC_PI_2, PI};
use std::path::Path;

use anyhow::Result;
use noctule_geometry::{Point3, Vector3, level_camera_to_body};
use serde::Deserialize;

use super::furniture::group;
use super::tour::film;
use super::{CLASSES, Kind, indoor_light};
use crate::World;
use crate::camera::DepthCamera;
use crate::config::{self, Limit};
use crate::dice::Dice;
use crate::print::Print;
use crate::rig::RigConfig;
use crate::walker::Walker;
use crate::world::{Finish, Solid, Solids, class_table, placement};

const HEIGHT_M: f32 = 2.7;
const WALL_M: f32 = 0.06;
const DOORWAY_M: [f32; 2] = [1.4, 2.1];

/// Rooms, the people in them, and a hand-held camera.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoomsConfig {
    #[serde(rename = "world")]
    _kind: config::Kind,
    /// The ring has twice as many rooms; with 0 there is one room.
    ring_length: usize,
    side_m: f32,
    people: usize,
    laps: f64,
    duration_s: f64,
    rate_hz: f64,
    camera: DepthCamera,
    /// With one, the camera gives no depth.
    rig: Option<RigConfig>,
}

impl RoomsConfig {
    /// The number of frames in a recording.
    pub fn frame_count(&self) -> usize {
        (self.duration_s * self.rate_hz).ceil() as usize
    }

    /// Records the world of a seed with true poses: with depth, colour and true labels, or as its rig sees it. An
    /// error from `on_frame` stops it.
    pub fn write(&self, folder: &Path, seed: u64, on_frame: impl Fn() -> Result<()> + Sync) -> Result<()> {
        if let Some(rig) = &self.rig {
            return stereo::film(self, rig, (folder, seed), on_frame);
        }
        let course = walk::course(self, seed);
        let poses = Vec::from_iter(
            (0..self.frame_count()).map(|frame| course(frame as f64 / self.rate_hz) * level_camera_to_body()),
        );
        film((&self.world(seed), seed), &self.camera, (&poses, self.rate_hz), folder, on_frame)
    }

    pub(crate) fn limits(&self) -> Vec<Limit> {
        let own = [
            ("ring_length", self.ring_length as f64, if self.ring_length == 0 { 0.0 } else { 2.0 }, 20.0),
            ("side_m", self.side_m.into(), 4.5, 20.0),
            ("people", self.people as f64, 0.0, 20.0),
            ("laps", self.laps, 0.0, 1000.0),
            ("duration_s", self.duration_s, 0.1, 1e4),
            ("rate_hz", self.rate_hz, 0.01, 100.0),
        ];
        [&own[..], &self.camera.limits(), &self.rig.as_ref().map_or(Vec::new(), RigConfig::limits)].concat()
    }

    /// The people come last, so that the rooms are the same without them.
    fn world(&self, seed: u64) -> World {
        let (mut dice, length) = (Dice::new(seed), self.ring_length);
        let (style, mut solids) = (dice.seed(), Vec::new());
        for room in 0..(2 * length).max(1) {
            let (is_back, along) = (room >= length.max(1), room % length.max(1));
            let middle = [if is_back { length - 1 - along } else { along }, usize::from(is_back)]
                .map(|place| place as f32 * self.side_m);
            // Each is entered along its own x axis, and left straight on or to the left.
            let heading_rad = if is_back { PI } else { 0.0 } - if along == 0 && length > 0 { FRAC_PI_2 } else { 0.0 };
            let exit = usize::from(along == 0 || along + 1 == length);
            let doorways = if length == 0 { Vec::new() } else { vec![2, exit] };
            let pose = placement([middle[0], middle[1], 0.0], heading_rad);
            solids.extend(
                self.room(&doorways, &mut Dice::new(style.into()), &mut dice)
                    .into_iter()
                    .map(|solid| solid.moved(&pose)),
            );
        }
        let walkers = (0..self.people).map(|person| person_before_the_camera(person, &mut dice)).collect();
        World { fixed: Solids::new(solids), walkers, light: indoor_light(), classes: class_table(&CLASSES) }
    }

    /// Walls count anticlockwise from the one at +x. `style` makes all that the rooms share, and `own` one picture.
    fn room(&self, doorways: &[usize], style: &mut Dice, own: &mut Dice) -> Vec<Solid> {
        let (half_m, door_m) = (self.side_m / 2.0, DOORWAY_M[0] / 2.0);
        let slab = |kind: Kind, heights_m: [f32; 2], color| {
            Solid::block(kind as u8, [-half_m, -half_m, heights_m[0]], [half_m, half_m, heights_m[1]], color)
        };
        let mut solids = vec![
            printed(slab(Kind::Floor, [-0.1, 0.0], style.color_near([0.55, 0.45, 0.35], 0.1)), 0.5, 0.3, style),
            slab(Kind::Ceiling, [HEIGHT_M, HEIGHT_M + 0.1], Vector3::repeat(0.9)),
        ];
        let paint = style.color_near([0.7; 3], 0.1);
        for wall in 0..4 {
            // Like a piece of furniture: along x, with its face at y = 0 towards y.
            let mut panel = |from_m: f32, to_m: f32, [low_m, high_m]: [f32; 2]| {
                printed(
                    Solid::block(Kind::Wall as u8, [from_m, -WALL_M, low_m], [to_m, 0.0, high_m], paint),
                    0.9,
                    0.2,
                    style,
                )
            };
            let mut parts = vec![
                panel(-half_m, -door_m, [0.0, HEIGHT_M]),
                panel(door_m, half_m, [0.0, HEIGHT_M]),
                panel(-door_m, door_m, [DOORWAY_M[1], HEIGHT_M]),
            ];
            parts.extend(Some(panel(-door_m, door_m, [0.0, DOORWAY_M[1]])).filter(|_| !doorways.contains(&wall)));
            let furniture = *style.pick(&[Kind::Desk, Kind::Shelf, Kind::Cabinet, Kind::Sofa]);
            for (kind, at_m) in [(furniture, door_m + 1.0), (Kind::Picture, -door_m - 0.6)] {
                let dice = if kind == Kind::Picture && wall == 0 { &mut *own } else { &mut *style };
                for solid in group(kind, dice).into_iter().flat_map(|thing| thing.solids) {
                    parts.push(
                        printed(solid, 0.3, if kind == Kind::Picture { 0.9 } else { 0.5 }, dice)
                            .moved(&placement([at_m, 0.0, 0.0], 0.0)),
                    );
                }
            }
            let pose = placement([0.0; 3], FRAC_PI_2 * (wall + 1) as f32) * placement([0.0, WALL_M - half_m, 0.0], 0.0);
            solids.extend(parts.into_iter().map(|solid| solid.moved(&pose)));
        }
        solids
    }
}

fn printed(solid: Solid, size_m: f32, strength: f32, dice: &mut Dice) -> Solid {
    Solid { finish: Finish::Printed(Print { seed: dice.seed(), size_m, strength }), ..solid }
}

/// Strolls across the view of a camera that stays where [`walk`] starts it, each further from it than the last.
fn person_before_the_camera(number: usize, dice: &mut Dice) -> Walker {
    let near_m = walk::STANDPOINT_M + 0.8 + 0.3 * (number % 4) as f32;
    let route =
        [-1.0, 1.0].map(|side| Point3::new(near_m + dice.between(0.0, 0.8), side * dice.between(0.5, 1.2), 0.0));
    Walker {
        route: route.to_vec(),
        speed_m_per_s: dice.between(0.15, 0.7),
        head_start_m: dice.between(0.0, 100.0),
        class: Kind::Person as u8,
        clothes: [dice.color_near([0.55; 3], 0.3), dice.color_near([0.3, 0.32, 0.45], 0.1)],
        print: Some(Print { seed: dice.seed(), size_m: 0.09, strength: 0.9 }),
    }
}
