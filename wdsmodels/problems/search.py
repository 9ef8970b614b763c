"""The running state of one method on one problem: best solution, bound and clock."""

import math
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wdsmodels.arrays import Ints, as_indices
from wdsmodels.errors import InputError, SolverError
from wdsmodels.problems.base import Problem

OPTIMAL_GAP = 1e-6
_TARGET_GAP = 2e-7  # inside OPTIMAL_GAP, so that rounding cannot cost a proof
_NOISE = 1e-12  # relative: what a sum's rounding can come to
# What gave a bound, where that took no method.
SIMPLE_BOUND, ONLY_LAYOUT = "a simple bound, with no solver", "there being only one layout"
OUT_OF_EVALUATIONS = "evaluations"  # as a result's `stopped_by`
Kept = TypeVar("Kept")


class Abandoned(BaseException):
    """Work was dropped half done, because the search has stopped."""


@dataclass(kw_only=True)
class Clock:
    """When to stop: at a time limit, on request, or at a gap."""

    time_limit: float = math.inf
    target_gap: float = 0.0
    started: float = field(default_factory=time.perf_counter)
    interrupt: threading.Event = field(default_factory=threading.Event)
    _paused_at: float | None = field(default=None, init=False, repr=False)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For work that is not the run's own."""
        if self._paused_at is not None:
            yield
            return
        self._paused_at = time.perf_counter()
        try:
            yield
        finally:
            self.started += time.perf_counter() - self._paused_at
            self._paused_at = None

    @property
    def seconds(self) -> float:
        return (self._paused_at or time.perf_counter()) - self.started

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(self.time_limit - self.seconds, 0.0)

    @property
    def stopped(self) -> bool:
        return self.remaining == 0

    @property
    def stopped_by(self) -> str | None:
        return "interrupt" if self.interrupt.is_set() else "time-limit" if self.stopped else None

    @property
    def tolerance(self) -> float:
        return max(self.target_gap, _TARGET_GAP)


