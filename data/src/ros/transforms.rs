//! The tree of frames that TF and odometry describe.

use std::collections::{HashMap, VecDeque};

use anyhow::{Context, Result, bail, ensure};
use noctule_geometry::Pose;

use super::{MOST_APART_S, TransformStamped};

const MOST_FRAMES: usize = 4096;
const MOST_NAME_BYTES: usize = 256;
const MOST_DEPTH: usize = 256;
/// Long enough for the corrections of a localiser that runs once a second.
const LONGEST_INTERPOLATION_S: f64 = 1.5;

#[derive(Debug)]
pub struct Transforms {
    /// By child.
    links: HashMap<String, Link>,
    /// How much of each link's past is kept.
    span_s: f64,
    most_poses: usize,
}

#[derive(Debug)]
struct Link {
    parent: String,
    is_static: bool,
    /// From the child to the parent, in order of time; at least one.
    poses: VecDeque<(f64, Pose)>,
}

/// A link on the way between two frames, its child's name, and whether it is passed from parent to child.
type Step<'a> = (&'a Link, &'a str, bool);

/// ROS 1 wrote a slash first, and bridged messages still have it.
pub fn frame_name(written: &str) -> &str {
    written.trim_start_matches('/')
}

impl Transforms {
    /// For a recording.
    pub fn keeping_all() -> Self {
        Self { links: HashMap::new(), span_s: f64::INFINITY, most_poses: usize::MAX }
    }

    /// For a robot: the last ten seconds, and at most 4096 poses of a link.
    pub fn keeping_recent() -> Self {
        Self { links: HashMap::new(), span_s: 10.0, most_poses: 4096 }
    }

    pub fn add(&mut self, message: &TransformStamped, is_static: bool) -> Result<()> {
        let (child, parent) = (frame_name(&message.child_frame_id), frame_name(&message.header.frame_id));
        let pose = message.transform.pose().with_context(|| format!("from `{child}` to `{parent}`"))?;
        self.set((child, parent), (message.header.time_s(), pose), is_static)
    }

    pub fn set(&mut self, (child, parent): (&str, &str), (time_s, pose): (f64, Pose), is_static: bool) -> Result<()> {
        ensure!(child.len().max(parent.len()) <= MOST_NAME_BYTES, "a frame's name is over {MOST_NAME_BYTES} bytes");
        ensure!(
            !child.is_empty() && !parent.is_empty() && child != parent,
            "a transform from `{child}` to `{parent}` does not name two frames"
        );
        // Whatever is older than all that is kept means that the clock has been set back.
        let continues = |link: &&mut Link| {
            !is_static && !link.is_static && link.parent == parent && time_s > link.newest().0 - self.span_s
        };
        let Some(Link { poses, .. }) = self.links.get_mut(child).filter(continues) else {
            ensure!(
                self.links.len() < MOST_FRAMES || self.links.contains_key(child),
                "TF has over {MOST_FRAMES} frames"
            );
            let link = Link { parent: parent.to_owned(), is_static, poses: [(time_s, pose)].into() };
            self.links.insert(child.to_owned(), link);
            return Ok(());
        };
        let place = poses.partition_point(|(stamp, _)| *stamp < time_s);
        match poses.get_mut(place) {
            Some(same) if same.0 == time_s => same.1 = pose,
            _ => poses.insert(place, (time_s, pose)),
        }
        while poses.len() > self.most_poses || poses[0].0 < time_s - self.span_s {
            poses.pop_front();
        }
        Ok(())
    }

    /// Moves a frame by moving the highest that it is fixed to, so that it keeps its mount.
    pub fn carry(&mut self, (child, parent): (&str, &str), (time_s, pose): (f64, Pose)) -> Result<()> {
        let carrier = self.carrier_of(child).to_owned();
        let pose = pose * self.latest(&carrier, child)?.1;
        self.set((&carrier, frame_name(parent)), (time_s, pose), false)
    }

    /// For a clock that has been set back.
    pub fn forget_motion(&mut self) {
        self.links.retain(|_, link| link.is_static);
    }

    /// Whether a frame, or one that it is fixed to, has a parent that it moves in.
    pub fn moves(&self, frame: &str) -> bool {
        self.links.contains_key(self.carrier_of(frame))
    }

    /// Has a frame follow these poses in a parent, in place of any that it had.
    pub fn replace_motion(&mut self, frames: (&str, &str), poses: &[(f64, Pose)]) -> Result<()> {
        let carrier = self.carrier_of(frames.0).to_owned();
        self.links.remove(&carrier);
        poses.iter().try_for_each(|pose| self.carry(frames, *pose))
    }

