//! A bag of words whose words are learnt on the way: a descriptor that is like none so far becomes one.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::features::Features;
use crate::map::KeyframeId;
use crate::orb::Descriptor;

/// In bits.
const WORD_RADIUS: u32 = 48;
/// A word is found through any of the parts of its descriptor that is unchanged (Norouzi et al. 2012).
const PARTS: usize = 16;
const INDEXED_BITS: usize = 14;
/// In a place full of one pattern, no lookup reads more of a list.
const LONGEST_SEARCH: usize = 64;
const NONE: u32 = u32::MAX;

pub struct Vocabulary {
    words: Vec<Word>,
    /// For each part and each of its values, the latest word that has it.
    latest: Vec<u32>,
    /// Those that no keyframe has any more.
    unused: usize,
}

struct Word {
    descriptor: Descriptor,
    /// For each part, the word before it with the same value.
    earlier: [u32; PARTS],
    keyframes: Vec<KeyframeId>,
}

impl Default for Vocabulary {
    fn default() -> Self {
        Self { words: Vec::new(), latest: vec![NONE; PARTS << INDEXED_BITS], unused: 0 }
    }
}

fn slot(descriptor: &Descriptor, part: usize) -> usize {
    part << INDEXED_BITS | (descriptor.0[part / 4] >> (part % 4 * 16)) as usize & ((1 << INDEXED_BITS) - 1)
}

impl Vocabulary {
    pub fn add(&mut self, id: KeyframeId, features: &Features) {
        for feature in &features.list {
            match self.word_of(&feature.descriptor).map(|word| &mut self.words[word].keyframes) {
                Some(keyframes) if keyframes.last() == Some(&id) => {}
                Some(keyframes) => {
                    self.unused -= usize::from(keyframes.is_empty());
                    keyframes.push(id);
                }
                None => self.learn(feature.descriptor, vec![id]),
            }
        }
    }

    pub fn forget(&mut self, ids: &[KeyframeId]) {
        if ids.is_empty() {
            return;
        }
        self.words.iter_mut().for_each(|word| word.keyframes.retain(|id| !ids.contains(id)));
        self.unused = self.words.iter().filter(|word| word.keyframes.is_empty()).count();
        if 4 * self.unused > self.words.len() {
            let used = std::mem::take(self).words.into_iter().filter(|word| !word.keyframes.is_empty());
            used.for_each(|word| self.learn(word.descriptor, word.keyframes));
        }
    }

    /// For each of `count` keyframes that shares words with a frame, their sum. Rarer words weigh more.
    pub fn scores(&self, features: &Features, count: usize) -> BTreeMap<KeyframeId, f64> {
        let mut words = Vec::from_iter(features.list.iter().filter_map(|feature| self.word_of(&feature.descriptor)));
        words.sort_unstable();
        words.dedup();
        let mut scores = FxHashMap::default();
        for keyframes in words.into_iter().map(|word| &self.words[word].keyframes) {
            let rarity = (1.0 + count as f64 / keyframes.len() as f64).ln();
            keyframes.iter().for_each(|&id| *scores.entry(id).or_insert(0.0) += rarity);
        }
        scores.into_iter().collect()
    }

    pub fn memory_bytes(&self) -> usize {
        let lists = self.words.iter().map(|word| word.keyframes.capacity() * size_of::<KeyframeId>());
        lists.sum::<usize>() + size_of_val(&self.words[..]) + size_of_val(&self.latest[..])
    }

    fn learn(&mut self, descriptor: Descriptor, keyframes: Vec<KeyframeId>) {
        let earlier = std::array::from_fn(|part| {
            std::mem::replace(&mut self.latest[slot(&descriptor, part)], self.words.len() as u32)
        });
        self.words.push(Word { descriptor, earlier, keyframes });
    }

    fn word_of(&self, descriptor: &Descriptor) -> Option<usize> {
        let known = |word: u32| (word != NONE).then_some(word as usize);
        let candidates = (0..PARTS).flat_map(|part| {
            std::iter::successors(known(self.latest[slot(descriptor, part)]), move |&word| {
                known(self.words[word].earlier[part])
            })
            .take(LONGEST_SEARCH)
        });
        let (distance, word) =
            candidates.map(|word| (descriptor.distance(&self.words[word].descriptor), word)).min()?;
        (distance <= WORD_RADIUS).then_some(word)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::features::Feature;

    fn view(place: u64, flipped_bits: usize) -> Features {
        let mut random = [place, 1000 + place].map(ChaCha8Rng::seed_from_u64);
        let feature = |_| {
            let mut bits: [u64; 4] = random[0].random();
            (0..flipped_bits).for_each(|bit| bits[bit % 4] ^= 1 << random[1].random_range(0..64));
            Feature { descriptor: Descriptor(bits), ..Feature::default() }
        };
        Features::from_list((0..200).map(feature).collect(), [640, 480])
    }

    #[test]
    fn a_changed_view_finds_its_keyframe_also_after_others_are_forgotten() {
        let mut vocabulary = Vocabulary::default();
        (0..10).for_each(|place| vocabulary.add(KeyframeId(place), &view(place.into(), 0)));
        let before = vocabulary.scores(&view(7, 30), 10);
        assert!(before.keys().eq(&[KeyframeId(7)]) && before[&KeyframeId(7)] > 0.85 * 200.0 * 11f64.ln());
        vocabulary.forget(&[0, 1, 2, 8].map(KeyframeId));
        assert_eq!((vocabulary.words.len(), vocabulary.scores(&view(7, 30), 10)), (1200, before));
        assert!(vocabulary.scores(&view(8, 0), 10).is_empty());
    }
}
