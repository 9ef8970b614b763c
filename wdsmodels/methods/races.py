"""Runs gathered by the case that they raced on, and how each method stands there."""

import json
import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import scipy

from wdsmodels.errors import InputError, SolverError
from wdsmodels.exact.sites.own_model import disagreement
from wdsmodels.messages import Message
from wdsmodels.methods.registry import EXACT, REGISTRY
from wdsmodels.methods.result import Result, Status
from wdsmodels.methods.settings import Settings
from wdsmodels.problems.search import OPTIMAL_GAP, relative_gap

Yardstick = Literal["optimum", "bound", "best found"]
CONFIDENCE = 0.95
_HOW = tuple(vars(Settings()))  # the options of a result that are the method's, and not the case's


@dataclass(frozen=True)
class Standing:
    """One method's runs on one case."""

    problem: str
    method: str
    runs: int
    best_objective: float
    best_gap: float | None
    median_gap: float | None
    worst_gap: float | None
    hits: int | None
    """The runs that reached the optimum; None where that is not proved."""
    median_seconds: float
    gap_to: Yardstick
    mean_gap: float | None
    mean_gap_low: float | None
    """With the next, Student's interval for the mean over seeds. One run has none."""
    mean_gap_high: float | None
    median_evaluations: float | None


@dataclass(frozen=True)
class Race:
    """The runs on one problem of one network, with the same options."""

    label: str
    results: Sequence[Result]

    @property
    def problem(self) -> str:
        return self.results[0].problem

    @property
    def sign(self) -> int:
        return 1 if self.results[0].sense == "max" else -1

    @cached_property
    def exact(self) -> Result | None:
        return next((result for result in self.results if result.method == EXACT), None)

    @cached_property
    def best(self) -> Result:
        """Of equals, the first."""
        return max(self.results, key=lambda result: self.sign * to_ten_digits(result.objective))

    @cached_property
    def gap_to(self) -> Yardstick:
        if self.exact is None or self.exact.bound is None:
            return "best found"
        return "optimum" if self.exact.status == Status.OPTIMAL else "bound"

    @property
    def yardstick(self) -> float:
        """The value that gaps are to."""
        if self.exact is None or self.exact.bound is None:
            return self.best.objective
        return self.exact.objective if self.gap_to == "optimum" else self.exact.bound

    @cached_property
    def by_method(self) -> dict[str, list[Result]]:
        """The exact one first."""
        grouped: dict[str, list[Result]] = {EXACT: []} if self.exact else {}
        for result in self.results:
            grouped.setdefault(result.method, []).append(result)
        return grouped

    @property
    def heuristics(self) -> dict[str, list[Result]]:
        return {method: runs for method, runs in self.by_method.items() if method != EXACT}

    def gap_of(self, result: Result) -> float | None:
        """None where its objective is 0, and the yardstick is not."""
        gap = relative_gap(result.objective, self.best.objective) if self.gap_to == "best found" else result.gap
        is_at_the_optimum = self.gap_to == "optimum" and to_ten_digits(result.objective) == to_ten_digits(
            self.yardstick
        )
        return 0.0 if is_at_the_optimum else gap  # the bound itself is off it by a solver's tolerance

    @cached_property
    def standings(self) -> dict[str, Standing]:
        return {method: self._standing(method, runs) for method, runs in self.by_method.items()}

    def _standing(self, method: str, runs: Sequence[Result]) -> Standing:
        gaps = [gap for each in runs if (gap := self.gap_of(each)) is not None]

        def of_gaps(summary: Callable[[list[float]], float]) -> float | None:
            return summary(gaps) if len(gaps) == len(runs) else None

        low, high = _interval(gaps) if len(gaps) == len(runs) > 1 else (None, None)
        hits = sum(abs(each.objective - self.yardstick) <= OPTIMAL_GAP * abs(self.yardstick) for each in runs)
        evaluations = [each.evaluations for each in runs if each.evaluations is not None]
        return Standing(
            problem=self.problem,
            method=method,
            runs=len(runs),
            best_objective=self.sign * max(self.sign * each.objective for each in runs),
            best_gap=of_gaps(min),
            median_gap=of_gaps(statistics.median),
            worst_gap=of_gaps(max),
            hits=hits if self.gap_to == "optimum" else None,
            median_seconds=statistics.median(each.seconds for each in runs),
            gap_to=self.gap_to,
            mean_gap=of_gaps(statistics.fmean),
            mean_gap_low=low,
            mean_gap_high=high,
            median_evaluations=statistics.median(evaluations) if evaluations else None,
        )


def _interval(gaps: Sequence[float]) -> tuple[float, float]:
    """The mean ± t · s / √n, with the quantile t of n − 1 degrees of freedom. No gap is under 0."""
    quantile = float(scipy.special.stdtrit(len(gaps) - 1, (1 + CONFIDENCE) / 2))
    half_width = quantile * statistics.stdev(gaps) / math.sqrt(len(gaps))
    mean = statistics.fmean(gaps)
    return max(mean - half_width, 0.0), mean + half_width


