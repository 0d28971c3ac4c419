//! What the robot counts, and what it complains of.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use noctule_data::ros::{DiagnosticStatus, KeyValue};
use noctule_logging::{Monitor, memory_mb, peak_memory_mb};
use serde_json::{Value, json};

use crate::queue::lock;

/// A complaint that goes on is printed this often.
const REMINDER: Duration = Duration::from_secs(10);
/// And it stays in the diagnostics this long after it was last made.
const LINGERING: Duration = Duration::from_secs(3);
const LATENCY_BIN_MS: f64 = 0.5;
const LATENCY_BINS: usize = 4000;

#[derive(Clone, Copy)]
pub enum Count {
    Frames,
    DroppedFrames,
    FramesWithoutPose,
    MappedFrames,
    LabelledFrames,
    DroppedMapFrames,
    DroppedMessages,
    BadMessages,
    Setpoints,
    SwappedModels,
    RefusedModels,
}

const COUNT_NAMES: [&str; 11] = [
    "frames",
    "dropped_frames",
    "frames_without_pose",
    "mapped_frames",
    "labelled_frames",
    "dropped_map_frames",
    "dropped_messages",
    "bad_messages",
    "setpoints",
    "swapped_models",
    "refused_models",
];

/// Shared by all threads. Its memory does not grow.
pub struct Health<'a> {
    monitor: &'a dyn Monitor,
    records: Mutex<Records>,
}

#[derive(Default)]
struct Records {
    counts: [u64; COUNT_NAMES.len()],
    /// By subject: the words, when they were last said, and when last printed.
    complaints: BTreeMap<&'static str, (String, Instant, Instant)>,
    latencies: Vec<u64>,
    worst_latency_ms: f64,
    worst_tracking_error_m: f32,
}

impl<'a> Health<'a> {
    pub fn new(monitor: &'a dyn Monitor) -> Self {
        Self { monitor, records: Mutex::new(Records { latencies: vec![0; LATENCY_BINS], ..Records::default() }) }
    }

    pub fn add(&self, count: Count, number: usize) {
        lock(&self.records).counts[count as usize] += number as u64;
    }

    pub fn count(&self, count: Count) -> u64 {
        lock(&self.records).counts[count as usize]
    }

    pub fn say(&self, note: &str) {
        self.monitor.note(note);
    }

    pub fn complain(&self, subject: &'static str, complaint: impl std::fmt::Display) {
        let (now, text, mut records) = (Instant::now(), format!("{complaint:#}"), lock(&self.records));
        let printed = records.complaints.get(subject).map(|held| held.2).filter(|printed| now - *printed < REMINDER);
        records.complaints.insert(subject, (text.clone(), now, printed.unwrap_or(now)));
        drop(records);
        if printed.is_none() {
            self.say(&format!("warning: {subject}: {text}"));
        }
    }

    /// A complaint that answers the user's own request, and so is always printed.
    pub fn refuse(&self, subject: &'static str, complaint: impl std::fmt::Display) {
        lock(&self.records).complaints.remove(subject);
        self.complain(subject, complaint);
    }

    pub fn complaint(&self, subject: &str) -> Option<String> {
        lock(&self.records).complaints.get(subject).map(|(text, ..)| text.clone())
    }

    /// From a reading's stamp to the first setpoint that knows of it.
    pub fn add_latency(&self, latency_s: f64) {
        let (mut records, latency_ms) = (lock(&self.records), latency_s * 1e3);
        records.latencies[((latency_ms / LATENCY_BIN_MS) as usize).min(LATENCY_BINS - 1)] += 1;
        records.worst_latency_ms = records.worst_latency_ms.max(latency_ms);
    }

    pub fn add_tracking_error(&self, error_m: f32) {
        let worst_m = &mut lock(&self.records).worst_tracking_error_m;
        *worst_m = worst_m.max(error_m);
    }

    pub fn figures(&self) -> Value {
        let mut figures = json!({"memory_mb": memory_mb(), "peak_mb": peak_memory_mb()});
        let records = lock(&self.records);
        figures["tracking_error_max_m"] = records.worst_tracking_error_m.into();
        COUNT_NAMES.iter().zip(records.counts).for_each(|(name, count)| figures[name] = count.into());
        for (name, share) in [("latency_median_ms", 0.5), ("latency_p99_ms", 0.99), ("latency_max_ms", 1.0)] {
            figures[name] = records.latency_ms(share).into();
        }
        figures
    }

    /// With what the robot is doing, and why it has halted if it has.
    pub fn diagnosis(&self, node: &str, (activity, reason): (&str, Option<String>)) -> DiagnosticStatus {
        const OK: u8 = 0;
        const WARN: u8 = 1;
        const ERROR: u8 = 2;
        let (figures, pair) = (self.figures(), |key: &str, value: String| KeyValue { key: key.to_owned(), value });
        let records = lock(&self.records);
        let recent = Vec::from_iter(records.complaints.iter().filter(|(_, (_, said, _))| said.elapsed() < LINGERING));
        let figures = figures.as_object().into_iter().flatten().map(|(key, value)| pair(key, value.to_string()));
        DiagnosticStatus {
            level: if reason.is_some() {
                ERROR
            } else if recent.is_empty() {
                OK
            } else {
                WARN
            },
            name: node.to_owned(),
            message: activity.to_owned(),
            hardware_id: String::new(),
            values: recent
                .iter()
                .map(|(subject, (text, ..))| pair(subject, text.clone()))
                .chain(reason.map(|reason| pair("reason", reason)))
                .chain(figures)
                .collect(),
        }
    }
}

impl Records {
    /// Rounded up to a bin's end, so that it is never too low.
    fn latency_ms(&self, share: f64) -> Option<f64> {
        let (rank, mut seen) = ((share * self.latencies.iter().sum::<u64>() as f64).ceil().max(1.0) as u64, 0);
        let bins = 1 + self.latencies.iter().position(|count| {
            seen += count;
            seen >= rank
        })?;
        let end_ms = if bins == LATENCY_BINS { f64::INFINITY } else { bins as f64 * LATENCY_BIN_MS };
        Some(end_ms.min(self.worst_latency_ms))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn latencies_are_ranked_and_a_very_late_one_keeps_its_size() {
        let health = Health::new(&());
        assert!(health.figures()["latency_p99_ms"].is_null());
        (1..100).for_each(|ms| health.add_latency((f64::from(ms) - 0.1) / 1e3));
        health.add_latency(7.0);
        let figures =
            ["latency_median_ms", "latency_p99_ms", "latency_max_ms"].map(|name| health.figures()[name].as_f64());
        assert_eq!(figures, [50.0, 99.0, 7000.0].map(Some));
    }
}
