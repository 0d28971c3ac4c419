import os
from pathlib import Path

import pytest

from command import noctule


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A short demo's folder: a dataset, a run, an export, a sequence, maps and a recording."""
    folder = tmp_path_factory.mktemp("demo")
    noctule("demo", "--out", folder, "--set", "train.steps=60", "--set", "train.validate_every=30")
    return folder


@pytest.fixture
def real_data():
    if "NOCTULE_DATA" not in os.environ:
        pytest.skip("NOCTULE_DATA is not set")
    return Path(os.environ["NOCTULE_DATA"])
