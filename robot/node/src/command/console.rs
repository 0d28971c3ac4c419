//! Progress and messages on standard error, results on standard output.

use std::io::{IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use noctule_logging::Monitor;
use noctule_runtime::Options;
use serde_json::{Value, json};

/// How often a log file gets a line in place of the bar.
const LOG_INTERVAL: Duration = Duration::from_secs(20);
/// What shells report for a process ended by Ctrl-C.
const INTERRUPTED: u8 = 130;

static STOP_REQUESTED: AtomicBool = AtomicBool::new(false);

/// A command's result, for people and for programs.
pub struct Outcome {
    text: String,
    pub fields: Value,
    failure: Option<(u8, String)>,
}

impl Outcome {
    pub fn new(text: impl Into<String>, fields: Value) -> Self {
        Self { text: text.into(), fields, failure: None }
    }

    /// For a process that another one speaks for.
    pub fn silent() -> Self {
        Self::new("", Value::Null)
    }

    /// Still prints the result, but exits with an error.
    pub fn failed(self, reason: String) -> Self {
        Self { failure: Some((1, reason)), ..self }
    }

    pub fn interrupted(self, reason: String) -> Self {
        Self { failure: Some((INTERRUPTED, reason)), ..self }
    }
}

impl From<anyhow::Error> for Outcome {
    fn from(error: anyhow::Error) -> Self {
        let conclude = if STOP_REQUESTED.load(Ordering::Relaxed) { Self::interrupted } else { Self::failed };
        conclude(Self::new("", json!({})), format!("{error:#}"))
    }
}

pub struct Console {
    /// 0 for one per core.
    threads: usize,
    task: Mutex<Task>,
}

struct Task {
    bar: ProgressBar,
    last_logged: Instant,
}

impl Console {
    pub fn new(threads: usize) -> Self {
        Self { threads, task: Mutex::new(Task { bar: ProgressBar::hidden(), last_logged: Instant::now() }) }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn runtime(&self) -> Options {
        Options::default().threads(self.threads)
    }

    /// From now on Ctrl-C or SIGTERM asks the work to stop, and only a second one ends the process.
    pub fn catch_interrupts(&self) -> Result<()> {
        self.catch_interrupts_for(Duration::ZERO)
    }

    /// The same, but the work has at least this long to stop.
    pub fn catch_interrupts_for(&self, grace: Duration) -> Result<()> {
        let mut first: Option<Instant> = None;
        Ok(ctrlc::set_handler(move || {
            STOP_REQUESTED.store(true, Ordering::Relaxed);
            match first {
                Some(first) if first.elapsed() >= grace => std::process::exit(INTERRUPTED.into()),
                Some(_) => {}
                None => {
                    say(if grace.is_zero() { "\nstopping; press Ctrl-C again to quit at once" } else { "stopping" })
                }
            }
            first = first.or(Some(Instant::now()));
        })?)
    }

    /// From now on the end of standard input asks the work to stop.
    pub fn stop_with_stdin(&self) {
        std::thread::spawn(|| {
            std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).ok();
            STOP_REQUESTED.store(true, Ordering::Relaxed);
        });
    }

    pub fn conclude(&self, mut outcome: Outcome, as_json: bool) -> ExitCode {
        self.task().bar.finish_and_clear();
        if let Some((_, reason)) = &outcome.failure {
            outcome.fields["error"] = reason.as_str().into();
        }
        let result = if as_json && !outcome.fields.is_null() {
            outcome.fields.to_string()
        } else {
            outcome.text.trim_end().to_owned()
        };
        let printed = if result.is_empty() { Ok(()) } else { writeln!(std::io::stdout(), "{result}") };
        // A reader such as `head` may well have left.
        let unprinted = printed.err().filter(|error| error.kind() != std::io::ErrorKind::BrokenPipe);
        match outcome.failure.or(unprinted.map(|error| (1, format!("cannot print the result: {error}")))) {
            None => ExitCode::SUCCESS,
            Some((code, reason)) => {
                say(&if code == INTERRUPTED { reason } else { format!("error: {reason}") });
                code.into()
            }
        }
    }

    fn task(&self) -> MutexGuard<'_, Task> {
        self.task.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Monitor for Console {
    fn begin(&self, name: &str, done: u64, total: u64) {
        let mut task = self.task();
        task.bar.finish_and_clear();
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {pos}/{len}, {eta} left {msg}")
            .expect("the template is valid");
        let bar = ProgressBar::new(total).with_style(style).with_prefix(name.to_owned()).with_position(done);
        bar.tick();
        bar.reset_eta();
        *task = Task { bar, last_logged: Instant::now() };
    }

    fn advance(&self) {
        let mut task = self.task();
        task.bar.inc(1);
        if !std::io::stderr().is_terminal() && task.last_logged.elapsed() >= LOG_INTERVAL {
            task.last_logged = Instant::now();
            let bar = &task.bar;
            say(&format!(
                "{} {}/{}, {:#} left {}",
                bar.prefix(),
                bar.position(),
                bar.length().unwrap_or(0),
                HumanDuration(bar.eta()),
                bar.message()
            ));
        }
    }

    fn status(&self, status: &str) {
        self.task().bar.set_message(status.to_owned());
    }

    fn note(&self, note: &str) {
        self.task().bar.suspend(|| say(note));
    }

    fn should_stop(&self) -> bool {
        STOP_REQUESTED.load(Ordering::Relaxed)
    }
}

/// Unlike `eprintln!`, this does not panic when the terminal has gone, which must not cost a checkpoint.
fn say(line: &str) {
    writeln!(std::io::stderr(), "{line}").ok();
}
