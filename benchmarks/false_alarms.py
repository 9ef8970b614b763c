"""How often `locate` declares a leak where there is none, and how near it comes to real ones.

It needs the outside data: networks/CTOWN.INP, bursts/ and battledim/days/.
"""

import csv
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
from commands import DATA, REPORTS
from parallel import on_all_cores

import wdsmodels
from wdsmodels.network.model import Network, NodeKind
from wdsmodels.problems.pipe_distances import PipeDistances
from wdsmodels.reporting.markdown import markdown_table, write_page
from wdsmodels.synthetic.scenario import Running, Scenario
from wdsmodels.synthetic.truth import simulate

MONDAY = pd.Timestamp("2024-03-04")
STEP, HOURS, CASES, CASES_A_RUN = 900, 24, 200, 20
SEED = 2024  # not that of the trials by which the fit was tuned
ROWS = (1, 4, 8, 16)


def field_day(network: Network, rng: np.random.Generator) -> pd.DataFrame:
    """Every node's pressure or level, with each demand and all together off by 10%: half lasting, half anew each row.

    The tanks and pumps follow those demands, and so drift from the model's.
    """
    junctions, nodes = len(network.junction_ids), np.arange(len(network.node_ids))

    def errors() -> np.ndarray:
        return 0.1 * np.sqrt(0.5) * (rng.normal(size=junctions) + rng.normal())

    lasting = errors()
    scenario = Scenario(
        network, Running(STEP), HOURS * 3600 // STEP, lambda own, rows: own * [1 + lasting + errors() for _ in rows]
    )
    rows = simulate(scenario, nodes).values
    return pd.DataFrame(rows, MONDAY + pd.to_timedelta(np.arange(len(rows)) * STEP, "s"), network.node_ids)


def leak_free_cases(network: Network, loggers: int, first_case: int) -> list[tuple[str, dict]]:
    """The logger that is off, and the solution. Every second case has a baseline; every second pair, tank levels."""
    tanks = [network.node_ids[node] for node in np.flatnonzero(network.node_kind == NodeKind.TANK)]
    found = []
    for case in range(first_case, first_case + CASES_A_RUN):
        rng = np.random.default_rng([SEED, case, loggers])
        if case == first_case:
            day, other_day = field_day(network, rng), field_day(network, rng)
        sensors = rng.choice(network.junction_ids, loggers, replace=False).tolist()
        rows = rng.choice(ROWS)
        first = rng.integers(len(day) - rows)
        after, before = (
            (each.iloc[first : first + rows][sensors + tanks * (case % 4 > 1)]).pipe(
                lambda frame, rng=rng: (frame + rng.normal(0, 0.01, frame.shape)).round(2)
            )
            for each in (day, other_day)
        )
        after[sensors[0]] += rng.choice([-1, 1]) * rng.uniform(0.2, 2)
        located = wdsmodels.locate(network, after, baseline=before if case % 2 else None, pressure_unit="m")
        found.append((sensors[0], located.solution))
    return found


def real_leaks() -> Iterator[list]:
    network = wdsmodels.load("l-town")
    bursts = csv.DictReader((DATA / "bursts/bursts.csv").read_text().splitlines())
    cases = [("bursts", each["pipe"], "before", each["model_time"], each["PUMP_1"]) for each in bursts]
    days = sorted((DATA / "battledim/days").glob("*_after.csv"))
    cases += [("battledim/days", path.name.split("_")[0], "baseline", None, "closed") for path in days]
    for folder, pipe, earlier, time, pump in cases:
        after, before = (DATA / folder / f"{pipe}_{part}.csv" for part in ("after", earlier))
        found = wdsmodels.locate(network, after, baseline=before, time=time, status={"PUMP_1": pump}).solution
        top, area = found["ranking"][0], found["search_area"]
        miss = PipeDistances(network).of(network.pipe_ids.index(pipe))[network.pipe_ids.index(top["pipe"])]
        yield [
            folder,
            pipe,
            top["pipe"],
            round(miss),
            round(top["flow"], 1),
            f"{found['leak_probability']:.0%}",
            round(area["length"]),
            "yes" if pipe in area["pipes"] else "no",
        ]


def leak_free_row(name: str, network: Network, loggers: int) -> tuple:
    found = list(chain(*on_all_cores(partial(leak_free_cases, network, loggers), range(0, CASES, CASES_A_RUN))))
    named = sum(off in [each["sensor"] for each in solution["faulty_loggers"]] for off, solution in found)
    verdicts = Counter(solution["explanation"] for _, solution in found)
    leaks = verdicts.pop("leak", 0)
    return name, loggers, CASES, leaks, named, ", ".join(f"{count} {kind}" for kind, count in verdicts.most_common())


def main() -> None:
    towns = ("L-Town", wdsmodels.load("l-town"), 33), ("C-Town", wdsmodels.load(DATA / "networks/CTOWN.INP"), 20)
    blocks = [
        "With the default settings of `locate`.",
        "## Without a leak",
        "Each case has loggers at random junctions, 1 to 16 rows at 15 minutes with 1 cm of noise, and one logger "
        "off by 0.2 to 2 m. Each demand and all together are off by 10%, so the tanks and pumps drift from the "
        "model's. Half of the cases have a baseline, and half have tank levels. No pump is metered. "
        "The truth is EPANET's.",
        markdown_table(
            ("network", "loggers", "cases", "leaks declared", "logger named", "other verdicts"),
            [leak_free_row(*town) for town in towns],
        ),
        "C-Town is no independent test: the factor that lowers a leak's odds where several pumps have no meter was set "
        "on other seeds of this same trial.",
        "## BattLeDIM's leaks in L-Town",
        "Data of Vrachimis et al. (KIOS, CC BY 4.0); the days as prepared by Irofti, Romero-Ben, Stoican and Puig. "
        "These nine cases were in view while the fit was written.",
        markdown_table(
            ("data", "pipe", "found", "miss (m)", "flow (L/s)", "probability", "area (m)", "in it"), real_leaks(), 3
        ),
    ]
    write_page(REPORTS / "false-alarms.md", "False alarms and real leaks", "python benchmarks/false_alarms.py", blocks)


if __name__ == "__main__":
    main()
