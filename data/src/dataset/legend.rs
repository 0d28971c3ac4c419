//! The one table from what a mask stores to class indices.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use image::GrayImage;
use noctule_runtime::IGNORE;

use crate::mask_file::{MaskFile, Shade};

#[derive(Clone, Debug, Default)]
pub(crate) struct Legend {
    pub values: BTreeMap<u16, u8>,
    pub colors: BTreeMap<[u8; 3], u8>,
    /// CamVid's colour labels have a few pixels of no class, which its users ignore.
    pub ignores_stray_colors: bool,
    pub ignores_255_by_default: bool,
    /// What to do about a pixel that the legend lacks.
    pub cure: String,
}

/// How a mask was read that has both colours and values, as one with a palette or in grey RGB has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// There was no choice, or it made no difference.
    Plain,
    /// The legend lacks its colours.
    ValuesDespiteColors,
    /// Its values would have given other labels.
    ColorsDespiteValues,
}

impl Legend {
    /// The mask's labels, how many of its pixels had a stray colour, and how it was read.
    pub fn labels(&self, mask: &MaskFile) -> Result<(GrayImage, u64, Reading)> {
        let by_color = |shade: &Shade| self.colors.get(&shade.color?).copied();
        let by_value = |shade: &Shade| self.values.get(&shade.value?).copied();
        // A palette or a grey RGB image can be read either way. Colours win if they explain it all.
        let reads_colors = mask.shades.iter().all(|shade| by_color(shade).is_some())
            || mask.shades.iter().any(|shade| shade.value.is_none())
            || (self.ignores_stray_colors && mask.shades.iter().all(|shade| shade.color.is_some()));
        let labels: Vec<Option<u8>> =
            mask.shades.iter().map(|shade| if reads_colors { by_color(shade) } else { by_value(shade) }).collect();

        let unknown: Vec<usize> = (0..labels.len()).filter(|&shade| labels[shade].is_none()).collect();
        let forgives_unknown = reads_colors && self.ignores_stray_colors;
        if !unknown.is_empty() && !forgives_unknown {
            bail!("{}; {}", describe_unknown(mask, &unknown, reads_colors), self.cure);
        }
        let as_values: Option<Vec<u8>> = mask.shades.iter().map(by_value).collect();
        let reading = match as_values {
            Some(others) if !others.iter().eq(labels.iter().flatten()) => Reading::ColorsDespiteValues,
            _ if !reads_colors && mask.shades.iter().any(|shade| shade.color.is_some()) => Reading::ValuesDespiteColors,
            _ => Reading::Plain,
        };
        let pixels = mask.pixels.iter().map(|&shade| labels[shade as usize].unwrap_or(IGNORE)).collect();
        let labels = GrayImage::from_raw(mask.width, mask.height, pixels).context("the mask has too few pixels")?;
        Ok((labels, unknown.iter().map(|&shade| mask.shades[shade].pixels).sum(), reading))
    }

    /// Feeds the rules to a checksum.
    pub fn describe(&self, mut feed: impl FnMut(&[u8])) {
        self.values.iter().for_each(|(value, &label)| feed(&[&value.to_le_bytes()[..], &[label]].concat()));
        self.colors.iter().for_each(|(color, &label)| feed(&[&color[..], &[label]].concat()));
    }
}

fn describe_unknown(mask: &MaskFile, unknown: &[usize], as_colors: bool) -> String {
    const MOST_LISTED: usize = 5;
    let describe = |&index: &usize| {
        let (shade, (x, y)) = (mask.shades[index], mask.first_place(index));
        let what = match shade.color {
            Some([red, green, blue]) if as_colors => format!("colour {red},{green},{blue}"),
            _ => format!("value {}", shade.value.unwrap_or_default()),
        };
        format!("unknown label {what} ({} pixels, the first at x={x}, y={y})", shade.pixels)
    };
    let mut parts: Vec<String> = unknown.iter().take(MOST_LISTED).map(describe).collect();
    if unknown.len() > MOST_LISTED {
        parts.push(format!("{} more, as if the mask had been smoothed", unknown.len() - MOST_LISTED));
    }
    parts.join(", ")
}
