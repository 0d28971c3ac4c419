//! Questions such as `chair next to table in room 2`.

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::hint;

use super::{Layer, Node, Relation, SceneGraph};

const EXAMPLE: &str = "ask like `chair in room 2`, `monitor on desk` or `person at 12.5 s`";
const FILLERS: [&str; 12] = ["the", "a", "an", "all", "any", "find", "where", "is", "are", "that", "which", "every"];
const PLACES: [&str; 5] = ["building", "storey", "room", "corridor", "stairwell"];
const OTHER_NOUNS: [&str; 6] = ["wall", "floor", "ceiling", "stairs", "entity", "track"];
const SYNONYMS: [(&str, &str); 7] = [
    ("story", "storey"),
    ("level", "storey"),
    ("hallway", "corridor"),
    ("people", "person"),
    ("thing", "entity"),
    ("object", "entity"),
    ("staircase", "stairs"),
];
/// For tracks and constructions, which have no `next_to` edges.
const NEAR_M: f32 = 0.6;
const MOST_WORDS: usize = 100;
/// A track answers for a time only if it was seen this near to it.
const TIME_TOLERANCE_S: f64 = 1.0;

#[derive(Clone, Copy, PartialEq)]
enum Link {
    In,
    On,
    NextTo,
    With,
}

const LINKS: [(&str, Link); 10] = [
    ("in", Link::In),
    ("inside", Link::In),
    ("of", Link::In),
    ("on top of", Link::On),
    ("on", Link::On),
    ("next to", Link::NextTo),
    ("near", Link::NextTo),
    ("beside", Link::NextTo),
    ("by", Link::NextTo),
    ("with", Link::With),
];

struct Term {
    noun: String,
    number: Option<usize>,
    /// The earlier term that this one narrows down, and how.
    narrows: Option<(usize, Link)>,
}

impl SceneGraph {
    /// The nodes that a text asks for, such as `chair in room 2`, `room with sofa` or `person at 12 s`.
    ///
    /// A moving thing comes with its last position, or that at the time asked for. A word that is
    /// not one of the map's classes is an error.
    pub fn query(&self, text: &str) -> Result<Vec<Node>> {
        let mut nouns = Vec::from_iter(
            PLACES.into_iter().chain(OTHER_NOUNS).chain(self.classes.iter().map(String::as_str)).map(plain),
        );
        nouns.sort();
        nouns.dedup();
        let (terms, time_s) = parse(text, &nouns).with_context(|| format!("cannot understand `{text}`"))?;
        let nodes = Vec::from_iter(self.nodes.iter().filter_map(|node| node_at(node, time_s)));
        let mut matches = Vec::from_iter(terms.iter().map(|term| term.named_among(&nodes)));
        for (Term { noun, number, .. }, found) in
            terms.iter().zip(&matches).filter(|(term, _)| PLACES.contains(&term.noun.as_str()))
        {
            ensure!(
                number.is_none() || !found.is_empty(),
                "the map has no {noun} {}; ask for `{noun}` to list them",
                number.unwrap_or(0)
            );
        }
        for (place, term) in terms.iter().enumerate().rev() {
            if let Some((earlier, link)) = term.narrows {
                let others = std::mem::take(&mut matches[place]);
                matches[earlier].retain(|node| others.iter().any(|other| self.holds(node, link, other)));
            }
        }
        Ok(matches.swap_remove(0).into_iter().cloned().collect())
    }

    fn holds(&self, node: &Node, link: Link, other: &Node) -> bool {
        let has_edge =
            |from: &Node, relation, to: &Node| self.edges.contains(&super::Edge { from: from.id, relation, to: to.id });
        let is_in = |inner: &Node, outer: &Node| {
            let bounds_it = inner.layer == Layer::Constructions
                && inner.class != "floor"
                && has_edge(inner, Relation::Bounds, outer);
            bounds_it || self.places_of(inner).any(|place| place.id == outer.id)
        };
        match link {
            Link::In => is_in(node, other),
            Link::On => is_in(node, other) || has_edge(node, Relation::On, other),
            Link::With => is_in(other, node) || has_edge(other, Relation::On, node),
            Link::NextTo
                if [node, other].iter().any(|node| matches!(node.layer, Layer::Tracks | Layer::Constructions)) =>
            {
                let shares_a_place = node.parent == other.parent
                    || [(node, other), (other, node)]
                        .iter()
                        .any(|(thing, wall)| self.places_of(thing).take(1).any(|place| is_in(wall, place)));
                node.id != other.id && shares_a_place && node.gap_m(other) <= NEAR_M
            }
            Link::NextTo => has_edge(node, Relation::NextTo, other) || has_edge(other, Relation::NextTo, node),
        }
    }
}

