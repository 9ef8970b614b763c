"""The main job's time and memory, as a new user meets them. Writes reports/start.md."""

import statistics
import subprocess
import sys

from commands import REPORTS, measure

from wdsmodels.reporting.markdown import markdown_table, write_page

MAIN_JOB = "solve --instance exnet --method milp"
PROJECT = REPORTS.parent


def row(title: str, count: int, compiling: bool) -> tuple[str, ...]:
    runs = [measure(MAIN_JOB, PROJECT, compiling) for _ in range(count)]
    seconds = statistics.median(run.seconds for run in runs)
    gigabytes = statistics.median(run.gigabytes for run in runs)
    return title, str(count), f"{seconds:.1f} s", f"{gigabytes:.2f} GB"


if __name__ == "__main__":
    subprocess.run([sys.executable, "-m", "compileall", "-q", "wdsmodels"], cwd=PROJECT, check=True)  # as pip does
    measure(MAIN_JOB, PROJECT)  # so that the kernels are compiled
    rows = [row("the first time", 3, compiling=True), row("after that", 7, compiling=False)]
    blocks = [
        f"Medians of the whole command `{MAIN_JOB}`. The first run of an install compiles its kernels.",
        markdown_table(("", "runs", "time", "memory"), rows),
    ]
    write_page(REPORTS / "start.md", "The main job", "python benchmarks/start.py", blocks)
