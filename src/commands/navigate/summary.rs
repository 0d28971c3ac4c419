//! Many trials as a few figures, with their 95 % intervals.

use noctule_experiments::statistics::Sample;
use noctule_sim::{Ending, Trial};
use serde_json::{Value, json};

use crate::commands::quantile;
use crate::console::Outcome;
use crate::trials::{MOST_LISTED_FAILURES, NORMAL_95, success};

/// A JSON field, a name and a unit for people, and where the figure comes from.
type Measure = (&'static str, &'static str, &'static str, fn(&Trial) -> f64);
const MEASURES: [Measure; 4] = [
    ("time_s", "time", "s", |trial| trial.time_s),
    ("length_m", "length", "m", |trial| trial.length_m),
    ("energy_j", "energy", "J", |trial| trial.energy_j),
    ("flight_s", "in the air", "s", |trial| trial.flight_s),
];

/// Means are over the trials that arrived, and planning times over all replans.
pub fn of(trials: &[(u64, Trial)], seconds: f64) -> Outcome {
    let arrived = Vec::from_iter(trials.iter().map(|(_, trial)| trial).filter(|trial| trial.ending == Ending::Arrived));
    let (mut lines, mut fields) = success(arrived.len(), trials.len());
    for (field, name, unit, measure) in MEASURES {
        let sample = Sample::of(&Vec::from_iter(arrived.iter().map(|trial| measure(trial))));
        let (mean, reach) = (sample.mean, sample.reach());
        (fields[field], fields["intervals"][field]) = (json!(mean), json!([mean - reach, mean + reach]));
        let (digits, interval) = (if unit == "J" { 0 } else { 2 }, |digits: usize| {
            if reach.is_finite() { format!(" ± {reach:.digits$}") } else { String::new() }
        });
        lines.extend(mean.is_finite().then(|| format!("{name:11}{mean:.digits$}{} {unit}", interval(digits))));
    }

    let replans = Vec::from_iter(trials.iter().flat_map(|(_, trial)| &trial.replans));
    fields["plan_ms"] = Value::Null;
    if !replans.is_empty() {
        let (mut times_ms, count) = (Vec::from_iter(replans.iter().map(|replan| replan.time_ms)), replans.len() as f64);
        // The median's interval runs between the ranks that a fair coin's count would.
        let spread = (NORMAL_95 / 2.0 / count.sqrt()).min(0.5);
        let [median, low, high, p99] =
            [0.5, 0.5 - spread, 0.5 + spread, 0.99].map(|share| quantile(&mut times_ms, share));
        let share = |part: usize| part as f64 / count;
        let (found, smoothed) = (
            replans.iter().filter(|replan| replan.has_succeeded).count(),
            replans.iter().filter(|replan| replan.is_smoothed).count(),
        );
        lines.push(format!(
            "{:11}{median:.2} ms ({low:.2} to {high:.2}), 99 % under {p99:.2} ms, over {count} replans",
            "planning"
        ));
        (fields["plan_ms"], fields["intervals"]["plan_ms"], fields["plan_p99_ms"]) =
            (json!(median), json!([low, high]), json!(p99));
        (fields["replans"], fields["failed_replans"], fields["smoothed_replans"]) =
            (json!(replans.len()), json!(1.0 - share(found)), json!(share(smoothed)));
        fields["route_ms"] = json!(quantile(&mut Vec::from_iter(replans.iter().map(|replan| replan.route_ms)), 0.5));
    }
    let speed_up = trials.iter().map(|(_, trial)| trial.time_s).sum::<f64>() / seconds;
    lines.push(format!("{:11}{speed_up:.1} times real time", "simulated"));
    let failures = trials.iter().filter(|(_, trial)| trial.ending != Ending::Arrived).take(MOST_LISTED_FAILURES);
    lines.extend(
        failures.map(|(seed, trial)| format!("seed {seed}: {} after {:.1} s", describe(trial.ending), trial.time_s)),
    );
    let mut notes = Vec::from_iter(trials.iter().flat_map(|(_, trial)| &trial.notes).map(|(_, note)| note));
    notes.sort();
    lines.extend(notes.chunk_by(|a, b| a == b).map(|same| format!("note, {} times: {}", same.len(), same[0])));
    (fields["real_time_factor"], fields["runs"]) = (json!(speed_up), trials.iter().map(row).collect());
    Outcome::new(lines.join("\n"), fields)
}

fn row((seed, trial): &(u64, Trial)) -> Value {
    let mut row = json!({
        "seed": seed, "success": trial.ending == Ending::Arrived, "ending": describe(trial.ending), "notes": trial.notes,
        "least_clearance_m": trial.least_clearance_m, "tracking_error_m": trial.tracking_error_m,
        "pose_error_m": trial.pose_error_m,
    });
    MEASURES.iter().for_each(|(field, _, _, measure)| row[field] = json!(measure(trial)));
    row
}

pub fn describe(ending: Ending) -> String {
    match ending {
        Ending::Arrived => "arrived".to_owned(),
        Ending::Collided => "collided".to_owned(),
        Ending::Elsewhere => "stopped short of the goal".to_owned(),
        Ending::GaveUp(halt) => format!("gave up, since {halt},"),
        Ending::Lost => "lost its own pose".to_owned(),
        _ => "ran out of time".to_owned(),
    }
}
