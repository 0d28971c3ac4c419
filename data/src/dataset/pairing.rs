//! Matches images with masks by name, never by order.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::SampleFiles;

#[derive(Clone, Copy)]
pub(super) enum Role {
    Image,
    Mask,
}

/// The images and masks found under each split and name.
#[derive(Default)]
pub(super) struct Pairing(BTreeMap<(String, String), [Vec<PathBuf>; 2]>);

impl Pairing {
    pub fn add(&mut self, split: &str, name: &str, role: Role, path: PathBuf) {
        self.0.entry((split.to_owned(), name.to_owned())).or_default()[role as usize].push(path);
    }

    pub fn has_image(&self, split: &str, name: &str) -> bool {
        self.0.get(&(split.to_owned(), name.to_owned())).is_some_and(|[images, _]| !images.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The samples, and a split and a complaint for everything else. One split may do without masks.
    pub fn finish(self, unlabelled_split: Option<&str>) -> (Vec<SampleFiles>, Vec<(String, String)>) {
        let (mut samples, mut problems) = (Vec::new(), Vec::new());
        for ((split, _), [images, masks]) in self.0 {
            let problem = match (&images[..], &masks[..]) {
                ([image], [] | [_]) if !masks.is_empty() || unlabelled_split == Some(&split) => {
                    samples.push(SampleFiles {
                        split,
                        input: image.clone(),
                        target: masks.first().cloned(),
                        ..SampleFiles::default()
                    });
                    continue;
                }
                ([first, second, ..], _) | (_, [first, second, ..]) => {
                    format!("{}: {} has the same name; keep one of them", first.display(), second.display())
                }
                ([image], _) => format!(
                    "{}: the image has no mask; add a PNG of the same name, or remove the image",
                    image.display()
                ),
                ([], [mask]) => format!(
                    "{}: the mask has no image; add a PNG or JPEG of the same name, or remove the mask",
                    mask.display()
                ),
                ([], []) => continue,
            };
            problems.push((split, problem));
        }
        (samples, problems)
    }
}
