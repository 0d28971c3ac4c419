"""Given the same weights, each network and its twin agree on logits, loss, gradients and running statistics."""

import json
import os
import subprocess

import pytest
import torch
from safetensors.torch import load_file, save_file

import batnet
import lbscnet
import pspnet
import sconet
from layers import IGNORE, Scope, cross_entropy

TOLERANCE = 1e-3
CLASSES = 6
COUNTS = [5000, 40, 300, 9, 1200, 77]
GRID = {"size": [32, 48, 16], "voxel_m": 0.2, "origin_m": [0.0, -4.8, -2.0], "min_range_m": 0.0}


def probe(folder, recipe, tensors, grid):
    (folder / "recipe.toml").write_text(recipe)
    save_file({name: tensor.float().contiguous() for name, tensor in tensors.items()}, folder / "in.safetensors")
    files = [folder / name for name in ("recipe.toml", "in.safetensors", "out.safetensors")]
    subprocess.run([os.environ["PROBE"], *files, str(CLASSES), *([json.dumps(grid)] if grid else [])], check=True)
    return {name: tensor.double() for name, tensor in load_file(files[2]).items()}


def randomise(name, fresh):
    """Gates that start at zero, and norms and memories that start as nothing, would hide their branches."""
    leaf = name.rsplit(".", 1)[1]
    if leaf == "scale" and ".expand." in name:
        # Small, as in a trained ResNet. At 1, sixteen blocks amplify rounding until it drowns the gradient.
        return torch.empty_like(fresh).uniform_(0.1, 0.4)
    if leaf in ("scale", "running_variance", "gain"):
        return torch.empty_like(fresh).uniform_(0.5, 1.5)
    if leaf in ("shift", "running_mean", "bias"):
        return 0.2 * torch.randn_like(fresh)
    if ".nla." in name or ".dra." in name:
        return torch.randn_like(fresh) / fresh[0].numel() ** 0.5
    return fresh


def compare(folder, family, recipe, inputs, twin, grid=None):
    """`twin` maps a scope to its logits and loss."""
    weights = {name: randomise(name, fresh).float().double() for name, fresh in probe(folder, recipe, {}, grid).items()}
    twin(Scope(weights, training=True, avoids_kinks=True) / family)
    # Running statistics far from the real ones let values grow until every softmax is a hard choice.
    for _ in range(20):
        twin(Scope(weights, training=True) / family)
    weights = {name: tensor.float().double() for name, tensor in weights.items()}
    ours = probe(folder, recipe, {**inputs, **{f"model.{name}": tensor for name, tensor in weights.items()}}, grid)
    parameters = {name: tensor.requires_grad_() for name, tensor in weights.items() if ".running_" not in name}
    logits, _ = twin(Scope(weights, training=False) / family)
    _, loss = twin(Scope(weights, training=True) / family)
    loss.backward()

    def error(found, expected, floor=0.0):
        return ((found.flatten() - expected.flatten()).norm() / max(expected.norm(), floor)).item()

    # A bias before a batch norm or a softmax has a true gradient of 0, and only rounding in ours.
    floor = 1e-3 * max(tensor.grad.norm() for tensor in parameters.values())
    gradients = {name: error(ours[f"gradient.{name}"], tensor.grad, floor) for name, tensor in parameters.items()}
    statistics = [error(ours[name], tensor) for name, tensor in weights.items() if ".running_" in name]
    worst = max(gradients, key=gradients.get)
    errors = {
        "logits": ((ours["logits"] - logits).abs().max() / logits.abs().max()).item(),
        "loss": error(ours["loss"], loss),
        "gradient": gradients[worst],
        "statistics": max(statistics),
    }
    print(family, {name: f"{value:.1e}" for name, value in errors.items()})
    assert all(value < TOLERANCE for value in errors.values()), (errors, worst)


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def with_ignored(labels):
    return torch.where(torch.rand(labels.shape) < 0.15, IGNORE, labels)


def images_and_labels(height, width):
    """Labels follow the colours. Random ones would cancel in the gradient, until what is left is no larger
    than the effect of one ReLU that rounding opens in single precision and not in double."""
    patches = torch.nn.functional.interpolate(torch.rand(4, 3, 2, 2) * torch.rand(4, 3, 1, 1), (height, width))
    labels = 2 * patches.argmax(1) + (patches.mean(1) > 0.25)
    return (215 * patches + 40 * torch.rand(4, 3, height, width)).double(), with_ignored(labels)


