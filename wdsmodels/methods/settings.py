"""How to solve, as against what."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from wdsmodels.errors import InputError, unknown
from wdsmodels.exact.engines.solvers import BY_MODEL, HIGHS, find_solver
from wdsmodels.heuristics.traits import Heuristic
from wdsmodels.messages import Notice
from wdsmodels.methods.registry import EXACT, Entry, Method
from wdsmodels.problems.base import DEFAULT_TIME_LIMIT
from wdsmodels.problems.search import checked_time_limit

USERS_TIME_LIMIT = 10.0  # a user's heuristic may well run until it is stopped
_FORMULATIONS = ("scalable", "textbook")
_OF_EXACT, _OF_HEURISTICS = ("formulation", "solver", "gap"), ("population", "generations", "cooling", "evaluations")
_WHOLE_NUMBERS = {"seed": (0, 2**63), "population": (4, 10_000), "generations": (1, 10**9), "evaluations": (1, 10**15)}


@dataclass(frozen=True)
class Settings:
    """None means the default. Each is described at `solve`."""

    method: Method = EXACT
    formulation: str | None = None
    solver: str | None = None
    time_limit: float | None = None
    gap: float | None = None
    seed: int | None = None
    population: int | None = None
    generations: int | None = None
    cooling: float | None = None
    evaluations: int | None = None

    def __post_init__(self) -> None:
        checked_time_limit(self.time_limit, DEFAULT_TIME_LIMIT)
        if self.gap is not None and not (isinstance(self.gap, Real) and 0 <= float(self.gap) < 1):
            raise InputError(f"The gap must be a fraction from 0 to below 1 (0.01 is 1%), not {self.gap!r}.")
        if self.cooling is not None and not (isinstance(self.cooling, Real) and 0 < self.cooling < 1):
            raise InputError(f"The cooling must be a factor between 0 and 1, such as 0.9, not {self.cooling!r}.")
        for name, (least, most) in _WHOLE_NUMBERS.items():
            if (value := getattr(self, name)) is None:
                continue
            if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
                raise InputError(f"The {name} must be a whole number from {least} to {most:,}, not {value!r}.")
            object.__setattr__(self, name, int(value))
        if self.formulation not in (None, *_FORMULATIONS):
            raise unknown("formulation", str(self.formulation), _FORMULATIONS)

    def resolved_for(self, entry: Entry) -> "Settings":
        """With the defaults filled in, and without what the method does not read."""
        heuristic = entry.heuristic(self.method)
        usual = USERS_TIME_LIMIT if heuristic and heuristic.is_users else entry.problem.usual_time_limit
        time_limit = checked_time_limit(self.time_limit, math.inf if heuristic and self.evaluations else usual)
        if heuristic:
            own = Settings(self.method, time_limit=time_limit, seed=self.seed or 0, evaluations=self.evaluations)
            return replace(own, **self.tuning(heuristic))
        solver = self.solver and find_solver(self.solver)
        is_users_model = entry.linear is None
        formulation = self.formulation or ("textbook" if is_users_model or solver not in (None, HIGHS) else "scalable")
        if formulation == "scalable" and solver not in (None, HIGHS):
            raise InputError(f"The scalable methods run on HiGHS. {self.solver} takes the textbook formulation.")
        if is_users_model and formulation == "textbook":
            solver = solver or BY_MODEL
        solver = solver or (HIGHS if entry.linear or formulation == "scalable" else find_solver("scip"))
        return Settings(EXACT, formulation, solver, time_limit, self.gap, self.seed)

    def using(self, method: Method) -> "Settings":
        return replace(self, method=method)

    def tuning(self, heuristic: Heuristic) -> dict[str, Any]:
        return {name: value for name in heuristic.settings if (value := getattr(self, name)) is not None}

    def unused(self, methods: Sequence[Heuristic | None]) -> list[str]:
        """A warning for each setting that none of these methods reads. None is the exact method."""
        read = {name for each in methods for name in ((*each.settings, "evaluations") if each else _OF_EXACT)}
        names = list(dict.fromkeys(each.name if each else EXACT for each in methods))
        return [
            Notice(
                "unused-setting",
                "The setting '{setting}' does not apply to {methods:or}, and is ignored.",
                setting=name,
                methods=names,
            )
            for name in (*_OF_EXACT, *_OF_HEURISTICS)
            if getattr(self, name) is not None and name not in read
        ]
