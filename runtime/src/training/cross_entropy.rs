//! Cross-entropy of enlarged logits, row by row, so that the full-size logits never exist.

use rayon::prelude::*;

use crate::InstructionSet;
use crate::kernels::{Bilinear, Image, RowCache, exp};

pub struct ResizedLoss {
    /// −ln p of each pixel's label, not weighted; 0 where the label is no class.
    pub pixel_losses: Vec<f32>,
    /// Of the weighted sum of the losses, for the coarse logits.
    pub gradient: Vec<f32>,
}

/// `shape` is that of the logits, `[sample, class, row, column]`, and `size` the labels' height and
/// width. `labels` and `weights` have one value for each pixel of each sample.
pub fn resized_cross_entropy(
    isa: InstructionSet,
    logits: &[f32],
    shape: [usize; 4],
    size: [usize; 2],
    align_corners: bool,
    labels: &[u8],
    weights: &[f32],
) -> ResizedLoss {
    let (coarse, [height, width]) = (Image::new(&shape, 1), size);
    let resize = Bilinear::new(coarse, [width, height], align_corners);
    let mut loss = ResizedLoss { pixel_losses: vec![0.0; labels.len()], gradient: vec![0.0; logits.len()] };
    let outputs = loss.gradient.par_chunks_mut(coarse.length()).zip(loss.pixel_losses.par_chunks_mut(height * width));
    outputs.enumerate().for_each(|(sample, (gradient, losses))| {
        let mut storage = vec![0.0; coarse.channels * resize.scratch_length()];
        let mut cache = RowCache::new(&resize, &logits[sample * coarse.length()..][..coarse.length()], &mut storage);
        let mut stretched = vec![0.0; coarse.channels * coarse.height * width];
        let (mut row, mut spare) = (vec![0.0; coarse.channels * width], vec![0.0; 2 * width]);
        for (y, losses) in losses.chunks_mut(width).enumerate() {
            let start = (sample * height + y) * width;
            isa.vectorize(
                #[inline(always)]
                || {
                    cache.write_rows(y, &mut row);
                    logits_to_gradient(
                        &mut row,
                        &labels[start..start + width],
                        &weights[start..start + width],
                        losses,
                        &mut spare,
                    );
                    for (row, stretched) in row.chunks(width).zip(stretched.chunks_mut(coarse.height * width)) {
                        resize.spread_row(y, row, stretched);
                    }
                },
            );
        }
        resize.shrink_rows(&stretched, gradient);
    });
    loss
}

/// Turns one row of `[class][column]` from logits into their gradient.
#[inline(always)]
fn logits_to_gradient(row: &mut [f32], labels: &[u8], weights: &[f32], losses: &mut [f32], spare: &mut [f32]) {
    let width = labels.len();
    let (peaks, totals) = spare.split_at_mut(width);
    peaks.fill(f32::NEG_INFINITY);
    totals.fill(0.0);
    for logits in row.chunks(width) {
        for (peak, &logit) in peaks.iter_mut().zip(logits) {
            *peak = if logit > *peak { logit } else { *peak };
        }
    }
    let (length, place) = (row.len(), |x: usize| usize::from(labels[x]) * width + x);
    let counted = (0..width).filter(|&x| place(x) < length);
    counted.clone().for_each(|x| losses[x] = peaks[x] - row[place(x)]);
    for logits in row.chunks_mut(width) {
        for ((logit, total), peak) in logits.iter_mut().zip(&mut *totals).zip(&*peaks) {
            *logit = exp(*logit - peak);
            *total += *logit;
        }
    }
    counted.clone().for_each(|x| losses[x] += totals[x].ln());
    for (total, weight) in totals.iter_mut().zip(weights) {
        *total = weight / *total;
    }
    for values in row.chunks_mut(width) {
        for (value, scale) in values.iter_mut().zip(&*totals) {
            *value *= scale;
        }
    }
    counted.for_each(|x| row[place(x)] -= weights[x]);
}
