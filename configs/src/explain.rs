//! Turns a bad setting into advice.

/// Keys that are out of range, each with its rule.
pub type Problems = Vec<(&'static str, &'static str)>;

/// Picks the rules that do not hold from triples of a verdict, a key and a rule.
pub fn broken_rules<const N: usize>(rules: [(bool, &'static str, &'static str); N]) -> Problems {
    rules.into_iter().filter(|rule| !rule.0).map(|(_, key, rule)| (key, rule)).collect()
}

/// The candidate that `word` is most likely a misspelling of, if any is near.
fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate))
        .filter(|(similarity, _)| *similarity > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Advice on an unknown word: the choice that was likely meant, or else all of them.
pub fn hint<'a>(word: &str, choices: impl Iterator<Item = &'a str> + Clone) -> String {
    match closest(word, choices.clone()) {
        Some(choice) => format!("did you mean `{choice}`?"),
        None => format!("choose from {}", choices.collect::<Vec<_>>().join(", ")),
    }
}

/// Serde's complaint about a key or an enum value that it does not know.
pub(crate) struct UnknownName<'a> {
    pub is_key: bool,
    pub given: &'a str,
    pub choices: Vec<&'a str>,
}

impl<'a> UnknownName<'a> {
    pub fn parse(message: &'a str) -> Option<Self> {
        let is_key = message.starts_with("unknown field");
        if !is_key && !message.starts_with("unknown variant") {
            return None;
        }
        let mut quoted = message.split('`').skip(1).step_by(2);
        Some(Self { is_key, given: quoted.next()?, choices: quoted.collect() })
    }

    pub fn advice(&self, namesake: Option<&str>) -> String {
        let hint = hint(self.given, self.choices.iter().copied());
        match (self.is_key, namesake) {
            (true, Some(key)) => format!("unknown key; did you mean `{key}`?"),
            (true, None) => format!("unknown key; {hint}"),
            (false, _) => format!("unknown value `{}`; {hint}", self.given),
        }
    }
}
