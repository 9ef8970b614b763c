"""Exact A-, D- and V-optimal designs: branch and bound over clusters of similar sites."""

import copy
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.design.enumeration import Enumerator, bundled, count_layouts
from wdsmodels.exact.design.relaxation import Relaxed, relax
from wdsmodels.exact.engines.proofs import Transcript, prove_only_layout
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.engines.tree import Report, branch_and_bound
from wdsmodels.exact.sites.choices import Choices
from wdsmodels.exact.sites.splitting import branches, open_group, smaller_part, two_clusters, within_rules
from wdsmodels.formulations.design import largest_determinant, least_deviation
from wdsmodels.heuristics.greedy import head_start, improve
from wdsmodels.heuristics.sampling import fill_at_random
from wdsmodels.messages import Notice
from wdsmodels.problems.design import Design, Targets
from wdsmodels.problems.fosm import MEND
from wdsmodels.problems.search import OPTIMAL_GAP, SIMPLE_BOUND, Search

PROOF = "our branch and bound on tangent planes of the continuous relaxation, with no solver"
_RESTARTS = 8
_ROUNDS = 40
_QUICKLY_SCORED, _BUNDLES = 1e6, 100  # sites × targets; and what stands for the targets beyond that
_ENUMERATED = 100_000  # layouts: about the cost of a few nodes
_LARGEST_BIG_M = 1e4  # times a solver's tolerance for a whole number, this must stay far below 1


def textbook_model(problem: Design) -> pyo.ConcreteModel:
    """With no cut-off, which a user's own constraint could make wrong."""
    search = Search(problem)
    _start(problem, search)
    return _model(problem, search, np.inf)


def solve_textbook(problem: Design, search: Search, solver: str) -> None:
    _start(problem, search)
    solve_sensor_model(problem, search, solver, lambda: _model(problem, search, 2 * search.objective))
    _allow_for_rounding(problem, search)


def solve_scalable(problem: Design, search: Search) -> None:
    guide, transcript = _with_fewer_targets(problem), Transcript()
    _start(problem, search, guide)
    if problem.sites.most == 0:
        prove_only_layout(search)
        return
    for _ in range(_RESTARTS):  # the exchange search has many local optima here
        if not search.finished and search.seconds < 0.1 * search.time_limit:
            improve(guide, search, fill_at_random(problem, search.best[:0], search.rng))
    start = problem.fosm.information_of(problem.sensors(search.best))
    root = _Node(Choices.of(problem.sites), start, transcript.root())
    branch_and_bound(search, root, explore=_Tree(problem, guide, search, transcript).explore)
    search.certificate = transcript.certificate()
    _allow_for_rounding(problem, search)


def _with_fewer_targets(problem: Design) -> Design:
    """A stand-in for local search, whose time grows with sites × targets. It ranks layouts nearly alike."""
    targets = problem.targets
    if len(targets.share) * len(problem.sites.candidates) < _QUICKLY_SCORED:
        return problem
    guide, bundles = copy.copy(problem), bundled(targets.rows * targets.share[:, None], _BUNDLES)
    guide.targets = Targets.of(bundles * len(bundles))
    return guide


def _start(problem: Design, search: Search, guide: Design | None = None) -> None:
    search.offer(problem.regular_layout())
    head_start(guide or problem, search)
    search.prove(problem.objective(problem.sites.candidates), by=SIMPLE_BOUND)


def _allow_for_rounding(problem: Design, search: Search) -> None:
    """An inverse is only right to its condition number times the machine's precision, and so is any bound near it."""
    condition = np.linalg.cond(problem.fosm.information_of(problem.sensors(search.best)))
    if (doubt := float(condition * np.finfo(float).eps)) > OPTIMAL_GAP / 10 and search.bound is not None:
        search.bound *= 1 + problem.sign * doubt
        search.warnings.append(
            Notice(
                "nearly-singular",
                "This design is nearly singular, so its value is only sure to {precision:.0e}. {mend}",
                precision=doubt,
                mend=MEND,
            )
        )


def _model(problem: Design, search: Search, cutoff: float) -> pyo.ConcreteModel:
    """In the basis in which the incumbent's information is the identity, for the solver's sake.

    For A and V, it need only hold the layouts that are no worse than `cutoff`.
    """
    fosm, targets = problem.fosm, problem.targets
    readings = len(problem.sensors(problem.sites.candidates)) * fosm.rows.shape[1]
    require_room(readings * (3 * len(fosm.groups) + len(targets.share)), problem)
    change = np.linalg.inv(np.linalg.cholesky(fosm.information_of(problem.sensors(search.best)))).T
    prior_rows = fosm.basis[:0] if fosm.prior_deviation is None else fosm.basis / fosm.prior_deviation[:, None]
    rows, prior_rows = fosm.rows @ change, prior_rows @ change
    if problem.sense == "max":
        return largest_determinant(rows, prior_rows, search.objective, problem.sites)
    target_rows = targets.rows @ change
    largest = _largest_weights(prior_rows, target_rows, targets.share, cutoff)
    return least_deviation(rows, prior_rows, target_rows, targets.share, largest, problem.sites)


