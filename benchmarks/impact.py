"""Tables of impact: TEVA-SPOT's published optima, our speed beside Chama's, and large generated tables.

pip install ".[bench]" && python benchmarks/impact.py
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import chama
import pandas as pd
from commands import DATA, HEADINGS, REPORTS, measure
from impact_tables import write_table

import wdsmodels
from wdsmodels.methods.result import versions
from wdsmodels.reporting.markdown import machine, markdown_table, provenance, write_page

PUBLISHED = {"mean": 8655.806, "worst": 28290, "cvar": 26403.619}  # in TEVA-SPOT's manual, for Net3 with 5 sensors
NET3 = "--impacts teva-spot/Net3_ec.impact --nodemap teva-spot/Net3.nodemap"
SCENARIOS, SITES, SHARE = 20_000, 5_000, 0.02
LARGE = (("spatial", 10), ("spatial", 50), ("spatial", 200), ("random", 10), ("random", 20))


def published_rows() -> Iterator[tuple[str, ...]]:
    for risk, optimum in PUBLISHED.items():
        runs = [measure(f"solve {NET3} -k 5 --risk {risk}") for _ in range(4)][1:]  # the first may compile
        typical = sorted(runs, key=lambda run: run.seconds)[1]
        yield risk, f"{optimum:,.3f}", f"{typical.results[0]['objective']:,.3f}", *typical.cells()


def timed(work: Callable[[], float]) -> tuple[float, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def chama_rows() -> Iterator[tuple[str, ...]]:
    """Both get the same DataFrames, and times include reading those."""
    columns = ["Scenario", "Sensor", "Time", "Impact"]
    rows = pd.read_csv(DATA / "teva-spot/Net3_hourly_ec.impact", sep=" ", skiprows=2, names=columns, index_col=False)
    rows = rows.astype({"Scenario": str, "Sensor": str}).astype({"Scenario": object, "Sensor": object})
    impacts = rows.loc[rows["Sensor"] != "-1", ["Scenario", "Sensor", "Impact"]]
    scenarios = rows.loc[rows["Sensor"] == "-1", ["Scenario", "Impact"]].rename(columns={"Impact": "Undetected Impact"})

    def theirs() -> float:
        how = {"mip_solver_name": "appsi_highs", "solver_options": {"mip_rel_gap": 1e-6}}
        return chama.optimize.ImpactFormulation().solve(impacts, scenario=scenarios, sensor_budget=5, **how)[
            "Objective"
        ]

    def ours() -> float:
        result = wdsmodels.solve(problem="impact", impacts=impacts, scenarios=scenarios, k=5)
        assert result.status == "optimal"
        return result.objective

    our_runs = [timed(ours) for _ in range(6)][1:]  # the first loads the compiled kernels
    our_seconds = statistics.median(seconds for _, seconds in our_runs)
    their_value, their_seconds = timed(theirs)
    times = f"{our_seconds:.3f} s", f"{their_seconds:.1f} s", f"{their_seconds / our_seconds:,.0f}"
    yield f"{len(scenarios):,}", f"{len(impacts):,}", f"{our_runs[0][0]:,.3f}", f"{their_value:,.3f}", *times


def large_rows() -> Iterator[tuple[str, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        for kind in dict(LARGE):
            write_table(Path(folder, f"{kind}.csv"), kind, SCENARIOS, SITES, SHARE)
        for kind, k in LARGE:
            run = measure(f"solve --impacts {kind}.csv -k {k} --gap 0.01 --time-limit 55", Path(folder))
            yield kind, str(k), *run.cells()


def main() -> None:
    blocks = [
        "## TEVA-SPOT's optima",
        "`Net3_ec.impact` with 5 sensors, and a tail of 5%. Each time is the median of three.",
        markdown_table(("risk", "published", "ours", *HEADINGS), published_rows()),
        "## Beside Chama",
        "The mean on `Net3_hourly_ec.impact` with 5 sensors, in one process. Chama has our HiGHS, and our gap.",
        markdown_table(("scenarios", "pairs", "our optimum", "theirs", "our time", "theirs", "ratio"), chama_rows(), 0),
        "## Large tables",
        f"The mean of {SCENARIOS:,} scenarios on {SITES:,} sites, {SHARE:.0%} full, from a CSV file. Each run "
        "stops at a gap of 1%, or after 55 s. In a spatial table a scenario is seen by the sites nearest to it, as in "
        "a network. In a random one it is seen by any.",
        markdown_table(("table", "k", *HEADINGS), large_rows()),
    ]
    conditions = provenance(machine(), versions() | {"chama": version("chama")})
    write_page(REPORTS / "impact.md", "Tables of impact", "python benchmarks/impact.py", blocks, conditions)


if __name__ == "__main__":
    main()
