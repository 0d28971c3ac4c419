import json
import os
import subprocess

import pytest

from command import noctule
from small_runs import curve, rows, sets, wait_until


def inspect(log, home, *flags):
    """Reads a log with wandb-core's own reader, which warns of a damaged record but does not fail."""
    environment = os.environ | {"HOME": str(home), "WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
    command = ["wandb", "leet", "inspect", "--json", *flags, log]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return json.loads(done.stdout) if flags else [json.loads(line) for line in done.stdout.splitlines()]


def of_kind(records, kind):
    return [record[kind] for record in records if record["type"] == kind]


def logs(folder):
    return sorted(folder.glob("**/wandb/offline-run-*/run-*.wandb"), key=lambda path: path.stat().st_mtime_ns)


def test_a_sweeps_runs_are_grouped_and_hold_their_config_history_and_summary(bands, tmp_path):
    (tmp_path / "sweep.toml").write_text('base = "batnet-smoke"\ngrid.optimizer.lr = [0.01]\n')
    settings = sets(data__root=bands, data__val_split="val", train__steps=200, wandb__project="dock")
    noctule("sweep", tmp_path / "sweep.toml", "--out", tmp_path / "rates", *settings)
    (log,) = logs(tmp_path)
    assert log.stat().st_size > 32768, "the records must cross a block's end"
    records, summary = inspect(log, tmp_path), inspect(log, tmp_path, "--summary")

    (run,) = of_kind(records, "run")
    assert (run["project"], run["run_group"], run["job_type"]) == ("dock", "rates", "optimizer.lr=0.01")
    assert summary["config"]["optimizer"]["lr"] == 0.01 and summary["config"]["model"]["batnet"]["width"] > 0
    expected = {}
    for row in rows(log.parents[2]):
        expected.setdefault(row.pop("step"), {}).update(row)
    history = {entry["step"]["num"]: entry["item"] for entry in of_kind(records, "history")}
    assert {step: {key: row[key] for key in row if key[0] != "_"} for step, row in history.items()} == expected
    assert (summary["state"], summary["step"]) == ("finished", 200)
    assert summary["summary"]["val/miou"] == expected[200]["val/miou"]


def test_a_killed_a_resumed_and_a_failed_attempt_each_read_as_such(bands, tmp_path):
    train = ["train", "batnet-smoke", "--resume", *sets(data__root=bands, train__steps=150, train__checkpoint_every=10)]
    with subprocess.Popen([os.environ["NOCTULE"], *train, "--out", tmp_path / "run"]) as process:
        wait_until(lambda: len(curve(tmp_path / "run", "loss")) > 25)
        process.kill()
    for _ in range(2):
        noctule(*train, "--out", tmp_path / "run")
    with pytest.raises(RuntimeError, match="not finite"):
        noctule(*train, "--out", tmp_path / "diverged", *sets(optimizer__lr=1e30))

    killed, resumed, failed = (inspect(log, tmp_path, "--summary") for log in logs(tmp_path))
    assert killed["state"] != "finished" and killed["step"] >= 24
    assert (resumed["state"], resumed["step"], failed["state"]) == ("finished", 150, "failed")
    assert resumed["name"] == killed["name"] == "run" and resumed["run_id"] != killed["run_id"]
