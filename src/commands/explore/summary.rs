//! Many explorations, or searches for an area, as a few figures.

use noctule_experiments::statistics::Sample;
use noctule_sim::{Findings, Task, Verdict};
use serde_json::{Value, json};

use crate::commands::quantile;
use crate::console::Outcome;
use crate::trials::{MOST_LISTED_FAILURES, success};

/// A JSON field, a name for people, a factor and a unit to show it with, and where the figure comes from.
type Measure = (&'static str, &'static str, f64, &'static str, fn(&Findings) -> Option<f64>);
const MEASURES: [Measure; 5] = [
    ("coverage", "coverage", 100.0, "%", |trial| trial.coverage),
    ("false_free", "false free", 100.0, "%", |trial| trial.false_free),
    ("time_s", "time", 1.0, "s", |trial| Some(trial.time_s)),
    ("sure_s", "sure after", 1.0, "s", |trial| trial.sure_s),
    ("length_m", "length", 1.0, "m", |trial| Some(trial.length_m)),
];

/// Each trial comes with its wall time in seconds. Means are over all trials that have the figure.
pub fn of(trials: &[(u64, (Findings, f64))], task: Task) -> Outcome {
    let all = || trials.iter().map(|(_, (findings, _))| findings);
    let (mut lines, mut fields) = success(all().filter(|trial| trial.is_success).count(), trials.len());
    let endings =
        [("collision_rate", "collisions", Verdict::Collided), ("false_signal_rate", "false", Verdict::FalseSignal)];
    for (field, name, verdict) in endings {
        let count = all().filter(|trial| trial.verdict == verdict).count();
        fields[field] = json!(count as f64 / trials.len() as f64);
        match verdict {
            Verdict::Collided => lines.push(format!("{name:11}{count}")),
            _ => lines.extend((task == Task::Reach).then(|| format!("{name:11}{count} signals of arrival"))),
        }
    }
    for (field, name, factor, unit, measure) in MEASURES {
        let sample = Sample::of(&Vec::from_iter(all().filter_map(measure)));
        let (mean, reach) = (sample.mean, sample.reach());
        (fields[field], fields["intervals"][field]) = (json!(mean), json!([mean - reach, mean + reach]));
        let interval = if reach.is_finite() { format!(" ± {:.1}", factor * reach) } else { String::new() };
        lines.extend(mean.is_finite().then(|| format!("{name:11}{:.1}{interval} {unit}", factor * mean)));
    }
    let mut updates_ms = Vec::from_iter(all().flat_map(|trial| trial.update_ms.iter().copied()));
    let mut walls_s = Vec::from_iter(trials.iter().map(|(_, (_, wall_s))| *wall_s));
    let ([median_ms, p99_ms], [wall_s, longest_s]) = (
        [0.5, 0.99].map(|share| quantile(&mut updates_ms, share)),
        [0.5, 1.0].map(|share| quantile(&mut walls_s, share)),
    );
    lines.push(format!("{:11}{median_ms:.1} ms, 99 % under {p99_ms:.1} ms", "map update"));
    lines.push(format!("{:11}{wall_s:.0} s a trial, at most {longest_s:.0} s", "wall time"));
    (fields["update_ms"], fields["update_p99_ms"], fields["wall_s"]) = (json!(median_ms), json!(p99_ms), json!(wall_s));
    let failures = trials.iter().filter(|(_, (trial, _))| !trial.is_success).take(MOST_LISTED_FAILURES);
    lines.extend(failures.map(|(seed, (trial, _))| {
        let covered = trial.coverage.map_or(String::new(), |share| format!(", with {:.1} % covered", 100.0 * share));
        format!("seed {seed}: {} after {:.1} s{covered}", describe(trial), trial.time_s)
    }));
    fields["runs"] = trials.iter().map(row).collect();
    Outcome::new(lines.join("\n"), fields)
}

fn row((seed, (trial, wall_s)): &(u64, (Findings, f64))) -> Value {
    let mut row = json!({"seed": seed, "success": trial.is_success, "ending": describe(trial), "target": trial.target, "wall_s": wall_s});
    MEASURES.iter().for_each(|(field, .., measure)| row[field] = json!(measure(trial)));
    row
}

fn describe(trial: &Findings) -> &'static str {
    match trial.verdict {
        Verdict::Arrived => "arrived",
        Verdict::FalseSignal => "signalled in the wrong place",
        Verdict::Explored => "finished",
        Verdict::Collided => "collided",
        _ if trial.is_blind => "stopped for lack of features",
        _ if trial.target.is_some() && trial.sure_s.is_none() => "found no match",
        _ => "ran out of time",
    }
}
