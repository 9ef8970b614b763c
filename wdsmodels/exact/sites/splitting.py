"""Branching on how many sensors fall in each cluster of similar sites.

Neighbouring junctions are near duplicates. Forbidding one changes nothing, since its neighbour steps in.
"""

import itertools
import math

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.exact.engines.proofs import Transcript
from wdsmodels.exact.sites.choices import Choices
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites

_MOST_CHECKED = 300  # rules, and sites of a group. Checking fewer only prunes less


def branches(choices: Choices, part: Ints, transcript: Transcript, node: int) -> list[tuple[Choices, int]]:
    """By the number of sensors in this part of one group, each with its node in the transcript.

    A child with no sensor at all is only noted, since its one layout is known.
    """
    group = int(np.searchsorted(choices.start, np.flatnonzero(choices.sites == part[0])[0], side="right")) - 1
    children = _split_group(choices, group, np.isin(choices.group(group), part))
    numbers = transcript.split(node, part, children)
    return [(child, numbers[count]) for count, child in children.items() if len(child.sites)]


def open_group(choices: Choices) -> Ints | None:
    """The sites of a group whose count is not fixed yet, if there is one."""
    return next((choices.group(int(group)) for group in np.flatnonzero(choices.fewest < choices.most)), None)


def smaller_part(sites: Ints, in_first: Mask) -> Ints:
    """Either part names the split, and the smaller is the shorter to write down."""
    return sites[in_first if 2 * in_first.sum() <= len(sites) else ~in_first]


def _split_group(choices: Choices, group: int, in_part: Mask) -> dict[int, Choices]:
    """A child for each number of sensors that a part of a group can hold. A group with none is dropped."""
    places = np.split(np.arange(len(choices.sites)), choices.start[1:-1])
    part, rest = places[group][in_part], places[group][~in_part]
    groups, children = [*places[:group], *places[group + 1 :], part, rest], {}
    least, greatest = int(choices.fewest[group]), int(choices.most[group])
    for count in range(max(least - len(rest), 0), min(greatest, len(part)) + 1):
        fewest = np.append(np.delete(choices.fewest, group), (count, max(least - count, 0)))
        most = np.append(np.delete(choices.most, group), (count, min(greatest - count, len(rest))))
        used = [places for places, room in zip(groups, most, strict=True) if room]
        order, start = np.concatenate([part[:0], *used]), np.cumsum([0, *map(len, used)])
        child = Choices(
            choices.sites[order], choices.cost[order], start, fewest[most > 0], most[most > 0], choices.budget
        )
        if child.is_possible():
            children[count] = child
    return children


def within_rules(choices: Choices, sites: Sites) -> Choices | None:
    """Without the sites that the siting rules plainly bar here; None if they bar every layout."""
    if not (rules := sites.rules) or not len(choices.most):
        return choices
    groups = np.split(np.arange(len(choices.sites)), choices.start[1:-1])
    entries, kept = rules.matrix[:_MOST_CHECKED][:, choices.sites].toarray(), np.ones(len(choices.sites), dtype=bool)
    least = np.zeros(len(entries))
    for group, fewest, most in zip(groups, choices.fewest, choices.most, strict=True):
        lowest = np.sort(entries[:, group], axis=1)[:, :most]
        least += lowest[:, :fewest].sum(axis=1) + np.minimum(lowest[:, fewest:], 0).sum(axis=1)
        if rules.spacing and fewest and len(group) <= _MOST_CHECKED:
            # A site that is too close to the whole group cannot stand beside any one sensor of it.
            near = [rules.spacing.near(site) for site in choices.sites[group].tolist()]
            barred = np.logical_and.reduce(near)[choices.sites]
            barred[group] &= fewest > 1
            kept &= ~barred
    return choices.keeping(kept) if (least <= rules.limits[:_MOST_CHECKED] + 1e-6).all() else None


def two_clusters(features: Floats) -> tuple[Mask, float]:
    """Rows in two clusters, neither empty, and how far apart the rows lie."""
    centred = features - features.mean(axis=0)
    one = centred[np.einsum("ij,ij->i", centred, centred).argmax()]
    direction = one - centred[(centred @ one).argmin()]
    along = centred @ direction
    in_first = along > (along.max() + along.min()) / 2
    if in_first.all() or not in_first.any():
        in_first = np.arange(len(features)) < len(features) // 2
    return in_first, float(np.linalg.norm(direction))


def enumeration_calls(choices: Choices) -> float:
    """How many calls of the scorer `enumerate_layouts` would make; infinite while a count is open."""
    if (choices.fewest < choices.most).any():
        return math.inf
    if (choices.sizes == choices.most).all():  # one layout, with nothing to split
        return 1
    return math.prod(
        math.comb(size, count) for size, count in zip(choices.sizes.tolist(), _all_but_one(choices)[1], strict=True)
    )


def enumerate_layouts(problem: SensorProblem, search: Search, choices: Choices) -> None:
    """Offer the best of all the layouts, scoring every site for the last sensor at once."""
    last_group, counts = _all_but_one(choices)
    groups = [itertools.combinations(choices.group(index).tolist(), count) for index, count in enumerate(counts)]
    for picks in itertools.product(*groups):
        layout = np.array([site for pick in picks for site in pick], dtype=np.int64)
        options = np.setdiff1d(choices.group(last_group), layout, assume_unique=True)
        options = options[problem.sites.cost[options] <= choices.budget - problem.sites.cost[layout].sum()]
        if len(options) and (rules := problem.sites.rules):
            options = options[rules.kept_by(np.column_stack((np.tile(layout, (len(options), 1)), options)))]
        if len(options):
            merit = problem.sign * problem.score_additions(layout, options)
            if merit.max() > problem.sign * search.objective:
                search.offer(np.append(layout, options[merit.argmax()]))


def _all_but_one(choices: Choices) -> tuple[int, list[int]]:
    """The group of the last sensor, and the counts without it."""
    saving = (choices.sizes - choices.most + 1) / np.maximum(choices.most, 0.5) * (choices.most > 0)
    group, counts = int(saving.argmax()), choices.most.tolist()
    counts[group] -= 1
    return group, counts
