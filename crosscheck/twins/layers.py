"""PyTorch's operations on weights that are looked up under our names."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

IGNORE = 255


@dataclass(frozen=True)
class Scope:
    """One block of a network. `scope / "name"` is the block of that name inside it."""

    weights: dict[str, Tensor]
    training: bool
    prefix: str = ""
    avoids_kinks: bool = False

    def __truediv__(self, name: str | int) -> "Scope":
        return replace(self, prefix=f"{self.prefix}{name}.")

    def __getitem__(self, name: str) -> Tensor:
        return self.weights[self.prefix + name]

    def has(self, name: str | int) -> bool:
        return any(key.startswith(f"{self.prefix}{name}.") for key in self.weights)

    def items(self) -> list["Scope"]:
        """The blocks of a list."""
        return [self / index for index in range(64) if self.has(index)]

    def bias(self) -> Tensor | None:
        return self.weights.get(self.prefix + "bias")

    def conv(self, x: Tensor, stride: int = 1, dilation: int = 1, groups: int = 1) -> Tensor:
        convolve = functional.conv2d if x.dim() == 4 else functional.conv3d
        padding = dilation * (self["weight"].shape[-1] - 1) // 2
        return convolve(x, self["weight"], self.bias(), stride, padding, dilation, groups)

    def linear(self, x: Tensor) -> Tensor:
        return functional.linear(x, self["weight"].T, self.bias())

    def norm(self, x: Tensor, rate: float = 0.1, epsilon: float = 1e-5) -> Tensor:
        mean, variance = self["running_mean"], self["running_variance"]
        y = functional.batch_norm(x, mean, variance, self["scale"], self["shift"], self.training, rate, epsilon)
        return self.move_off_zero(y) if self.avoids_kinks else y

    def move_off_zero(self, y: Tensor) -> Tensor:
        """Nudges a norm's shift so that no output is near 0, where rounding would decide a ReLU's gradient."""
        nudges, channels = torch.linspace(-0.01, 0.01, 21, dtype=y.dtype), y.movedim(1, 0).flatten(1)
        best = nudges[torch.stack([(channels + nudge).abs().amin(1) for nudge in nudges]).argmax(0)]
        self["shift"].add_(best)
        return (y.movedim(1, -1) + best).movedim(-1, 1)

    def conv_norm(self, x: Tensor, stride: int = 1, dilation: int = 1) -> Tensor:
        return (self / "norm").norm((self / "conv").conv(x, stride, dilation))

    def norm_relu_conv(self, x: Tensor, stride: int = 1) -> Tensor:
        return (self / "conv").conv((self / "norm").norm(x).relu(), stride)


def resize(x: Tensor, like: Tensor, align_corners: bool) -> Tensor:
    resized: Tensor = functional.interpolate(x, like.shape[-2:], mode="bilinear", align_corners=align_corners)
    return resized


def normalise(images: Tensor) -> Tensor:
    mean, deviation = images.new_tensor([0.485, 0.456, 0.406]), images.new_tensor([0.229, 0.224, 0.225])
    return (images / 255 - mean[:, None, None]) / deviation[:, None, None]


def criss_cross(parent: Scope, x: Tensor) -> Tensor:
    if not parent.has("criss_cross"):
        return x
    scope, height = parent / "criss_cross", x.shape[2]
    queries, keys, values = ((scope / name).conv(x) for name in ("queries", "keys", "values"))
    is_own_row = torch.eye(height, dtype=torch.bool)[:, None, :]
    in_column = torch.einsum("ncij,nckj->nijk", queries, keys).masked_fill(is_own_row, -torch.inf)
    weights = torch.cat([in_column, torch.einsum("ncij,ncik->nijk", queries, keys)], 3).softmax(3)
    from_column = torch.einsum("nijk,nckj->ncij", weights[..., :height], values)
    return x + scope["gain"] * (from_column + torch.einsum("nijk,ncik->ncij", weights[..., height:], values))


def cross_entropy(logits: Tensor, labels: Tensor, weights: Tensor | None = None) -> Tensor:
    return functional.cross_entropy(logits, labels, weights, ignore_index=IGNORE)


def lovasz(logits: Tensor, labels: Tensor) -> Tensor:
    probabilities, labels = logits.softmax(1).movedim(1, -1)[labels != IGNORE], labels[labels != IGNORE]
    losses = []
    for label in torch.unique(labels):
        errors, order = ((labels == label).double() - probabilities[:, label]).abs().sort(descending=True)
        members = (labels == label).double()[order]
        jaccard = 1 - (members.sum() - members.cumsum(0)) / (members.sum() + (1 - members).cumsum(0))
        losses.append(errors @ jaccard.diff(prepend=jaccard.new_zeros(1)))
    return torch.stack(losses).mean()
