//! Segmentation scores, from one integer confusion matrix over a whole split.

use anyhow::{Result, ensure};
use noctule_runtime::{ClassTable, IGNORE};
use serde::Serialize;

use crate::check::require_none;
use crate::{Dataset, Needs, Sample, SampleFiles, Scene};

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
    /// For scenes only.
    #[serde(flatten)]
    pub completion: Option<CompletionScores>,
}

/// How well occupied voxels are told from empty ones, whatever their class, in per cent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CompletionScores {
    /// Intersection over union.
    pub completion_iou: f64,
    /// The share of the voxels predicted as occupied that are.
    pub precision: f64,
    /// The share of the occupied voxels that were predicted so.
    pub recall: f64,
    /// The completion IoU of the input itself, which a network has to beat.
    pub input_iou: f64,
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
            completion: None,
        }
    }

    /// The IoU, precision and recall of all classes but the first, taken as one.
    fn occupancy(&self) -> [f64; 3] {
        let sum = |rows: &[Vec<u64>], first_column: usize| {
            rows.iter().flat_map(|row| &row[first_column..]).sum::<u64>() as f64
        };
        let (both, predicted, real) = (sum(&self.counts[1..], 1), sum(&self.counts, 1), sum(&self.counts[1..], 0));
        [predicted + real - both, predicted, real].map(|whole| 100.0 * both / whole.max(1.0))
    }

    /// By SemanticKITTI's rules: mIoU leaves out empty space, and an absent class counts as 0.
    fn scene_scores(&self, input: &Self) -> Scores {
        let (scores, [completion_iou, precision, recall]) = (self.scores(), self.occupancy());
        let miou = scores.classes[1..].iter().fold(0.0, |sum, class| sum + class.iou.unwrap_or(0.0))
            / (scores.classes.len() - 1) as f64;
        Scores {
            miou,
            completion: Some(CompletionScores { completion_iou, precision, recall, input_iou: input.occupancy()[0] }),
            ..scores
        }
    }

    fn has_counts(&self) -> bool {
        self.counts.iter().flatten().any(|&count| count > 0)
    }
}

/// One of several processes that score a dataset together. Counts are whole numbers, so the
/// scores are exactly those of one process.
#[derive(Clone, Copy)]
#[doc(hidden)]
pub struct Share<'a> {
    pub index: usize,
    pub count: usize,
    /// Replaces each count with its sum over all processes.
    pub sum: &'a dyn Fn(&mut [u64]),
}

const WHOLE: Share = Share { index: 0, count: 1, sum: &|_| {} };

#[allow(missing_docs)]
impl Share<'_> {
    pub fn evaluate(
        self,
        dataset: &Dataset,
        mut predict: impl FnMut(&SampleFiles, &Sample) -> Result<Vec<u8>>,
    ) -> Result<Option<Scores>> {
        require_none(&Vec::from_iter(dataset.pairing_problems()))?;
        let mut matrix = ConfusionMatrix::new(dataset.classes());
        for files in dataset.samples().iter().skip(self.index).step_by(self.count) {
            let sample = dataset.read(files)?;
            matrix.add(&sample.labels, &predict(files, &sample)?)?;
        }
        matrix.counts.iter_mut().for_each(|row| (self.sum)(row));
        Ok(matrix.has_counts().then(|| matrix.scores()))
    }

    pub fn evaluate_scenes(
        self,
        dataset: &Dataset,
        needs: Needs,
        mut predict: impl FnMut(&SampleFiles, &Scene) -> Result<Vec<u8>>,
    ) -> Result<Option<Scores>> {
        require_none(&Vec::from_iter(dataset.pairing_problems()))?;
        dataset.samples().iter().try_for_each(|files| files.require(needs))?;
        let [mut matrix, mut input] = [0; 2].map(|_| ConfusionMatrix::new(dataset.classes()));
        for files in dataset.samples().iter().skip(self.index).step_by(self.count) {
            let scene = dataset.read_scene(files, needs)?;
            matrix.add(&scene.target, &predict(files, &scene)?)?;
            input.add(&scene.target, &Vec::from_iter(scene.occupancy.iter().map(|&occupied| u8::from(occupied))))?;
        }
        matrix.counts.iter_mut().chain(&mut input.counts).for_each(|row| (self.sum)(row));
        Ok(matrix.has_counts().then(|| matrix.scene_scores(&input)))
    }
}

/// Scores a predictor on every image of a dataset. It must return labels at the image's own size.
/// There are no scores if every pixel is ignored, as in a benchmark's test split.
pub fn evaluate(
    dataset: &Dataset,
    predict: impl FnMut(&SampleFiles, &Sample) -> Result<Vec<u8>>,
) -> Result<Option<Scores>> {
    WHOLE.evaluate(dataset, predict)
}

/// Like [`evaluate`], for scenes.
pub fn evaluate_scenes(
    dataset: &Dataset,
    needs: Needs,
    predict: impl FnMut(&SampleFiles, &Scene) -> Result<Vec<u8>>,
) -> Result<Option<Scores>> {
    WHOLE.evaluate_scenes(dataset, needs, predict)
}

#[cfg(test)]
mod tests {
    use noctule_runtime::Class;

    use super::*;

    #[test]
    fn semantickittis_worked_example() {
        let mut matrix = ConfusionMatrix::new(&crate::scene_classes());
        matrix.add(&[0, 0, 1, 1, 9, 9, IGNORE], &[0, 1, 1, 9, 9, 0, 1]).unwrap();
        let scores = matrix.scene_scores(&matrix);
        assert_eq!(
            scores.completion,
            Some(CompletionScores { completion_iou: 60.0, precision: 75.0, recall: 75.0, input_iou: 60.0 })
        );
        assert!((scores.miou - 3.5088).abs() < 1e-4);
    }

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
