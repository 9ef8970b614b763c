"""Exact coverage with entropy.

f depends on a layout only through F1 and T, and any a·F1 + b·T is bounded by a coverage problem on the
matrix a·S − b·S ln S. A few such bounds enclose all that a set of layouts can reach. Where the enclosure
still holds a better f than the best known, the set is split. See docs/methods/entropy-enclosure.md.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
import scipy

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.exact.engines.proofs import TOO_LARGE, Transcript, prove_only_layout, short
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.engines.tree import Report, branch_and_bound
from wdsmodels.exact.sites.choices import Choices, Pick
from wdsmodels.exact.sites.enclosure import Enclosure, closest, pruning_limit, tangent
from wdsmodels.exact.sites.lagrangian import Lagrangian, starting_levels
from wdsmodels.exact.sites.splitting import (
    branches,
    enumerate_layouts,
    enumeration_calls,
    open_group,
    smaller_part,
    two_clusters,
    within_rules,
)
from wdsmodels.exact.sites.streamed_entropy import solve_streamed
from wdsmodels.formulations.entropy import coverage_entropy
from wdsmodels.heuristics.greedy import head_start, improve
from wdsmodels.problems.coverage import strongest
from wdsmodels.problems.entropy import CoverageEntropy
from wdsmodels.problems.search import SIMPLE_BOUND, Search

PROOF = "our branch and bound on an enclosure of coverage and entropy, with no solver"

# Set by trial on the catalogue's networks. They decide when to split, and no bound's validity rests on them.
_ENUMERATED = 24  # calls of the scorer, which cost about as much as one more line
_FIRST_STEPS, _ROOT_STEPS, _NODE_STEPS = 240, 60, 30  # subgradient steps for one line; later ones start warm
_ROOT_PATIENCE, _NODE_PATIENCE = 6, 3  # a node is split once so many lines leave...
_STALLED = 0.8  # ...this share of its gap and of its sites
_SPENT = 0.9  # a tangent that leaves this share of the gap is not tried again as it is, but leant...
_LEAN_TO_COVERAGE, _LEAN_TO_ENTROPY = 1.0, -0.4  # ...by so much of its size
_ENTRIES_A_LOOK = 1e9  # of the matrix, that are gone over between two looks at the clock


def textbook_model(problem: CoverageEntropy) -> pyo.ConcreteModel:
    sites = len(problem.sensors(problem.sites.candidates))
    require_room(sites * problem.response.shape[1] * (2 + sites / 30), problem)
    return coverage_entropy(problem.response, problem.sites, problem.ideal)


def solve_textbook(problem: CoverageEntropy, search: Search, solver: str) -> None:
    _start(problem, search)
    solve_sensor_model(problem, search, solver, lambda: textbook_model(problem))


def solve_scalable(problem: CoverageEntropy, search: Search) -> None:
    if problem.stream and problem.sites.most:
        solve_streamed(problem, problem.stream, search, solve_scalable)
        search.certificate = dict(TOO_LARGE)  # its check would need the whole matrix
        return
    _start(problem, search)
    if problem.sites.most == 0:
        prove_only_layout(search)
        return
    totals = problem.response.sum(axis=1)[problem.sensors(problem.sites.candidates)]
    # A layout that responds to nothing is the worst there is, so F1 can be taken as positive.
    enclosure = Enclosure(totals[totals > 0].min(), problem.ideal.coverage, np.empty((0, 3)))
    choices, transcript = Choices.of(problem.sites), Transcript()
    roots = [(choices, transcript.root())]
    if not choices.fewest[0]:  # the layout with no new sensor has been offered, and is set apart
        roots = branches(choices, choices.sites, transcript, 0)
    nodes = (_Node(each, number, enclosure, None) for each, number in roots)
    branch_and_bound(search, *nodes, explore=_Tree(problem, search, transcript).explore)
    search.certificate = transcript.certificate()


def _start(problem: CoverageEntropy, search: Search) -> None:
    search.offer(problem.sites.candidates[:0])  # under a budget, buying nothing may be allowed
    head_start(problem, search)
    ceiling = strongest(problem.response, problem.sensors(problem.sites.candidates))
    search.prove(problem.ideal.distance(ceiling.sum(), np.log(np.count_nonzero(ceiling))), by=SIMPLE_BOUND)


@dataclass(frozen=True)
class _Node:
    choices: Choices
    number: int  # in the transcript
    enclosure: Enclosure
    heights: Floats | None  # of the last levels, between each column's floor (0) and ceiling (1)
    step: float = 1.0


class _Tree:
    def __init__(self, problem: CoverageEntropy, search: Search, transcript: Transcript) -> None:
        self._problem, self._search, self._transcript = problem, search, transcript
        self._existing = strongest(problem.response, problem.sites.existing)

    def explore(self, node: _Node, report: Report) -> list[_Node] | None:
        problem, search = self._problem, self._search
        if (choices := within_rules(node.choices, problem.sites)) is None:
            return []
        node, at_root, leads = replace(node, choices=choices), node.heights is None, []
        while not search.stopped:
            if enumeration_calls(node.choices) <= _ENUMERATED:
                enumerate_layouts(problem, search, node.choices)
                self._transcript.note(node.number, scored=True)
                return []
            floor, ceiling = _span(problem.response, node.choices, self._existing)
            enclosure = node.enclosure
            enclosure = enclosure._replace(
                low=max(enclosure.low, floor.sum()), high=min(enclosure.high, ceiling.sum() * (1 + 1e-12))
            )
            if (point := closest(enclosure, problem.ideal, search.objective)) is None:
                return []
            if report(point.bound):
                return None
            leads.append((search.objective - point.bound, len(node.choices.sites)))
            patience = _ROOT_PATIENCE if at_root else _NODE_PATIENCE
            if len(leads) > patience and all(
                now > _STALLED * then for now, then in zip(leads[-1], leads[-1 - patience], strict=True)
            ):
                return self._split(node)
            if node.heights is None:  # F1 by itself first, or the enclosure stays open towards the ideal
                (a, b), steps = (1.0, 0.0), _FIRST_STEPS
            else:
                a, b = tangent(problem.ideal, search.objective, point.coverage)
                steps = _ROOT_STEPS if at_root else _NODE_STEPS
                if len(leads) > 1 and leads[-1][0] > _SPENT * leads[-2][0] and len(leads) % 2:
                    # The tangent is spent, so lean against the side of the incumbent that is still open.
                    beyond = point.coverage > problem.totals(search.best)[0]
                    a += (abs(a) + b) * (_LEAN_TO_COVERAGE if beyond else _LEAN_TO_ENTROPY)
            tighter = self._tighten(replace(node, enclosure=point.narrowed), floor, a, b, steps)
            if tighter is None:
                return []
            node = tighter
        return None

    def _tighten(self, node: _Node, floor: Floats, a: float, b: float, steps: int) -> _Node | None:
        """Add the line in this direction, and drop the sites that it rules out. None if no layout is left."""
        problem, search, choices = self._problem, self._search, node.choices
        matrix = _blend(problem.response, problem.surprise, choices.sites, floor, scipy.special.entr(floor), a, b)
        low, high = matrix.min(axis=0), matrix.max(axis=0)
        if node.heights is None:
            levels = starting_levels(problem.response[search.best], floor)
        else:
            levels = low + (high - low) * node.heights
        lagrangian = Lagrangian(low, high, levels, node.step)
        most = abs(a) * node.enclosure.high + b * matrix.shape[1]
        enough = pruning_limit(node.enclosure, problem.ideal, search.objective, a, b, most)
        target = max(enough, low.sum())
        if np.isin(search.best, choices.sites).all() and len(choices.most) == 1:
            target = max(target, np.dot((a, b), problem.totals(search.best)))
        rows = np.arange(len(matrix))
        at_once = int(np.clip(_ENTRIES_A_LOOK / matrix.size, 1, steps // 3))
        for _ in range(steps // at_once):
            limit, pick = lagrangian.descend(matrix, rows, choices, target, at_once)
            if limit <= enough or search.stopped:
                break
            # Aiming below what some layout reaches would make every step too long.
            target = max(target, self._try(choices, pick, a, b))
        kept, line = limit - pick.regret > enough, {"coverage": a, "entropy": b, "levels": short(lagrangian.levels)}
        # A little is added, so that the rounding of the levels cannot keep a site in the check that goes here.
        self._transcript.step(node.number, **line, passed=None if kept.all() else enough + 2e-9 * abs(enough))
        if (fewer := choices.keeping(kept)) is None:
            return None
        heights = (lagrangian.levels - low) / np.maximum(high - low, 1e-300)
        return _Node(
            fewer,
            node.number,
            node.enclosure.with_line(a, b, limit),
            heights.astype(np.float32),
            min(2 * lagrangian.step, 1) if b else 1.0,
        )

    def _try(self, choices: Choices, pick: Pick, a: float, b: float) -> float:
        """Offer the relaxation's layout, and return its a·F1 + b·T."""
        layout = choices.sites[pick.share > 0.999]
        if self._search.offer(layout):
            improve(self._problem, self._search, layout)
        coverage, surprise = self._problem.totals(layout)
        return a * coverage + b * surprise

    def _split(self, node: _Node) -> list[_Node]:
        choices = node.choices
        if (part := open_group(choices)) is None:
            groups = np.flatnonzero(choices.sizes > choices.most).tolist()
            clusters = [two_clusters(self._problem.response[choices.group(group)] ** 0.5) for group in groups]
            widest = max(range(len(groups)), key=lambda index: clusters[index][1])
            part = smaller_part(choices.group(groups[widest]), clusters[widest][0])
        children = branches(choices, part, self._transcript, node.number)
        return [replace(node, choices=child, number=number) for child, number in children]