def to_ten_digits(value: float) -> float:
    """So that two sums of the same terms tie."""
    return float(f"{value:.10g}")


def against(exact: Result, result: Result) -> Result:
    """With the exact method's bound. The status stays: a heuristic has proved nothing."""
    if result is exact or exact.bound is None:
        return result
    gap = relative_gap(result.objective, exact.bound)
    if _is_beyond(exact, result):
        raise SolverError(f"{result.method} scores beyond the bound on {result.problem}, so that bound is wrong.")
    return replace(result, bound=exact.bound, gap=gap, proved_by=exact.proved_by)


def _is_beyond(exact: Result, result: Result) -> bool:
    """Whether the result is better than the exact method's bound allows."""
    if exact.bound is None:
        return False
    lead = (result.objective - exact.bound) * (1 if result.sense == "max" else -1)
    return lead > OPTIMAL_GAP * abs(result.objective) + 1e-9 * (result.objective == 0)


def unless_refuted(exact: Result, others: Iterable[Result]) -> Result:
    """A result of a user's own model loses its bound if another run's objective is beyond that."""
    better = next((each for each in others if _is_beyond(exact, each)), None)
    if better is None or exact.problem in REGISTRY:
        return exact
    cause = Message(
        "the model allows nothing better than {bound:.9g}, and {method} has found {objective:.9g}",
        bound=exact.bound,
        method=better.method,
        objective=better.objective,
    )
    return replace(unproved(exact), warnings=[*exact.warnings, disagreement(exact.problem, cause)])


def unproved(result: Result) -> Result:
    return replace(result, status=Status.FEASIBLE, bound=None, gap=None, proved_by=None)


def with_one_bound(results: Sequence[Result]) -> list[Result]:
    """Of one case: with the exact method's bound, if that is the first."""
    if results[0].method != EXACT:
        return list(results)
    exact = unless_refuted(results[0], results)
    return [exact, *(against(exact, each) for each in results[1:])]


def races_of(results: Iterable[Result]) -> list[Race]:
    """A label names what tells a case from the others of its network; and a method's name, its other settings."""
    cases: dict[tuple[str | None, str, str], list[Result]] = {}
    for result in results:
        key = result.input_sha256 or result.instance, result.problem, _as_key(case_options(result))
        cases.setdefault(key, []).append(result)
    races = []
    for (network, problem, _), own in cases.items():
        siblings = [case_options(runs[0]) for key, runs in cases.items() if key[:2] == (network, problem)]
        label = _named(own[0].instance or "matrix", case_options(own[0]), siblings)
        races.append(Race(label, with_one_bound(_distinct(own, label))))
    return races


def _distinct(results: Sequence[Result], label: str) -> list[Result]:
    """One for each method, settings and seed. Of the exact method's, the one with the least gap."""
    exact = [result for result in results if result.method == EXACT]
    exact.sort(key=lambda each: math.inf if each.gap is None else each.gap)
    if any(_is_beyond(one, other) for one in exact for other in exact):
        raise _confused(EXACT, results[0].problem, label)
    heuristics = [result for result in results if result.method != EXACT]
    settings = {(each.method, _as_key(_settings(each))): _settings(each) for each in heuristics}
    budgets = [{"evaluations": own.get("evaluations")} for own in settings.values()]
    by_run: dict[tuple[str, int | None], Result] = {}
    for result in heuristics:
        siblings = [own for (method, _), own in settings.items() if method == result.method]
        siblings += [_settings(result) | budget for budget in budgets]  # so that unequal budgets show
        method = _named(result.method, _settings(result), siblings)
        if by_run.setdefault((method, result.seed), replace(result, method=method)).objective != result.objective:
            raise _confused(method, result.problem, label)
    return [*exact[:1], *by_run.values()]


def _confused(method: str, problem: str, label: str) -> InputError:
    return InputError(
        f"Two runs of {method} on {problem} of {label} have the same settings and seed, and different values. Give "
        "each variant of a problem its own `name`, and each variant of a method its own `__name__`."
    )


def case_options(result: Result) -> dict[str, Any]:
    return {name: value for name, value in result.options.items() if name not in _HOW}


def _settings(result: Result) -> dict[str, Any]:
    return {name: value for name, value in result.options.items() if name in _HOW}


def _named(name: str, own: Mapping[str, Any], siblings: Sequence[Mapping[str, Any]]) -> str:
    """With those of its options that are not the same in all."""
    differing = [key for key, value in own.items() if any(each.get(key) != value for each in siblings)]
    listed = ", ".join(f"{key} = {own[key]!s:.30}" for key in differing)
    return f"{name} ({listed})" if listed else name


def _as_key(options: Mapping[str, Any]) -> str:
    return json.dumps(options, sort_keys=True, default=str)