/// A moving thing where it was at a time; `None` if it was not in sight.
fn node_at(node: &Node, time_s: Option<f64>) -> Option<Node> {
    let (Some(time_s), Layer::Tracks) = (time_s, node.layer) else { return Some(node.clone()) };
    let nearest = node.track.iter().min_by(|a, b| (a.time_s - time_s).abs().total_cmp(&(b.time_s - time_s).abs()))?;
    let (mut moved, shift) = (node.clone(), nearest.position - node.position);
    (moved.position, moved.parent) = (nearest.position, nearest.parent);
    (moved.bounds.min, moved.bounds.max) = (node.bounds.min + shift, node.bounds.max + shift);
    ((nearest.time_s - time_s).abs() <= TIME_TOLERANCE_S).then_some(moved)
}

impl Term {
    fn named_among<'a>(&self, nodes: &'a [Node]) -> Vec<&'a Node> {
        let of_class = |node: &Node| plain(&node.class) == self.noun;
        let is_meant = |node: &&Node| {
            of_class(node)
                || node.kind == Some(&self.noun)
                || matches!((self.noun.as_str(), node.layer), ("entity", Layer::Entities) | ("track", Layer::Tracks))
        };
        // A corridor has its number among the rooms, and yet `corridor 1` is the first corridor.
        let numbered = (1..)
            .zip(nodes.iter().filter(is_meant))
            .map(|(place, node)| (if of_class(node) { node.number } else { place }, node));
        numbered.filter(|(own, _)| self.number.is_none_or(|number| number == *own)).map(|(_, node)| node).collect()
    }
}

/// In lower case, with single spaces between its words.
fn plain(text: &str) -> String {
    let text = text.to_lowercase();
    let words = text.split(|character: char| character.is_whitespace() || "_,?!\"'#".contains(character));
    Vec::from_iter(words.map(|word| word.trim_end_matches('.')).filter(|word| !word.is_empty())).join(" ")
}

fn parse(text: &str, nouns: &[String]) -> Result<(Vec<Term>, Option<f64>)> {
    let text = plain(text);
    let words = Vec::from_iter(text.split_whitespace());
    ensure!(words.len() <= MOST_WORDS, "the limit is {MOST_WORDS} words");
    let (mut rest, mut terms, mut time_s, mut link) = (&words[..], Vec::<Term>::new(), None, None);
    while let [word, after @ ..] = rest {
        let expects_noun = terms.is_empty() || link.is_some();
        // The longest name wins, since a class may be called `chest of drawers`.
        let noun =
            (1..=rest.len()).rev().find_map(|length| Some((singular(&rest[..length].join(" "), nouns)?, length)));
        let next_link = LINKS.iter().find(|(phrase, _)| rest.starts_with(&Vec::from_iter(phrase.split(' '))));
        if let (true, Some((noun, length))) = (expects_noun, noun) {
            let number = rest.get(length).and_then(|word| word.parse().ok());
            let noun = if noun == "floor" && number.is_some() && link.is_some() { "storey".to_owned() } else { noun };
            let narrows = link.take().map(|link| (narrowed(&terms, link, &noun), link));
            terms.push(Term { noun, number, narrows });
            rest = &rest[length + usize::from(number.is_some())..];
        } else if let (false, Some((phrase, next))) = (expects_noun, next_link) {
            (link, rest) = (Some(*next), &rest[phrase.split(' ').count()..]);
        } else if let (false, "at", [time, after @ ..]) = (expects_noun, *word, after) {
            let time = time.trim_end_matches('s').parse().ok().filter(|time_s: &f64| time_s.is_finite());
            time_s = Some(time.with_context(|| format!("`at` needs a time in seconds; {EXAMPLE}"))?);
            rest = if let ["s" | "seconds", after @ ..] = after { after } else { after };
        } else if FILLERS.contains(word) {
            rest = after;
        } else if expects_noun {
            bail!("the map has no class `{word}`; {}", hint(word, nouns.iter().map(String::as_str)));
        } else {
            bail!("`{word}` is not one of in, on, next to, with and at; {EXAMPLE}");
        }
    }
    ensure!(!terms.is_empty() && link.is_none(), "it ends where a class or a place should come; {EXAMPLE}");
    Ok((terms, time_s))
}

/// A phrase belongs to the noun before it, with two exceptions. In `chair in room 2 next to table`
/// and in `chair next to wall in room 2`, both phrases are about the chair.
fn narrowed(terms: &[Term], link: Link, noun: &str) -> usize {
    let passed_over: &[&str] = if PLACES.contains(&noun) { &["wall", "floor", "ceiling"] } else { &PLACES };
    let meant = terms.iter().rposition(|term| link == Link::With || !passed_over.contains(&term.noun.as_str()));
    meant.unwrap_or(terms.len() - 1)
}

fn singular(phrase: &str, nouns: &[String]) -> Option<String> {
    let endings = [("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("ves", "f")];
    let forms = Vec::from_iter(
        endings.iter().filter_map(|(plural, ending)| Some(phrase.strip_suffix(plural)?.to_owned() + ending)),
    );
    let synonyms =
        SYNONYMS.iter().filter(|(word, _)| forms.iter().any(|form| form == word)).map(|(_, noun)| (*noun).to_owned());
    forms.iter().cloned().chain(synonyms).find(|form| nouns.contains(form))
}
