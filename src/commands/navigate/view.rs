//! Logs a trial: the true world, what the robot knows of it, and what it plans.

use anyhow::Result;
use noctule_geometry::{Point3, PointCloud};
use noctule_logging::{Event, Logger, Moment};
use noctule_robot::Mode;
use noctule_sim::{Course, Run};

const TRUTH_VOXEL_M: f32 = 0.15;
/// The map has tens of thousands of cells, so it is drawn at every third reading only.
const READINGS_PER_MAP: u64 = 3;

pub struct TrialView<'a> {
    logger: &'a mut dyn Logger,
    readings: u64,
}

impl<'a> TrialView<'a> {
    pub fn new(logger: &'a mut dyn Logger, course: &Course) -> Result<Self> {
        let mut view = Self { logger, readings: 0 };
        view.log([points("truth", [110; 3], TRUTH_VOXEL_M / 6.0, course.obstacle_voxels(TRUTH_VOXEL_M))])?;
        Ok(view)
    }

    pub fn show(&mut self, run: &Run) -> Result<()> {
        let (navigator, path) = (&run.navigator, &run.trial().path);
        if self.readings.is_multiple_of(READINGS_PER_MAP) {
            let cells = |wanted: bool| {
                navigator
                    .map()
                    .obstacles()
                    .filter(|(_, is_predicted)| *is_predicted == wanted)
                    .map(|(centre, _)| centre)
                    .collect()
            };
            let radius_m = navigator.map().voxel_m() as f32 / 2.0;
            self.log([
                points("measured", [230, 110, 60], radius_m, cells(false)),
                points("predicted", [170, 110, 240], radius_m / 2.0, cells(true)),
            ])?;
        }
        let Some((now, mode)) = path.last() else { return Ok(()) };
        let curves = [
            ("robot/speed", now.velocity.norm().into()),
            ("robot/height", now.position.z.into()),
            ("robot/energy", run.trial().energy_j),
        ];
        self.log([
            points("robot", if *mode == Mode::Air { [60, 130, 255] } else { [0, 200, 90] }, 0.2, vec![now.position]),
            points("goal", [250, 190, 0], 0.2, navigator.goal().into_iter().collect()),
            line("route", [250, 190, 0], navigator.route().to_vec()),
            line("trajectory", [0, 220, 220], navigator.trajectory().copied().collect()),
            line("path", [255, 40, 40], path.iter().step_by(10).map(|(motion, _)| motion.position).collect()),
            Event::Scalars(curves.map(|(name, value)| (name.to_owned(), value)).into()),
        ])?;
        self.readings += 1;
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.logger.flush()
    }

    fn log<const N: usize>(&mut self, events: [Event; N]) -> Result<()> {
        events.iter().try_for_each(|event| self.logger.log(Moment::Reading(self.readings), event))
    }
}

pub fn points(name: &'static str, color: [u8; 3], radius_m: f32, positions: PointCloud) -> Event {
    Event::Navigation { name, color, radius_m: Some(radius_m), positions }
}

pub fn line(name: &'static str, color: [u8; 3], positions: Vec<Point3<f32>>) -> Event {
    Event::Navigation { name, color, radius_m: None, positions }
}
