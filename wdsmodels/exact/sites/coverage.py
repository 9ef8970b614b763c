"""Exact coverage: a Lagrangian bound rules out most sites, and Benders cuts settle the rest."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import coo_array

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.errors import InputError
from wdsmodels.exact.engines.highs import Program
from wdsmodels.exact.engines.proofs import plain
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.sites import impact
from wdsmodels.exact.sites.choices import Choices, Pick
from wdsmodels.exact.sites.feasibility import cut_off_breaches
from wdsmodels.exact.sites.interchange import first_layout, polish
from wdsmodels.exact.sites.lagrangian import Lagrangian, starting_levels
from wdsmodels.exact.sites.priced_rules import PricedRules, known_cliques
from wdsmodels.exact.sites.streamed_coverage import solve_streamed
from wdsmodels.formulations.coverage import coverage_master, max_coverage
from wdsmodels.formulations.impact import constraints_of, least_mean
from wdsmodels.problems.coverage import Coverage, StreamedCoverage, strongest, turned_over
from wdsmodels.problems.search import ONLY_LAYOUT, SIMPLE_BOUND, Search

PROOF = "our Lagrangian bound, with no solver"
_BY_BENDERS = "Benders cuts (Pyomo and HiGHS), on the sites that our Lagrangian bound leaves"
# Set by trial on the catalogue's networks. They decide when cuts take over, and no bound's validity rests on them.
_ROUNDS, _PATIENCE, _STALLED, _FEW_SITES = 40, 3, 0.8, 400


def textbook_model(problem: Coverage | StreamedCoverage) -> pyo.ConcreteModel:
    if isinstance(problem, StreamedCoverage):
        raise InputError("The network is too large for the textbook model of coverage. Use the scalable formulation.")
    if problem.failures:
        table = turned_over(problem).table
        require_room(constraints_of(table, problem.failures), problem)
        return least_mean(table, problem.sites, problem.failures, sense="max")
    require_room(len(problem.sensors(problem.sites.candidates)) * problem.response.shape[1], problem)
    return max_coverage(problem.response, problem.sites)


def solve_textbook(problem: Coverage, search: Search, solver: str) -> None:
    if isinstance(problem, StreamedCoverage):
        textbook_model(problem)
    _start(problem, search)
    solve_sensor_model(problem, search, solver, lambda: textbook_model(problem))


def solve_scalable(problem: Coverage | StreamedCoverage, search: Search) -> None:
    if isinstance(problem, StreamedCoverage):
        solve_streamed(problem, search, solve_scalable)
        return
    _start(problem, search)
    if problem.failures:
        search.prover = impact.PROOF
        impact.least_mean_by_tree(turned_over(problem), search)
        return
    search.certificate = {"levels": []}
    if problem.sites.most == 0:
        search.prove(search.objective, by=ONLY_LAYOUT)
        return
    rules = PricedRules(problem.sites)
    choices, levels = _rule_out_sites(problem, search, rules)
    if not search.finished:
        search.prover = _BY_BENDERS
        _Benders(problem, search, choices, levels).solve()
    if cliques := [*rules.cliques().get("cliques", ()), *known_cliques(problem.sites).get("cliques", ())]:
        search.certificate["cliques"] = plain(cliques)


def _start(problem: Coverage, search: Search) -> None:
    first_layout(problem, search)
    search.prove(problem.objective(problem.sites.candidates), by=SIMPLE_BOUND)


def _rule_out_sites(problem: Coverage, search: Search, rules: PricedRules) -> tuple[Choices, Floats]:
    """The sites that a better layout could use, and the levels that show it."""
    response, choices = problem.response, Choices.of(problem.sites)
    floor = strongest(response, problem.sites.existing)
    lagrangian = Lagrangian(floor, strongest(response, choices.sites), starting_levels(response[search.best], floor))
    certified = len(choices.sites)
    if len(rules):
        lagrangian.price(*rules.rows())
    progress: list[tuple[float, int]] = []
    while not search.finished and len(progress) < _ROUNDS and not _stalled(progress):
        steps = int(np.clip(2e8 // (len(choices.sites) * len(floor)), 2, 25))
        for _ in range(25 // steps):
            if not search.stopped:
                bound, pick = lagrangian.descend(response, choices.sites, choices, search.objective, steps)
                search.prove_unless_best(bound)
        if search.finished:
            break
        _polish(problem, search, choices, pick.share)
        known = len(rules)
        rules.learn_from(sum_by(choices.sites, pick.share, len(response)))
        if len(rules) > known:
            lagrangian.price(*rules.rows(known))
        if (fewer := _promising(search, choices, bound, pick)) is None:
            break
        choices = fewer
        progress.append((bound - search.objective, len(choices.sites)))
        if len(choices.sites) < certified / 4:  # a few of the rounds rule out most of what all of them do
            certified = len(choices.sites)
            _certify(search, lagrangian, rules)
    _certify(search, lagrangian, rules)
    return choices, lagrangian.levels


def _stalled(progress: list[tuple[float, int]]) -> bool:
    """Whether the last rounds have neither closed the gap nor ruled out sites, and few enough are left for cuts."""
    if len(progress) <= _PATIENCE or progress[-1][1] > _FEW_SITES:
        return False
    return all(now > _STALLED * then for now, then in zip(progress[-1], progress[-1 - _PATIENCE], strict=True))


def _certify(search: Search, lagrangian: Lagrangian, rules: PricedRules) -> None:
    """Any levels are valid, so they can be rounded."""
    assert search.certificate is not None
    search.certificate["levels"].append(lagrangian.levels.round(9).tolist())
    if rules.apply:
        search.certificate.setdefault("prices", []).append(plain(rules.witness(lagrangian.rule_prices)))


def _promising(search: Search, choices: Choices, bound: float, pick: Pick) -> Choices | None:
    fewer = choices.keeping(bound - pick.regret > search.objective)
    if fewer is None or not len(fewer.sites):
        search.prove(search.objective)
        return None
    return fewer


def _polish(problem: Coverage, search: Search, choices: Choices, share: Floats) -> None:
    """Swap search from a relaxation's favourite sites, among the sites that are left."""
    favourites = np.argsort(-share)[: choices.most[0]]
    favourites = favourites[(share[favourites] > 0) & (choices.cost[favourites].cumsum() <= choices.budget)]
    polish(problem, search, choices.sites, choices.sites[favourites])


