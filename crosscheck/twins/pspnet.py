"""CBAM-PSPNet, PSPNet and FCN in PyTorch."""

import torch
from torch import Tensor
from torch.nn import functional

from layers import Scope, normalise, resize


def cbam(scope: Scope, x: Tensor) -> Tensor:
    pooled = (x.mean((2, 3), keepdim=True), x.amax((2, 3), keepdim=True))
    by_mean, by_peak = ((scope / "excite").conv((scope / "squeeze").conv(summary).relu()) for summary in pooled)
    x = x * (by_mean + by_peak).sigmoid()
    spatial = (scope / "spatial.conv").conv(torch.cat([x.amax(1, keepdim=True), x.mean(1, keepdim=True)], 1))
    return x * (scope / "spatial.norm").norm(spatial, rate=0.01).sigmoid()


def bottleneck(scope: Scope, x: Tensor, stride: int, dilation: int) -> Tensor:
    y = (scope / "mix").conv_norm((scope / "reduce").conv_norm(x).relu(), stride, dilation).relu()
    y = (scope / "expand").conv_norm(y)
    y = cbam(scope / "cbam", y) if scope.has("cbam") else y
    return (y + ((scope / "shortcut").conv_norm(x, stride) if scope.has("shortcut") else x)).relu()


def backbone(scope: Scope, x: Tensor) -> list[Tensor]:
    for index, layer in enumerate((scope / "stem").items()):
        x = layer.conv_norm(x, 2 if index == 0 else 1).relu()
    x, results = functional.max_pool2d(x, 3, 2, 1), []
    for stage, stride, dilation in zip((scope / "stages").items(), (1, 2, 1, 1), (1, 1, 2, 4), strict=True):
        for index, own in enumerate(stage.items()):
            x = bottleneck(own, x, stride if index == 0 else 1, dilation)
        results.append(x)
    return results


def forward(scope: Scope, images: Tensor) -> list[Tensor]:
    """The main and the auxiliary logits."""
    *_, third, fourth = backbone(scope / "backbone", normalise(images))
    levels = zip((scope / "pyramid").items(), (1, 2, 3, 6), strict=False)
    pyramid = [
        resize(own.conv_norm(functional.adaptive_avg_pool2d(fourth, n)).relu(), fourth, True) for own, n in levels
    ]
    heads = ((scope / "head", torch.cat([fourth, *pyramid], 1)), (scope / "aux_head", third))
    return [resize((head / "classify").conv((head / "mix").conv_norm(x).relu()), images, True) for head, x in heads]
