"""Runs the `noctule-robot` command that the run script has built."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def words(settings: dict[str, Any]) -> list[str]:
    return [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def wait_for(condition: Callable[[], Any], seconds: float = 30) -> Any:
    end = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > end:
            raise TimeoutError
        time.sleep(0.02)
    return result


def replay(config: str, bag: Path, settings: dict[str, Any], *flags: str | Path) -> Any:
    command = [os.environ["NOCTULE_ROBOT"], "--json", "replay", config, str(bag), *words(settings), *map(str, flags)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


class Robot:
    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.process, self.log = process, log

    def says(self, text: str) -> bool:
        return text in self.log.read_text()

    def stop(self) -> Any:
        """Sends SIGTERM, and returns the result."""
        self.process.terminate()
        output, _ = self.process.communicate(timeout=60)
        if self.process.returncode != 0:
            raise RuntimeError(self.log.read_text())
        return json.loads(output)


@contextmanager
def running(folder: Path, settings: dict[str, Any]) -> Iterator[Robot]:
    command, log = [os.environ["NOCTULE_ROBOT"], "--json", "run", "robot", *words(settings)], folder / "log.txt"
    with log.open("w") as errors, subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=errors) as child:
        try:
            robot = Robot(child, log)
            wait_for(lambda: robot.says("running as") or child.poll() is not None)
            yield robot
        finally:
            child.kill()
            print(log.read_text())
