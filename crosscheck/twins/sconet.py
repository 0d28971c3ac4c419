"""SCONet and its ablations in PyTorch."""

import torch
from torch import Tensor
from torch.nn import functional

from layers import Scope, criss_cross


def transposed(scope: Scope, x: Tensor, stride: int, padding: int = 0) -> Tensor:
    return functional.conv_transpose2d(x, scope["weight"], scope["bias"], stride, padding)


def from_below(level: Scope, coarse: Tensor) -> Tensor:
    x, scope = transposed(level / "upsample", coarse, 2, 2), level / "attention"
    if not level.has("attention"):
        return x
    context = torch.einsum(
        "nop,ncp->nc", (scope / "scores").conv(x).flatten(2).softmax(2), (scope / "keys").conv(x).flatten(2)
    )
    return x + (scope / "output").conv((scope / "values").conv(x).relu() * context[..., None, None])


def head(scope: Scope, volume: Tensor) -> Tensor:
    total = lifted = (scope / "lift").conv(volume).relu()
    for dilation, path in enumerate((scope / "paths").items(), 1):
        hidden = (path / "first_norm").norm((path / "first").conv(lifted, dilation=dilation)).relu()
        total = total + (path / "second_norm").norm((path / "second").conv(hidden, dilation=dilation))
    return (scope / "classify").conv(total.relu())


def forward(scope: Scope, occupancy: Tensor) -> Tensor:
    """From [sample, x, y, z] to [sample, class, x, y, z]."""
    x, encoded = occupancy.movedim(3, 1), []
    for index, layer in enumerate((scope / "encoder").items()):
        x = functional.max_pool2d(x, 2) if index in (2, 4, 6) else x
        x = (layer / "depthwise").conv(x, groups=x.shape[1]) if layer.has("depthwise") else x
        x = (layer / "conv").conv(x).relu()
        encoded.append(x)
    e1, e2, e4, e8 = encoded[1::2]
    quarter, half, full = (scope / "decoder").items()

    def mix(level: Scope, *parts: Tensor) -> Tensor:
        return (level / "mix").conv(torch.cat(parts, 1)).relu()

    o8 = (scope / "bottom").conv(criss_cross(scope, e8))
    o4 = (quarter / "output").conv(mix(quarter, from_below(quarter, o8), e4))
    o2 = (half / "output").conv(mix(half, from_below(half, o4), e2, transposed(half / "skips.0", o8, 4)))
    o1 = mix(full, from_below(full, o2), e1, transposed(full / "skips.0", o4, 4), transposed(full / "skips.1", o8, 8))
    return head(scope / "head", o1[:, None]).movedim(2, 4)
