//! Where the robot is in an earlier map, and the way from there to an area of it.

use anyhow::{Context, Result};
use noctule_configs::hint;
use noctule_geometry::{Point3, Pose, Sphere, SphereIndex};
use noctule_localization::{Places, Sight};
use noctule_mapping::{Contents, Hypothesis, MapMatcher, SphereMap};
use noctule_planning::SphereGraph;

use super::config::{ExplorerConfig, Method};
use super::outlook::Situation;

/// It has arrived within this distance of the area's heart, or half way from there to the area's edge.
const ARRIVAL_M: f32 = 1.5;
/// Recognitions that put the robot this near to each other agree, and this many in a row are believed.
const AGREEMENT: (f64, usize) = (1.5, 3);
const RECOGNITION_EVERY_M: f32 = 0.8;

/// What a robot keeps of one visit for the next.
#[derive(Clone)]
pub struct Memory {
    pub(super) map: SphereMap,
    pub(super) views: Option<Views>,
}

/// For the appearance-only baseline.
#[derive(Clone)]
pub struct Views {
    pub places: Places,
    /// For each, its submap and the motion from the body to that submap's frame.
    pub poses: Vec<(usize, Pose)>,
}

pub struct Recall {
    /// Laid out around the area.
    pub earlier: Contents,
    /// The likeliest first.
    pub whereabouts: Vec<Hypothesis>,
    finder: Finder,
    goal: Sphere,
    /// Of the earlier map's graph.
    spheres: Vec<Sphere>,
    /// In the world frame: places on earlier routes that proved to be shut.
    barriers: Vec<Point3<f32>>,
    searched_at_m: f32,
    /// Once it has been sure, it goes on while one place stays likelier than all others together.
    is_committed: bool,
}

enum Finder {
    Geometry(Box<MapMatcher>),
    /// Each view's pose in the earlier map, and the latest placements.
    Appearance(Box<Places>, Vec<Option<Pose>>, Vec<Pose>),
}

impl Memory {
    /// The sphere map, which can be saved.
    pub fn map(&self) -> &SphereMap {
        &self.map
    }
}

impl From<SphereMap> for Memory {
    fn from(map: SphereMap) -> Self {
        Self { map, views: None }
    }
}

impl Recall {
    pub fn new(Memory { map, views }: &Memory, area: &str, config: &ExplorerConfig) -> Result<Self> {
        let (submap, heart, margin_m) = map.heart_of(area).with_context(|| match map.areas() {
            [] => "the earlier map has no named areas; use the map of a tour".to_owned(),
            names => format!("the earlier map has no area `{area}`; {}", hint(area, names.iter().map(String::as_str))),
        })?;
        let poses = map.poses_around(submap);
        let earlier = map.contents().moved(&poses);
        let finder = if config.matching.method == Method::Geometry {
            Finder::Geometry(MapMatcher::new(&earlier, config.matching.overlap).into())
        } else {
            let views = views.as_ref().context("a saved map holds no pictures; set matching.method to \"geometry\"")?;
            let view_poses = views.poses.iter().map(|(submap, pose)| Some(poses[*submap]? * pose)).collect();
            Finder::Appearance(views.places.clone().into(), view_poses, Vec::new())
        };
        Ok(Self {
            spheres: SphereGraph::new(earlier.spheres(), &config.planner.safety(config.robot.radius_m))
                .spheres()
                .to_vec(),
            goal: Sphere { centre: heart, radius_m: ARRIVAL_M.min(margin_m / 2.0) },
            earlier,
            whereabouts: Vec::new(),
            finder,
            barriers: Vec::new(),
            searched_at_m: 0.0,
            is_committed: false,
        })
    }

    pub fn update(
        &mut self,
        map: &Contents,
        (image, sight): (&[u8], &Sight),
        travelled_m: f32,
        config: &ExplorerConfig,
    ) {
        let since_m = travelled_m - self.searched_at_m;
        match &mut self.finder {
            Finder::Geometry(matcher) if since_m >= config.matching.every_m => {
                matcher.update(map);
                self.whereabouts = matcher.hypotheses().to_vec();
            }
            Finder::Appearance(places, poses, latest) if since_m >= RECOGNITION_EVERY_M => {
                let found = places.recognise(image, sight).and_then(|(view, to_view)| Some(poses[view]? * to_view));
                if let Some(to_earlier) = found.map(|body_to_earlier| body_to_earlier * sight.body_to_world.inverse()) {
                    let robot = Point3::from(sight.body_to_world.translation.vector);
                    latest.retain(|other| (other * robot - to_earlier * robot).norm() < AGREEMENT.0);
                    latest.push(to_earlier);
                    if latest.len() >= AGREEMENT.1 {
                        self.whereabouts = vec![Hypothesis::certain(&to_earlier)];
                    }
                }
            }
            _ => return,
        }
        self.searched_at_m = travelled_m;
        self.is_committed =
            self.whereabouts.first().is_some_and(|best| best.is_sure || self.is_committed && best.probability > 0.5);
    }

    /// In the world frame, once the robot is sure where it is.
    pub fn goal(&self) -> Option<Sphere> {
        self.to_world().map(|to_world| Sphere { centre: to_world(self.goal.centre), ..self.goal })
    }

    /// Through what is free now, and what was free then and has not been seen since.
    pub fn route(&self, situation: &Situation) -> Option<Vec<Sphere>> {
        let (to_world, goal, config) = (self.to_world()?, self.goal()?, situation.config);
        let known = SphereIndex::new(2.0, situation.map.spheres());
        let obstacles = Vec::from_iter(situation.map.obstacles().chain(self.barriers.iter().copied()));
        let remembered = self.spheres.iter().filter_map(|sphere| {
            let centre =
                Some(to_world(sphere.centre)).filter(|centre| known.depth_m(*centre) < sphere.radius_m / 2.0)?;
            let nearest_m2 = obstacles
                .iter()
                .map(|point| (point - centre).norm_squared().to_bits())
                .min()
                .map_or(f32::MAX, f32::from_bits);
            Some(Sphere { centre, radius_m: sphere.radius_m.min(nearest_m2.sqrt()) })
        });
        let spheres = situation.map.spheres().chain(remembered).map(|sphere| situation.lowered(sphere));
        let open =
            spheres.filter(|sphere| self.barriers.iter().all(|barrier| (barrier - sphere.centre).xy().norm() > 0.7));
        let graph = SphereGraph::new(open, &config.planner.safety(config.robot.radius_m));
        let penalty = |sphere: &Sphere| {
            Some(-sphere.depth_m(&goal.centre))
                .filter(|gap_m| *gap_m < goal.radius_m / 2.0)
                .map(|gap_m| 3.0 * gap_m.max(0.0))
        };
        let mut route = graph.route_to_best(situation.here.position, penalty)?.spheres;
        route.push(situation.lowered(goal));
        Some(route)
    }

    pub fn bar(&mut self, place: Point3<f32>) {
        self.barriers.push(place);
    }

    /// For when no other way is left. Returns whether there were any.
    pub fn forget_barriers(&mut self) -> bool {
        !std::mem::take(&mut self.barriers).is_empty()
    }

    fn to_world(&self) -> Option<impl Fn(Point3<f32>) -> Point3<f32>> {
        let best = self.whereabouts.first().filter(|_| self.is_committed)?;
        Some(|point| best.to_present(point))
    }
}
