//! Shows the estimator at work: its tracks on the image, its path and uncertainty, and the satellites.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use image::{DynamicImage, RgbImage};
use noctule_data::{RigFrame, write_png};
use noctule_geometry::{PointCloud, Up};
use noctule_localization::{Estimate, Estimator};
use noctule_logging::{Event, Logger, Moment};

use crate::commands::slam::{KEPT_COLOR, MOST_REDRAWS, dot};

/// The frames that a track's tail reaches back.
const TAIL: usize = 8;

pub struct EstimateView {
    loggers: Vec<Box<dyn Logger>>,
    pictures: Option<PathBuf>,
    every: usize,
    tails: BTreeMap<u64, Vec<[f32; 2]>>,
    /// The latest part, and its positions so far.
    path: (usize, PointCloud),
}

impl EstimateView {
    pub fn new(loggers: Vec<Box<dyn Logger>>, pictures: Option<PathBuf>, frames: usize) -> Self {
        Self {
            loggers,
            pictures,
            every: frames.div_ceil(MOST_REDRAWS),
            tails: BTreeMap::new(),
            path: Default::default(),
        }
    }

    pub fn show(
        &mut self,
        (index, is_last): (usize, bool),
        frame: &RigFrame,
        estimate: Option<Estimate>,
        estimator: &Estimator,
    ) -> Result<()> {
        if self.loggers.is_empty() && self.pictures.is_none() {
            return Ok(());
        }
        let tails = estimator.tracks().iter().map(|track| {
            let earlier = self.tails.get(&track.id).map_or(&[][..], |tail| &tail[tail.len().saturating_sub(TAIL)..]);
            (track.id, [earlier, &[track.pixel]].concat())
        });
        self.tails = tails.collect();
        let image = || match frame {
            RigFrame::Images(left, _) => Some(DynamicImage::from(left.clone()).into_rgb8()),
            RigFrame::Tracks(_) => None,
        };
        if let Some(folder) = &self.pictures {
            let [width, height] = estimator.rig().cameras[0].size;
            let mut picture = image().unwrap_or_else(|| RgbImage::new(width as u32, height as u32));
            self.tails.values().flatten().for_each(|&pixel| dot(&mut picture, pixel, KEPT_COLOR));
            write_png(&folder.join(format!("{index:06}.png")), &picture)?;
        }
        let mut scalars = vec![("slam/matches", self.tails.len() as f64), ("slam/lost", f64::from(estimate.is_none()))];
        let (is_drawn, mut events) = (index.is_multiple_of(self.every) || is_last, Vec::new());
        events
            .extend(is_drawn.then(|| Event::Tracks { image: image(), tails: self.tails.values().cloned().collect() }));
        if let Some(estimate) = estimate {
            if self.path.0 != estimate.part {
                self.path = (estimate.part, Vec::new());
            }
            self.path.1.push(estimate.body_to_world.translation.vector.cast().into());
            scalars.push(("slam/deviation_m", estimate.covariance.fixed_view::<3, 3>(0, 0).trace().sqrt()));
            events.extend(is_drawn.then(|| self.world_events(&estimate, estimator)).into_iter().flatten());
        }
        events.push(Event::Scalars(scalars.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()));
        events.iter().try_for_each(|event| self.loggers.log(Moment::Frame(index as u64), event))
    }

    pub fn finish(&mut self) -> Result<()> {
        self.loggers.flush()
    }

    fn world_events(&self, estimate: &Estimate, estimator: &Estimator) -> [Event; 2] {
        let to_local = estimator.earth().map(|(.., to_local)| to_local).unwrap_or_default();
        let satellites = estimator
            .satellites()
            .iter()
            .map(|view| (view.satellite.to_string(), to_local.inverse_transform_vector(&view.direction), view.fits));
        [
            Event::Path {
                positions: self.path.1.clone(),
                up: if estimator.rig().imu.is_some() { Up::Z } else { Up::MinusY },
            },
            Event::Estimate {
                position: estimate.body_to_world.translation.vector.into(),
                covariance: estimate.covariance.fixed_view::<3, 3>(0, 0).into(),
                satellites: satellites.collect(),
            },
        ]
    }
}
