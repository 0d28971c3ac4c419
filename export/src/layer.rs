//! One view of the layers that batch norm can be folded into.

use burn::backend::ir::{Conv2dOpIr, Conv3dOpIr, FloatOperationIr, ModuleOperationIr, OperationIr, TensorIr};

/// A convolution of images or volumes, or a dense layer.
pub struct Layer<'a> {
    pub x: &'a TensorIr,
    pub weight: &'a TensorIr,
    pub bias: Option<&'a TensorIr>,
    pub out: &'a TensorIr,
    /// `None` for a dense layer, whose weights are `[input][output]` rather than the other way round.
    pub window: Option<Window<'a>>,
}

pub struct Window<'a> {
    pub stride: &'a [usize],
    /// Before each axis, then after each.
    pub padding: Vec<usize>,
    pub dilation: &'a [usize],
    pub groups: usize,
}

impl<'a> Layer<'a> {
    pub fn of(operation: &'a OperationIr) -> Option<Self> {
        let convolution = |x, weight, bias: &'a Option<TensorIr>, out, window| {
            Some(Self { x, weight, bias: bias.as_ref(), out, window: Some(window) })
        };
        match operation {
            OperationIr::Module(ModuleOperationIr::Conv2d(Conv2dOpIr { x, weight, bias, out, options })) => {
                let padding = [options.padding.map(|pair| pair.0), options.padding.map(|pair| pair.1)].concat();
                let (stride, dilation, groups) = (&options.stride, &options.dilation, options.groups);
                convolution(x, weight, bias, out, Window { stride, padding, dilation, groups })
            }
            OperationIr::Module(ModuleOperationIr::Conv3d(Conv3dOpIr { x, weight, bias, out, options })) => {
                let (stride, dilation, groups) = (&options.stride, &options.dilation, options.groups);
                convolution(
                    x,
                    weight,
                    bias,
                    out,
                    Window { stride, padding: options.padding.repeat(2), dilation, groups },
                )
            }
            // Burn records a dense layer as a product of matrices, and then adds its bias.
            OperationIr::Float(_, FloatOperationIr::Matmul(product)) if product.rhs.shape.num_dims() == 2 => {
                Some(Self { x: &product.lhs, weight: &product.rhs, bias: None, out: &product.out, window: None })
            }
            _ => None,
        }
    }

    /// The output and the input channel of the weight at this place.
    pub fn channels_of(&self, place: usize) -> (usize, usize) {
        let shape = &self.weight.shape;
        let taps: usize = shape[2..].iter().product();
        let (outer, inner) = (place / taps / shape[1], place / taps % shape[1]);
        if self.window.is_some() { (outer, inner) } else { (inner, outer) }
    }

    /// Padding is added after a norm and must stay zero, so a padded layer cannot take the norm's shift.
    pub fn takes_norm_before(&self) -> bool {
        self.window.as_ref().is_none_or(|window| window.groups == 1 && window.padding.iter().all(|&pad| pad == 0))
    }
}
