"""How many loggers? The trials' figures along a front, and the fewest loggers that reach a target."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from wdsmodels.errors import InputError, unknown
from wdsmodels.evaluation.trials import FIGURES, TrialEstimate, Trials
from wdsmodels.messages import Message, Notice
from wdsmodels.methods.fronts import count_of
from wdsmodels.methods.result import Result
from wdsmodels.problems.base import Problem
from wdsmodels.problems.inference import Inference
from wdsmodels.problems.options import ErrorOptions, InstrumentOptions, LeakOptions, StateOptions, declared
from wdsmodels.problems.sites import junction_indices
from wdsmodels.problems.solutions import CoveringLayout, Layout, MeteredDistricts
from wdsmodels.tables.listing import Listing

TRIAL_OPTIONS = frozenset(declared(StateOptions, ErrorOptions, InstrumentOptions, LeakOptions))


def wants_trials(problem: type[Problem], cases: int | None, targets: Mapping[str, float], is_sweep: bool) -> bool:
    """They are the default for the problems that are stated in their terms."""
    if cases == 0 and targets:
        raise InputError(Message("A target is judged by trials, so {--trials} cannot be 0."))
    if (cases or targets) and (is_sweep or not _is_layout(problem)):
        raise InputError("Trials and targets need a front over the number of pressure sensors.")
    return bool(cases or targets or (cases is None and issubclass(problem, Inference)))


def _is_layout(problem: type[Problem]) -> bool:
    return problem.solution_type in (Layout, CoveringLayout, MeteredDistricts)


def parse_targets(texts: Sequence[str]) -> dict[str, float]:
    """From such as `found=80%`, `found=0.8` or `pressure-error=0.2`."""
    targets = {}
    for text in texts:
        name, equals, given = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"A target is FIGURE=VALUE, such as found=80%, not '{text}'.")
        if (name := name.lower().replace("_", "-")) not in FIGURES:
            raise unknown("figure", name, FIGURES)
        is_share = FIGURES[name].is_share
        try:
            value = float(given[:-1]) / 100 if is_share and given.endswith("%") else float(given)
        except ValueError:
            value = math.nan
        if not (0 < value <= 1 if is_share else 0 < value < math.inf):
            wanted = "a share, such as 0.8 or 80%" if is_share else "a positive number of metres"
            raise InputError(f"The target for {name} must be {wanted}, not '{given}'.")
        if name in targets:
            raise InputError(f"There are two targets for {name}.")
        targets[name] = value
    return targets


class Point(NamedTuple):
    result: Result
    figures: dict[str, TrialEstimate]

    @property
    def k(self) -> int:
        return count_of(self.result)

    def reaches(self, name: str, target: float, surely: bool = False) -> bool:
        """`surely` asks it of the whole interval."""
        value, low, high = self.figures[name]
        if FIGURES[name].sense == "max":
            return (low if surely else value) >= target
        return (high if surely else value) <= target


@dataclass(frozen=True)
class Sizing:
    points: list[Point]
    targets: dict[str, float]
    conditions: dict[str, dict[str, Any]]  # of the trials of `leaks`, and of `calibration`
    warnings: list[str]

    @classmethod
    def of(cls, trials: Trials, traced: Mapping[str, Sequence[Result]], targets: dict[str, float]) -> Self:
        kinds = {"leaks": trials.giving("detected"), "calibration": trials.giving("pressure-error")}
        junctions, points = trials.network.junction_ids, []
        for result in (result for results in traced.values() for result in results):
            sensors = junction_indices([name for name in result.sensors if name in junctions], junctions, ())
            points.append(Point(result, kinds["leaks"].estimates(sensors) | kinds["calibration"].estimates(sensors)))
        conditions = {name: trial.record() for name, trial in kinds.items()}
        warnings = [warning for trial in kinds.values() for warning in trial.warnings]
        if (most := max(point.figures["detected"].value for point in points)) < 0.5:
            warnings.append(
                Notice(
                    "few-leaks-detected",
                    "A leak of {leak_flow:g flow} is too small for these layouts: the best detects {share:.0%}. "
                    "Try a larger {--leak-flow}, another {--time}, or loggers with less {--noise}.",
                    leak_flow=conditions["leaks"]["leak_flow"],
                    share=most,
                )
            )
        return cls(points, targets, conditions, warnings)

    def fewest(self, surely: bool = False) -> Point | None:
        """The point of fewest loggers that reaches every target."""
        goals = self.targets.items()
        reaching = [point for point in self.points if goals and all(point.reaches(*goal, surely) for goal in goals)]
        return min(reaching, key=lambda point: point.k, default=None)

    def to_dict(self) -> dict[str, Any]:
        points = [
            {"k": point.k, "method": point.result.method}
            | {name: estimate._asdict() for name, estimate in point.figures.items()}
            for point in self.points
        ]
        fewest, surely = self.fewest(), self.fewest(surely=True)
        answers = {"fewest": fewest and fewest.k, "fewest_surely": surely and surely.k}
        return {"conditions": self.conditions, "points": points, "targets": self.targets} | answers

    def listing(self) -> Listing:
        headings = [name + end for name in FIGURES for end in ("", "-low", "-high")]
        rows = [
            (point.k, point.result.method, *(value for name in FIGURES for value in point.figures[name]))
            for point in self.points
        ]
        return Listing(("k", "method", *headings), rows)
