"""How closely every method keeps to a time limit."""

import time

import pandas as pd
from commands import REPORTS

import wdsmodels
from wdsmodels.methods.registry import REGISTRY
from wdsmodels.reporting.markdown import markdown_table, write_page

LIMIT = 0.5  # seconds


def each_sees_its_neighbours(network: wdsmodels.Network) -> pd.DataFrame:
    """A table of impacts with a scenario for each link, which its two ends see."""
    ends = [[network.node_ids[node] for node in pair] for pair in network.ends.tolist()]
    table = pd.DataFrame({"scenario": network.link_ids, "sensor": ends, "impact": 0.0, "unseen": network.length + 1})
    return table.explode("sensor")


def seconds_taken(network: wdsmodels.Network, problem: str, method: str) -> float | None:
    """None where the method is refused."""
    own = {
        "grouping": {"sensors": network.junction_ids[::20]},
        "sectorisation": {"districts": 8, "time": "0:00"},
        "impact": {"k": 10, "impacts": each_sees_its_neighbours(network)},
    }
    options = own.get(problem, {"k": 10})
    how = {"formulation": method} if method in ("scalable", "textbook") else {"method": method}
    started = time.perf_counter()
    try:
        wdsmodels.solve(network, problem, time_limit=LIMIT, **how, **options)
    except wdsmodels.InputError:
        return None
    return time.perf_counter() - started


def main() -> None:
    network, rows = wdsmodels.load("exnet"), []
    for problem, entry in REGISTRY.items():
        taken = {
            method: seconds_taken(network, problem, method)
            for method in ("scalable", "textbook", *entry.method_names[1:])
        }
        slowest = max(taken, key=lambda method: taken[method] or 0)
        refused = ", ".join(method for method, seconds in taken.items() if seconds is None)
        rows.append((problem, refused, slowest, f"{taken[slowest]:.2f} s"))
    blocks = [
        f"Every method on Exnet with a limit of {LIMIT} s, building included and kernels compiled.",
        markdown_table(("problem", "refused as too large", "slowest method", "its time"), rows, left=3),
    ]
    write_page(REPORTS / "time-limits.md", "Time limits", "python benchmarks/time_limits.py", blocks)


if __name__ == "__main__":
    main()
