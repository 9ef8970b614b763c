"""Choosing which boundary links to shut, one after another, with EPANET as the test."""

import numpy as np

from wdsmodels.arrays import Ints, Mask
from wdsmodels.problems.boundary import BoundaryLinks
from wdsmodels.problems.search import Search
from wdsmodels.problems.sectorisation import Sectorisation

_MOST_REOPENED = 3  # in one kick. Two are enough to swap a feed for two others' worth; three allow for a chain


class ClosureTrials:
    """Tries the choices of one boundary, each in EPANET once, and offers the search those that pass."""

    def __init__(self, problem: Sectorisation, search: Search, boundary: BoundaryLinks | None = None) -> None:
        self.problem, self.search = problem, search
        self.boundary = boundary or problem.boundary
        self._known: dict[bytes, float] = {}
        if search.solution is None:
            search.offer(self.boundary.plan(self.boundary.all_open))

    def spare(self, choice: Mask) -> float:
        """The head that it leaves to spare, in metres: negative if it fails, and −∞ if a district lacks a feed."""
        self.search.evaluations += 1
        if (key := np.packbits(choice).tobytes()) not in self._known:
            self._known[key] = self._tried(choice)
        return self._known[key]

    def _tried(self, choice: Mask) -> float:
        boundary, feeds = self.boundary, self.problem.feeds
        if boundary.cut_off(choice) or (feeds > 1 and len(boundary.short_of_feeds(choice, feeds))):
            return -np.inf
        verdict = self.problem.service.verdict(boundary.free[choice])
        if verdict.fault is None and self.search.is_better(boundary.cost(choice)):
            self.search.offer(boundary.plan(choice))
        return verdict.spare

    def worth_shutting(self, choice: Mask) -> Ints:
        """The open links whose valve is cheaper than their meter, those with the least flow first."""
        return np.flatnonzero(~choice & (self.boundary.saving > 0))[::-1]

    def shut_in_turn(self, choice: Mask, links: Ints) -> Mask:
        """Each of these links that can be. They are tried all at once, and if that fails, half by half."""
        if not len(links) or self.search.stopped:
            return choice
        if self.spare(trial := with_shut(choice, links)) >= 0:
            return trial
        if len(links) == 1:
            return choice
        first, second = np.array_split(links, 2)
        return self.shut_in_turn(self.shut_in_turn(choice, first), second)


def with_shut(choice: Mask, links: Ints | int, is_shut: bool = True) -> Mask:
    changed = choice.copy()
    changed[links] = is_shut
    return changed


def greedy(problem: Sectorisation, search: Search) -> None:
    """Shut the link that leaves the most head to spare, for as long as any can be shut."""
    shut_greedily(ClosureTrials(problem, search))


def shut_greedily(choices: ClosureTrials) -> None:
    choice = choices.boundary.all_open
    while not choices.search.stopped:
        links = choices.worth_shutting(choice).tolist()
        spare = {link: choices.spare(with_shut(choice, link)) for link in links if not choices.search.stopped}
        if max(spare.values(), default=-1) < 0:
            return
        choice = with_shut(choice, max(spare, key=spare.__getitem__))


def improve(choices: ClosureTrials, choice: Mask, patience: int, until: float) -> None:
    """Open a few links, and shut what then can be, the others first. A plan that costs no more is kept.

    It ends after `patience` such kicks in a row that gain nothing, or when the search has run for `until` seconds.
    """
    search, boundary, idle = choices.search, choices.boundary, 0
    while idle < patience and choice.any() and not search.finished and search.seconds < until:
        idle += 1
        reopened = search.rng.permutation(np.flatnonzero(choice))[: search.rng.integers(_MOST_REOPENED) + 1]
        if choices.spare(trial := with_shut(choice, reopened, False)) < 0:  # opening a link can make a plan fail
            continue
        trial = choices.shut_in_turn(trial, search.rng.permutation(choices.worth_shutting(choice)))
        trial = choices.shut_in_turn(trial, reopened[boundary.saving[reopened] > 0])
        if boundary.cost(trial) < boundary.cost(choice):
            idle = 0
        if boundary.cost(trial) <= boundary.cost(choice):
            choice = trial
