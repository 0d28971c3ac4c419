import json
import os
import signal
import subprocess

import psutil
import pytest

from command import noctule
from small_runs import SCENES, curve, rows, sets, wait_until

MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--mca", "plm", "isolated"]
# Through TCP, as between hosts.
LOOPBACK = ["--mca", "btl", "self,tcp", "--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def arguments(network, root, run, *settings):
    usual = sets(data__root=root, data__val_split="val", train__steps=12, train__accumulate=2, train__validate_every=6)
    return ["train", f"{network}-smoke", "--out", str(run), "--resume", "--threads=1", *usual, *settings]


def start(ranks, words):
    return subprocess.Popen([*MPIRUN, *LOOPBACK, "-n", str(ranks), os.environ["NOCTULE"], "--json", *words], **PIPES)


def finish(process):
    output, messages = process.communicate(timeout=120)
    assert process.returncode == 0, messages
    return json.loads(output)


def results(run):
    timing = ("step_ms", "wait_ms", "compute_ms", "memory_mb")
    return [{key: value for key, value in row.items() if key not in timing} for row in rows(run)]


@pytest.mark.parametrize("network", ["batnet", "cbam-pspnet", "sconet", "lbscnet"])
def test_two_ranks_equal_one_process_that_accumulates_their_batches(network, bands, tmp_path):
    root = SCENES if network in ("sconet", "lbscnet") else bands
    settings = sets(train__clip_norm=1, train__average_decay=0.9)
    noctule(*arguments(network, root, tmp_path / "one", *settings))
    assert finish(start(2, arguments(network, root, tmp_path / "two", *settings)))["finished"]
    assert results(tmp_path / "two") == results(tmp_path / "one") and curve(tmp_path / "one", "val/miou")
    for name in ("last.safetensors", "best.safetensors"):
        assert (tmp_path / "two" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


@pytest.mark.parametrize("victim", [0, 1])
def test_a_dead_rank_ends_the_job_and_the_run_resumes_with_another_count(victim, bands, tmp_path):
    settings = sets(train__steps=120, train__checkpoint_every=5, train__validate_every=40)
    noctule(*arguments("batnet", bands, tmp_path / "whole", *settings))
    words = arguments("batnet", bands, tmp_path / "cut", *settings)
    job = start(2, words)
    wait_until(lambda: len(rows(tmp_path / "cut")) > 20)
    ranks = sorted(psutil.Process(job.pid).children(), key=lambda rank: rank.environ()["OMPI_COMM_WORLD_RANK"])
    ranks[victim].send_signal(signal.SIGKILL)
    job.communicate(timeout=60)
    assert job.returncode != 0 and not psutil.wait_procs(ranks, timeout=10)[1]

    assert noctule("eval", tmp_path / "cut/last.safetensors", "--data", bands)["miou"] > 0
    noctule(*words)
    assert (tmp_path / "cut/last.safetensors").read_bytes() == (tmp_path / "whole/last.safetensors").read_bytes()


def test_a_signal_to_one_rank_saves_the_run_and_four_ranks_go_on(bands, tmp_path):
    words = arguments("batnet", bands, tmp_path / "run", *sets(train__steps=40, train__accumulate=4))
    job = start(2, words)
    wait_until(lambda: rows(tmp_path / "run"))
    psutil.Process(job.pid).children()[-1].terminate()
    saved = json.loads(job.communicate(timeout=60)[0])
    assert not saved["finished"] and saved["step"] == rows(tmp_path / "run")[-1]["step"]
    assert finish(start(4, words))["step"] == 40 == len(curve(tmp_path / "run", "loss"))


@pytest.mark.parametrize(
    "ranks, settings, expected",
    [(3, [], "a multiple of 3"), (2, sets(data__root="nowhere"), "nowhere")],
)
def test_an_error_ends_every_rank(ranks, settings, expected, bands, tmp_path):
    job = start(ranks, arguments("batnet", bands, tmp_path / "run", *settings))
    assert expected in job.communicate(timeout=60)[1] and job.returncode != 0