@dataclass
class Search(Clock):
    """One run of one method. It offers solutions, and whenever it stops, the best of them is here.

    The problem checks and scores every solution, so no method can claim a value of its own. `solve`, `compare` and
    `front` make the search and hand it to your heuristic; make one yourself to try a heuristic by hand.

    Args:
        problem: From `build_problem`.
        seed: Of `rng`.
        time_limit: In seconds. There is none unless it is given.
        max_evaluations: The budget of solutions to score. There is none unless it is given.

    Attributes:
        rng: The NumPy generator to draw from, so that a seed repeats the run.
        stopped: Whether time is up, the evaluations are spent, or Ctrl-C was pressed. Return soon after it is true.
        seconds: Since the start.
        remaining: The seconds that are left.
        objective: The incumbent's, in the problem's unit; infinite until there is one.
        best: The incumbent: the best solution so far.
        evaluations: The solutions scored so far. In `solve`, `compare` and `front`, those that the problem scores
            are counted for you. If you score some by other means, add all of yours to it.
        counts: For a method of a whole front: the counts that it may offer a solution for, in rising order.

    Example:
        >>> problem = wdsmodels.build_problem("net1", "coverage", k=2)
        >>> search = wdsmodels.Search(problem, seed=1, time_limit=10)
        >>> search.offer(problem.candidates[:2]), search.offer(problem.candidates[:3])
        (True, False)
    """

    problem: Problem
    seed: int = 0
    on_change: Callable[["Search"], None] | None = field(default=None, repr=False)
    max_evaluations: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        self.solution: Ints | None = None
        self.objective = -self.problem.sign * math.inf
        self.bound: float | None = None
        self.prover = SIMPLE_BOUND  # what is at work on the bound now
        self.proved_by: str | None = None  # what gave the one that stands
        self.certificate: dict[str, Any] | None = None  # from which `verify` can check it
        self.history: list[tuple[float, float]] = []  # seconds, and the best objective from then on
        self.history_evaluations: list[int] = []  # at each of those steps
        self.evaluations = 0
        self.counts = [] if (count := self.problem.fixed_count) is None else [count]
        self.solver: str | None = None  # where the method has chosen one itself
        self.refusals: Counter[str] = Counter()  # why offers were infeasible
        self.warnings: list[str] = []
        self.previous: Ints | None = None  # along a front, the last point's solution
        self._carried: dict[type, Any] = {}

    def follow(self, last: "Search") -> None:
        """Go on from the last point of a front."""
        self.previous, self._carried = last.solution, last._carried

    def carried_over(self, kind: type[Kept]) -> Kept:
        """What a method keeps from one point of a front to the next: the one object of this class, new at first."""
        return self._carried.setdefault(kind, kind())

    @property
    def best(self) -> Ints:
        assert self.solution is not None, "a method must offer a solution first"
        return self.solution

    @property
    def evaluations_left(self) -> int:
        return sys.maxsize if self.max_evaluations is None else max(self.max_evaluations - self.evaluations, 0)

    @property
    def share_spent(self) -> float:
        """Of the evaluations; 0 without a budget."""
        return 0.0 if self.max_evaluations is None else min(self.evaluations / self.max_evaluations, 1.0)

    @property
    def stopped(self) -> bool:
        return not self.evaluations_left or self.remaining == 0

    @property
    def stopped_by(self) -> str | None:
        return super().stopped_by if self.evaluations_left or self.interrupt.is_set() else OUT_OF_EVALUATIONS

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)

    @property
    def finished(self) -> bool:
        return self.stopped or (self.bound is not None and self.prunes(self.bound))

    @property
    def cutoff(self) -> float:
        """Solutions no better than this need not be looked for."""
        if self.solution is None:
            return self.objective
        return self.objective + self.problem.sign * (self.tolerance * abs(self.objective) + self.problem.rounding)

    def prunes(self, bound: float) -> bool:
        """Whether solutions within this bound are of no more interest."""
        if math.isfinite(bound):
            bound = self.problem.round_bound(bound)
        return self.problem.sign * bound <= self.problem.sign * self.cutoff

    def offer(self, solution: ArrayLike) -> bool:
        """Keep a solution if it is feasible and the best so far, and say whether it was kept.

        Args:
            solution: For a sensor problem, the indices of the new sensors. For modularity and grouping, a label
                from 0 up for each of the problem's `ids`.
        """
        solution = as_indices(solution)
        if reason := self.problem.why_infeasible(solution):
            self.refusals[reason] += 1
            return False
        return self.keep_if_better(solution, self.problem.objective(solution))

    def is_better(self, objective: float) -> bool:
        return objective > self.objective if self.problem.sense == "max" else objective < self.objective

    def keep_if_better(self, solution: Ints, objective: float) -> bool:
        """Of a solution that the problem has checked and scored."""
        if not self.is_better(objective):
            return False
        self.solution, self.objective = solution.copy(), objective
        self.solution.flags.writeable = False  # or a move made in place would part it from its objective
        self.history.append((self.seconds, objective))
        self.history_evaluations.append(self.evaluations)
        self._changed()
        return True

    def prove(self, bound: float, by: str | None = None) -> None:
        """For our exact methods: record that no solution is better than `bound`, and what says so."""
        if not math.isfinite(bound):
            return
        bound = float(self.problem.round_bound(bound))
        if self.bound is None or self.problem.sign * bound < self.problem.sign * self.bound:
            self.bound, self.proved_by = bound, by or self.prover
            self._changed()

    def prove_unless_best(self, bound: float) -> None:
        """Record a bound on the solutions that are better than the best so far."""
        sign = self.problem.sign
        self.prove(sign * max(sign * bound, sign * self.objective))

    def _changed(self) -> None:
        if self.bound is not None and self.solution is not None:
            lead = self.problem.sign * (self.bound - self.objective)
            if lead < -OPTIMAL_GAP * abs(self.objective) - 1e3 * self.problem.rounding:
                raise SolverError(
                    f"The solver's bound for {self.problem.name}, {self.bound:.9g}, is contradicted by a "
                    f"solution of {self.objective:.9g}. Neither is reported."
                )
            if lead <= max(_NOISE * abs(self.objective), self.problem.rounding):
                self.bound = self.objective
        if self.on_change:
            self.on_change(self)


def relative_gap(objective: float, bound: float | None) -> float | None:
    """|bound − objective| / |objective|, or None where that has no value."""
    if bound == objective:
        return 0.0
    if bound is None or objective == 0 or not math.isfinite(objective):
        return None
    return abs(bound - objective) / abs(objective)


def checked_time_limit(seconds: float | None, default: float) -> float:
    if isinstance(seconds, str):
        raise InputError(f"The time limit must be a number of seconds, and {seconds!r} is text: leave out the quotes.")
    if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
        raise InputError(f"The time limit must be 0 seconds or more, not {seconds}.")
    return default if seconds is None else seconds
