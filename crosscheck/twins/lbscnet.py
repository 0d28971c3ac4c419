"""LBSCNet in PyTorch. It makes its own groups from the raw points, and its sparse convolutions are
dense ones read at the occupied voxels, so it shares nothing with our index tables."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from layers import IGNORE, Scope, criss_cross, cross_entropy, lovasz, resize


@dataclass
class Voxels:
    """Rows of sample, x, y and z, with a row of features for each."""

    sites: Tensor
    features: Tensor


def pool(sites: Tensor, features: Tensor, sides: list[int], how: str) -> tuple[Voxels, Tensor]:
    """Reduces over boxes of these sides. Also returns each row's box."""
    boxes, box_of = torch.unique(sites // torch.tensor([1, *sides]), dim=0, return_inverse=True)
    empty = features.new_zeros(len(boxes), features.shape[1])
    pooled = empty.scatter_reduce(0, box_of[:, None].expand_as(features), features, how, include_self=False)
    return Voxels(boxes, pooled), box_of


def densify(voxels: Voxels, shape: list[int]) -> Tensor:
    """To [sample, channel, x, y, z]."""
    zeros = voxels.features.new_zeros(*shape, voxels.features.shape[1])
    return zeros.index_put(tuple(voxels.sites.T), voxels.features).movedim(4, 1)


def encode_points(
    scope: Scope, samples: Tensor, points: Tensor, origin: Tensor, voxel_m: float
) -> tuple[Voxels, Tensor]:
    """Also returns each point's site."""
    parts, position = [], points[:, :3] - origin
    for own, side_m in zip((scope / "scales").items(), (voxel_m / 2, voxel_m), strict=True):
        sites = torch.cat([samples[:, None], (position / side_m).floor().long()], 1)
        means, cell_of = pool(sites, position, [1, 1, 1], "mean")
        offsets = torch.cat([position - means.features[cell_of], position - (sites[:, 1:].double() + 0.5) * side_m], 1)
        mixed = (own / "features").linear(torch.cat([points, offsets], 1)) * (own / "offsets").linear(offsets)
        parts += [mixed, pool(sites, mixed, [1, 1, 1], "amax")[0].features[cell_of]]
    gated = (scope / "position").linear(offsets).relu() * (scope / "context").linear(torch.cat(parts, 1)).relu()
    return pool(sites, (scope / "output").linear(gated), [1, 1, 1], "amax")[0], sites


def sparse_stage(scope: Scope, voxels: Voxels, shape: list[int]) -> Voxels:
    sites, x = voxels.sites, voxels.features

    def submanifold(layer: Scope, features: Tensor) -> Tensor:
        kernel = layer["linear.weight"].reshape(3, 3, 3, x.shape[1], -1).permute(4, 3, 0, 1, 2)
        dense = functional.conv3d(densify(Voxels(sites, features), shape), kernel, padding=1)
        return (layer / "norm").norm(dense.movedim(1, 4)[tuple(sites.T)])

    main = submanifold(scope / "second", functional.leaky_relu(submanifold(scope / "first", x), 0.1))
    x = functional.leaky_relu(main + (scope / "side.norm").norm((scope / "side.linear").linear(x)), 0.1)
    projected, pools, summaries = (scope / "project").linear(x).relu(), (scope / "pools").items(), []
    for own, side in zip(pools, (2, 4, 6, 8), strict=True):
        means, box_of = pool(sites, projected, [side] * 3, "mean")
        summaries.append((own / "summary").linear(means.features).relu()[box_of])
    squeezed = (scope / "squeeze").linear(torch.stack(summaries).sum(0)).relu()
    gates = torch.stack([(own / "gate").linear(squeezed).sigmoid() for own in pools])
    selected = (scope / "select").linear((torch.stack(summaries) * gates).sum(0))
    widened = (scope / "widen").linear((scope / "merge").linear(torch.cat([projected, selected], 1)).relu())
    return pool(sites, widened, [2, 2, 2], "amax")[0]


def completion_branch(scope: Scope, occupancy: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """From [sample, z, y, x] to the bird's-eye maps and the auxiliary logits."""
    x, maps, aux = (scope / "stem").conv(occupancy[:, None], 2).relu(), [], []
    for index, stage in enumerate((scope / "stages").items()):
        dilation = 2 if index == 2 else 1
        widened = (stage / "first").conv(functional.max_pool3d(x, 2) if index else x, dilation=dilation)
        x = (widened + (stage / "second").conv(widened.relu(), dilation=dilation)).relu()
        folded = criss_cross(stage, x.flatten(1, 2))
        x = folded.reshape(x.shape)
        for conv in (stage / "from_above").items():
            folded = conv.conv(folded).relu()
        maps.append(folded)
        aux.append((stage / "aux_head.output").conv((stage / "aux_head.hidden").conv(x).relu()))
    return maps, aux


def unet(scope: Scope, occupancy: Tensor, semantics: list[Tensor], shapes: list[Tensor]) -> Tensor:
    def double(block: Scope, x: Tensor) -> Tensor:
        return functional.leaky_relu(
            (block / "layers.1").conv_norm(functional.leaky_relu((block / "layers.0").conv_norm(x)))
        )

    levels = [double(scope / "encoder.0", (scope / "input_norm").norm(torch.cat([occupancy, semantics[0]], 1)))]
    for index, fusion in enumerate((scope / "fusions").items(), 1):
        own = double(scope / "encoder" / index, functional.max_pool2d(levels[-1], 2))
        streams = [own, (fusion / "semantic").conv(semantics[index]), (fusion / "shape").conv(shapes[index - 1])]
        for place, gate in enumerate((fusion / "gates").items()):
            streams[place] = streams[place] * gate.conv(streams[place].mean((2, 3), keepdim=True)).sigmoid()
        levels.append(criss_cross(fusion, torch.stack(streams).sum(0)))
    x = double(scope / "encoder.4", functional.max_pool2d(levels[-1], 2))
    for block, skip in zip((scope / "decoder").items(), reversed(levels), strict=True):
        x = double(block, torch.cat([skip, resize(x, skip, True)], 1))
    return (scope / "classify").conv(x)


@dataclass
class Batch:
    """Grids are [sample, x, y, z]. Scans have x, y, z and remission."""

    occupancy: Tensor
    targets: Tensor
    scans: list[Tensor]
    point_labels: list[Tensor]
    origin: Tensor
    voxel_m: float


def forward(scope: Scope, batch: Batch, class_weights: Tensor, point_weights: Tensor) -> tuple[Tensor, Tensor]:
    """The logits as [sample, class, x, y, z], and the loss."""
    count, *size = batch.occupancy.shape
    samples = torch.cat([torch.full((len(scan),), index) for index, scan in enumerate(batch.scans)])
    points, position = torch.cat(batch.scans), torch.cat(batch.scans)[:, :3] - batch.origin
    inside = ((position > 1e-4) & (position < torch.tensor(size).double() * batch.voxel_m - 1e-4)).all(1)
    first, point_sites = encode_points(
        scope / "semantic.points", samples[inside], points[inside], batch.origin, batch.voxel_m
    )
    levels, shapes = [first], [[count, *(side >> level for side in size)] for level in range(4)]
    for stage, shape in zip((scope / "semantic.stages").items(), shapes, strict=False):
        levels.append(sparse_stage(stage, levels[-1], shape))
    columns = [pool(level.sites, level.features, [1, 1, size[2]], "amax")[0] for level in levels]
    semantics = [densify(own, [*shape[:3], 1])[..., 0].mT for own, shape in zip(columns, shapes, strict=True)]

    from_above = batch.occupancy.permute(0, 3, 2, 1)
    maps, occupancy_logits = completion_branch(scope / "completion", from_above)
    logits = torch.unflatten(unet(scope / "unet", from_above, semantics, maps), 1, (-1, size[2])).permute(0, 1, 4, 3, 2)

    loss = 3 * (cross_entropy(logits, batch.targets, class_weights) + lovasz(logits, batch.targets))
    rank = torch.where(batch.targets == IGNORE, 0, torch.where(batch.targets == 0, 1, 2)).double()
    votes = functional.one_hot(torch.cat(batch.point_labels)[inside], logits.shape[1]).double()
    for level, head in enumerate((scope / "semantic.aux_heads").items(), 1):
        coarse = torch.tensor([IGNORE, 0, 1])[functional.max_pool3d(rank, 2**level).long()]
        own = occupancy_logits[level - 1].permute(0, 1, 4, 3, 2)
        loss = loss + cross_entropy(own, coarse) + lovasz(own, coarse)

        winners = pool(point_sites, votes, [2**level] * 3, "sum")[0].features.argmax(1)
        labels = torch.where(winners == 0, IGNORE, winners - 1)
        hidden = (head / "hidden.norm").norm((head / "hidden.linear").linear(levels[level].features))
        own = (head / "classify").linear(functional.leaky_relu(hidden, 0.1))
        loss = loss + cross_entropy(own, labels, point_weights) + lovasz(own, labels)
    return logits, loss
