"""Is there a layout at all? The question that a bisection asks again and again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.exact.engines.highs import Program
from wdsmodels.formulations.layout import ruled_layout
from wdsmodels.problems.search import Abandoned, Clock
from wdsmodels.problems.sites import Sites


def any_layout(model: pyo.ConcreteModel, clock: Clock, sites: Sites, chosen_from: Ints, **options: Any) -> Ints | None:
    """Some solution's sites, where `model.placed` runs over `chosen_from`.

    None only if HiGHS reports that there is none. If it merely stops, the work is abandoned.
    """
    program = Program(model, clock, keep=model.placed.values(), mip_max_improving_sols=1, **options)
    columns = program.columns(model.placed.values())
    while not (outcome := program.solve()).infeasible:
        if outcome.values is None:
            raise Abandoned
        taken = np.flatnonzero(outcome.values[columns] > 0.5)
        if sites.cost[chosen_from[taken]].sum() <= sites.budget:
            return chosen_from[taken]
        # Over the budget, by less than the solver's tolerance.
        _add_rows(program, columns[taken], csr_array(np.ones((1, len(taken)))), len(taken) - 1.0)
    return None


def any_ruled_layout(
    sites: Sites, clock: Clock, some_of: Sequence[tuple[Ints, int]] = (), one_of: Sequence[Ints] = ()
) -> Ints | None:
    """A whole layout that keeps the rules and those of `ruled_layout`. None only if there is none."""
    if not len(sites.candidates):
        return None if len(some_of) or sites.why_refused(sites.candidates) else sites.candidates
    model = ruled_layout(sites, some_of, one_of)
    placed = [model.placed[site] for site in model.candidates]
    program = Program(model, clock, keep=placed, mip_max_improving_sols=1)
    columns = program.columns(placed)
    while not (outcome := program.solve()).infeasible:
        if outcome.values is None:
            raise Abandoned
        taken = outcome.values[columns] > 0.5
        if not cut_off_breaches(program, columns, sites, taken.astype(float)):
            return sites.candidates[taken]
    return None


def cut_off_breaches(program: Program, columns: Ints, sites: Sites, share: Floats, whole: bool = True) -> bool:
    """Add rows against a solution that breaks a rule, and say whether it did. Both arrays go with the candidates."""
    if sites.rules:
        rows, limits = sites.rules.cuts(sum_by(sites.candidates, share, len(sites.ids)))
        if len(limits):
            _add_rows(program, columns, rows[:, sites.candidates], limits)
            return True
    taken = share > 0.5
    if not whole or not sites.why_refused(sites.candidates[taken]):
        return False
    _add_rows(program, columns, csr_array(np.where(taken, 1.0, -1.0)[None]), taken.sum() - 1.0)  # within a tolerance
    return True


def undominated(covers: Mask, cost: Floats, rank: Floats) -> Ints:
    """The columns for which no other covers as much at no more cost. Of equals, the one of lowest rank."""
    if not covers.shape[1]:
        return np.arange(0)
    order = np.lexsort((rank, cost))
    patterns = np.ascontiguousarray(np.packbits(covers[:, order], axis=0).T)
    distinct = order[np.unique(patterns.view(f"V{patterns.shape[1]}").ravel(), return_index=True)[1]]
    if len(distinct) > 4000:
        return distinct
    held = covers[:, distinct].astype(np.float32)
    within = (held.T @ held == held.sum(axis=0)[:, None]) & (cost[distinct] <= cost[distinct][:, None])
    return distinct[within.sum(axis=1) == 1]


def _add_rows(program: Program, columns: Ints, rows: csr_array, limits: Floats | float) -> None:
    wide = csr_array((rows.data, columns[rows.indices], rows.indptr), shape=(rows.shape[0], program.width))
    program.add_rows(wide, -np.inf, limits)
