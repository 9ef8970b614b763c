"""Which problem should I solve? Each problem's layout, tried on simulated networks that differ from the model.

WDSMODELS_TEST_DATA names the folder of outside data. Networks that are not there are left out.
"""

import re
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from commands import DATA, REPORTS
from matplotlib.figure import Figure

import wdsmodels
from wdsmodels.arrays import Floats, Ints
from wdsmodels.drawing.figures import new_axes, new_figure
from wdsmodels.evaluation.trials import FIGURES, CalibrationTrial, LeakTrial, TrialEstimate
from wdsmodels.network.model import Network
from wdsmodels.problems.options import Options
from wdsmodels.reporting.markdown import figure_link, markdown_table, write_page
from wdsmodels.reporting.sizing_views import with_interval

EPYT = Path(find_spec("epyt").origin).parent / "networks" / "asce-tf-wdst"
NETWORKS = {
    **{name: name for name in ("net3", "bwsn1", "ky3", "ky4", "ky7", "l-town")},
    **{name: EPYT / f"{name}.inp" for name in ("Balerma", "KL")},
    # The objective of localisation was not tuned on these.
    **{name: EPYT / f"{name}.inp" for name in ("ky2", "ky6", "ky14", "ky13")},
    "Modena": DATA / "networks/modena.inp",
    "C-Town": DATA / "networks/CTOWN.INP",
}
UNSEEN = ("ky2", "ky6", "ky14", "ky13")
FAIR = " --installable"  # a rival that keeps to the same sites as localisation and calibration do
RIVALS = ("coverage-entropy", "coverage")
PROBLEMS = ("localisation", "calibration", *RIVALS, *(rival + FAIR for rival in RIVALS), "pcenter", "v-optimal")
K, TIME, CASES, RANDOM_LAYOUTS, RESAMPLES = 10, "peak", 400, 15, 500
SECONDS = {"localisation": 6.0, "calibration": 2.0}  # and 1 for each of the others
JOBS = {
    "miss": "Leaks, against a baseline: mean miss (m)",
    "miss, no baseline": "Leaks, against the model: mean miss (m)",
    "pressure-error": "Pressure error after calibration (m)",
}
Outcomes = dict[str, dict[str, Floats]]  # by layout, then by figure: layouts of that name × cases


class Judge:
    def __init__(self, network: Network) -> None:
        self.leaks = LeakTrial(network, Options(time=TIME), CASES, lambda: False)
        self._calibration = CalibrationTrial(network, Options(time=TIME), CASES, lambda: False)

    def outcomes(self, layouts: Sequence[Ints]) -> dict[str, Floats]:
        each = [
            self.leaks.outcomes(layout)
            | {"miss, no baseline": self.leaks.outcomes(layout, baseline=False)["miss"]}
            | self._calibration.outcomes(layout)
            for layout in layouts
        ]
        return {figure: np.array([one[figure] for one in each]) for figure in each[0]}


def placed(network: Network, problem: str, k: int, seconds: float) -> Ints:
    options = Options(k=k, time=TIME, installable=problem.endswith(FAIR) or None)
    if problem == "v-optimal":
        options["prior"] = 0.2  # or one loading would be singular
    built = wdsmodels.build_problem(network, problem.removesuffix(FAIR), **options)
    return np.array([built.ids.index(name) for name in wdsmodels.solve(built, time_limit=seconds).sensors])


def at_random(network: Network, k: int) -> list[Ints]:
    rng = np.random.default_rng(0)
    return [rng.choice(len(network.junction_ids), k, replace=False) for _ in range(RANDOM_LAYOUTS)]


def resampled(outcomes: Floats, seed: int = 0) -> Floats:
    """The median layout's mean: first of the cases as they are, and then of each resample of them."""
    cases = outcomes.shape[1]
    counts = np.random.default_rng(seed).multinomial(cases, np.full(cases, 1 / cases), RESAMPLES)
    return np.median(outcomes @ np.vstack((np.ones(cases), counts)).T / cases, axis=0)


def estimate(samples: Floats) -> TrialEstimate:
    return TrialEstimate(samples[0], *np.quantile(samples[1:], (0.025, 0.975)))


def ratios(tried: dict[str, Outcomes], figure: str, layout: str, floor: str) -> Floats:
    """Networks × resamples. Two layouts meet the same cases in each."""
    return np.array(
        [
            resampled(each[layout][figure], seed) / resampled(each[floor][figure], seed)
            for seed, each in enumerate(tried.values())
        ]
    )


def mean_ratio(samples: Floats) -> TrialEstimate:
    return estimate(np.exp(np.log(samples).mean(axis=0)))


def ratio_text(samples: Floats) -> str:
    return "{:.2f} ({:.2f}–{:.2f})".format(*mean_ratio(samples))


