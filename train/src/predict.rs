//! Runs a network on whole images.

use anyhow::Result;
use burn::tensor::{Device, Tensor, TensorData};
use image::RgbImage;
use noctule_data::frame_of;
use noctule_models::Network;
use noctule_runtime::Window;

/// `[class][row][column]` at the image's own size. `network` and `device` are outside autodiff.
pub fn logits(network: &Network, image: &RgbImage, device: &Device) -> Result<Vec<f32>> {
    let frame = frame_of(image)?;
    let size @ [width, height] = frame.size();
    let mut planes = vec![0.0; 3 * width * height];
    frame.resample(size, Window { origin: [0, 0], size }, &mut planes);
    let input = Tensor::from_data(TensorData::new(planes, [1, 3, height, width]), device);
    Ok(network.logits(input).into_data().try_into_vec()?)
}

/// The best class of each pixel; of equal ones, the first.
pub fn labels(network: &Network, image: &RgbImage, device: &Device) -> Result<Vec<u8>> {
    let (mut logits, pixels) = (logits(network, image, device)?, image.len() / 3);
    let (best, others) = logits.split_at_mut(pixels);
    let mut labels = vec![0; pixels];
    for (class, plane) in (1..=u8::MAX).zip(others.chunks(pixels)) {
        for ((label, best), &logit) in labels.iter_mut().zip(&mut *best).zip(plane) {
            if logit > *best {
                (*label, *best) = (class, logit);
            }
        }
    }
    Ok(labels)
}
