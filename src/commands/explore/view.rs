//! Logs an expedition in the robot's own frame: its picture, its map, its plan, and where it may be in an earlier map.

use anyhow::Result;
use image::DynamicImage;
use noctule_geometry::{Point3, Sphere, Vector3};
use noctule_logging::{Event, Logger, Moment};
use noctule_robot::Explorer;
use noctule_sim::{Expedition, Senses};

use crate::commands::navigate::view::{line, points};
use crate::sphere_view::map_events;

const READINGS_PER_MAP: u64 = 10;
/// The earlier map floats this far above the present one, as the likeliest match lays it.
const EARLIER_ABOVE_M: f32 = 12.0;
const EARLIER_POINTS: usize = 10_000;

pub struct ExpeditionView<'a> {
    logger: &'a mut dyn Logger,
    readings: u64,
}

impl<'a> ExpeditionView<'a> {
    pub fn new(logger: &'a mut (dyn Logger + '_)) -> Self {
        Self { logger, readings: 0 }
    }

    pub fn show(&mut self, expedition: &Expedition, senses: &Senses) -> Result<()> {
        let (explorer, [path, route]) = (expedition.explorer(), expedition.explorer().plan());
        let here = Point3::from(explorer.pose().unwrap_or_default().translation.vector.cast());
        self.log([points("robot", [60, 130, 255], 0.25, vec![here]), line("trajectory", [0, 220, 220], path)])?;
        self.log([line("route", [250, 190, 0], route)])?;
        if self.readings.is_multiple_of(READINGS_PER_MAP) {
            self.log([Event::Features {
                image: DynamicImage::from(senses.image.clone()).into_rgb8(),
                groups: Vec::new(),
            }])?;
            self.log(map_events(explorer.mapper()).into_iter().chain(matches(explorer, here)))?;
        }
        self.readings += 1;
        Ok(())
    }

    pub fn finish(mut self, expedition: &Expedition) -> Result<()> {
        self.log(map_events(expedition.explorer().mapper()))?;
        self.logger.flush()
    }

    fn log(&mut self, events: impl IntoIterator<Item = Event>) -> Result<()> {
        events.into_iter().try_for_each(|event| self.logger.log(Moment::Reading(self.readings), &event))
    }
}

/// A line leads from the robot to each place where it may be. The likelier, the larger the ball there.
fn matches(explorer: &Explorer, here: Point3<f32>) -> Vec<Event> {
    let Some(earlier) = explorer.earlier_map() else { return Vec::new() };
    let best = explorer.whereabouts().first();
    let shown = |point| best.map_or(point, |best| best.to_present(point)) + Vector3::z() * EARLIER_ABOVE_M;
    let balls = Vec::from_iter(explorer.whereabouts().iter().map(|place| {
        let ball = Sphere { centre: shown(place.to_earlier(here)), radius_m: 0.2 + place.probability };
        (ball, if place.is_sure { [0, 220, 90] } else { [255, 80, 60] })
    }));
    let thinned = earlier.obstacles().step_by(earlier.obstacles().len() / EARLIER_POINTS + 1);
    vec![
        points("earlier", [230, 200, 60], 0.04, thinned.map(shown).collect()),
        Event::Spheres { name: "matches", lines: balls.iter().map(|(ball, _)| [here, ball.centre]).collect(), balls },
        Event::Scalars(vec![("match/probability".to_owned(), best.map_or(0.0, |best| best.probability.into()))]),
    ]
}
