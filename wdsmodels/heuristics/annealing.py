"""The simulated annealing of Sousa et al. 2015, §2.4 and 2.5, for any sensor problem.

A move takes a sensor to an adjacent site. One sensor makes a run of moves while the others rest, so each
site that it passes is scored once, in a batch with those around it.
"""

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.compiled import kernel
from wdsmodels.heuristics.cooling import Cooling
from wdsmodels.heuristics.greedy import construct
from wdsmodels.heuristics.neighbours import adjacent_sites
from wdsmodels.heuristics.sampling import fill_at_random
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.random_states import MODULUS, below, next_state

_JUMPS = 4  # a run starts with some moves to anywhere, since pipes alone do not lead between zones
_FIRST_BATCH, _LARGEST_BATCH = 16, 256
# Under a budget, each sensor's runs of moves are shortened to allow so many. On ky3 and Exnet, 10 and 30 did worse.
_FEWEST_TURNS = 100
_SAME = 1e-9  # a smaller relative change is no change
_AT, _BEST, _TRIED, _ACCEPTED, _RANDOM_STATE = range(5)  # the counters of a run


def annealing(problem: SensorProblem, search: Search, cooling: float | None = None) -> None:
    _start(problem, search)
    if search.solution is None or not len(search.best):
        return
    walk = _Walk(problem, search)
    schedule = Cooling(search.objective or 1.0, cooling)
    while not schedule.frozen and not search.stopped:
        improvements, accepted = len(search.history), 0
        for _ in range(schedule.effort):
            if search.stopped:
                return
            schedule.keep_up_with(search.share_spent)
            if problem.sites.count is None:
                walk.respend(schedule.temperature)
            accepted += walk.run(schedule.temperature)
        schedule.next_level(accepted / (schedule.effort * walk.moves), len(search.history) > improvements)


def _start(problem: SensorProblem, search: Search) -> None:
    """From greedy's layout; or from a random one, where that would take over half of a budget."""
    if 2 * problem.k * len(problem.candidates) > search.evaluations_left:
        search.evaluations += 1
        search.offer(fill_at_random(problem, problem.required_start(), search.rng))
    if search.solution is None:
        construct(problem, search)


class _Walk:
    def __init__(self, problem: SensorProblem, search: Search) -> None:
        self._problem, self._search = problem, search
        self._layout = search.best
        self._neighbours = adjacent_sites(problem, search.rng)
        self.moves = len(problem.network.pipes if problem.network else problem.sites.ids) + _JUMPS
        self._first_batch = _FIRST_BATCH
        if search.max_evaluations:
            affordable = search.max_evaluations // (_FEWEST_TURNS * problem.k) + _JUMPS + 1
            if affordable < self.moves:
                self.moves, self._first_batch = affordable, 1
        # The merit of each site, for each set of resting sensors; late in the cooling the same sets recur.
        self._known: dict[bytes, Floats] = {}

    def run(self, temperature: float) -> int:
        """Move the next sensor in turn, and count the accepted moves that changed the objective."""
        problem, search = self._problem, self._search
        others = self._layout[1:]
        merit = self._merits(others)
        jumps = problem.sites.candidates[search.rng.integers(len(problem.sites.candidates), size=_JUMPS)]
        counters = np.array([self._layout[0], self._layout[0], 0, 0, search.rng.integers(1, MODULUS)])
        batch = self._first_batch
        while len(wanted := _walk(*self._neighbours, merit, jumps, temperature, self.moves, batch, counters)):
            if len(wanted := wanted[: search.evaluations_left]):
                merit[wanted] = problem.sign * problem.score_additions(others, wanted)
                search.evaluations += len(wanted)
            batch = min(2 * batch, _LARGEST_BATCH)
            if search.stopped:
                break
        if merit[counters[_BEST]] > problem.sign * search.objective + _SAME * abs(search.objective):
            search.offer(np.append(others, counters[_BEST]))
        self._layout = np.append(others, counters[_AT])
        return int(counters[_ACCEPTED])

    def respend(self, temperature: float) -> None:
        """Under a budget the count must be able to change: sell one or two sensors and buy at random."""
        problem, rng = self._problem, self._search.rng
        trial = fill_at_random(problem, rng.permutation(self._layout)[rng.integers(1, 3) :], rng)
        self._search.evaluations += 1
        gain = problem.sign * (problem.objective(trial) - problem.objective(self._layout))
        if gain > temperature * np.log(rng.random()):
            self._layout = trial
            self._search.offer(trial)

    def _merits(self, others: Ints) -> Floats:
        """NaN where a site is not scored yet, and -inf where it is not allowed."""
        key = np.sort(others).tobytes()
        if key not in self._known:
            if len(self._known) > 200:
                del self._known[next(iter(self._known))]
            merit = self._known[key] = np.full(len(self._problem.sites.ids), -np.inf)
            merit[self._problem.sites.additions(others, last=True)] = np.nan
        return self._known[key]


@kernel
def _walk(
    start: Ints, adjacent: Ints, merit: Floats, jumps: Ints, temperature: float, moves: int, batch: int, counters: Ints
) -> Ints:
    """Metropolis moves, until they are used up or some sites need scoring. Returns those."""
    at, random_state = counters[_AT], counters[_RANDOM_STATE]
    wanted = jumps[:0]
    while counters[_TRIED] < moves:
        drawn = next_state(random_state)
        degree = start[at + 1] - start[at]
        if counters[_TRIED] < len(jumps):
            to = jumps[counters[_TRIED]]
        else:
            to = adjacent[start[at] + below(drawn, degree)] if degree else at
        if np.isnan(merit[to]) or np.isnan(merit[at]):
            wanted = _unscored_near(start, adjacent, np.isnan(merit), at, jumps, batch)
            break
        random_state = next_state(drawn)
        counters[_TRIED] += 1
        gain = merit[to] - merit[at]
        if gain >= 0 or (gain > -20 * temperature and random_state < MODULUS * np.exp(gain / temperature)):
            # Level moves always pass, so counting them would keep a plateau from ever freezing.
            counters[_ACCEPTED] += abs(gain) > _SAME * abs(merit[at])
            at = to
            if merit[at] > merit[counters[_BEST]]:
                counters[_BEST] = at
    counters[_AT], counters[_RANDOM_STATE] = at, random_state
    return wanted


@kernel
def _unscored_near(start: Ints, adjacent: Ints, unscored: Mask, site: int, jumps: Ints, batch: int) -> Ints:
    """The jumps, the site's neighbours, and more by breadth first up to about `batch`."""
    queue, seen = np.empty(len(unscored), np.int64), np.zeros(len(unscored), np.bool_)
    queue[0], seen[site], head, tail, found = site, True, 0, 1, 0
    while head < tail and found < batch:
        for other in adjacent[start[queue[head]] : start[queue[head] + 1]]:
            if not seen[other]:
                queue[tail], seen[other] = other, True
                tail += 1
                found += unscored[other]
        head += 1
    for jump in jumps:
        seen[jump] = True
    return np.flatnonzero(seen & unscored)