@kernel
def _span(response: Floats, choices: Choices, existing: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each parameter's strongest response can be."""
    floor, ceiling, weakest = existing.copy(), existing.copy(), np.empty(len(existing))
    for group in range(len(choices.most)):
        weakest[:] = np.inf if choices.fewest[group] else 0.0
        for site in choices.sites[choices.start[group] : choices.start[group + 1]]:
            for column in range(len(floor)):
                weakest[column] = min(weakest[column], response[site, column])
                ceiling[column] = max(ceiling[column], response[site, column])
        for column in range(len(floor)):
            floor[column] = max(floor[column], weakest[column])
    return floor, ceiling


@kernel
def _blend(
    response: Floats, surprise: Floats, sites: Ints, floor: Floats, floor_surprise: Floats, a: float, b: float
) -> Floats:
    """a·S − b·S ln S, with each response raised to the floor.

    For a < b this is not monotone in S, so its column maxima overstate; a high floor takes that away.
    """
    matrix = np.empty((len(sites), len(floor)))
    for row, site in enumerate(sites):
        for column in range(len(floor)):
            own = a * response[site, column] + b * surprise[site, column]
            raised = a * floor[column] + b * floor_surprise[column]
            matrix[row, column] = own if response[site, column] > floor[column] else raised
    return matrix
