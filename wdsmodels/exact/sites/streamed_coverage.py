"""Exact coverage without the matrix: solve on a working set of sites, and price all others in one pass.

The matrix's large entries rule out most sites first. The Lagrangian bound holds at any levels, so those of a working
set give a bound on the whole problem once every site's gain at them is known. The sites that gain most join the set,
and those that cannot matter go. See docs/methods/lagrangian-bound.md.
"""

from collections.abc import Callable

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.sites.choices import Choices, best_pick
from wdsmodels.exact.sites.interchange import first_layout, polish
from wdsmodels.exact.sites.lagrangian import Lagrangian, starting_levels
from wdsmodels.exact.sites.shortlist import large_entries, restricted, sample_of
from wdsmodels.heuristics.neighbours import adjacent_sites
from wdsmodels.heuristics.sampling import fill_at_random
from wdsmodels.problems.coverage import Coverage, StreamedCoverage, excess, strongest
from wdsmodels.problems.search import Search

WORKING_BYTES = 1.2e9
# Set by trial on large networks. No bound's validity rests on them.
_STEPS, _STALLED, _SPENT_STEP = 25, 0.9, 0.5


def solve_streamed(problem: StreamedCoverage, search: Search, solve_dense: Callable[[Coverage, Search], None]) -> None:
    stream, choices = problem.stream, Choices.of(problem.sites)
    search.certificate = {"levels": [[0.0] * stream.shape[1]]}
    room = max(int(WORKING_BYTES / 8 / stream.shape[1]), 3 * problem.sites.most)
    neighbours = adjacent_sites(problem, search.rng)
    search.offer(fill_at_random(problem, choices.sites[:0], search.rng))
    gain, levels = stream.row_sums[choices.sites], np.zeros(stream.shape[1])
    search.prove(stream.row_sums[problem.sites.existing].sum() + best_pick(choices, gain).total)
    if len(choices.sites) > 2 * room and not search.finished:
        if (left := _rule_out_on_large_entries(problem, search, choices)) is None:
            return
        choices, gain, levels = left
    working = search.best
    while not search.finished:
        if len(choices.sites) <= 2 * room:  # what is left fits
            sites, dense, inner = restricted(problem.on_rows, problem.sites, search, choices.sites, whole=True)
            solve_dense(dense, inner)
            search.certificate["levels"] += (inner.certificate or {}).get("levels", [])
            return
        fresh = _peaks_first(choices.sites, gain, _is_peak(choices.sites, gain, neighbours, stream.shape[0]), working)
        working = np.union1d(working, fresh[: room - len(working)])
        sites, dense, inner = restricted(problem.on_rows, problem.sites, search, working)
        levels, kept = _levels(dense, inner, levels, keep=room // 3)
        working = np.union1d(sites[kept], search.best)
        del dense, inner
        if (passed := stream.excess(choices.sites, levels, lambda: search.stopped)) is None:
            return
        pick = best_pick(choices, passed)
        _certify(search, levels)
        search.prove_unless_best(bound := levels.sum() + pick.total)
        promising = bound - pick.regret > search.objective
        if (fewer := choices.keeping(promising)) is None:
            search.prove(search.objective)
            return
        choices, gain = fewer, passed[promising]


def _rule_out_on_large_entries(
    problem: StreamedCoverage, search: Search, choices: Choices
) -> tuple[Choices, Floats, Floats] | None:
    """The sites that are left, their gains and the levels. None if the search is over."""
    stream = problem.stream
    _improve(problem, search, sample_of(choices.sites, search))
    if (large := large_entries(stream, choices.sites, search)) is None:
        return None
    matrix, floor = large.matrix, np.maximum(large.floor, stream.strongest(problem.sites.existing))
    lagrangian = Lagrangian(floor, large.ceiling, starting_levels(stream.rows(search.best), floor))
    del large
    last_lead, certified = np.inf, len(choices.sites)
    while not search.finished:
        bound, pick, picked = lagrangian.descend_sparse(matrix, choices, search.objective, _STEPS, search)
        search.prove_unless_best(bound)
        _improve(problem, search, choices.sites[picked])
        if (fewer := choices.keeping(promising := bound - pick.regret > search.objective)) is None:
            search.prove(search.objective)
            break
        if len(fewer.sites) < certified / 4:  # each list of levels costs its check a pass over the sites that are left
            certified = len(fewer.sites)
            _certify(search, lagrangian.levels)
        choices, matrix = fewer, matrix if promising.all() else matrix[promising]
        if (lead := bound - search.objective) > _STALLED * last_lead and lagrangian.step < _SPENT_STEP:
            _certify(search, lagrangian.levels)
            return choices, -pick.regret[promising], lagrangian.levels
        last_lead = min(lead, last_lead)
    _certify(search, lagrangian.levels)
    return None


def _certify(search: Search, levels: Floats) -> None:
    assert search.certificate is not None
    search.certificate["levels"].append(levels.round(9).tolist())


def _improve(problem: StreamedCoverage, search: Search, sites: Ints) -> None:
    """By swaps among these sites and the incumbent's."""
    _, dense, inner = restricted(problem.on_rows, problem.sites, search, sites)
    polish(dense, inner, dense.sites.candidates, inner.best.copy())
    first_layout(dense, inner)


def _levels(dense: Coverage, inner: Search, start: Floats, keep: int) -> tuple[Floats, Ints]:
    """Good levels for the working set, and the sites that gain most at them."""
    first_layout(dense, inner)
    response, choices = dense.response, Choices.of(dense.sites)
    floor = strongest(response, dense.sites.existing)
    lagrangian = Lagrangian(floor, np.maximum(strongest(response, choices.sites), start), start)
    for _ in range(30):
        # Levels that are only just good enough for these sites are the likeliest to suit the others too.
        enough = 1.001 * inner.objective
        if inner.stopped or lagrangian.descend(response, choices.sites, choices, inner.objective, 5)[0] < enough:
            break
    return lagrangian.levels, np.argsort(-excess(response, choices.sites, lagrangian.levels))[:keep]


def _is_peak(sites: Ints, gain: Floats, neighbours: tuple[Ints, Ints], size: int) -> np.ndarray:
    """Whether each site gains at least as much as those next to it, which are its near duplicates."""
    everywhere = np.full(size, -np.inf)
    everywhere[sites] = gain
    highest = np.full(size, -np.inf)
    np.maximum.at(highest, np.repeat(np.arange(size), np.diff(neighbours[0])), everywhere[neighbours[1]])
    return gain >= highest[sites]


def _peaks_first(sites: Ints, promise: Floats, is_peak: np.ndarray, taken: Ints) -> Ints:
    """The sites not yet taken: peaks first, and the most promising first among them."""
    ranked = sites[np.lexsort((-promise, ~is_peak))]
    return ranked[~np.isin(ranked, taken)]
