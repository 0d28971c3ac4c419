//! Bayesian fusion of top-3 labels: Ruan, Guo and Huang, J. Web Engineering 21(3), 2022.

use noctule_runtime::{Guess, Top3};

/// A label that one side lacks gets this share of that side's remaining probability.
const REMAINDER_SHARE: f32 = 0.8;
/// No probability falls below this, or a cell could never change its label.
const FLOOR: f32 = 0.001;

/// The belief after seeing both. Classes outside a side's three share what is left of it.
pub fn fuse(held: &Top3, seen: &Top3) -> Top3 {
    let probability_in =
        |side: &Top3, class: u8| side.guesses().find(|guess| guess.class == class).map(|guess| guess.probability);
    let remainder = |side: &Top3| (1.0 - side.guesses().map(|guess| guess.probability).sum::<f32>()).max(FLOOR);
    let take_share = |remainder: &mut f32| {
        let share = REMAINDER_SHARE * *remainder;
        *remainder -= share;
        share
    };
    let (mut held_rest, mut seen_rest) = (remainder(held), remainder(seen));

    let mut products = [None; 6];
    for (product, guess) in products.iter_mut().zip(held.guesses()) {
        let other = probability_in(seen, guess.class).unwrap_or_else(|| take_share(&mut seen_rest));
        *product = Some((guess.class, guess.probability * other));
    }
    for (product, guess) in
        products[3..].iter_mut().zip(seen.guesses().filter(|guess| probability_in(held, guess.class).is_none()))
    {
        *product = Some((guess.class, guess.probability * take_share(&mut held_rest)));
    }
    let products = products.into_iter().flatten();
    let total = held_rest * seen_rest + products.clone().map(|(_, product)| product).sum::<f32>();
    Top3::from_guesses(products.map(|(class, product)| Guess { class, probability: (product / total).max(FLOOR) }))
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
    fn a_cell_that_was_certain_can_still_change_its_label() {
        let (old, new) = (top3(&[(0, 1.0), (1, 0.0)]), top3(&[(1, 0.9), (0, 0.1)]));
        let certain = (0..100).fold(old, |belief, _| fuse(&belief, &old));
        let after = |sightings| (0..sightings).fold(certain, |belief, _| fuse(&belief, &new)).best().class;
        assert_eq!((after(3), after(4)), (0, 1));
    }
}