@pytest.mark.parametrize("row", ["sa sa conv", "ea ea conv", "nla nla conv", "nla dra dense", "nla dra conv"])
def test_batnet(tmp_path, row):
    low, high, feed_forward = row.split()
    recipe = f"""[model.batnet]
        width = 8
        tokens = 4
        drop_path = 0.0
        low_attention = "{low}"
        high_attention = "{high}"
        feed_forward = "{feed_forward}" """
    images, labels = images_and_labels(75, 163)

    def twin(scope):
        main, aux = batnet.forward(scope, images, tokens=4)
        return main, cross_entropy(main, labels) + 0.4 * cross_entropy(aux, labels)

    compare(tmp_path, "batnet", recipe, {"images": images, "labels": labels}, twin)


@pytest.mark.parametrize("switches", ["", "stem = 'deep'", "cbam = false", "cbam = false\npyramid = false"])
def test_pspnet_with_class_weights(tmp_path, switches):
    class_weights = [0.5, 2.0, 1.0, 3.0, 0.25, 1.0]
    recipe = f"[model.pspnet]\nwidth = 4\ndropout = 0.0\n{switches}\n[loss]\nclass_weights = {class_weights}"
    images, labels = images_and_labels(41, 58)

    def twin(scope):
        main, aux = pspnet.forward(scope, images)
        main_loss, aux_loss = (cross_entropy(own, labels, torch.tensor(class_weights).double()) for own in (main, aux))
        return main, main_loss + 0.4 * aux_loss

    compare(tmp_path, "pspnet", recipe, {"images": images, "labels": labels}, twin)


def scenes():
    """Two scans of clumps, partly outside the grid, as a twin's batch and as the probe's input."""
    extent, origin = torch.tensor(GRID["size"]) * GRID["voxel_m"], torch.tensor(GRID["origin_m"], dtype=torch.float64)
    clumps = [(torch.rand(count, 1, 3) * extent + 0.25 * torch.randn(count, 25, 3)).flatten(0, 1) for count in (40, 25)]
    scans = [torch.cat([clump + origin.float(), torch.rand(len(clump), 1)], 1).double() for clump in clumps]
    point_labels = [torch.randint(CLASSES, (len(scan),)) for scan in scans]
    # Blocks of several densities, whose targets follow the density.
    levels = torch.nn.functional.interpolate(torch.randint(CLASSES, (2, 1, 3, 3, 2)).float(), GRID["size"])[:, 0]
    occupancy = (torch.rand(levels.shape) < 0.15 + 0.14 * levels).double()
    targets = with_ignored(levels.long())
    targets[:, :12, :20] = IGNORE
    inputs = {"occupancy": occupancy, "labels": targets}
    for index in range(2):
        inputs |= {f"points.{index}": scans[index], f"point_labels.{index}": point_labels[index]}
    return lbscnet.Batch(occupancy, targets, scans, point_labels, origin, GRID["voxel_m"]), inputs


def weights_of(counts):
    return 1 / (torch.tensor(counts).double() + 0.001).log()


@pytest.mark.parametrize("off", ["", "separable_convolutions", "criss_cross", "separable_attention", "all"])
def test_sconet(tmp_path, off):
    switches = ["separable_convolutions", "criss_cross", "separable_attention"]
    lines = "".join(f"{switch} = false\n" for switch in switches if off in (switch, "all"))
    batch, inputs = scenes()

    def twin(scope):
        logits = sconet.forward(scope, batch.occupancy)
        return logits, cross_entropy(logits, batch.targets, weights_of(COUNTS))

    compare(tmp_path, "sconet", f"[model.sconet]\n{lines}[loss]\nclass_counts = {COUNTS}", inputs, twin, GRID)


@pytest.mark.parametrize("switch", ["", "scb_fusion = false", "criss_cross = false"])
def test_lbscnet(tmp_path, switch):
    loss = f"[loss]\nclass_counts = {COUNTS}\npoint_counts = {COUNTS[:5]}"
    recipe = f"[model.lbscnet]\nwidth = 4\ndropout = 0.0\n{switch}\n{loss}"
    batch, inputs = scenes()

    def twin(scope):
        return lbscnet.forward(scope, batch, weights_of(COUNTS), weights_of(COUNTS[:5]))

    compare(tmp_path, "lbscnet", recipe, inputs, twin, GRID)