    /// The highest frame that this one is fixed to, or itself.
    pub fn carrier_of<'a>(&'a self, frame: &'a str) -> &'a str {
        let parent = |child: &&str| Some(self.links.get(*child).filter(|link| link.is_static)?.parent.as_str());
        std::iter::successors(Some(frame_name(frame)), parent).take(MOST_DEPTH).last().unwrap_or_default()
    }

    /// The top of a frame's tree.
    pub fn root_of<'a>(&'a self, frame: &'a str) -> Result<&'a str> {
        Ok(self.ancestry(frame)?.pop().unwrap_or_default())
    }

    /// The pose from one frame to another. It is interpolated, and never carried on for more than 20 ms.
    pub fn at(&self, time_s: f64, from: &str, to: &str) -> Result<Pose> {
        self.way(from, to)?.into_iter().try_fold(Pose::identity(), |so_far, (link, child, is_reversed)| {
            let pose = link.at(time_s).with_context(|| {
                let (first_s, last_s) = (link.poses[0].0, link.newest().0);
                format!(
                    "TF has no pose of `{child}` in `{}` at {time_s:.3} s; its poses run from {first_s:.3} s to {last_s:.3} s",
                    link.parent
                )
            })?;
            Ok(if is_reversed { pose.inv_mul(&so_far) } else { pose * so_far })
        })
    }

    /// The last time that all links on the way have reached, and the pose then. It is infinite if none moves.
    pub fn latest(&self, from: &str, to: &str) -> Result<(f64, Pose)> {
        let moving = self.way(from, to)?.into_iter().filter(|(link, ..)| !link.is_static);
        let time_s = moving.map(|(link, ..)| link.newest().0).fold(f64::INFINITY, f64::min);
        Ok((time_s, self.at(time_s, from, to)?))
    }

    /// The frame, its parent, and so on.
    fn ancestry<'a>(&'a self, frame: &'a str) -> Result<Vec<&'a str>> {
        let parent = |child: &&str| Some(self.links.get(*child)?.parent.as_str());
        let line = Vec::from_iter(std::iter::successors(Some(frame_name(frame)), parent).take(MOST_DEPTH + 1));
        ensure!(line.len() <= MOST_DEPTH, "TF goes in a circle above `{frame}`; give each frame one parent");
        Ok(line)
    }

    fn way<'a>(&'a self, from: &'a str, to: &'a str) -> Result<Vec<Step<'a>>> {
        let (rising, falling) = (self.ancestry(from)?, self.ancestry(to)?);
        let shared = rising.iter().rev().zip(falling.iter().rev()).take_while(|(one, other)| one == other).count();
        if shared == 0 {
            let [rising, falling] = [rising, falling].map(|line| line.join(" in "));
            bail!(
                "TF does not join `{from}` and `{to}`, since it has only [{rising}] and [{falling}]; publish the link"
            )
        }
        let up = rising[..rising.len() - shared].iter().map(|child| (*child, false));
        let down = falling[..falling.len() - shared].iter().rev().map(|child| (*child, true));
        Ok(up.chain(down).map(|(child, is_reversed)| (&self.links[child], child, is_reversed)).collect())
    }
}

impl Link {
    fn newest(&self) -> (f64, Pose) {
        self.poses[self.poses.len() - 1]
    }

    fn at(&self, time_s: f64) -> Option<Pose> {
        if self.is_static {
            return Some(self.newest().1);
        }
        let next = self.poses.partition_point(|(stamp, _)| *stamp < time_s);
        let around = [next.checked_sub(1), Some(next)].map(|place| self.poses.get(place?));
        match around {
            [Some((from_s, from)), Some((to_s, to))] if *to_s != time_s && to_s - from_s <= LONGEST_INTERPOLATION_S => {
                from.try_lerp_slerp(to, (time_s - from_s) / (to_s - from_s), 0.0).or(Some(*from))
            }
            _ => {
                let apart_s = |(stamp, _): &&(f64, Pose)| (stamp - time_s).abs();
                let nearest = around.into_iter().flatten().min_by(|a, b| apart_s(a).total_cmp(&apart_s(b)));
                nearest.filter(|nearest| apart_s(nearest) < MOST_APART_S).map(|(_, pose)| *pose)
            }
        }
    }
}