def draw(tried: dict[str, Outcomes]) -> Figure:
    picture = new_figure(11.5, 3.6)
    for place, (figure, title) in enumerate(JOBS.items(), start=1):
        axes = new_axes(picture, 1, len(JOBS), place)
        for row, problem in enumerate(PROBLEMS):
            samples = ratios(tried, figure, problem, "random")
            value, low, high = mean_ratio(samples)
            axes.plot(samples[:, 0], np.full(len(samples), row), ".", color="0.7")
            axes.errorbar(value, row, xerr=[[value - low], [high - value]], fmt="o", color="C0", capsize=4)
        axes.axvline(1, color="0.3", linewidth=0.8)
        axes.set_yticks(range(len(PROBLEMS)), PROBLEMS if place == 1 else [""] * len(PROBLEMS))
        axes.set(xlim=(0, 2), ylim=(len(PROBLEMS) - 0.5, -0.5), xlabel="share of the random layouts'")
        axes.set_title(title.removesuffix(" (m)"), fontsize=10)
    return picture


def comparison(tried: dict[str, Outcomes], flows: dict[str, float]) -> Iterator[str]:
    yield (
        f"Each problem places {K} sensors on {len(tried)} networks, at the peak. Each layout then meets the same "
        f"{CASES} [trials](../docs/evaluation.md#trials), on full hydraulics. The floor is the median of "
        f"{RANDOM_LAYOUTS} random layouts. Brackets are 95% intervals over the trials, for these networks. The solves "
        f"had {SECONDS['localisation']:g} s for `localisation`, {SECONDS['calibration']:g} s for `calibration` and 1 s "
        "for the others. Those two keep to installable sites; the others may use any junction, unless marked."
    )
    yield "## As a share of the random layouts' error"
    yield "Geometric means over the networks. Less is better. The picture ends at 2."
    rows = ((f"`{name}`", *(ratio_text(ratios(tried, job, name, "random")) for job in JOBS)) for name in PROBLEMS)
    yield markdown_table(("problem", *(title.removesuffix(" (m)") for title in JOBS.values())), rows)
    yield figure_link(REPORTS / "placement.png", draw(tried), "Each network in grey, and the mean with its interval")
    unseen, rows = [name in UNSEEN for name in tried], []
    for job, title in JOBS.items():
        ours, rival = ("calibration", "coverage") if job == "pressure-error" else ("localisation", "coverage-entropy")
        for floor in (rival, rival + FAIR, "random"):
            samples = ratios(tried, job, ours, floor)
            worse = [f"{name} ({own[0]:.2f})" for name, own in zip(tried, samples, strict=True) if own[0] > 1]
            cells = (", ".join(worse) or "none", ratio_text(samples), ratio_text(samples[unseen]))
            rows.append((title.removesuffix(" (m)"), f"`{ours}` / {floor}", *cells))
    yield f"## Beside the papers' best\n\nThe objective of `localisation` was not tuned on {', '.join(UNSEEN)}."
    yield markdown_table(("job", "ratio", "worse on", "all networks", "not tuned on"), rows, left=3)
    for job, title in JOBS.items():
        yield f"## {title}"
        rows = (
            (
                name + f", {flows[name]:g} L/s" * (job != "pressure-error"),
                *(with_interval("miss", estimate(resampled(own[job]))) for own in each.values()),
            )
            for name, each in tried.items()
        )
        yield markdown_table(("network", *PROBLEMS, "random"), rows)


def battledim(network: Network, judge: Judge) -> Iterator[str]:
    theirs = [network.junction_ids.index(name) for name in re.findall(r"(?m)^\s*(\S+).*PRESSURE SENSOR", network.inp)]
    ours = {problem: placed(network, problem, len(theirs), 3 * seconds) for problem, seconds in SECONDS.items()}
    layouts = {f"`{problem}`": [layout] for problem, layout in ours.items()}
    layouts |= {"BattLeDIM's": [np.array(theirs)], "random": at_random(network, len(theirs))}
    rows = (
        (name, *(with_interval(figure, estimate(resampled(outcomes[figure]))) for figure in FIGURES))
        for name, outcomes in zip(layouts, map(judge.outcomes, layouts.values()), strict=True)
    )
    yield f"## {len(theirs)} sensors on L-Town\n\nLeaks of {judge.leaks.leak_flow:g} L/s, against a baseline."
    yield markdown_table(("layout", *(figure.label for figure in FIGURES.values())), rows)
    yield f"Those of `localisation`: {', '.join(network.junction_ids[site] for site in ours['localisation'])}."


def main() -> None:
    tried, flows, l_town = {}, {}, []
    for name, source in NETWORKS.items():
        if isinstance(source, Path) and not source.exists():
            continue
        judge = Judge(network := wdsmodels.load(source))
        layouts = {problem: [placed(network, problem, K, SECONDS.get(problem, 1.0))] for problem in PROBLEMS}
        tried[name] = {key: judge.outcomes(own) for key, own in (layouts | {"random": at_random(network, K)}).items()}
        flows[name] = judge.leaks.leak_flow
        if name == "l-town":
            l_town = list(battledim(network, judge))
        print(name, flush=True)
    blocks = [*comparison(tried, flows), *l_town]
    write_page(REPORTS / "placement.md", "Which problem should I solve?", "python benchmarks/placement.py", blocks)


if __name__ == "__main__":
    main()
