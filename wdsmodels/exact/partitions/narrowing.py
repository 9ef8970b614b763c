"""Finding a pricer for a graph, or for a relaxation of it where its treewidth is too large."""

from collections.abc import Callable, Sequence

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask, memory_allowance, sum_by
from wdsmodels.exact.partitions.elimination import Plan, plan_elimination
from wdsmodels.exact.partitions.modules import Modules
from wdsmodels.exact.partitions.pricing import BYTES_PER_ROW, Pricer
from wdsmodels.messages import Notice
from wdsmodels.problems.search import Search

_MOST_ROWS = 150_000  # under a second and a few hundred MB for one pricing pass
_WIDEST = 60
_WIDENING = 6  # of the row limit, for a second relaxation, which takes up to 2 GB
# Measured on the power grid. Its min-fill orders have from 2 to 10 million rows, and three passes beat a relaxation.
_PLANS, _FEW_PASSES, _SECONDS_A_WIDE_ROW = 10, 4, 8e-6
_LEAST_HARM = 0.2  # of dropping an edge that no good partition cuts, since that makes a cut there cheaper


def exact_pricer(modules: Modules, search: Search) -> Pricer | None:
    """None where the treewidth is too large."""
    plans = []
    for _ in range(3):
        plan = _plan(modules, search)
        if plan is None:
            break
        plans.append(plan)
        if plan.rows < 10_000 + 5 * modules.size or plan.rows > 4 * _row_limit(modules):
            break
    best = min(plans, key=lambda plan: plan.rows, default=None)
    return Pricer(best) if best and best.rows <= _row_limit(modules) else None


def solve_relaxations(
    modules: Modules, search: Search, starts: Sequence[Ints], solve: Callable[[Modules, Pricer, Sequence[Ints]], None]
) -> bool:
    """Drop edges until the rest can be priced; then again, with fewer or none. False if no number of them will do.

    `starts` are good partitions. An edge that they cut is a poor one to drop.
    """
    first, second = modules.edges.T
    harm = _LEAST_HARM + np.mean([labels[first] != labels[second] for labels in starts], axis=0)
    usual = _row_limit(modules)
    wider = min(_WIDENING * usual, memory_allowance() / BYTES_PER_ROW)
    for limit in (usual, wider) if wider > usual else (usual,):
        if limit > usual and (whole := _affordable_plan(modules, search)):
            solve(modules, Pricer(whole), starts)
            return True
        narrow, kept = modules, np.arange(len(harm))
        while (plan := _plan(narrow, search)) and plan.rows > limit:
            dropped = _costliest_edges(plan, harm[kept], max(0.9 * limit, plan.rows / 8))
            narrow, kept = narrow.without_edges(dropped), kept[~dropped]
        if plan is None:
            return search.stopped or limit > usual
        solve(narrow, Pricer(plan), starts)
        if search.finished:
            break
    if not search.prunes(search.bound or np.inf):
        search.warnings.append(
            Notice("relaxed-pricing", "The treewidth is too large for exact pricing, so its bound is a looser one.")
        )
    return True


def _affordable_plan(modules: Modules, search: Search) -> Plan | None:
    """For exact pricing, if there is time for a few passes. They do more than many of a relaxation."""
    most_rows = min(search.remaining / (_FEW_PASSES * _SECONDS_A_WIDE_ROW), memory_allowance() / BYTES_PER_ROW)
    plans: list[Plan] = []
    while len(plans) < _PLANS and (plan := _plan(modules, search)) and plan.rows < 10 * most_rows:
        plans.append(plan)
    return min((plan for plan in plans if plan.rows <= most_rows), key=lambda plan: plan.rows, default=None)


def _costliest_edges(plan: Plan, harm: Floats, rows_left: float) -> Mask:
    """Those that save the most rows for their harm. A node leaves a separator with the last edge that puts it there."""
    rows, dropped = 2.0 ** np.diff(plan.separator_start), np.zeros(len(harm), dtype=bool)
    edge, place, holder = _places_in_separators(plan, wide=rows > rows_left / len(rows))
    while rows.sum() > rows_left and len(edge):
        causes = np.bincount(place)[place]
        costliest = (sum_by(edge, rows[holder] / causes**2, len(harm)) / harm).argmax()
        dropped[costliest], others = True, edge != costliest
        rows[holder[~others & (causes == 1)]] /= 2
        edge, place, holder = edge[others], place[others], holder[others]
    return dropped


def _places_in_separators(plan: Plan, wide: Mask) -> tuple[Ints, Ints, Ints]:
    """An edge puts its later end in the separator of each node on the way up from its earlier end.

    Returns, for each such step in a wide separator: the edge, a number for that place, and whose separator it is.
    """
    starts, separators = plan.separator_start.tolist(), plan.separators.tolist()
    owners = np.repeat(np.arange(len(plan.order)), np.diff(plan.edge_start))
    later_ends = plan.separators[plan.separator_start[owners] + plan.edge_bit - 1]
    steps = []
    for edge, node, later in zip(plan.edges.tolist(), owners.tolist(), later_ends.tolist(), strict=True):
        while node != later:
            if wide[node]:
                steps.append((edge, separators.index(later, starts[node]), node))
            node = separators[starts[node]]
    edges, places, holders = np.array(steps).T
    return edges, places, holders


def _row_limit(modules: Modules) -> int:
    return _MOST_ROWS + 8 * modules.size


def _plan(modules: Modules, search: Search) -> Plan | None:
    return plan_elimination(modules.size, modules.edges, search.rng, _WIDEST, lambda: search.stopped, modules.patterns)
