//! What a bag holds: its sensors' streams, their calibration and TF.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::hint;
use noctule_geometry::gnss::PositionFix;
use noctule_geometry::{ImuSample, Pose};

use super::stored::Stored;
use super::streams::pair_times;
use crate::ros::{
    Bag, CameraInfo, CompressedImage, Entry, Header, Image, Imu, Message, NavSatFix, Odometry, Picture, PointCloud2,
    TfMessage, Topic, Transforms, info_topic_of,
};

/// Of TF and odometry, which are held in memory.
const MOST_POSES: usize = 1 << 22;

/// What to read of a bag. By default, the only topic of each kind, in the top frame of TF.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BagOptions {
    /// The sensors' topics to use, and no others; of two cameras, the left comes first.
    pub topics: Vec<String>,
    /// The frame of TF that is the world.
    pub world_frame: Option<String>,
}

impl BagOptions {
    /// For a sequence that is no bag.
    pub(super) fn check_unused(&self, path: &Path) -> Result<()> {
        let is_unused = self.topics.is_empty() && self.world_frame.is_none();
        ensure!(is_unused, "{} is not a bag, so it takes no --topics or --world-frame", path.display());
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Depth,
    Scan,
    Camera,
    Imu,
    Receiver,
}

pub struct Stream {
    pub topic: String,
    pub kind: Kind,
    /// That of its first message.
    pub frame: String,
    pub depth_units_per_m: Option<f64>,
    /// In order of their stamps, none twice. Each kind has one of these three.
    pub frames: Vec<(f64, Entry)>,
    pub samples: Vec<ImuSample>,
    pub fixes: Vec<(f64, PositionFix)>,
}

pub struct Survey {
    pub bag: Arc<Bag>,
    pub transforms: Transforms,
    pub notes: Vec<String>,
    /// In the order in which they were asked for, or else of their names.
    streams: Vec<Stream>,
    /// Each topic's first.
    infos: BTreeMap<String, CameraInfo>,
    world_frame: Option<String>,
    /// Why the odometry cannot be used, if it cannot.
    ambiguity: Option<String>,
}

/// An odometry's child and parent, and its poses.
struct Route {
    frames: [String; 2],
    poses: Vec<(f64, Pose)>,
}

struct Findings<'a> {
    chosen: &'a [String],
    streams: BTreeMap<String, Stream>,
    infos: BTreeMap<String, CameraInfo>,
    transforms: Transforms,
    /// By topic.
    odometry: BTreeMap<String, Route>,
    poses: usize,
    first_bad_pose: Option<String>,
}

impl Survey {
    pub fn of(path: &Path, options: &BagOptions) -> Result<Self> {
        let chosen =
            Vec::from_iter(options.topics.iter().map(|name| format!("/{}", name.trim().trim_start_matches('/'))));
        let (streams, infos, poses, first_bad_pose) = Default::default();
        let (transforms, odometry) = (Transforms::keeping_all(), BTreeMap::new());
        let mut found = Findings { chosen: &chosen, streams, infos, transforms, odometry, poses, first_bad_pose };
        let bag = Bag::open(path, |topic, entry, bytes| found.add(topic, entry, bytes))?;
        if let Some(missing) =
            chosen.iter().find(|name| !found.streams.contains_key(*name) && !found.odometry.contains_key(*name))
        {
            let sensors = bag.topics().iter().filter(|topic| kind_of(topic).is_some()).map(|topic| topic.name.as_str());
            bail!("{} has no sensor's messages on `{missing}`; {}", path.display(), hint(missing, sensors));
        }
        let ambiguity = found.apply_odometry().err().map(|error| format!("{error:#}"));
        let (mut notes, mut streams) = (bag.notes().to_vec(), Vec::from_iter(found.streams.into_values()));
        notes
            .extend(found.first_bad_pose.map(|why| format!("{}: poses are left out, the first {why}", path.display())));
        streams.sort_by_key(|stream| chosen.iter().position(|name| *name == stream.topic));
        streams.iter_mut().for_each(Stream::put_in_order);
        let (bag, world_frame) = (Arc::new(bag), options.world_frame.clone());
        Ok(Self { bag, transforms: found.transforms, notes, streams, infos: found.infos, world_frame, ambiguity })
    }

    /// Fails if there are more than `most`.
    pub fn streams(&self, kind: Kind, most: usize) -> Result<Vec<&Stream>> {
        let found = Vec::from_iter(self.streams.iter().filter(|stream| stream.kind == kind));
        ensure!(
            found.len() <= most,
            "{} has {} topics of one kind ({}), and at most {most} can be used; name the sensors' topics with --topics A,B",
            self.bag.name().display(),
            found.len(),
            Vec::from_iter(found.iter().map(|stream| stream.topic.as_str())).join(", ")
        );
        Ok(found)
    }

