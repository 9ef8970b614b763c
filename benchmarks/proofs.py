"""What certificates cost: to write in the main job, and to check."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from commands import DATA, REPORTS

import wdsmodels
from wdsmodels.exact.engines.proofs import Transcript
from wdsmodels.exact.partitions import modularity
from wdsmodels.exact.sites import coverage, pcenter
from wdsmodels.reporting.markdown import markdown_table, write_page

RUNS = 5
CASES = (
    *(("exnet", problem, {}) for problem in ("modularity", "pcenter", "coverage", "dispersion", "coverage-entropy")),
    *(("exnet", problem, {}) for problem in ("a-optimal", "d-optimal", "v-optimal", "pressure-dma", "segmentation")),
    ("exnet", "coverage", {"spacing": 2000}),
    ("exnet", "calibration", {}),
    ("hanoi", "localisation", {}),
    ("net6", "modularity", {}),
    (DATA / "graphs/football.csv", "modularity", {}),
)
# All that writes a certificate in the main job.
WRITERS = (
    *((Transcript, name) for name in ("note", "certificate")),
    *((modularity._ModularityWording, name) for name in ("of_graph", "of_prices")),
    (coverage, "_certify"),
    (pcenter._Bisection, "certificate"),
)


def command_seconds(*arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "wdsmodels", *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def writing_seconds() -> tuple[float, float]:
    """Of the main job's three solves, and of the part of them that writes certificates and puts those into JSON."""
    writing = 0.0

    def timed(work: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **named: Any) -> Any:
            nonlocal writing
            started, answer = time.perf_counter(), work(*arguments, **named)
            writing += time.perf_counter() - started
            return answer

        return call

    with ExitStack() as patches:
        for owner, name in WRITERS:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        started = time.perf_counter()
        for name in ("modularity", "pcenter", "coverage"):
            timed(json.dumps)(wdsmodels.solve("exnet", name).certificate, indent=1)
        return time.perf_counter() - started, writing


def main_job_rows() -> Iterator[tuple[str, ...]]:
    """The first turn of each may compile, and does not count."""
    with tempfile.TemporaryDirectory() as out:
        commands = ("solve", "--instance", "exnet", "--out", out), ("verify", "--strict", out)
        checking = [[command_seconds(*each) for each in commands] for _ in range(RUNS + 1)][1:]
    writing = [writing_seconds() for _ in range(RUNS + 1)][1:]
    names = "`solve --out`, and then `verify --strict`", "Its three solves, and the part that writes certificates"
    for name, turns in zip(names, (checking, writing), strict=True):
        first, second = map(statistics.median, zip(*turns, strict=True))
        yield name, f"{first:.2f} s", f"{second:.2f} s", f"{second / first:.2f}"


def case_rows() -> Iterator[tuple[str, ...]]:
    for network, name, options in CASES:
        wdsmodels.verify(wdsmodels.solve("net1", name, **({} if name == "modularity" else {"k": 3})))  # to compile
        result = wdsmodels.solve(problem := wdsmodels.build_problem(network, name, **options))
        started = time.perf_counter()
        verdict = "holds" if wdsmodels.verify(result, problem, strict=True) else "not checked"
        seconds, size = time.perf_counter() - started, len(json.dumps(result.certificate, separators=(",", ":")))
        case = name + "".join(f", {option} {value}" for option, value in options.items())
        times = f"{result.seconds:.2f} s", f"{seconds:.2f} s"
        yield result.instance.rpartition("/")[2], case, result.status, verdict, *times, f"{size / 1e3:,.1f} kB"


def main() -> None:
    blocks = [
        f"The main job, on Exnet. Medians of {RUNS} runs, turn and turn about.",
        markdown_table(("", "first", "second", "ratio"), main_job_rows()),
        "One run of each, with the default options. Neither time includes building the problem.",
        markdown_table(("network", "problem", "status", "bound", "solve", "check", "certificate"), case_rows(), 4),
    ]
    write_page(REPORTS / "proofs.md", "What certificates cost", "python benchmarks/proofs.py", blocks)


if __name__ == "__main__":
    main()
