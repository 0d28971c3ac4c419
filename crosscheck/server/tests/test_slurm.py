import subprocess

import pytest

from command import noctule
from small_runs import curve, rows, sets, wait_until

SWEEP = """
base = "batnet-smoke"
variants = [{ name = "it's $(plain)" }, { name = "narrow", set.model.batnet.context_width = 4 }]
slurm.options = ["--cpus-per-task=2", "-p usual"]
"""


def slurm(*words):
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


@pytest.fixture
def sweep(bands, tmp_path):
    """Runs the sweep, in a folder whose name a shell or Slurm could misread."""
    (tmp_path / "sweep.toml").write_text(SWEEP)
    usual = [tmp_path / "sweep.toml", "--out", tmp_path / "a b'%j", *sets(data__root=bands, data__val_split="val")]
    yield lambda *words: noctule("sweep", *usual, *words)
    slurm("scancel", "--me")
    wait_until(lambda: not slurm("squeue", "--noheader"))


def test_only_unfinished_runs_are_submitted_and_a_failed_one_spares_the_rest(sweep, tmp_path):
    runs = tmp_path / "a b'%j/runs"
    slurm("scontrol", "update", "PartitionName=usual", "State=DOWN")
    assert sweep("--launcher=slurm", "--set=seeds=[0,1]")["submitted"] == 4
    assert sweep("--launcher=slurm", "--set=seeds=[0,1]")["submitted"] == 0
    with pytest.raises(RuntimeError, match="in Slurm's queue"):
        sweep("--set=seeds=[0,1]")

    (runs / "narrow/seed-0/model.onnx").mkdir()
    slurm("scontrol", "update", "PartitionName=usual", "State=UP")
    with pytest.raises(RuntimeError, match="narrow/seed-0: .*model.onnx"):
        sweep("--launcher=slurm", "--set=seeds=[0,1]", "--wait")
    assert len(list(runs.glob("*/*/result.json"))) == 3

    (runs / "narrow/seed-0/model.onnx").rmdir()
    again = sweep("--launcher=slurm", "--set=seeds=[0,1]", "--wait")
    assert (again["submitted"], again["finished"]) == (1, 4)


@pytest.mark.parametrize("cause", ["pre-emption", "time limit"])
def test_an_interrupted_job_saves_and_resumes_to_the_same_end(cause, sweep, tmp_path):
    settings = sets(train__steps=400, train__checkpoint_every=0, train__validate_every=0, variants='[{name="only"}]')
    job = tmp_path / "a b'%j/runs/only/seed-0"
    (job_id,) = sweep("--launcher=slurm", *settings)["job_ids"]
    wait_until(lambda: len(rows(job / "run")) > 5)
    if cause == "pre-emption":
        slurm("sbatch", "--partition=urgent", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true")
    else:
        # What Slurm sends shortly before the limit.
        slurm("scancel", "--batch", "--signal=USR1", job_id)
    assert sweep("--launcher=slurm", "--wait", *settings)["finished"] == 1

    log = (job / "log.txt").read_text()
    saved = log.split("saved after step ")[1].split()[0]
    assert f"resuming after step {saved}" in log and len(curve(job / "run", "loss")) == 400
    noctule("train", job / "run/config.toml", "--out", tmp_path / "whole")
    assert (job / "run/last.safetensors").read_bytes() == (tmp_path / "whole/last.safetensors").read_bytes()
