"""The search that a user's own method gets. It counts the method's evaluations, and holds it to their budget."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from inspect import signature

import numpy as np
from numpy.typing import ArrayLike

from wdsmodels.arrays import Floats, Ints, as_indices
from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import Abandoned, Search


def _added(layout: Ints, site: int) -> Ints:
    return np.append(layout, site)


def _moved(labels: Ints, member: int, part: int) -> Ints:
    moved = labels.copy()
    moved[member] = part
    return moved


def _swapped(labels: Ints, member: int, other: int) -> Ints:
    return _moved(_moved(labels, member, labels[other]), other, labels[member])


# A problem's methods that score many neighbours of a solution, and what each of those neighbours is.
_NEIGHBOURS: dict[str, Callable[..., Ints]] = {
    "score_additions": _added,
    "score_moves": _moved,
    "score_swaps": _swapped,
}


@dataclass
class RefereedSearch(Search):
    """Its `problem` is a copy that counts what it scores.

    Results are made from `records`, which the method cannot write a value or a bound into. They hold its offers.
    Under a budget they hold all that it scored too, since its first call past the budget ends it.
    """

    front: Sequence[Problem] = field(default=(), kw_only=True)
    """For a method of a whole front: the problem at each count. An offer of any other count is passed over."""

    def __post_init__(self) -> None:
        self._counted = self._added_by_hand = 0
        super().__post_init__()
        self._uncounted, self._sign = self.problem, self.problem.sign
        self._records = {each.fixed_count: self._new_record(each) for each in self.front or [self.problem]}
        self.counts = sorted(count for count in self._records if count is not None)
        self._offered = dict.fromkeys(self._records, self.objective)  # the best objective of each count
        self._last_scored: bytes | None = None
        self._last_objective, self._scores_for_itself = 0.0, False
        self._late_offers = len(self._records)  # that are still taken once the budget is spent
        self.problem = self._counting(self.problem)

    @property
    def evaluations(self) -> int:
        """A method that keeps its own count includes those that were counted for it."""
        return max(self._counted, self._added_by_hand)

    @evaluations.setter
    def evaluations(self, total: int) -> None:
        self._added_by_hand += total - self.evaluations

    @property
    def records(self) -> list[Search]:
        """One for each count."""
        return [self._up_to_date(record) for record in self._records.values()]

    def problem_at(self, count: int | None) -> Problem:
        return self._records[count].problem

    def offer(self, solution: ArrayLike) -> bool:
        """It is an evaluation, unless the method has just scored that solution, or a new best among many."""
        solution = as_indices(solution)
        count, is_known = self._count_of(solution), solution.tobytes() == self._last_scored
        is_charged = not is_known and self._has_room_for_an_offer()
        if (record := self._records.get(count)) is None:
            self._counted += is_charged and not self._scores_for_itself
            return False
        if reason := record.problem.why_infeasible(solution):
            self.refusals[reason] += 1
            self._counted += is_charged
            return False
        objective = self._last_objective if is_known else self._uncounted.objective(solution)
        is_best = self._sign * (objective - self._offered[count]) > 0
        self._counted += is_charged and not (is_best and self._scores_for_itself)
        if is_best:
            self._offered[count] = objective
            self._up_to_date(record).keep_if_better(solution, objective)
            if count == self._uncounted.fixed_count:
                self.keep_if_better(solution, objective)
        return is_best

    def _has_room_for_an_offer(self) -> bool:
        if self._room:
            return True
        if not self._late_offers:
            raise Abandoned
        self._late_offers -= 1
        return False

    @property
    def _room(self) -> float:
        return np.inf if self.max_evaluations is None else self.max_evaluations - self._counted

    def _count_of(self, solution: Ints) -> int | None:
        own = self._uncounted
        return own.count_in(solution) if self.front and own.fixed_count is not None else own.fixed_count

    def _counting(self, problem: Problem) -> Problem:
        counting = copy.copy(problem)
        vars(counting)["objective"] = self._objective
        for name, neighbour in _NEIGHBOURS.items():
            if hasattr(problem, name):
                vars(counting)[name] = partial(self._score_neighbours, getattr(problem, name), neighbour)
        return counting

    def _objective(self, layout: ArrayLike) -> float:
        if not self._room:
            raise Abandoned
        solution = as_indices(layout)
        objective = self._uncounted.objective(solution)
        self._counted += 1
        self._last_scored, self._last_objective, self._scores_for_itself = solution.tobytes(), objective, True
        if self.max_evaluations:
            self._note(solution, objective)
        return objective

    def _score_neighbours(
        self, score: Callable[..., Floats], neighbour: Callable[..., Ints], *arguments: ArrayLike, **named: ArrayLike
    ) -> Floats:
        """The arguments of `score` are a solution, and then the lists that say what each neighbour changes."""
        given, *changes = signature(score).bind(*arguments, **named).args if named else arguments
        solution = as_indices(given)
        lists = np.broadcast_arrays(*(as_indices(np.atleast_1d(each)) for each in changes))
        allowed = int(min(len(lists[0]), self._room))
        values = np.asarray(score(solution, *(each[:allowed] for each in lists))) if allowed else np.empty(0)
        self._counted += allowed
        self._scores_for_itself = True
        if self.max_evaluations and allowed:
            best = int((self._sign * values).argmax())
            self._note(neighbour(solution, *(each[best] for each in lists)), values[best])
        if allowed < len(lists[0]):
            raise Abandoned
        return values

    def _note(self, solution: Ints, objective: float) -> None:
        """Of a solution that was scored. It is scored afresh, since a short cut may round otherwise."""
        record = self._records.get(self._count_of(solution))
        if record and record.is_better(objective) and not record.problem.why_infeasible(solution):
            self._up_to_date(record).offer(solution)

    def _new_record(self, problem: Problem) -> Search:
        return Search(
            problem, time_limit=self.time_limit, interrupt=self.interrupt, max_evaluations=self.max_evaluations
        )

    def _up_to_date(self, record: Search) -> Search:
        record.started, record.evaluations = self.started, self.evaluations
        return record