class _Benders:
    """Cuts on the relaxation until it is solved, and then on whole layouts."""

    def __init__(self, problem: Coverage, search: Search, choices: Choices, levels: Floats) -> None:
        self._problem, self._search, self._choices = problem, search, choices
        floor = strongest(problem.response, problem.sites.existing)
        gain = np.maximum(problem.response[choices.sites] - floor, 0)
        ceiling = gain.max(axis=0)
        # The smallest columns are counted as fully covered, which is valid and costs next to nothing.
        by_size = np.argsort(ceiling)
        negligible = ceiling[by_size].cumsum() <= 0.1 * search.tolerance * search.objective
        kept = by_size[~negligible]
        self._constant = floor.sum() + ceiling[by_size[negligible]].sum()
        self._ceiling = ceiling[kept]
        self._gain = gain[:, kept] / self._ceiling
        self._levels = (levels - floor)[kept] / self._ceiling

    def solve(self) -> None:
        problem, search, sites = self._problem, self._search, self._choices.sites
        if not len(self._ceiling):
            search.prove_unless_best(self._constant)
            return
        remaining = replace(problem.sites, candidates=sites, existing=sites[:0])
        model = coverage_master(self._ceiling, remaining)
        self._program = program = Program(model, search, expected=search.objective)
        self._placed = program.columns(model.placed.values())
        self._share = program.columns(model.share.values())
        self._cut(np.arange(len(self._levels)), self._levels)

        def on_bound(bound: float) -> None:
            search.prove_unless_best(self._constant + bound)

        def on_solution(values: Floats) -> None:
            search.offer(sites[values[self._placed] > 0.5])

        relax = True
        while not search.finished:
            start = None if relax else (self._placed, np.isin(sites, search.best).astype(float))
            outcome = program.solve(relax=relax, start=start, on_bound=on_bound, on_solution=on_solution)
            if outcome.values is not None:
                _polish(problem, search, self._choices, outcome.values[self._placed])
            on_bound(outcome.bound)
            if outcome.infeasible:
                search.prove(search.objective)
            if outcome.values is None or search.finished:
                return
            breached = cut_off_breaches(program, self._placed, remaining, outcome.values[self._placed], whole=not relax)
            if not self._separate(outcome.values) and not breached:
                if not relax:
                    return
                relax = False

    def _separate(self, values: Floats) -> bool:
        """Cut off a solution that claims more than its sensors give; say whether it did."""
        placed = values[self._placed]
        used = np.flatnonzero(placed > 1e-9)
        gain = np.vstack((self._gain[used], np.zeros(len(self._ceiling))))
        order = np.argsort(-gain, axis=0)
        # The deepest cut lies at the response where the sensors, strongest first, add up to one.
        whole = (np.append(placed[used], 1)[order].cumsum(axis=0) >= 1 - 1e-9).argmax(axis=0)
        levels = np.take_along_axis(gain, np.take_along_axis(order, whole[None], 0), 0)[0]
        overclaim = values[self._share] - levels - placed[used] @ np.maximum(self._gain[used] - levels, 0)
        violated = np.flatnonzero(overclaim > 2e-7)
        self._cut(violated, levels[violated])
        return len(violated) > 0

    def _cut(self, columns: Ints, levels: Floats) -> None:
        above = coo_array(np.maximum(self._gain[:, columns] - levels, 0).T)
        row = np.append(above.coords[0], np.arange(len(columns)))
        column = np.append(self._placed[above.coords[1]], self._share[columns])
        value = np.append(-above.data, np.ones(len(columns)))
        cuts = coo_array((value, (row, column)), shape=(len(columns), self._program.width))
        self._program.add_rows(cuts.tocsr(), -np.inf, levels)