    pub fn stream(&self, kind: Kind) -> Result<Option<&Stream>> {
        Ok(self.streams(kind, 1)?.pop())
    }

    pub fn count(&self, kind: Kind) -> usize {
        self.streams.iter().filter(|stream| stream.kind == kind).count()
    }

    /// Whether its cameras are for the visual-inertial estimator.
    pub fn is_rig(&self) -> bool {
        let cameras = self.count(Kind::Camera);
        self.count(Kind::Depth) == 0 && (cameras > 1 || cameras == 1 && self.count(Kind::Imu) > 0)
    }

    /// The calibration beside a camera's topic, or else the only one in its frame.
    pub fn info(&self, stream: &Stream) -> Result<&CameraInfo> {
        let usual = info_topic_of(&stream.topic);
        let alike = Vec::from_iter(self.infos.values().filter(|info| info.header.frame_id == stream.frame));
        self.infos.get(&usual).or(alike.first().copied().filter(|_| alike.len() == 1)).with_context(|| {
            format!("{} has no calibration for {}; record {usual} too", self.bag.name().display(), stream.topic)
        })
    }

    /// For each of one stream's frames, the other's that belongs to it.
    pub fn paired(&self, leading: &Stream, other: &Stream, notes: &mut Vec<String>) -> Result<Vec<Option<Stored>>> {
        let places = pair_times(&leading.times_s(), &other.times_s());
        let (name, missing) = (self.bag.name().display(), places.iter().filter(|place| place.is_none()).count());
        let (own, others) = (&leading.topic, &other.topic);
        ensure!(
            missing < places.len(),
            "{name}: no stamps of {own} and {others} are within 20 ms; leave one out with --topics, or use `noctule-robot replay`, which allows for the motion between them"
        );
        notes.extend(
            (missing > 0).then(|| format!("{name}: {others} has nothing for {missing} of the {} frames", places.len())),
        );
        Ok(places.into_iter().map(|place| Some(self.stored(other.frames[place?].1))).collect())
    }

    pub fn stored(&self, entry: Entry) -> Stored {
        Stored::Message(self.bag.clone(), entry)
    }

    /// From a sensor's frame to the world at each of these times, where TF has that; at least at one.
    pub fn poses(&self, frame: &str, times_s: &[f64]) -> Result<Vec<Option<Pose>>> {
        if let Some(ambiguity) = &self.ambiguity {
            bail!("{}: {ambiguity}", self.bag.name().display());
        }
        let find = || {
            let world = self.world_frame.as_deref().map_or_else(|| self.transforms.root_of(frame), Ok)?;
            // A sensor that stands still must be asked for, or a bag without its odometry would make a smear.
            let is_still = self.world_frame.is_none()
                && self.transforms.latest(frame, world).is_ok_and(|(time_s, _)| time_s.is_infinite());
            ensure!(!is_still, "nothing in TF or odometry moves `{frame}`; record /tf and /tf_static");
            let poses = Vec::from_iter(times_s.iter().map(|&time_s| self.transforms.at(time_s, frame, world).ok()));
            if poses.iter().all(Option::is_none) {
                self.transforms.at(times_s[0], frame, world)?;
            }
            Ok(poses)
        };
        let cure = "give --world-frame NAME, --poses FILE or --poses slam";
        find().map_err(|error| anyhow::anyhow!("{} has no poses: {error:#}; or {cure}", self.bag.name().display()))
    }

    /// For an error about what is missing.
    pub fn contents(&self) -> String {
        let topics = self.bag.topics().iter().take(30).map(|topic| format!("{} ({})", topic.name, topic.type_name));
        format!("its topics are [{}]", Vec::from_iter(topics).join(", "))
    }
}

impl Stream {
    pub fn times_s(&self) -> Vec<f64> {
        self.frames.iter().map(|(time_s, _)| *time_s).collect()
    }

    fn put_in_order(&mut self) {
        fn order<T>(readings: &mut Vec<T>, time_s: impl Fn(&T) -> f64) {
            readings.sort_by(|a, b| time_s(a).total_cmp(&time_s(b)));
            readings.dedup_by(|a, b| time_s(a) == time_s(b));
        }
        order(&mut self.frames, |(time_s, _)| *time_s);
        order(&mut self.samples, |sample| sample.time_s);
        order(&mut self.fixes, |(time_s, _)| *time_s);
    }
}

