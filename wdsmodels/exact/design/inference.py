"""Exact localisation and calibration: a relaxation for a bound, and branch and bound where layouts are few enough."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError, SolverError
from wdsmodels.exact.design.rank import RankLimit
from wdsmodels.exact.design.weights import Bound, bounds
from wdsmodels.exact.engines.proofs import Transcript, prove_only_layout, short
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.engines.tree import Report, branch_and_bound
from wdsmodels.exact.sites.choices import Choices
from wdsmodels.exact.sites.splitting import within_rules
from wdsmodels.formulations.inference import least_confusion, least_variance
from wdsmodels.heuristics.greedy import complete, head_start, improve, merits
from wdsmodels.messages import Notice
from wdsmodels.problems.calibration import Calibration
from wdsmodels.problems.inference import Inference
from wdsmodels.problems.localisation import Localisation
from wdsmodels.problems.search import SIMPLE_BOUND, Search

PROOF = "our branch and bound on tangent planes of a continuous relaxation, with no solver"

_QUICK_GREEDY = 30_000  # scores: beyond these, the first layout is built from samples of the sites
_RESTARTS, _RESTART_SCORES = 60, 40_000  # at most
_SHARE_FOR_BOUNDS = 0.3  # of the time that is left, so that the layout gets the rest
_ROOT_ROUNDS, _NODE_ROUNDS = 12, 3
_RANK_ROUNDS, _RANK_READINGS = 20, 1000  # the rank limit spreads its weights wider: over 800 of 12,500 sites
_WORTH_RELAXING = 2000  # partial layouts under a node
_WORTH_SCORING_ALL = 60  # sites
_OUT_OF_REACH = 1e8  # layouts: in the usual time limit, the tree would hardly move the bound
_LOOSE = 0.2


def textbook_model(problem: Calibration | Localisation) -> pyo.ConcreteModel:
    search = Search(problem)
    head_start(problem, search)
    return _model(problem, search)


def solve_textbook(problem: Calibration | Localisation, search: Search, solver: str) -> None:
    head_start(problem, search)
    search.prove(_simple_bound(problem, search), by=SIMPLE_BOUND)

    def build() -> pyo.ConcreteModel:
        model = _model(problem, search)
        objective = next(model.component_data_objects(pyo.Objective))
        model.no_worse = pyo.Constraint(expr=objective.expr / search.objective <= 1 + 1e-4)  # solvers get no start
        return model

    solve_sensor_model(problem, search, solver, build)


def solve_scalable(problem: Inference, search: Search) -> None:
    """Stops early where a proof is out of reach, unless it is given more than the usual time."""
    sites, transcript = problem.sites, Transcript()
    root = _Node(sites.candidates[:0], sites.candidates, transcript.root())
    _first_layout(problem, search)
    search.prove(_simple_bound(problem, search), by=SIMPLE_BOUND)
    if sites.most == 0:
        prove_only_layout(search)
        return
    _relax(problem, search, transcript)
    _restart(problem, search)
    if math.comb(len(sites.candidates), sites.most) < _OUT_OF_REACH or search.time_limit > problem.usual_time_limit:
        branch_and_bound(search, root, explore=_Tree(problem, search, transcript).explore)
    search.certificate = transcript.certificate()
    if search.bound and (search.gap or 0) > max(_LOOSE, search.tolerance):
        search.warnings.append(
            Notice(
                "loose-bound",
                "The bound on {problem} is loose: it lets each sensor be spread thinly over many sites. So the gap "
                "says little about this layout. More time closes it only for a few sensors or a short list of "
                "{--candidates}, and `evaluate` tries a layout on simulated networks.",
                problem=problem.name,
            )
        )


def _model(problem: Calibration | Localisation, search: Search) -> pyo.ConcreteModel:
    if problem.failures:
        raise InputError(f"{problem.name} has no textbook model with failures. Use the scalable formulation.")
    if search.solution is None:
        raise SolverError(f"No layout of {problem.name} was found to start from.")
    readings = len(problem.places(problem.sites.candidates)) * len(problem.survey.linears)
    if isinstance(problem, Calibration):
        require_room(readings**2 * (4 + readings / 4), problem)
        return least_variance(problem, search.objective or 1.0)
    if len(problem.emphasis) < 2:
        raise InputError("Only one pipe can leak, so there is nothing to tell apart and no model to state.")
    require_room(len(problem.emphasis) ** 2 * (6 + readings**2 / 10) + readings**3 / 2, problem)
    return least_confusion(problem, search.objective or 1.0)


def _first_layout(problem: Inference, search: Search) -> None:
    sites = problem.sites
    if search.previous is not None or len(sites.candidates) * sites.most <= _QUICK_GREEDY or sites.count is None:
        head_start(problem, search)
        return
    layout = problem.required_start()
    while len(options := sites.additions(layout)):  # neighbours are near duplicates, so a sample loses little
        options = search.rng.permutation(options)[: max(_QUICK_GREEDY // 3 // sites.most, 50)]
        layout = np.append(layout, options[merits(problem, search, layout, options).argmax()])
    search.offer(sites.repaired(layout))


def _restart(problem: Inference, search: Search) -> None:
    """Swaps of one sensor leave local optima. So put two or three anywhere, and swap again."""
    if search.solution is not None:
        improve(problem, search, search.best)
    allowance = search.evaluations + _RESTART_SCORES
    for _ in range(min(_RESTARTS, len(problem.sites.candidates))):
        if search.finished or search.evaluations > allowance or search.solution is None:
            return
        moved = int(search.rng.integers(2, 4))
        layout = search.rng.permutation(search.best)[moved:]
        for _ in range(moved):
            if len(options := problem.sites.additions(layout)):
                layout = np.append(layout, search.rng.choice(options))
        search.offer(layout := complete(problem, search, layout))
        improve(problem, search, layout)


@dataclass
class _Everywhere:
    value: float | None = None  # with a logger at every site, which is the same all along a front


def _simple_bound(problem: Inference, search: Search) -> float:
    """For localisation, which has it whenever it stops, the value with a logger at every site."""
    if not isinstance(problem, Localisation):
        return 0.0
    if (everywhere := search.carried_over(_Everywhere)).value is None:
        everywhere.value = problem.value_at(problem.places(problem.candidates))
    return everywhere.value


def _relax(problem: Inference, search: Search, transcript: Transcript) -> None:
    """Each kind of bound is followed until it settles, or plainly cannot pass the one that stands."""
    free, limits = problem.sites.candidates, list[RankLimit | None]([None])
    if isinstance(problem, Calibration) and not search.finished:
        limits.insert(0, RankLimit(problem))
    deadline, best = search.seconds + _SHARE_FOR_BOUNDS * search.remaining, None
    for limit in limits:
        if limit:
            rounds = itertools.islice(bounds(problem, limit.tangent, free[:0], free, _RANK_READINGS), _RANK_ROUNDS)
        else:
            rounds = itertools.islice(bounds(problem, problem.tangent, free[:0], free), _ROOT_ROUNDS)
        while not search.finished and search.seconds <= deadline and (bound := next(rounds, None)):
            if problem.from_convex(bound.value) > (search.bound or 0):
                best = _witness(bound) | ({"rank_price": limit.price} if limit else {})
            search.prove_unless_best(problem.from_convex(bound.value))
            standing = search.bound or 0
            if problem.from_convex(bound.reached) - standing < 0.02 * (search.objective - standing):
                break
    if best:
        transcript.step(0, **best)


def _witness(bound: Bound) -> dict[str, Any]:
    return {"sites": bound.sites, "weights": short(bound.weights)}


class _Node(NamedTuple):
    """The layouts that have `layout`, and otherwise only sites that are `free`."""

    layout: Ints
    free: Ints
    number: int  # in the transcript
    is_sorted: bool = False  # whether the best site to add comes first


class _Tree:
    def __init__(self, problem: Inference, search: Search, transcript: Transcript) -> None:
        self._problem, self._search, self._transcript = problem, search, transcript

    def explore(self, node: _Node, report: Report) -> list[_Node] | None:
        """With the best site and without it. Once the best are barred, even all the rest together fall short."""
        problem, sites, layout = self._problem, self._problem.sites, node.layout
        if not len(layout) and not sites.fewest:
            self._search.offer(layout)
        free, room = self._allowed(node), sites.most - len(layout)
        if not len(free) or len(layout) + len(free) < sites.fewest:
            return []
        if not node.is_sorted:
            free = self._try_each(layout, free)
        if room == 1:
            self._transcript.note(node.number, scored=True)
            return []
        if len(free) <= _WORTH_SCORING_ALL and report(problem.objective(np.append(layout, free))):
            return None
        if math.comb(len(free), min(room - 1, len(free) // 2)) > _WORTH_RELAXING:
            for bound in itertools.islice(bounds(problem, problem.tangent, layout, free), _NODE_ROUNDS):
                is_closed = report(problem.from_convex(bound.value))
                if is_closed or self._search.stopped or not self._search.prunes(problem.from_convex(bound.reached)):
                    break
            self._transcript.step(node.number, **_witness(bound), failed=layout[: problem.failures])
            if is_closed:
                return None
            free = free[[problem.from_convex(value) < self._search.objective for value in bound.with_site]]
        if not len(free):
            return []
        numbers = self._transcript.split(node.number, free[:1], (0, 1))
        return [_Node(layout, free[1:], numbers[0], True), _Node(np.append(layout, free[0]), free[1:], numbers[1])]

    def _allowed(self, node: _Node) -> Ints:
        """The free sites, less those that the budget or the rules plainly bar."""
        sites, layout = self._problem.sites, node.layout
        free = node.free[sites.cost[node.free] <= sites.budget - sites.cost[layout].sum()]
        if not sites.rules:
            return free
        every, ones = np.append(layout, free), np.ones(len(layout), dtype=np.int64)
        fewest, most = (np.append(ones, max(count - len(layout), 0)) for count in (sites.fewest, sites.most))
        start = np.append(np.arange(len(layout) + 1), len(every))
        choices = within_rules(Choices(every, sites.cost[every], start, fewest, most, sites.budget), sites)
        return free[np.isin(free, choices.sites)] if choices else free[:0]

    def _try_each(self, layout: Ints, free: Ints) -> Ints:
        """Offer each layout of one more site that would be the best so far, and sort the sites by their scores."""
        scores = self._problem.score_additions(layout, free)
        order = np.argsort(scores, kind="stable")
        if len(layout) + 1 >= self._problem.sites.fewest:
            for site, score in zip(free[order], scores[order], strict=True):  # any of them may be refused
                if score >= self._search.objective:
                    break
                self._search.offer(np.append(layout, site))
        return free[order]
