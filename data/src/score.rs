//! Segmentation scores, from one integer confusion matrix over a whole split.

use anyhow::{Result, ensure};
use noctule_runtime::{ClassTable, IGNORE};
use serde::Serialize;

use crate::check::require_none;
use crate::{Dataset, Sample};

/// Pixel counts by true and predicted class.
#[derive(Clone, Debug)]
pub struct ConfusionMatrix {
    classes: ClassTable,
    /// `[truth][prediction]`
    counts: Vec<Vec<u64>>,
}

/// Scores in per cent. Means leave out the classes that have no value.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// The mean of the classes' IoU.
    pub miou: f64,
    /// The share of all counted pixels that are right.
    pub pixel_accuracy: f64,
    /// The mean of the classes' accuracy.
    pub mean_class_accuracy: f64,
    /// In label order.
    pub classes: Vec<ClassScore>,
}

/// One class's scores, in per cent.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClassScore {
    /// The class's name.
    pub name: String,
    /// Intersection over union; `None` if neither truth nor prediction has the class.
    pub iou: Option<f64>,
    /// The share of its pixels that were found; `None` if the truth has none.
    pub accuracy: Option<f64>,
    /// Its pixels in the truth.
    pub pixels: u64,
}

impl ConfusionMatrix {
    /// An empty matrix.
    pub fn new(classes: &ClassTable) -> Self {
        Self { classes: classes.clone(), counts: vec![vec![0; classes.count()]; classes.count()] }
    }

    /// Counts every pixel whose truth is not ignored.
    pub fn add(&mut self, truth: &[u8], prediction: &[u8]) -> Result<()> {
        ensure!(
            truth.len() == prediction.len(),
            "{} labels were predicted for {} pixels",
            prediction.len(),
            truth.len()
        );
        for (&truth, &prediction) in truth.iter().zip(prediction).filter(|(truth, _)| **truth != IGNORE) {
            let highest = truth.max(prediction);
            ensure!(
                usize::from(highest) < self.counts.len(),
                "the label {highest} is not one of the {} classes",
                self.counts.len()
            );
            self.counts[usize::from(truth)][usize::from(prediction)] += 1;
        }
        Ok(())
    }

    /// The scores of everything added so far; all 0 if no pixel was counted.
    pub fn scores(&self) -> Scores {
        let percent = |part: u64, whole: u64| (whole > 0).then(|| 100.0 * part as f64 / whole as f64);
        let score = |(index, class): (usize, &noctule_runtime::Class)| {
            let (right, pixels) = (self.counts[index][index], self.counts[index].iter().sum());
            let predicted: u64 = self.counts.iter().map(|row| row[index]).sum();
            ClassScore {
                name: class.name.clone(),
                iou: percent(right, pixels + predicted - right),
                accuracy: percent(right, pixels),
                pixels,
            }
        };
        let classes: Vec<ClassScore> = self.classes.iter().enumerate().map(score).collect();
        let mean = |value: fn(&ClassScore) -> Option<f64>| {
            let values = classes.iter().filter_map(value);
            values.clone().fold(0.0, |sum, value| sum + value) / values.count().max(1) as f64
        };
        let right = (0..self.counts.len()).map(|index| self.counts[index][index]).sum();
        Scores {
            miou: mean(|class| class.iou),
            pixel_accuracy: percent(right, classes.iter().map(|class| class.pixels).sum()).unwrap_or(0.0),
            mean_class_accuracy: mean(|class| class.accuracy),
            classes,
        }
    }
}

/// Scores a predictor on every sample of a dataset. It must return labels at the sample's own size.
pub fn evaluate(dataset: &Dataset, mut predict: impl FnMut(&Sample) -> Result<Vec<u8>>) -> Result<Scores> {
    require_none(&Vec::from_iter(dataset.pairing_problems()))?;
    let mut matrix = ConfusionMatrix::new(dataset.classes());
    for files in dataset.samples() {
        let sample = dataset.read(files)?;
        matrix.add(&sample.labels, &predict(&sample)?)?;
    }
    let scores = matrix.scores();
    ensure!(
        scores.classes.iter().any(|class| class.pixels > 0),
        "{}: every pixel of the split is ignored, so there is nothing to score",
        dataset.root().display()
    );
    Ok(scores)
}

#[cfg(test)]
mod tests {
    use noctule_runtime::Class;

    use super::*;

    #[test]
    fn worked_example_in_two_parts() {
        let classes = ["a", "b", "only predicted", "absent"].map(|name| Class::new(name, [0; 3]));
        let mut matrix = ConfusionMatrix::new(&Vec::from(classes).try_into().unwrap());
        matrix.add(&[0, 0, 0, 0], &[0, 0, 0, 1]).unwrap();
        matrix.add(&[1, 1, IGNORE], &[1, 2, 3]).unwrap();
        let scores = matrix.scores();
        assert_eq!(
            Vec::from_iter(scores.classes.iter().map(|class| class.iou)),
            [Some(75.0), Some(100.0 / 3.0), Some(0.0), None]
        );
        assert!((scores.miou - 325.0 / 9.0).abs() < 1e-12);
        assert_eq!((scores.pixel_accuracy, scores.mean_class_accuracy), (400.0 / 6.0, 62.5));
        assert!(matrix.add(&[0], &[4]).is_err());
    }
}
