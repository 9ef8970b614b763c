"""The one place where a solver's word becomes a bound. See docs/proofs.md.

A solver's tolerances are absolute, so it is handed an objective of a known size, and what it claims is then moved
back by all that those tolerances could hide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats

_EXPECTED_SIZE = 1e4  # of the objective as a solver sees it: absolute tolerances are then far below our gap of 1e-6
_MOST_HIDDEN = 4e-7  # of the objective, by reduced costs. A model with wide ranges is scaled up to keep to it
_LARGEST_COST = 1e6  # above which HiGHS warns that its simplex may fail


@dataclass(frozen=True)
class Tolerances:
    """Of a solver, with the options that we give it."""

    pruning: float  # a node is dropped unless it beats the incumbent by this much...
    relative_pruning: float  # ...and by this share of it
    dual: float  # a reduced cost that counts as 0
    primal: float  # a violation that counts as none


# From each solver's manual. Where we set one, `solvers.py` or `highs.py` sets it to this.
TOLERANCES = {
    "highs": Tolerances(pruning=1e-8, relative_pruning=0.0, dual=1e-7, primal=1e-8),
    "scip": Tolerances(pruning=1e-9, relative_pruning=1e-9, dual=1e-7, primal=1e-8),
    "cbc": Tolerances(pruning=1e-7, relative_pruning=0.0, dual=1e-7, primal=1e-8),
    "glpk": Tolerances(pruning=1e-7, relative_pruning=1e-7, dual=1e-7, primal=1e-7),
    "cplex": Tolerances(pruning=1e-6, relative_pruning=0.0, dual=1e-6, primal=1e-8),
    "gurobi": Tolerances(pruning=1e-9, relative_pruning=0.0, dual=1e-6, primal=1e-8),
}
_OF_OTHERS = Tolerances(pruning=1e-5, relative_pruning=1e-7, dual=1e-6, primal=1e-6)  # the loosest usual defaults


@dataclass(frozen=True)
class Outcome:
    """The bound is infinite where nothing is proved. Only a reported infeasibility counts as one."""

    values: Floats | None
    bound: float
    infeasible: bool = False
    objective: float | None = None
    """Of those values, where the solver has finished."""


def spans_of(variables: Sequence[Any]) -> Floats:
    """The range of each Pyomo variable. For one without bounds it is its value, or 1: our models keep those near 1."""
    lower, upper = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2).T
    spans = upper - lower
    for place in np.flatnonzero(~np.isfinite(spans)).tolist():
        spans[place] = max(abs(variables[place].value or 0.0), 1.0)
    return spans


@dataclass(frozen=True)
class Scale:
    """A solver is given the objective over `unit`, to minimise. So a maximum has a negative unit."""

    unit: float
    slack: float  # in the solver's objective
    relative_slack: float

    @classmethod
    def of(cls, solver: str, sense: int, costs: Floats, spans: Floats, expected: float) -> "Scale":
        """`sense` is 1 for a minimum and -1 for a maximum. `spans` are the variables' ranges.

        `expected` is the size of the optimum, as far as it is known; 0 or infinite if it is not.
        """
        tolerances = TOLERANCES.get(solver.split("_")[0], _OF_OTHERS)
        largest = float(np.abs(costs).max(initial=0)) or 1.0
        size = abs(expected) if math.isfinite(expected) else largest
        hidden_by_duals = tolerances.dual * float(spans.sum())
        unit = max(size / max(_EXPECTED_SIZE, hidden_by_duals / _MOST_HIDDEN), largest / _LARGEST_COST)
        hidden_by_rows = tolerances.primal * largest / unit
        return cls(sense * unit, tolerances.pruning + hidden_by_duals + hidden_by_rows, tolerances.relative_pruning)

    @property
    def no_bound(self) -> float:
        return -math.inf * self.unit

    def bound(self, claimed: float | None) -> float:
        """On the model's own objective, from what a solver claims of the one that it was given."""
        if claimed is None or not abs(claimed) < 1e19:  # solvers write infinity as 1e20
            return self.no_bound
        return (claimed - self.slack - self.relative_slack * abs(claimed)) * self.unit
