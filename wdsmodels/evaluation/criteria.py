"""The rows of a scorecard. A new one is a function, and a line in `CRITERIA`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError
from wdsmodels.evaluation.leak_trials import mean_miss
from wdsmodels.evaluation.trials import FIGURES, Trials
from wdsmodels.evaluation.upload_trials import mean_pressure_error
from wdsmodels.methods.fronts import at_largest_count
from wdsmodels.methods.registry import REGISTRY
from wdsmodels.methods.running import Watch, build, run
from wdsmodels.methods.settings import Settings
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.problems.options import Options, times
from wdsmodels.problems.sensors import SensorProblem


class Best(NamedTuple):
    value: float
    bound: float | None
    sensors: list[str]


@dataclass(frozen=True)
class Criterion:
    """`score` raises InputError, with the reason, for a layout that has no value."""

    sense: str
    score: Callable[[Ints], float]
    best: Callable[[Ints, Settings, Watch], Best] | None = None  # with as many sensors as this layout
    resolved_options: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()
    interval: Callable[[Ints], list[float]] | None = None  # 95%, of a figure from trials
    problem: SensorProblem | None = None  # whose objective the score is


@dataclass
class Brief:
    """What the criteria of one scorecard share."""

    network: Network | None
    options: Options
    counts: list[int]  # of the layouts' sensors
    trials: Trials | None


def _built(problem: str, brief: Brief, **more: Any) -> Any:
    """A layout may stand anywhere; the allowed sites only limit the best that it is measured against."""
    entry, options = REGISTRY[problem], brief.options | cast(Options, more)
    return at_largest_count(brief.counts, lambda count: build(brief.network, entry, options | {"k": count}))


def _scored_by(problem: SensorProblem) -> Criterion:
    def score(layout: Ints) -> float:
        if reason := problem.why_unscored(layout):
            raise InputError(reason)
        return problem.objective(layout)

    def best(layout: Ints, settings: Settings, watch: Watch) -> Best:
        result = run(problem.with_count(len(layout)), settings, watch, prepare=lambda search: search.offer(layout))
        return Best(result.objective, result.bound, result.sensors)

    resolved = {name: value for name, value in problem.resolved_options.items() if name != "k"}
    return Criterion(problem.sense, score, best, resolved, tuple(problem.warnings), problem=problem)


def _of_problem(problem: str, brief: Brief) -> Criterion:
    return _scored_by(_built(problem, brief))


def _entropy(brief: Brief) -> Criterion:
    """With the weights 0 and 1, f is 1 − F2 / ln N."""
    problem = _built("coverage-entropy", brief, weights=[0, 1])
    shortfall, ideal = _scored_by(problem), problem.ideal.entropy

    def best(layout: Ints, settings: Settings, watch: Watch) -> Best:
        assert shortfall.best
        value, bound, sensors = shortfall.best(layout, settings, watch)
        return Best(ideal * (1 - value), None if bound is None else ideal * (1 - bound), sensors)

    return replace(
        shortfall, sense="max", score=lambda layout: ideal * (1 - shortfall.score(layout)), best=best, problem=None
    )


def _by_trial(trial: Callable[..., float], brief: Brief) -> Criterion:
    network, options = brief.network, brief.options
    assert network is not None
    require_hydraulics(network, "A trial")
    time = times(options)[0]
    return Criterion(
        "min", lambda layout: trial(network, layout, time, options.get("status")), resolved_options={"time": time}
    )


def _of_figure(name: str, brief: Brief) -> Criterion:
    assert brief.trials is not None
    trial = brief.trials.giving(name)

    def interval(layout: Ints) -> list[float]:
        return list(trial.estimates(layout)[name][1:])

    return Criterion(
        FIGURES[name].sense,
        lambda layout: trial.estimates(layout)[name].value,
        resolved_options=trial.record(),
        warnings=trial.warnings,
        interval=interval,
    )


Builder = Callable[[Brief], Criterion]

CRITERIA: dict[str, tuple[str, Builder]] = {
    "impact": ("impact", partial(_of_problem, "impact")),
    "pcenter": ("p-center radius (m)", partial(_of_problem, "pcenter")),
    "dispersion": ("separation (m)", partial(_of_problem, "dispersion")),
    "coverage": ("coverage F1", partial(_of_problem, "coverage")),
    "entropy": ("entropy F2", _entropy),
    "coverage-entropy": ("compromise f", partial(_of_problem, "coverage-entropy")),
    "a-optimal": ("A: roughness deviation", partial(_of_problem, "a-optimal")),
    "d-optimal": ("D: information", partial(_of_problem, "d-optimal")),
    "v-optimal": ("V: pressure deviation (m)", partial(_of_problem, "v-optimal")),
    "leak-location": ("leak location: mean miss (m)", partial(_by_trial, mean_miss)),
    "assimilation": ("assimilation: pressure error (m)", partial(_by_trial, mean_pressure_error)),
    "localisation": ("confusion of leaks (m)", partial(_of_problem, "localisation")),
    "calibration": ("posterior pressure deviation (m)", partial(_of_problem, "calibration")),
    **{name: (f"trials: {figure.label}", partial(_of_figure, name)) for name, figure in FIGURES.items()},
}
