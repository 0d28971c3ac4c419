//! Bayesian fusion of top-3 labels: Ruan, Guo and Huang, J. Web Engineering 21(3), 2022.

use noctule_runtime::{Guess, Top3};

/// A label that one side lacks gets this share of that side's remaining probability.
const REMAINDER_SHARE: f32 = 0.8;
/// No probability falls below this, or a cell could never change its label.
const FLOOR: f32 = 0.001;

/// What a belief says of the classes outside its three.
#[derive(Clone, Copy, Debug)]
pub enum Remainder {
    /// The paper's guess for a network's output: the first that is asked for has most of what is left.
    Ranked,
    /// Out of this many classes in all, each has as much as any other. That is exact for a plain
    /// label, where the paper's guess would favour whichever class a cell saw first.
    Even(usize),
}

/// The belief after seeing both, by the paper's rule.
pub fn fuse(held: &Top3, seen: &Top3) -> Top3 {
    Remainder::Ranked.fuse(held, seen)
}

impl Remainder {
    pub fn fuse(self, held: &Top3, seen: &Top3) -> Top3 {
        let probability_in =
            |side: &Top3, class: u8| side.guesses().find(|guess| guess.class == class).map(|guess| guess.probability);
        let [mut held_rest, mut seen_rest] = [held, seen].map(|side| Rest {
            probability: (1.0 - side.guesses().map(|guess| guess.probability).sum::<f32>()).max(FLOOR),
            classes: if let Self::Even(classes) = self {
                Some(classes.saturating_sub(side.guesses().count()))
            } else {
                None
            },
        });

        let mut products = [None; 6];
        for (product, guess) in products.iter_mut().zip(held.guesses()) {
            let other = probability_in(seen, guess.class).unwrap_or_else(|| seen_rest.take_share());
            *product = Some((guess.class, guess.probability * other));
        }
        for (product, guess) in
            products[3..].iter_mut().zip(seen.guesses().filter(|guess| probability_in(held, guess.class).is_none()))
        {
            *product = Some((guess.class, guess.probability * held_rest.take_share()));
        }
        let products = products.into_iter().flatten();
        let unnamed = held_rest.probability * seen_rest.probability / held_rest.classes.unwrap_or(1).max(1) as f32;
        let total = (unnamed + products.clone().map(|(_, product)| product).sum::<f32>()).max(f32::MIN_POSITIVE);
        Top3::from_guesses(products.map(|(class, product)| Guess { class, probability: (product / total).max(FLOOR) }))
    }
}

/// The classes that one side has not named yet.
struct Rest {
    probability: f32,
    /// How many they are, if they share evenly.
    classes: Option<usize>,
}

impl Rest {
    fn take_share(&mut self) -> f32 {
        let share = self.classes.map_or(REMAINDER_SHARE, |classes| 1.0 / classes.max(1) as f32) * self.probability;
        (self.probability, self.classes) =
            (self.probability - share, self.classes.map(|classes| classes.saturating_sub(1)));
        share
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn top3(guesses: &[(u8, f32)]) -> Top3 {
        Top3::from_guesses(guesses.iter().map(|&(class, probability)| Guess { class, probability }))
    }

    #[test]
    fn worked_example_either_way_round() {
        let (a, b) = (top3(&[(0, 0.6), (1, 0.2), (2, 0.1)]), top3(&[(1, 0.5), (3, 0.3), (0, 0.1)]));
        for fused in [fuse(&a, &b), fuse(&b, &a)] {
            for (guess, (class, probability)) in fused.0.into_iter().zip([(1, 0.51975), (0, 0.31185), (3, 0.12474)]) {
                assert!(guess.class == class && (guess.probability - probability).abs() < 1e-5, "{fused:?}");
            }
        }
    }

    #[test]
    fn plain_labels_fuse_as_their_full_vectors_do() {
        let (labels, mut full) = ([4, 2, 7, 2], [1.0f32; 10]);
        for label in labels {
            (0..).zip(&mut full).for_each(|(class, product)| *product *= if class == label { 0.8 } else { 0.2 / 9.0 });
        }
        let fused = labels
            .map(|class| top3(&[(class, 0.8)]))
            .into_iter()
            .reduce(|held, seen| Remainder::Even(10).fuse(&held, &seen))
            .unwrap();
        assert_eq!(fused.best().class, 2);
        for guess in fused.guesses() {
            assert!(
                (guess.probability - full[usize::from(guess.class)] / full.iter().sum::<f32>()).abs() < 1e-4,
                "{fused:?}"
            );
        }
    }

    #[test]
    fn a_cell_that_was_certain_can_still_change_its_label() {
        let (old, new) = (top3(&[(0, 1.0), (1, 0.0)]), top3(&[(1, 0.9), (0, 0.1)]));
        let certain = (0..100).fold(old, |belief, _| fuse(&belief, &old));
        let after = |sightings| (0..sightings).fold(certain, |belief, _| fuse(&belief, &new)).best().class;
        assert_eq!((after(3), after(4)), (0, 1));
    }
}
