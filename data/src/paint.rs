//! Pictures of labels.

use image::{Rgb, RgbImage};
use noctule_runtime::{ClassTable, Grid, IGNORE};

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

/// The highest occupied voxel of each column, brighter the higher it is. Forward is up.
pub fn view_from_above(grid: &Grid, labels: &[u8], classes: &ClassTable) -> RgbImage {
    let [length, width, height] = grid.size;
    RgbImage::from_fn(width as u32, length as u32, |column, row| {
        let voxels = &labels[grid.number([length - 1 - row as usize, width - 1 - column as usize, 0])..][..height];
        let top = voxels.iter().rposition(|&label| label != 0 && label != IGNORE);
        Rgb(top.map_or([0; 3], |z| {
            classes.color(voxels[z]).map(|channel| (usize::from(channel) * (2 * height + z) / (3 * height)) as u8)
        }))
    })
}

fn repaint(image: &RgbImage, labels: &[u8], color: impl Fn([u8; 3], u8) -> [u8; 3]) -> RgbImage {
    let mut painted = image.clone();
    painted.pixels_mut().zip(labels).for_each(|(pixel, &label)| *pixel = Rgb(color(pixel.0, label)));
    painted
}