def _largest_weights(prior_rows: Floats, target_rows: Floats, share: Floats, cutoff: float) -> Floats:
    """Of the best estimator of each coordinate, or infinity. A weight is at most that coordinate's deviation.

    Where a weight has no limit, SCIP may branch on it without end.
    """
    coordinates = target_rows.shape[1]
    largest = np.full(coordinates, np.inf)
    # Where the targets span every coordinate, each is a combination of them, and their deviations have a known mean.
    weighted = target_rows * share[:, None] ** 0.5
    if len(weighted) >= coordinates and np.linalg.cond(weighted) < 1e8:
        largest = np.abs(np.linalg.pinv(weighted) / share**0.5).max(axis=1) * cutoff
    if len(prior_rows):  # readings only lower a deviation, so the prior's own is a limit
        largest = np.minimum(largest, np.linalg.norm(np.linalg.inv(prior_rows), axis=1))
    return np.where(largest > _LARGEST_BIG_M, np.inf, largest)


@dataclass(frozen=True, slots=True)
class _Node:
    choices: Choices
    start: Floats  # the information at which its first tangent is taken
    number: int  # in the transcript


class _Tree:
    def __init__(self, problem: Design, guide: Design, search: Search, transcript: Transcript) -> None:
        self._problem, self._guide, self._search, self._transcript = problem, guide, search, transcript
        self._known = problem.fosm.information_of(problem.sites.existing)
        self._enumerator, self._explored = Enumerator(problem, search), 0
        # Φ = (objective / scale) ** power
        self._scale, self._power = (problem.scale, 2) if problem.sense == "max" else (1.0, -2)

    def explore(self, node: _Node, report: Report) -> list[_Node] | None:
        problem, search = self._problem, self._search
        if (choices := within_rules(node.choices, problem.sites)) is None:
            return []
        enough = (search.objective / self._scale) ** self._power
        relaxed = relax(problem.fosm.information, self._known, problem.targets, choices, node.start, enough, _ROUNDS)
        self._transcript.step(node.number, at=relaxed.touched)
        if relaxed.bound <= enough:
            return []
        if report(self._scale * relaxed.bound ** (1 / self._power)):
            return None
        kept = relaxed.bound - relaxed.pick.regret > enough
        if (fewer := choices.keeping(kept)) is None:
            return []
        if count_layouts(fewer) <= _ENUMERATED:
            self._enumerator.run(fewer)
            self._transcript.note(node.number, scored=True)
            return []
        self._explored += 1
        layout = choices.sites[relaxed.pick.share == 1]
        if (self._explored < 50 or self._explored % 16 == 0) and search.offer(layout):
            improve(self._guide, search, layout)
        if (part := open_group(fewer)) is None:
            part = self._most_mixed(fewer, relaxed, relaxed.share[kept])
        children = branches(fewer, part, self._transcript, node.number)
        return [_Node(child, relaxed.touched, number) for child, number in children]

    def _most_mixed(self, choices: Choices, relaxed: Relaxed, share: Floats) -> Ints:
        """In the group that gains most from mixing unlike sites, a part that is of one sort."""
        whiten = np.linalg.inv(np.linalg.cholesky(relaxed.mixture))
        strength, axes = np.linalg.eigh(relaxed.tangent)
        emphasis = axes * np.sqrt(np.maximum(strength, 0))
        # The distance between two of these is the curvature of Φ along an exchange of the two sites.
        features = (whiten @ self._problem.fosm.information[choices.sites] @ emphasis).reshape(len(share), -1)
        doubt = share * (1 - share) + 1e-6 / len(share)
        starts, sizes = choices.start[:-1], choices.sizes
        mean = np.add.reduceat(features * doubt[:, None], starts) / np.add.reduceat(doubt, starts)[:, None]
        centred = features - mean.repeat(sizes, axis=0)
        spread = np.einsum("ij,ij->i", centred, centred) * doubt
        group = int(np.where(sizes > choices.most, np.add.reduceat(spread, starts), -1).argmax())
        members = slice(choices.start[group], choices.start[group + 1])
        along = centred[members] @ centred[members][spread[members].argmax()]
        near_end, far_end = along[spread[members].argmax()], np.average(np.minimum(along, 0), weights=doubt[members])
        in_first = along > (near_end + far_end) / 2
        in_first = in_first if 0 < in_first.sum() < len(in_first) else two_clusters(features[members])[0]
        return smaller_part(choices.group(group), in_first)