impl Findings<'_> {
    fn add(&mut self, topic: &Topic, entry: Entry, bytes: &[u8]) -> Result<bool> {
        let results = match topic.type_name.as_str() {
            TfMessage::TYPE => {
                let (links, is_static) = (TfMessage::decode(bytes)?.transforms, topic.name.ends_with("tf_static"));
                links.iter().map(|link| self.transforms.add(link, is_static)).collect()
            }
            Odometry::TYPE => {
                let Odometry { header, child_frame_id, pose, .. } = Odometry::decode(bytes)?;
                let (time_s, frames) = (header.time_s(), [child_frame_id, header.frame_id]);
                let route = self.odometry.entry(topic.name.clone()).or_insert(Route { frames, poses: Vec::new() });
                vec![pose.pose().map(|pose| route.poses.push((time_s, pose)))]
            }
            CameraInfo::TYPE if !self.infos.contains_key(&topic.name) => {
                self.infos.insert(topic.name.clone(), CameraInfo::decode(bytes)?);
                return Ok(false);
            }
            _ => return self.add_reading(topic, entry, bytes),
        };
        self.poses += results.len();
        ensure!(self.poses <= MOST_POSES, "TF and odometry have over {MOST_POSES} poses; split the bag");
        if let Some(error) = results.into_iter().find_map(Result::err) {
            self.first_bad_pose.get_or_insert_with(|| format!("on {}: {error:#}", topic.name));
        }
        Ok(false)
    }

    /// Odometry that was asked for replaces TF's motion. Any other moves only what TF does not.
    fn apply_odometry(&mut self) -> Result<()> {
        let is_any_chosen = self.odometry.keys().any(|topic| self.chosen.contains(topic));
        let is_used = |(topic, Route { frames: [child, parent], .. }): &(&String, &Route)| match is_any_chosen {
            true => self.chosen.contains(topic),
            false => !child.is_empty() && !parent.is_empty() && !self.transforms.moves(child),
        };
        let mut topics_by_frame = BTreeMap::new();
        for (topic, Route { frames: [child, parent], poses }) in Vec::from_iter(self.odometry.iter().filter(is_used)) {
            if let Some(other) = topics_by_frame.insert(self.transforms.carrier_of(child).to_owned(), topic) {
                bail!(
                    "{other} and {topic} both move `{child}`; name one of them, and the sensors' topics, with --topics"
                );
            }
            self.transforms.replace_motion((child, parent), poses).with_context(|| topic.clone())?;
        }
        Ok(())
    }

    fn add_reading(&mut self, topic: &Topic, entry: Entry, bytes: &[u8]) -> Result<bool> {
        let Some(kind) = kind_of(topic).filter(|_| self.chosen.is_empty() || self.chosen.contains(&topic.name)) else {
            return Ok(false);
        };
        // Every sensor's message begins with a header.
        let header = Header::decode(bytes)?;
        if !self.streams.contains_key(&topic.name) {
            let picture = Picture::decode(&topic.type_name, bytes).transpose()?;
            // Grey cameras use mono16 too.
            let is_grey = matches!(&picture, Some(Picture::Raw(image)) if image.encoding == "mono16")
                && !topic.name.contains("depth");
            let depth_units_per_m = picture.and_then(|picture| picture.depth_units_per_m()).filter(|_| !is_grey);
            let (kind, (frames, samples, fixes)) =
                (depth_units_per_m.map_or(kind, |_| Kind::Depth), Default::default());
            let (topic, frame) = (topic.name.clone(), header.frame_id.clone());
            self.streams
                .insert(topic.clone(), Stream { topic, kind, frame, depth_units_per_m, frames, samples, fixes });
        }
        let Some(stream) = self.streams.get_mut(&topic.name) else { return Ok(false) };
        match stream.kind {
            Kind::Imu => stream.samples.push(Imu::decode(bytes)?.sample()),
            Kind::Receiver => stream.fixes.extend(NavSatFix::decode(bytes)?.fix().map(|fix| (header.time_s(), fix))),
            _ => stream.frames.push((header.time_s(), entry)),
        }
        Ok(true)
    }
}

/// An image is a camera's until its encoding is known.
fn kind_of(topic: &Topic) -> Option<Kind> {
    match topic.type_name.as_str() {
        Image::TYPE | CompressedImage::TYPE => Some(Kind::Camera),
        PointCloud2::TYPE => Some(Kind::Scan),
        Imu::TYPE => Some(Kind::Imu),
        NavSatFix::TYPE => Some(Kind::Receiver),
        _ => None,
    }
}
