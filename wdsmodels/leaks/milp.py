"""Leak location by a MILP on linearised responses, and by enumeration for a single leak."""

from dataclasses import dataclass

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.exact.engines.highs import Program
from wdsmodels.leaks.formulation import leak_location
from wdsmodels.leaks.misfit import Assignment, LeakFit
from wdsmodels.problems.search import Clock

_MOST_ROUNDS = 8


@dataclass(frozen=True)
class Linearised:
    """The objective and the bound are those of the last linear model, and hold for it alone."""

    assignment: Assignment  # the best on full hydraulics, of those that the rounds gave
    linear_objective: float | None
    linear_bound: float | None
    rounds: int
    stable: bool


def single_leaks(fit: LeakFit, clock: Clock) -> Floats:
    """The misfit with the whole flow on each pipe, on full hydraulics; NaN for those that time did not reach."""
    misfits = np.full(fit.pipes, np.nan)
    for pipe in fit.likeliest_first():
        misfits[pipe] = fit.objective((pipe,) * fit.units)
        if clock.stopped:
            break
    return misfits


def solve_linearised(fit: LeakFit, start: Assignment, clock: Clock) -> Linearised:
    """Linearise at the last answer and solve again, until an answer comes back."""
    seen, objective, bound, rounds = [start], None, None, 0
    while rounds < _MOST_ROUNDS and not clock.stopped:
        rounds, leaks = rounds + 1, fit.leaks(seen[-1])
        if not np.isfinite(reached := fit.model.change(leaks)).all():
            break
        response = fit.model.combined(lambda jacobian: jacobian.by_leak, leaks) * fit.unit_flow
        observed = fit.observed - reached + response[list(seen[-1])].sum(axis=0)
        model = leak_location(response, observed, fit.units, fit.most_pipes)
        program = Program(model, clock, mip_rel_gap=1e-6, mip_feasibility_tolerance=1e-7)
        units = program.columns(model.units.values())
        outcome = program.solve(
            start=(units, np.bincount(seen[-1], minlength=fit.pipes).astype(float)), seconds=clock.remaining / 2
        )
        if outcome.values is None:
            break
        found = tuple(np.repeat(np.arange(fit.pipes), outcome.values[units].round().astype(int)).tolist())
        objective = float(np.abs(observed - response[list(found)].sum(axis=0)).sum())
        bound = min(max(outcome.bound, 0.0), objective)
        seen.append(found)
        if found in seen[:-1]:
            break
    return Linearised(min(seen, key=fit.objective), objective, bound, rounds, len(seen) > 1 and seen[-1] == seen[-2])
