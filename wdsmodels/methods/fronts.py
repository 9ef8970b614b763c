"""One problem along a range of sensor counts, or of weights."""

import contextlib
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from wdsmodels.errors import CountError, InputError
from wdsmodels.exact.sites.own_model import DISAGREES
from wdsmodels.limits import MOST_POINTS
from wdsmodels.messages import Notice, code_of
from wdsmodels.methods.races import against, unless_refuted, unproved
from wdsmodels.methods.registry import find_problem
from wdsmodels.methods.result import Result, solution_of
from wdsmodels.methods.running import Watch, check_rules, run, run_users
from wdsmodels.methods.settings import Settings
from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import Search, checked_time_limit
from wdsmodels.problems.solutions import Layout

SECONDS_A_POINT = 10.0
COUNTS = ("k", "communities", "groups", "districts")  # the options that a front can run along
_MOST_DEFAULT_POINTS = 60

Points = dict[str, Problem]  # by a label such as "k = 3"


def checked_counts(counts: Iterable[int]) -> list[int]:
    listed = [operator.index(count) for count in itertools.islice(counts, MOST_POINTS + 1)]
    if len(listed) > MOST_POINTS:
        raise InputError(f"A front can have at most {MOST_POINTS:,} counts. Take a shorter range, or steps in it.")
    return listed


def at_largest_count(counts: Sequence[int], build: Callable[[int | None], Problem]) -> Problem:
    """The problem at the largest count that can be met."""
    for count in sorted(set(checked_counts(counts)), reverse=True)[:-1]:
        with contextlib.suppress(CountError):
            return build(count)
    return build(min(counts, default=None))


def counts_to_the_peak(problem: Problem, settings: Settings, watch: Watch) -> list[int]:
    """Where the count is free: from 1 to the one that scores best, thinned evenly if those are many."""
    settings = replace(settings, time_limit=checked_time_limit(settings.time_limit, 3 * SECONDS_A_POINT))
    best = cast(Layout, solution_of(run(problem, settings, watch)))
    peak = max(len(best.devices) - len(best.existing), 1)
    return np.unique(np.linspace(1, peak, min(peak, _MOST_DEFAULT_POINTS)).round().astype(int)).tolist()


def beside_exact(exact: Sequence[Result], results: Sequence[Result]) -> tuple[list[Result], list[Result]]:
    """The exact front, unless the other refutes it; and the other, with the exact bound at each point that has one."""
    rivals = {count_of(result): [result] for result in results}
    exact = _proved_only_together([unless_refuted(each, rivals.get(count_of(each), ())) for each in exact])
    proofs = {count_of(result): result for result in exact}
    return exact, [against(proofs[count_of(each)], each) if count_of(each) in proofs else each for each in results]


def _proved_only_together(results: list[Result]) -> list[Result]:
    """A user's model that disagrees with its objective at one count proves nothing at the others."""
    disagrees = any(code_of(warning) == DISAGREES for result in results for warning in result.warnings)
    return list(map(unproved, results)) if disagrees else results


def by_count(problem: Problem, counts: Sequence[int]) -> tuple[Points, list[str]]:
    """The problem at each count that can be met, and why the others cannot."""
    points, refusals = {}, {}
    for count in sorted(set(counts)):
        try:
            check_rules(point := problem.with_count(count), advise=False)
            points[f"k = {count}"] = point
        except CountError as refusal:
            refusals[count] = refusal.message
    if not points:
        raise InputError(next(iter(refusals.values()), "Give at least one count."))
    # Counts are refused for being too small or too large; the one nearest to those kept says why.
    first = min(set(counts) - refusals.keys())
    small, large = ([count for count in refusals if count < first], [count for count in refusals if count > first])
    return points, [
        Notice("counts-left-out", "Left out k = {counts}. {cause}", counts=group, cause=refusals[group[nearest]])
        for group, nearest in ((small, -1), (large, 0))
        if group
    ]


def by_weight(problem: Problem, steps: int) -> Points:
    """w1 from 0 to 1, with w2 = 1 − w1 (Klapcsik et al. 2018, §4.3)."""
    if steps < 1:
        raise InputError(f"A sweep needs at least 1 step, not {steps}.")
    return {
        f"w1 = {step / steps:g}": problem.with_weights([step / steps, (steps - step) / steps])
        for step in range(steps + 1)
    }


def trace(
    points: Points, settings: Settings, watch: Watch, announce: Callable[[str], None] = lambda _: None
) -> list[Result]:
    """A result for each point, until Ctrl-C.

    The data is built once. The exact method also starts from the last solution and from what it learned on
    the way to it; a heuristic gets no such help, so that its front is its own.
    """
    problems = list(points.values())
    entry = find_problem(type(problems[0]))
    heuristic = entry.heuristic(settings.method)
    one_run = heuristic is not None and heuristic.whole_front
    if heuristic and one_run and heuristic.is_users and len({each.fixed_count for each in problems}) == len(problems):
        announce(f"{problems[0].name}, the whole front")
        return run_users(problems, heuristic, settings.resolved_for(entry), watch)
    last: Search | None = None

    def prepare(search: Search) -> None:
        nonlocal last
        if last is not None and (heuristic is None or one_run):
            search.follow(last)
        last = search

    if settings.time_limit is None and not one_run and not (heuristic and settings.evaluations):
        settings = replace(settings, time_limit=SECONDS_A_POINT)
    results: list[Result] = []
    for label, problem in points.items():
        if results and watch.interrupt.is_set():
            break
        announce(f"{problem.name}, {label}")
        results.append(run(problem, settings, watch, prepare))
    return _proved_only_together(results)


def count_of(result: Result) -> int:
    return next(int(result.options[name]) for name in COUNTS if name in result.options)


def knee(results: Sequence[Result]) -> int | None:
    """The count that lies farthest on the good side of the straight line from the first to the last."""
    if len(results) < 3:
        return None
    counts = np.array([count_of(result) for result in results])
    merit = np.array([result.objective for result in results]) * (1 if results[0].sense == "max" else -1)
    lead = merit - np.interp(counts, counts[[0, -1]], merit[[0, -1]])
    if merit[-1] < merit[0] and merit.argmax() == 0:  # as with dispersion, the fall is what levels off
        lead = -lead
    return int(counts[lead.argmax()]) if lead.max() > 1e-9 * np.abs(merit).max() else None
