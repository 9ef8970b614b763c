"""What a layout for one failure gains when a logger fails, and what it costs when none does."""

from collections.abc import Iterator

import numpy as np
from commands import DATA, REPORTS
from parallel import on_all_cores

import wdsmodels
from wdsmodels.arrays import Floats, Ints
from wdsmodels.drawing.units import rounded
from wdsmodels.evaluation.trials import CalibrationTrial, LeakTrial
from wdsmodels.problems.options import Options
from wdsmodels.reporting.markdown import markdown_table, write_page

NETWORKS = ("net3", "bwsn1", "ky3", "ky4", "ky7", "l-town")
TRIALS = {"localisation": (LeakTrial, "miss"), "calibration": (CalibrationTrial, "pressure-error")}
K, TIME, CASES, SECONDS, RESAMPLES = 10, "peak", 400, 10.0, 1000
STATES = ("none fails", "any one fails", "the worst one fails")


def outcomes(trial: LeakTrial | CalibrationTrial, figure: str, layout: Ints) -> Floats:
    """For each of the states and each case. The worst logger is picked on one half, and tried on the other."""
    lost = np.array([trial.outcomes(np.delete(layout, place))[figure] for place in range(len(layout))])
    halves = np.split(lost, 2, axis=1)
    worst = [halves[own][halves[1 - own].mean(axis=1).argmax()] for own in (0, 1)]
    return np.array([trial.outcomes(layout)[figure], lost.mean(axis=0), np.concatenate(worst)])


def tried(case: tuple[str, str]) -> Floats:
    """Of the usual layout, and then of that for one failure."""
    name, problem = case
    network, (kind, figure) = wdsmodels.load(name), TRIALS[problem]
    trial = kind(network, Options(time=TIME), CASES, lambda: False)
    results = (wdsmodels.solve(network, problem, k=K, time=TIME, failures=n, time_limit=SECONDS) for n in (0, 1))
    layouts = (np.array([network.node_ids.index(each) for each in result.sensors]) for result in results)
    return np.array([outcomes(trial, figure, layout) for layout in layouts])


def trial_rows(problem: str) -> Iterator[tuple[str, ...]]:
    rng, changes = np.random.default_rng(0), []
    for name, both in zip(NETWORKS, on_all_cores(tried, [(name, problem) for name in NETWORKS]), strict=True):
        usual, robust = both.mean(axis=2)
        resampled = both[..., rng.integers(both.shape[2], size=(RESAMPLES, both.shape[2]))].mean(axis=3)
        low, high = np.quantile(resampled[1] / resampled[0] - 1, [0.025, 0.975], axis=1)
        changes.append(robust / usual - 1)
        figures = zip(usual, changes[-1], low, high, strict=True)
        yield name, *(f"{rounded(value)} m, {change:+.0%} [{a:+.0%}, {b:+.0%}]" for value, change, a, b in figures)
    yield "mean of these", *(f"{change:+.1%}" for change in np.mean(changes, axis=0))


def impact_rows() -> Iterator[tuple[str, ...]]:
    table = {"impacts": DATA / "teva-spot/Net3_ec.impact"}
    for k in (5, 10):
        problem, values = wdsmodels.build_problem(None, "impact", k=k, **table), []
        for failures in (0, 1):
            layout = problem.read(wdsmodels.solve(problem="impact", k=k, failures=failures, **table).solution)
            lost = [problem.objective(np.delete(layout, place)) for place in range(k)]
            values.append(np.array([problem.objective(layout), np.mean(lost), max(lost)]))
        yield str(k), *(f"{usual:,.0f}, {robust / usual - 1:+.0%}" for usual, robust in zip(*values, strict=True))


def main() -> None:
    blocks = [
        "Each cell has the usual layout's figure, and how that for `--failures 1` differs. Less is better.",
        f"In the trials, each layout has {K} loggers and {SECONDS:g} s to be found. It is tried on {CASES} "
        "simulated networks at the peak, the same for both layouts. Brackets are 95% intervals.",
        "## localisation: the mean miss of a leak",
        markdown_table(("network", *STATES), trial_rows("localisation")),
        "## calibration: the error of the pressures",
        markdown_table(("network", *STATES), trial_rows("calibration")),
        "## impact: the mean on TEVA-SPOT's Net3",
        "Both layouts are proved. These are exact values over the table's scenarios.",
        markdown_table(("sensors", *STATES), impact_rows()),
    ]
    write_page(REPORTS / "failures.md", "Layouts for a logger that fails", "python benchmarks/failures.py", blocks)


if __name__ == "__main__":
    main()
