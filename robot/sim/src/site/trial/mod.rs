//! Trials of our own explorer. It is given senses and gives actions, as any agent is, and never sees the truth.

mod config;
mod picture;
pub(super) mod survey;

use anyhow::Result;
pub use config::ExplorationConfig;
use noctule_geometry::{Point3, Pose, Ranges};
use noctule_mapping::Contents;
use noctule_robot::{Activity, Explorer, Memory};
use survey::Survey;

use super::{Action, Senses, Task, Tour, Verdict, Visit};

/// An explorer on a visit.
pub struct Expedition<'a> {
    config: &'a ExplorationConfig,
    visit: Visit,
    explorer: Explorer,
    survey: Option<Survey>,
    verdict: Option<Verdict>,
    /// True positions, one for each picture.
    path: Vec<Point3<f32>>,
    /// For each submap, the motion from its frame to the true world's, as it was when the submap began.
    anchors: Vec<Option<Pose>>,
    update_ms: Vec<f64>,
    sure_s: Option<f64>,
    is_blind: bool,
}

/// How a trial went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Findings {
    /// Whether it signalled inside the target, or explored enough without a collision.
    pub is_success: bool,
    /// How it ended.
    pub verdict: Verdict,
    /// Whether it stood still at the end, for lack of features.
    pub is_blind: bool,
    /// The area to reach.
    pub target: Option<String>,
    /// Of an exploration: the share of the reachable space that is inside the map's free spheres.
    pub coverage: Option<f64>,
    /// Of an exploration: the share of the map's free space that is truly inside a solid or outside the site.
    pub false_free: Option<f64>,
    /// Simulated.
    pub time_s: f64,
    /// When it was first sure where it was in the earlier map.
    pub sure_s: Option<f64>,
    /// Of the true path.
    pub length_m: f64,
    /// How long each update of the map took.
    pub update_ms: Vec<f64>,
}

impl ExplorationConfig {
    /// Plays a seed's tour to a new explorer, and returns what that keeps of it. An error of `on_picture` ends it.
    pub fn learn_tour(&self, seed: u64, mut on_picture: impl FnMut() -> Result<()>) -> Result<Memory> {
        let mut explorer = Explorer::new(&self.explorer, self.site.camera())?;
        let mut tour = Tour::new(&self.site, seed);
        for senses in &mut tour {
            self.show(&senses, &mut explorer)?;
            senses.areas.iter().for_each(|area| explorer.label(area));
            on_picture()?;
        }
        anyhow::ensure!(
            tour.is_complete(),
            "seed {seed}: the guide could not finish the tour; make the world's robot smaller or nimbler"
        );
        Ok(explorer.memory())
    }

    fn show(&self, senses: &Senses, explorer: &mut Explorer) -> Result<Option<std::time::Duration>> {
        let ranges = senses.ranges.as_ref().map(|ranges| match ranges {
            Ranges::Depth(_) => (ranges, self.site.camera().camera_to_body),
            Ranges::Points(_) => (ranges, Pose::identity()),
        });
        explorer.sense(senses.time_s, senses.odometry, &senses.image, ranges)
    }
}

impl<'a> Expedition<'a> {
    /// To reach an area it needs the memory of an earlier visit.
    pub fn new(config: &'a ExplorationConfig, seed: u64, earlier: Option<&Memory>) -> Result<Self> {
        let visit = Visit::reset(&config.site, seed, config.task(), config.trial.time_limit_s);
        let mut explorer = Explorer::new(&config.explorer, config.site.camera())?;
        if let Some(target) = visit.target() {
            explorer.seek(
                anyhow::Context::context(earlier, "reaching an area needs the map of an earlier visit")?,
                target,
            )?;
        }
        let survey = (config.task() == Task::Explore).then(|| Survey::new(&visit));
        Ok(Self {
            config,
            visit,
            explorer,
            survey,
            verdict: None,
            path: Vec::new(),
            anchors: Vec::new(),
            update_ms: Vec::new(),
            sure_s: None,
            is_blind: false,
        })
    }

    /// Goes on to the verdict. `watch` is called after each picture, and an error of it ends the trial.
    pub fn finish(&mut self, mut watch: impl FnMut(&Self, &Senses) -> Result<()>) -> Result<Findings> {
        loop {
            if let Some(verdict) = self.verdict {
                return Ok(self.findings(verdict));
            }
            let senses = self.visit.sense();
            let action = self.think(&senses)?;
            watch(self, &senses)?;
            self.verdict = self.visit.step(&action);
        }
    }

    /// The robot.
    pub fn explorer(&self) -> &Explorer {
        &self.explorer
    }

    /// The truth.
    pub fn visit(&self) -> &Visit {
        &self.visit
    }

    fn think(&mut self, senses: &Senses) -> Result<Action> {
        self.update_ms.extend(self.config.show(senses, &mut self.explorer)?.map(|took| 1e3 * took.as_secs_f64()));
        let (truth, believed) = (self.visit.true_pose(), self.explorer.pose().unwrap_or_default());
        let begun = &self.explorer.mapper().poses()[self.anchors.len()..];
        self.anchors.extend(begun.iter().map(|pose| Some(truth * believed.inv_mul(&(*pose)?))));
        self.path.push(truth.translation.vector.cast().into());
        let is_sure = self.explorer.whereabouts().first().is_some_and(|best| best.is_sure);
        self.sure_s = self.sure_s.or(is_sure.then_some(senses.time_s));

        let steering = self.explorer.steer();
        self.is_blind = steering.activity == Activity::Blind;
        let done = if self.config.task() == Task::Reach { Activity::Arrived } else { Activity::Finished };
        Ok(Action {
            signals: steering.activity == done,
            ..Action::moving(steering.velocity_m_per_s, steering.yaw_rate_rad_per_s)
        })
    }

    /// Each submap where it truly began. Drift within a submap thus counts against the map, and drift between them not.
    fn true_map(&self) -> Contents {
        self.explorer.mapper().map().contents().moved(&self.anchors)
    }

    fn findings(&self, verdict: Verdict) -> Findings {
        let map = self.true_map();
        let covered = self.survey.as_ref().map(|survey| survey.covered(&map));
        let coverage = covered
            .map(|cells| cells.iter().filter(|is_covered| **is_covered).count() as f64 / cells.len().max(1) as f64);
        let has_explored =
            coverage.is_some_and(|share| share >= self.config.trial.coverage) && verdict != Verdict::Collided;
        Findings {
            is_success: has_explored || verdict == Verdict::Arrived,
            verdict,
            target: self.visit.target().map(str::to_owned),
            coverage,
            false_free: coverage.map(|_| survey::false_share(&self.visit, &map)),
            time_s: self.visit.time_s(),
            sure_s: self.sure_s,
            is_blind: self.is_blind,
            length_m: self.path.windows(2).map(|leg| f64::from((leg[1] - leg[0]).norm())).sum(),
            update_ms: self.update_ms.clone(),
        }
    }
}
