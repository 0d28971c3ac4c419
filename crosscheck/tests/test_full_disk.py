import os
import shutil
import subprocess

from command import noctule
from small_runs import sets

# Trains on a disk of this many KiB, in a mount namespace of its own, and copies out what is left.
ON_SMALL_DISK = """
mkdir disk && mount -t tmpfs -o "size=$1k" none disk && shift || exit 99
"$@"
status=$?
cp -a disk kept
exit $status
"""


def test_wherever_the_disk_fills_the_run_fails_cleanly_and_resumes_to_the_same_end(bands, tmp_path):
    settings = sets(data__root=bands, data__val_split="val", train__steps=30)
    train = ["train", "batnet-smoke", "--resume", *settings, *sets(train__checkpoint_every=4, train__validate_every=10)]
    noctule(*train, "--out", tmp_path / "whole")
    whole = (tmp_path / "whole/last.safetensors").read_bytes()
    checkpoint_kib = len(whole) // 1024

    for size_kib in (4, 8, 16, 40, checkpoint_kib, *(int(checkpoint_kib * count) for count in (1.5, 2.5, 3))):
        words = ["unshare", "--mount", "sh", "-c", ON_SMALL_DISK, "sh", size_kib, os.environ["NOCTULE"], *train]
        done = subprocess.run([*map(str, words), "--out=disk/run"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 1 and "No space left" in done.stderr, (size_kib, done.stderr)
        assert noctule(*train, "--out", tmp_path / "kept/run")["finished"]
        assert (tmp_path / "kept/run/last.safetensors").read_bytes() == whole, size_kib
        for folder in ("disk", "kept"):
            shutil.rmtree(tmp_path / folder)
