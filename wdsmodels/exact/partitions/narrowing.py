"""Finding a pricer for a graph, or for a relaxation of it where its treewidth is too large."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask, memory_allowance, sum_by
from wdsmodels.exact.partitions.elimination import Plan, improved_plan, plan_elimination
from wdsmodels.exact.partitions.modules import Modules
from wdsmodels.exact.partitions.pricing import BYTES_PER_ROW, Pricer
from wdsmodels.messages import Notice
from wdsmodels.problems.search import Search

_MOST_ROWS = 150_000  # under a second and a few hundred MB for one pricing pass
_MOST_WIDE_ROWS = 3e6  # about 4.5 GB. Twice as many would keep only two or three more edges
_WIDEST = 60
_SECONDS_A_ROW = 3.5e-5  # of a relaxation that uses the time left: its planning, and about 15 passes of 2 µs a row
# Set by trial on a town of 11,000 nodes, where they take about 10 s and leave half as many edges to drop.
_PLANS, _FIRST_TRIALS, _TRIALS = 4, 1000, 300  # min-fill orders to start from; trials on the best, and after each step
_STEPS = 16  # in which edges are dropped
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


class _Narrowed(NamedTuple):
    modules: Modules
    harm: Floats  # of dropping each edge that is left
    plan: Plan


def solve_relaxations(
    modules: Modules, search: Search, starts: Sequence[Ints], solve: Callable[[Modules, Pricer, Sequence[Ints]], None]
) -> bool:
    """Drop edges until the rest can be priced; then again, with fewer or none. False if no number of them will do.

    `starts` are good partitions. An edge that they cut is a poor one to drop.
    """
    first, second = modules.edges.T
    harm = _LEAST_HARM + np.mean([labels[first] != labels[second] for labels in starts], axis=0)
    if (quick := _quickly_narrowed(modules, harm, search)) is None:
        return search.stopped
    solve(quick.modules, Pricer(quick.plan), starts)
    is_relaxed = True
    for each in _closer_relaxations(modules, harm, search):
        solve(each.modules, Pricer(each.plan), starts)
        is_relaxed = each.modules is not modules
    if is_relaxed and not search.prunes(search.bound or np.inf):
        search.warnings.append(
            Notice("relaxed-pricing", "The treewidth is too large for exact pricing, so its bound is a looser one.")
        )
    return True


def _quickly_narrowed(modules: Modules, harm: Floats, search: Search) -> _Narrowed | None:
    limit = _row_limit(modules)
    while (plan := _plan(modules, search)) and plan.rows > limit:
        dropped = _costliest_edges(plan, harm, max(0.9 * limit, plan.rows / 8))
        modules, harm = modules.without_edges(dropped), harm[~dropped]
    return plan and _Narrowed(modules, harm, plan)


def _closer_relaxations(modules: Modules, harm: Floats, search: Search) -> Iterator[_Narrowed]:
    """The widest for which there is time and memory. A narrow part of it goes first, to bring the prices near."""
    usual = _row_limit(modules)
    most_rows = min(search.remaining / _SECONDS_A_ROW, memory_allowance() / BYTES_PER_ROW, _MOST_WIDE_ROWS)
    if search.finished or most_rows <= usual:
        return
    plans = [plan for _ in range(_PLANS) if not search.stopped and (plan := _plan(modules, search))]
    if not plans:
        return
    whole = _Narrowed(modules, harm, _improved(min(plans, key=lambda plan: plan.rows), modules, _FIRST_TRIALS, search))
    wide = _narrowed(whole, most_rows, _STEPS, search)
    narrow = _narrowed(wide, usual, _STEPS // 4, search)
    for each in (wide,) if narrow is wide else (narrow, wide):
        if not search.finished:
            yield each


def _narrowed(relaxation: _Narrowed, most_rows: float, steps: int, search: Search) -> _Narrowed:
    """Each step drops edges for an equal factor in rows, and then improves the order for those that are left."""
    while relaxation.plan.rows > most_rows and not search.stopped:
        modules, harm, plan = relaxation
        rows_left = plan.rows * (most_rows / plan.rows) ** (1 / max(steps, 1))
        dropped = _costliest_edges(plan, harm, rows_left)
        modules, steps = modules.without_edges(dropped), steps - 1
        relaxation = _Narrowed(modules, harm[~dropped], _improved(plan, modules, _TRIALS, search))
    return relaxation


def _improved(plan: Plan, modules: Modules, trials: int, search: Search) -> Plan:
    return improved_plan(plan, modules.edges, trials, search.rng, lambda: search.stopped, modules.patterns)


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
