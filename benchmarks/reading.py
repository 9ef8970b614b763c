"""The time and memory that reading logger exports takes, beside `pandas.read_csv`. Writes reports/reading.md.

Each measurement has a process of its own, so that its peak of memory is its own.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from commands import REPORTS

import wdsmodels
from wdsmodels.estimation.observations import observe
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.reporting.markdown import markdown_table, write_page

LOGGERS, ROWS_A_YEAR = 33, 365 * 288
CASES = (("wide", 1), ("wide, semicolons and 31.12.2024", 1), ("long", 1), ("wide", 10))


def dialect(layout: str) -> dict[str, str]:
    return {"sep": ";", "decimal": ","} if "semicolons" in layout else {}


def write(path: str, layout: str, years: str) -> None:
    network, rng, rows = wdsmodels.load("l-town"), np.random.default_rng(0), int(years) * ROWS_A_YEAR
    chosen = rng.choice(len(network.junction_ids), LOGGERS, replace=False)
    values = (snapshot(network).pressure[chosen] + rng.normal(0, 0.3, (ROWS_A_YEAR, LOGGERS))).round(2)
    stamps = pd.date_range("2024-01-01", periods=rows, freq="5min").strftime(
        "%d.%m.%Y %H:%M" if dialect(layout) else "%Y-%m-%d %H:%M:%S"
    )
    table = pd.DataFrame(values, stamps[:ROWS_A_YEAR].rename("time"), np.array(network.junction_ids)[chosen])
    if layout == "long":
        table.rename_axis(columns="sensor").stack().rename("value").to_csv(path)
        return
    header, *lines = table.to_csv(index=False, **dialect(layout)).splitlines()
    mark = dialect(layout).get("sep", ",")
    with Path(path).open("w") as file:
        file.write(f"time{mark}{header}\n")
        file.writelines(f"{stamp}{mark}{lines[row % ROWS_A_YEAR]}\n" for row, stamp in enumerate(stamps))


def measure(path: str, layout: str, reader: str) -> None:
    network, started = wdsmodels.load("l-town"), time.process_time()
    rows = len(pd.read_csv(path, **dialect(layout)) if reader == "pandas" else observe(path, network).seconds)
    seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), rows]))


def in_a_process(*arguments: object) -> str:
    return subprocess.run(
        [sys.executable, __file__, *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def main() -> None:
    rows = []
    for layout, years in CASES:
        with tempfile.TemporaryDirectory() as folder:
            in_a_process("write", path := Path(folder, "readings.csv"), layout, years)
            (theirs, _, _), (ours, peak, times) = (
                json.loads(in_a_process("measure", path, layout, each)) for each in ("pandas", "ours")
            )
            assert times == years * ROWS_A_YEAR
            sizes = layout, years, f"{path.stat().st_size / 1e6:.0f} MB"
            rows.append((*sizes, f"{theirs:.2f} s", f"{ours:.2f} s", f"{ours / theirs:.1f}", f"{peak:.0f} MB"))
    blocks = [
        "33 loggers of L-Town at 5 minutes, read, converted, placed on the model's clock and screened. `read_csv` "
        "leaves the stamps as text. Times are CPU seconds, and the peak is that of the whole process.",
        markdown_table(("layout", "years", "file", "read_csv", "wdsmodels", "ratio", "peak"), rows),
    ]
    write_page(REPORTS / "reading.md", "Reading logger exports", "python benchmarks/reading.py", blocks)


if __name__ == "__main__":
    {"write": write, "measure": measure}[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()
