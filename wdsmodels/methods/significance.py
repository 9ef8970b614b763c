"""Whether heuristics differ by more than chance, by the rank tests that Demšar (2006) advises.

A test compares the methods within *blocks*. On one case those are the seeds, and it speaks of that case alone. Across
the cases of a problem they are the cases, each with the methods' mean gaps, and it speaks of cases like them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.methods.races import Race, to_ten_digits

ACROSS_CASES = "all"
LEVEL = 0.05  # the customary one, at which a method is called better


@dataclass(frozen=True)
class RankTest:
    problem: str
    case: str
    test: str
    """"friedman", of all the methods; or "wilcoxon", of two."""
    blocks: int
    statistic: float
    p: float
    first: str | None = None
    second: str | None = None
    p_holm: float | None = None
    """Adjusted for the other pairs of the same blocks."""
    better: str | None = None
    """Where `p_holm` is under the level."""


def rank_tests(races: Sequence[Race]) -> list[RankTest]:
    tests: list[RankTest] = []
    for problem in dict.fromkeys(race.problem for race in races):
        own = [race for race in races if race.problem == problem and len(race.heuristics) > 1]
        for race in own:
            tests += _tests(problem, race.label, _losses_by_seed(race))
        tests += _tests(problem, ACROSS_CASES, _losses_by_case(own))
    return tests


def can_differ(tests: Sequence[RankTest]) -> bool:
    """Of those on the same n blocks: whether Wilcoxon's least p, 2 / 2ⁿ, passes Holm's correction."""
    pairs = sum(each.test == "wilcoxon" for each in tests)
    return pairs * 2.0 ** (1 - tests[0].blocks) < LEVEL


def holm(p_values: Floats) -> Floats:
    """The i-th smallest of m is multiplied by m − i + 1, and none ends below a smaller one."""
    order, adjusted = p_values.argsort(), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def _losses_by_seed(race: Race) -> dict[str, Floats]:
    """On the seeds that all have. A method that draws no random numbers has its one value on each."""
    seeded = [{run.seed for run in runs} for runs in race.heuristics.values() if len(runs) > 1]
    seeds = list(set.intersection(*seeded)) if seeded else []
    losses = {}
    for method, runs in race.heuristics.items():
        by_seed = {run.seed: -race.sign * to_ten_digits(run.objective) for run in runs}
        losses[method] = np.array([by_seed[seed if len(runs) > 1 else runs[0].seed] for seed in seeds])
    return losses


def _losses_by_case(races: Sequence[Race]) -> dict[str, Floats]:
    """Of the methods that have a mean gap on every case."""
    losses = {}
    for method in races[0].heuristics if races else ():
        gaps = [race.standings[method].mean_gap if method in race.standings else None for race in races]
        if None not in gaps:
            losses[method] = np.array(gaps, dtype=float).round(10)
    return losses


def _tests(problem: str, case: str, losses: dict[str, Floats]) -> Iterator[RankTest]:
    """Where all tie, SciPy's tests are not defined, and p is 1."""
    if len(losses) < 2 or (blocks := len(next(iter(losses.values())))) < 2:
        return
    from scipy import stats  # it takes long to load

    if len(losses) > 2:
        differ = np.ptp([*losses.values()], axis=0).any()
        statistic, p = stats.friedmanchisquare(*losses.values()) if differ else (0.0, 1.0)
        yield RankTest(problem, case, "friedman", blocks, float(statistic), float(p))
    pairs = list(combinations(losses, 2))
    differences = [np.array([*map(to_ten_digits, losses[first] - losses[second])]) for first, second in pairs]
    outcomes = np.array([tuple(stats.wilcoxon(each)) if each.any() else (0.0, 1.0) for each in differences])
    for (first, second), difference, (statistic, p), adjusted in zip(
        pairs, differences, outcomes.tolist(), holm(outcomes[:, 1]).tolist(), strict=True
    ):
        unequal = difference[difference != 0]
        leader = first if np.sign(unequal) @ stats.rankdata(np.abs(unequal)) < 0 else second
        better = leader if adjusted < LEVEL else None
        yield RankTest(problem, case, "wilcoxon", blocks, statistic, p, first, second, adjusted, better)
