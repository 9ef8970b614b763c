"""The page that scores each problem's layout by every criterion."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata

from wdsmodels.benchmark.contests import studies
from wdsmodels.drawing.figures import new_figure
from wdsmodels.evaluation.criteria import CRITERIA
from wdsmodels.methods.store import Record
from wdsmodels.reporting.markdown import figure_link, markdown_table
from wdsmodels.reporting.terminal import number

_PURPOSES = {
    "leak-location": "To locate leaks",
    "pressure-error": "To know the pressures after calibration",
    "assimilation": "To estimate pressures from live readings",
    "a-optimal": "To calibrate roughness",
}
Ranks = dict[str, dict[str, float]]  # by criterion, then by the problem that gave the layout


def scorecard_blocks(records: Sequence[Record], folder: Path) -> Iterator[str]:
    cards = list(studies(records, "scorecard"))
    if not cards:
        return
    ranks = _mean_ranks([card for _, card in cards])
    problems = list(next(iter(ranks.values())))
    overall = {name: statistics.fmean(row[name] for row in ranks.values() if name in row) for name in problems}
    yield (
        f"Each problem places its sensors on {', '.join(job['instance'] for job, _ in cards)}. Each layout is "
        "ranked by every criterion, 1 being best. These are few networks: `python benchmarks/placement.py` takes more, "
        "with intervals, and `wdsmodels evaluate` does the same on yours."
    )
    answers = [(purpose, ranks[name]) for name, purpose in _PURPOSES.items() if name in ranks]
    yield "\n".join(
        f"- **{purpose}:** {_leaders(row)}." for purpose, row in [*answers, ("For all criteria at once", overall)]
    )
    yield figure_link(folder / "ranks.png", _draw_ranks(ranks, sorted(problems, key=overall.__getitem__)), "Mean ranks")
    for job, card in cards:
        yield f"## {job['instance']}"
        yield f"The exact method had {job['time_limit']} s for each layout. A dash is a singular design."
        rows = [("sensors", "", *map(len, card["layouts"].values()))]
        for name, row in card["scores"].items():
            values = (number(row["values"].get(problem), 4) for problem in card["layouts"])
            rows.append((CRITERIA[name][0], "high" if row["sense"] == "max" else "low", *values))
        yield markdown_table(("criterion", "aim", *card["layouts"]), rows, left=2)


def _leaders(row: Mapping[str, float]) -> str:
    return ", then ".join(f"`{name}` (mean rank {row[name]:.1f})" for name in sorted(row, key=row.__getitem__)[:3])


def _mean_ranks(cards: Sequence[Mapping[str, Any]]) -> Ranks:
    """A layout that a criterion cannot score comes last."""
    found: dict[str, dict[str, list[float]]] = {}
    for card in cards:
        for name, row in card["scores"].items():
            sign = -1 if row["sense"] == "max" else 1
            losses = [sign * row["values"].get(problem, sign * np.inf) for problem in card["layouts"]]
            for problem, rank in zip(card["layouts"], rankdata(losses), strict=True):
                found.setdefault(name, {}).setdefault(problem, []).append(rank)
    return {name: {problem: statistics.fmean(own) for problem, own in row.items()} for name, row in found.items()}


def _draw_ranks(ranks: Ranks, problems: Sequence[str]) -> Figure:
    grid = np.array([[row.get(problem, np.nan) for problem in problems] for row in ranks.values()])
    figure = new_figure(3.4 + 0.62 * len(problems), 1.5 + 0.33 * len(ranks))
    axes = figure.add_subplot()
    axes.imshow(grid, cmap="YlGnBu_r", aspect="auto", vmin=1, vmax=len(problems))
    for (row, column), rank in np.ndenumerate(grid):
        colour = "white" if rank < (len(problems) + 1) / 2 else "black"
        axes.text(column, row, f"{rank:.1f}", ha="center", va="center", color=colour, fontsize=9)
    axes.set_xticks(range(len(problems)), problems, rotation=35, ha="right")
    axes.set_yticks(range(len(ranks)), [CRITERIA[name][0] for name in ranks])
    axes.set_title("Mean rank of each problem's layout", fontsize=11)
    return figure
