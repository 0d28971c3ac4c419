"""Torchvision's ResNet-50 weights, loaded into the backbone."""

import os
import subprocess
from pathlib import Path

import pytest
import torch
import torchvision
from safetensors.torch import load_file, save_file

import pspnet
from layers import Scope

DATA = Path(__file__).parents[3] / "tests/fixtures/v1/data"


def train(weights, out):
    """One step so small that it moves no weight."""
    settings = ["model.pspnet.width=64", "model.pspnet.cbam=false", "train.steps=1", "optimizer.kind=sgd"]
    settings += ["optimizer.lr=1e-30", f"data.root={DATA}", f"backbone_weights={weights}"]
    words = [os.environ["NOCTULE"], "train", "cbam-pspnet-smoke", "--out", out, *(f"--set={own}" for own in settings)]
    return subprocess.run(words, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("form", ["zip", "legacy", "wrapped", "safetensors"])
def test_the_loaded_backbone_computes_what_torchvision_does(tmp_path, form):
    torch.manual_seed(0)
    resnet = torchvision.models.resnet50(replace_stride_with_dilation=[False, True, True])
    # Torchvision dilates a stage from its second block on, and PSPNet from its first.
    for layer, dilation in ((resnet.layer3, 2), (resnet.layer4, 4)):
        layer[0].conv2.dilation = layer[0].conv2.padding = (dilation, dilation)
    for parameter in resnet.parameters():
        if parameter.dim() == 1:
            parameter.data.uniform_(0.2, 1)
    state, path = resnet.state_dict(), tmp_path / "resnet50.weights"
    if form == "safetensors":
        save_file(state, path)
    else:
        content = (
            {"epoch": 3, "state_dict": {f"module.{k}": v for k, v in state.items()}} if form == "wrapped" else state
        )
        torch.save(content, path, _use_new_zipfile_serialization=form != "legacy")

    done = train(path, tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "loaded 265 tensors: pspnet.backbone" in done.stderr and "not used: 2 tensors: fc" in done.stderr
    assert "pspnet.head" in done.stderr.split("and so fresh")[1]

    saved = {name: tensor.double() for name, tensor in load_file(tmp_path / "run/last.safetensors").items()}
    x = torch.randn(2, 3, 64, 64).double()
    found = pspnet.backbone(Scope(saved, training=True) / "model.pspnet.backbone", x)[-1]
    assert torch.allclose(found, torch.nn.Sequential(*list(resnet.double().children())[:-2])(x), atol=1e-6)


def test_other_networks_and_damaged_files_are_refused(tmp_path):
    torch.save(torchvision.models.resnet18().state_dict(), tmp_path / "resnet18.pth")
    (tmp_path / "cut.pth").write_bytes((tmp_path / "resnet18.pth").read_bytes()[:100_000])
    for name, expected in (("resnet18.pth", "give a ResNet-50"), ("cut.pth", "cut.pth is damaged")):
        done = train(tmp_path / name, tmp_path / "run")
        assert done.returncode == 1 and expected in done.stderr, done.stderr
    assert not (tmp_path / "run").exists()
