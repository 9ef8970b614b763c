"""How far sectorisation is proved, how long that takes, and how the heuristics do beside it."""

from collections.abc import Iterator

import numpy as np
from commands import DATA, HEADINGS, REPORTS, measure
from scipy.sparse.csgraph import dijkstra

import wdsmodels
from wdsmodels.graphs import symmetric_adjacency
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.inp import read_inp
from wdsmodels.reporting.markdown import markdown_table, write_page
from wdsmodels.synthetic.networks import generate

MODENA, SECTORS = DATA / "networks/modena.inp", DATA / "sectors"
RIVALS = ("greedy", "sa", "ga")
SECONDS, RIVAL_SECONDS = 60, 3


def scattered_districts(network: wdsmodels.Network, count: int, seed: int) -> dict[str, int]:
    """Each node goes to the nearest of some random ones. The first division with 18 to 20 boundary links is taken."""
    rng, graph = np.random.default_rng(seed), symmetric_adjacency(network.ends, len(network.node_ids))
    while True:
        centres = rng.choice(len(network.node_ids), count, replace=False)
        nearest = dijkstra(graph, indices=centres, unweighted=True, min_only=True, return_predecessors=True)[2]
        if 18 <= np.count_nonzero(np.diff(nearest[network.ends])) <= 20:
            return dict(zip(network.node_ids, nearest.tolist(), strict=True))


def given_cases() -> Iterator[tuple[str, object, dict]]:
    yield "Modena, 4 districts", MODENA, {"zones": SECTORS / "modena-4.csv", "min_pressure": 15}
    yield "Modena, 8 districts", MODENA, {"zones": SECTORS / "modena-8.csv", "min_pressure": 15}
    yield "L-Town, 8 districts", "l-town", {"zones": SECTORS / "l-town-8.csv", "min_pressure": 25, "time": "0:00"}
    for seed in range(3):
        inp = generate(1000, 150, 60e3, 100, sources=2, seed=seed).replace(
            "Units LPS", "Units LPS\nDemand Multiplier 3"
        )
        town = read_inp(inp.encode(), "generated")
        lowest = float(snapshot(town).pressure.min())
        yield f"generated, seed {seed}", town, {"zones": scattered_districts(town, 3, seed), "min_pressure": lowest - 1}
    yield "ky4", (ky4 := wdsmodels.load("ky4")), {"zones": scattered_districts(ky4, 3, 0), "time": "0:00"}
    town = wdsmodels.load("l-town")
    yield "L-Town, over its first day", town, {"zones": scattered_districts(town, 3, 0), "min_pressure": 25}


def given_row(case: str, network: object, options: dict) -> tuple[object, ...]:
    problem = wdsmodels.build_problem(network, "sectorisation", **options)
    exact = wdsmodels.solve(problem, time_limit=SECONDS if len(problem.boundary.links) <= 20 else SECONDS / 2)
    rivals = [wdsmodels.solve(problem, method=method, time_limit=RIVAL_SECONDS) for method in RIVALS]
    sizes = f"{len(problem.network.node_ids):,}", len(problem.boundary.links)
    costs = [f"{each.objective:g}" + " †" * bool(each.stopped_by) for each in rivals]
    print(case, exact, flush=True)
    return case, *sizes, f"{exact.objective:g}", f"{exact.bound:g}", f"{exact.seconds:.1f} s", *costs


def drawn_row(case: str, flags: str) -> tuple[object, ...]:
    run = measure(f"solve --problem sectorisation --instance {flags}")
    (result,) = run.results
    print(case, run.cells(), result["warnings"], flush=True)
    counts = (len(result["solution"][name]) for name in ("meters", "valves"))
    return case, *counts, f"{result['bound']:g}", *run.cells()


def main() -> None:
    drawn = {
        "Modena, 8 districts, 15 m": f"{MODENA} --districts 8 --min-pressure 15",
        "L-Town, 8 districts, 25 m, first day": "l-town --districts 8 --min-pressure 25 --time-limit 20",
        "DMAs.inp, 15 districts, 20 m, first day": "networks/DMAs.inp --districts 15",
    }
    drawn_rows = [drawn_row(*case) for case in drawn.items()]  # first: a command's peak memory includes this process's
    blocks = [
        "A meter costs 1 and a valve nothing, so a cost is a number of meters.",
        "## Given districts",
        f"The exact method has {SECONDS} s, or half of that for more than 20 boundary links. Each heuristic has one "
        f"run of {RIVAL_SECONDS} s, and † marks one that this cut short. The first three cases have districts by "
        "modularity. The others have three districts round random nodes, and the generated networks may lose 1 m of "
        "their lowest pressure.",
        markdown_table(
            ("case", "nodes", "boundary links", "meters", "bound", "time", *RIVALS),
            [given_row(*case) for case in given_cases()],
        ),
        "## Districts that it draws",
        "One run of each `solve`, with its default time limit but for L-Town's 20 s. The bound is for any boundaries.",
        markdown_table(("case", "meters", "shut", "bound", *HEADINGS), drawn_rows),
    ]
    write_page(
        REPORTS / "sectorisation.md", "Sectorisation: time and proof", "python benchmarks/sectorisation.py", blocks
    )


if __name__ == "__main__":
    main()
