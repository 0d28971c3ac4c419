"""BatNet in PyTorch."""

import torch
from torch import Tensor
from torch.nn import functional

from layers import Scope, normalise, resize

HEADS = 8


def residual_unit(scope: Scope, x: Tensor, stride: int = 1) -> Tensor:
    shortcut = (scope / "shortcut").conv_norm(x, stride) if scope.has("shortcut") else x
    return shortcut + (scope / "second").conv_norm((scope / "first").conv_norm(x, stride).relu())


def stage(scope: Scope, x: Tensor, stride: int) -> Tensor:
    return residual_unit(scope / "second", residual_unit(scope / "first", x, stride).relu())


def attention(parent: Scope, x: Tensor, low: Tensor, stride: int, tokens: int) -> Tensor:
    kind = next(kind for kind in ("nla", "dra", "sa", "ea") if parent.has(kind))
    scope = parent / kind
    if kind == "dra":
        pooled = functional.adaptive_max_pool2d((scope / "token_norm").norm(low), (tokens, tokens))
        keys, values = (scope / "keys_and_values").conv(pooled).flatten(2).chunk(2, 1)
        scores = torch.einsum("nchw,nct->nhwt", (scope / "query_norm").norm(x), keys) / tokens
        return torch.einsum("nhwt,nct->nchw", scores.softmax(3), values)

    x = (scope / "norm").norm(x)[..., ::stride, ::stride]
    samples, _, height, width = x.shape

    def heads(channels: Tensor) -> Tensor:
        return channels.reshape(samples, HEADS, -1, height * width)

    def double_normalise(scores: Tensor) -> Tensor:
        return scores.softmax(3) / (scores.softmax(3).sum(2, keepdim=True) + 1e-6)

    if kind == "nla":
        return (scope / "values").conv(
            double_normalise(heads((scope / "keys").conv(x))).reshape(samples, -1, height, width)
        )
    if kind == "ea":
        keys, values = ((scope / name)["weight"][..., 0, 0] for name in ("keys", "values"))
        attended = values @ double_normalise(keys @ heads(x))
    else:
        queries, keys, values = (heads((scope / name).conv(x)).mT for name in ("queries", "keys", "values"))
        attended = functional.scaled_dot_product_attention(queries, keys, values).mT
    return (scope / "output").conv(attended.reshape(samples, -1, height, width))


def feed_forward(scope: Scope, x: Tensor) -> Tensor:
    return (scope / "second").conv(functional.gelu((scope / "first").conv((scope / "norm").norm(x, epsilon=1e-6))))


def block(scope: Scope, high: Tensor, low: Tensor, tokens: int) -> tuple[Tensor, Tensor]:
    is_first, first = scope.has("low_shortcut"), scope / "low_shortcut"
    shortcut = (first / "conv").conv((first / "norm").norm(low), 2) if is_first else low
    low = shortcut + attention(scope / "low_attention", low, low, 2 if is_first else 1, tokens)
    low = low + feed_forward(scope / "low_feed_forward", low)
    high = high + resize((scope / "compress").norm_relu_conv(low), high, False)
    high = high + attention(scope / "high_attention", high, low, 1, tokens)
    high = high + feed_forward(scope / "high_feed_forward", high)
    if is_first:
        low = low + (scope / "feedback.1").norm_relu_conv((scope / "feedback.0").norm_relu_conv(high, 2), 2)
    return high, low


def dappm(scope: Scope, x: Tensor) -> Tensor:
    pools = [functional.avg_pool2d(x, *window) for window in ((5, 2, 2), (9, 4, 4), (17, 8, 8))]
    maps = [(scope / "base").norm_relu_conv(x)]
    for level, pooled in zip((scope / "levels").items(), [*pools, x.mean((2, 3), keepdim=True)], strict=True):
        maps.append(
            (level / "merge").norm_relu_conv(maps[-1] + resize((level / "project").norm_relu_conv(pooled), x, False))
        )
    return (scope / "compress").norm_relu_conv(torch.cat(maps, 1)) + (scope / "shortcut").norm_relu_conv(x)


def forward(scope: Scope, images: Tensor, tokens: int) -> list[Tensor]:
    """The main and the auxiliary logits."""
    stem = (scope / "stem.1").conv_norm((scope / "stem.0").conv_norm(normalise(images), 2).relu(), 2).relu()
    x2 = stage(scope / "stage2", stage(scope / "stage1", stem, 1).relu(), 2)
    low3 = stage(scope / "stage3_low", x2.relu(), 2)
    fused = x2 + resize((scope / "stage3_compress").norm_relu_conv(low3), x2, False)
    high3 = residual_unit(scope / "stage3_high", fused.relu()).relu()
    high, low = high3, low3
    for own in (scope / "blocks").items():
        high, low = block(own, high.relu(), low.relu(), tokens)
    features = torch.cat([high, resize(dappm(scope / "context", low), high, False)], 1)
    heads = ((scope / "head", features), (scope / "aux_head", high3))
    return [
        resize((head / "classify").norm_relu_conv((head / "mix").norm_relu_conv(x)), images, False) for head, x in heads
    ]
