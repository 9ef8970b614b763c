"""A genetic algorithm on the fit's own objective, as the comparator."""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.config import Config
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from wdsmodels.arrays import Floats
from wdsmodels.calibration.fitting import Fit
from wdsmodels.problems.search import Clock

Config.warnings["not_compiled"] = False  # it would print to stdout

_POPULATION = 50
_REACH = 4.0  # prior deviations either side
_FAILED = 1e30


class _Objective(Problem):
    """Over the coordinates that act on something. It is given the fit's suspects, outliers and errors."""

    def __init__(self, fitted: Fit, clock: Clock) -> None:
        self._fit, self._clock = fitted, clock
        self._free = np.flatnonzero(abs(fitted.unknowns.mixing).sum(axis=0))
        self.best, self.found_at, self.evaluations = np.inf, 0.0, 0
        reach = np.maximum(_REACH, np.abs(fitted.coordinates[self._free]))
        super().__init__(n_var=len(self._free), n_obj=1, xl=-reach, xu=reach)

    def _evaluate(self, genes: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = np.array([self._value(each) for each in genes])

    def _value(self, genes: Floats) -> float:
        if self._clock.stopped and self.evaluations:
            return _FAILED
        fitted, coordinates = self._fit, self._fit.unknowns.origin()
        coordinates[self._free] = genes
        value = fitted.objective(coordinates, fitted.target.residuals(fitted.unknowns.alteration(coordinates)))
        self.evaluations += 1
        if value < self.best:
            self.best, self.found_at = value, self._clock.seconds
        return min(value, _FAILED)


def compare_genetic(fitted: Fit, fit_seconds: float, seconds: float, seed: int) -> dict[str, Any]:
    """pymoo's real-coded GA, on full hydraulics. It starts from the model itself, and from draws of the prior."""
    clock = Clock(time_limit=seconds, interrupt=fitted.target.clock.interrupt)
    objective, rng = _Objective(fitted, clock), np.random.default_rng(seed)
    first = rng.standard_normal((_POPULATION, objective.n_var)) * np.linspace(0, 1, _POPULATION)[:, None]
    algorithm = GA(pop_size=_POPULATION, sampling=np.clip(first, -_REACH, _REACH), eliminate_duplicates=False)
    algorithm.setup(objective, termination=NoTermination(), seed=seed)
    while not (objective.evaluations and clock.stopped):
        algorithm.next()
    return {
        "objective": float(min(objective.best, _FAILED)),
        "gap": float(min(objective.best, _FAILED) / max(fitted.value, 1e-12) - 1),
        "seconds": clock.seconds,
        "best_after_seconds": objective.found_at,
        "evaluations": objective.evaluations,
        "fit_objective": fitted.value,
        "fit_seconds": fit_seconds,
    }
