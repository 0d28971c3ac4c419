//! Pictures of labels.

use image::{Rgb, RgbImage};
use noctule_runtime::ClassTable;

/// The labels of an image, row by row, in their classes' colours.
pub fn colorize(image: &RgbImage, labels: &[u8], classes: &ClassTable) -> RgbImage {
    repaint(image, labels, |_, label| classes.color(label))
}

/// An even blend of an image with its labels' colours.
pub fn overlay(image: &RgbImage, labels: &[u8], classes: &ClassTable) -> RgbImage {
    repaint(image, labels, |pixel, label| {
        std::array::from_fn(|channel| pixel[channel].midpoint(classes.color(label)[channel]))
    })
}

fn repaint(image: &RgbImage, labels: &[u8], color: impl Fn([u8; 3], u8) -> [u8; 3]) -> RgbImage {
    let mut painted = image.clone();
    painted.pixels_mut().zip(labels).for_each(|(pixel, &label)| *pixel = Rgb(color(pixel.0, label)));
    painted
}
