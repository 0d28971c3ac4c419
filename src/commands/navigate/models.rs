//! Completion models that one trial hands on to the next, so that each worker loads one once.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use noctule_robot::{Pacing, Perception, Predictor, load_model};
use noctule_runtime::{ClassTable, Completer, Grid, LidarPoint, Options};

pub struct Models<'a> {
    name: &'a str,
    idle: Mutex<Vec<Shared>>,
}

/// A trial's perception thread may outlive it by one prediction, so the model cannot simply be taken back.
#[derive(Clone)]
struct Shared(Arc<Mutex<Completer>>);

impl<'a> Models<'a> {
    /// Loads the first at once, so that a bad name or file fails before any trial.
    pub fn load(name: &'a str) -> Result<Self> {
        Ok(Self { name, idle: Mutex::new(Vec::from_iter(Shared::load(name)?)) })
    }

    /// Runs a trial with a model to itself, or with none if that is the name.
    pub fn lend<T>(&self, trial: impl FnOnce(Option<Perception>) -> Result<T>) -> Result<T> {
        let idle = lock(&self.idle).pop();
        let model = if idle.is_some() { idle } else { Shared::load(self.name)? };
        let result = trial(model.clone().map(|model| Perception::start(model, Pacing::LockStep)).transpose()?);
        lock(&self.idle).extend(model);
        result
    }
}

impl Shared {
    fn load(name: &str) -> Result<Option<Self>> {
        Ok(load_model(name, Options::default().threads(1))?.map(|model| Self(Arc::new(Mutex::new(model)))))
    }
}

impl Predictor for Shared {
    fn grid(&self) -> Grid {
        *lock(&self.0).grid()
    }

    fn classes(&self) -> ClassTable {
        lock(&self.0).classes().clone()
    }

    fn complete(&mut self, points: &[LidarPoint]) -> Result<Vec<u8>> {
        lock(&self.0).complete(points)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
