"""Each peer's own int8 model, made by its own quantiser from the f32 export."""

import logging
from pathlib import Path

import nncf
import openvino
from onnxruntime import quantization

from .peers import Feed


class OneSample:
    """Calibration changes a model's scales but not its speed, so one sample is enough."""

    def __init__(self, feed: Feed) -> None:
        self.left = [feed]

    def get_next(self) -> Feed | None:
        return self.left.pop() if self.left else None


def for_onnx_runtime(model: Path, feed: Feed, output: Path) -> None:
    logging.disable(logging.WARNING)
    quantization.quant_pre_process(model, output, skip_symbolic_shape=True)
    quantization.quantize_static(
        output,
        output,
        OneSample(feed),
        per_channel=True,
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
    )


def for_open_vino(model: Path, feed: Feed, output: Path) -> None:
    nncf.disable_logging()
    quantised = nncf.quantize(openvino.Core().read_model(model), nncf.Dataset([feed]), subset_size=1)
    openvino.save_model(quantised, output, compress_to_fp16=False)
