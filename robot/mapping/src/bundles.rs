//! Groups a reading's rays by the cell that they end in.

use noctule_geometry::{Point3, Vector3};
use noctule_runtime::{Guess, IGNORE, Top3};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::grid::Key;
use crate::observation::{Color, Ending, Observation, Ray, Rays};

/// Further classes in one cell have no say.
const MOST_CLASSES: usize = 6;
/// This does not follow the number of threads, so that no rounding does.
const SHARES: usize = 4;

#[derive(Clone)]
pub struct Bundle {
    pub key: Key,
    pub ending: Ending,
    pub rays: u32,
    first_end: Point3<f32>,
    /// Offsets from the first end stay small, so their sum keeps its precision.
    offset_sum: Vector3<f32>,
    /// Red, green, blue, and how many rays had a colour.
    color_sum: [u64; 4],
    votes: [Vote; MOST_CLASSES],
}

#[derive(Clone, Copy)]
struct Vote {
    class: u8,
    rays: u32,
    /// The first point or pixel of the class.
    index: u32,
}

#[derive(Default)]
pub struct Bundles {
    /// In the order of their first rays.
    pub list: Vec<Bundle>,
    pub skipped: usize,
    places: FxHashMap<(Key, Ending), usize>,
}

impl Bundles {
    pub fn of(rays: &Rays) -> Self {
        let count = rays.count();
        let group = |indices| {
            let (mut bundles, mut place) = (Self::default(), 0);
            bundles.skipped = rays.for_each(indices, |ray| {
                // Neighbouring rays mostly end in one cell.
                if bundles.list.get(place).is_none_or(|bundle| (bundle.key, bundle.ending) != (ray.key, ray.ending)) {
                    place = bundles.place(ray.key, ray.ending, ray.end);
                }
                bundles.list[place].add(&ray, rays.observation);
            });
            bundles
        };
        let shares: Vec<Self> = (0..SHARES)
            .into_par_iter()
            .map(|share| group(count * share / SHARES..count * (share + 1) / SHARES))
            .collect();
        shares.into_iter().reduce(Self::merge).unwrap_or_default()
    }

    fn place(&mut self, key: Key, ending: Ending, first_end: Point3<f32>) -> usize {
        *self.places.entry((key, ending)).or_insert_with(|| {
            let votes = [Vote { class: IGNORE, rays: 0, index: 0 }; MOST_CLASSES];
            self.list.push(Bundle {
                key,
                ending,
                rays: 0,
                first_end,
                offset_sum: Vector3::zeros(),
                color_sum: [0; 4],
                votes,
            });
            self.list.len() - 1
        })
    }

    fn merge(mut self, other: Self) -> Self {
        for bundle in other.list {
            let place = self.place(bundle.key, bundle.ending, bundle.first_end);
            let own = &mut self.list[place];
            own.rays += bundle.rays;
            own.offset_sum += bundle.offset_sum + (bundle.first_end - own.first_end) * bundle.rays as f32;
            own.color_sum.iter_mut().zip(bundle.color_sum).for_each(|(own, sum)| *own += sum);
            bundle.votes.into_iter().for_each(|vote| own.vote(vote));
        }
        self.skipped += other.skipped;
        self
    }
}

impl Bundle {
    #[inline(always)]
    fn add(&mut self, ray: &Ray, observation: &Observation) {
        self.rays += 1;
        self.offset_sum += ray.end - self.first_end;
        if let Some([red, green, blue]) = observation.color(ray.index) {
            self.color_sum.iter_mut().zip([red, green, blue, 1]).for_each(|(sum, part)| *sum += u64::from(part));
        }
        self.vote(Vote { class: observation.class(ray.index), rays: 1, index: ray.index as u32 });
    }

    #[inline(always)]
    fn vote(&mut self, vote: Vote) {
        if vote.class != IGNORE
            && let Some(held) = self.votes.iter_mut().find(|held| held.class == vote.class || held.class == IGNORE)
        {
            *held = if held.class == IGNORE { vote } else { Vote { rays: held.rays + vote.rays, ..*held } };
        }
    }

    /// In the world frame.
    pub fn mean_end(&self) -> Point3<f32> {
        self.first_end + self.offset_sum / self.rays as f32
    }

    /// A ray's end with its key; rounding could take the mean out of the cell.
    pub fn end_with_key(&self, rays: &Rays) -> (Point3<f32>, Key) {
        (Some(self.mean_end()).filter(|mean| rays.grid.key(mean) == Some(self.key)).unwrap_or(self.first_end), self.key)
    }

    pub fn color(&self) -> Option<Color> {
        let [red, green, blue, count] = self.color_sum;
        (count > 0).then(|| [red, green, blue].map(|sum| ((sum + count / 2) / count) as u8))
    }

    /// The mean of the rays' beliefs, each class's first ray standing for the others.
    ///
    /// The rays show the same few pixels, so multiplying their beliefs would count one opinion many times.
    pub fn belief(&self, observation: &Observation) -> Option<Top3> {
        let labelled: u32 = self.votes.iter().map(|vote| vote.rays).sum();
        let (mut means, mut count) = ([Guess { class: IGNORE, probability: 0.0 }; 3 * MOST_CLASSES], 0);
        for vote in self.votes.iter().filter(|vote| vote.class != IGNORE) {
            for guess in observation.belief(vote.index as usize)?.guesses() {
                let place = means[..count].iter().position(|mean| mean.class == guess.class).unwrap_or(count);
                count = count.max(place + 1);
                means[place].class = guess.class;
                means[place].probability += guess.probability * (vote.rays as f32 / labelled as f32);
            }
        }
        (count > 0).then(|| Top3::from_guesses(means[..count].iter().copied()))
    }
}
