"""Runs the `noctule` command that environment.sh has built."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any


def noctule(*arguments: str | int | float | Path) -> dict[str, Any]:
    """Returns the command's JSON result, or raises with its messages."""
    words = [os.environ["NOCTULE"], "--json", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise RuntimeError(done.stderr)
    result: dict[str, Any] = json.loads(done.stdout)
    return result
