"""Running a command as a user would, for its time and its peak memory. Needs a Unix."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wdsmodels.methods.result import format_gap

REPORTS = Path(__file__).parents[1] / "reports"
DATA = Path(os.environ.get("WDSMODELS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()


@dataclass(frozen=True)
class Measured:
    results: list[dict[str, Any]]
    seconds: float  # from starting Python to its exit
    gigabytes: float  # of the largest process

    @property
    def outcome(self) -> str:
        exact = [result for result in self.results if result["method"] == "milp"]
        if not exact:
            return "done"
        if all(result["status"] == "optimal" for result in exact):
            return "proved"
        gaps = [result["gap"] for result in exact]
        return "no bound" if None in gaps else f"gap {format_gap(max(gaps))}"

    def cells(self) -> tuple[str, ...]:
        solving = f"{sum(each['seconds'] for each in self.results):.1f} s" if len(self.results) in (1, 3) else "-"
        return self.outcome, solving, f"{self.seconds:.1f} s", f"{self.gigabytes:.2f} GB"


HEADINGS = ("outcome", "solving", "whole command", "memory")


def measure(command: str, folder: Path = DATA, compiling: bool = False) -> Measured:
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as errors:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if compiling else {})
        arguments = [sys.executable, "-m", "wdsmodels", *shlex.split(command), "--json"]
        started = time.perf_counter()
        with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=errors) as process:
            printed = process.stdout.read() if process.stdout else b""
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            errors.seek(0)
            raise SystemExit(f"{command} failed:\n{errors.read().decode()}")
    return Measured(
        json.loads(printed)["results"], seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    )
