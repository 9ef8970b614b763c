"""The least mean impact, by branch and bound on the Lagrangian bound. See docs/methods/impact-tree.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.exact.engines.proofs import Transcript, short
from wdsmodels.exact.engines.tree import Report
from wdsmodels.exact.sites.choices import Choices, Pick
from wdsmodels.exact.sites.impact_bound import Ascent
from wdsmodels.exact.sites.impact_swaps import polished
from wdsmodels.exact.sites.priced_rules import PricedRules
from wdsmodels.exact.sites.splitting import branches, within_rules
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.search import Search

# Set by trial on TEVA-SPOT's Net3 and on generated tables. They share out the effort, and no bound rests on them.
_STEPS = 25  # between two looks at the bound
_ROOT_PATIENCE, _NODE_PATIENCE = 6, 1  # a node is split once so many looks leave...
_STALLED = 0.8  # ...this share of its gap and of its sites
_OVERSHOOT = 0.2  # of the gap: a bound that is aimed at the incumbent itself only creeps up to it
_POLISH_EVERY = 32  # nodes


@dataclass(frozen=True)
class Node:
    choices: Choices
    levels: Floats
    prices: Floats  # of the rules
    number: int  # in the transcript
    is_root: bool = False


class MeanTree:
    """Bounds the mean of `problem`, which is the search's objective or bounds it; or for a maximum, minus that.

    `on_layout` is given each layout that has been offered, and its mean.
    """

    def __init__(
        self,
        problem: Impact,
        search: Search,
        transcript: Transcript,
        rules: PricedRules,
        on_layout: Callable[[float], None] = lambda mean: None,
    ) -> None:
        self._problem, self._search, self._transcript, self._rules = problem, search, transcript, rules
        self._on_layout, self._sign, self._explored = on_layout, -search.problem.sign, 0

    def root(self) -> Node:
        """Its levels lie between the incumbent's impacts and those without the sensors that give them."""
        problem = self._problem
        *_, counted, next_best = problem.table.least(problem.sensors(self._search.best), problem.failures + 2)
        levels = np.minimum((counted + next_best) / 2, counted + problem.table.weight @ np.abs(counted))
        return Node(Choices.of(problem.sites), levels, np.zeros(0), self._transcript.root(), is_root=True)

    def explore(self, node: Node, report: Report) -> list[Node] | None:
        if (bounded := self.bound(node, report)) is None:
            return []
        return None if self._search.stopped else self.split(*bounded)

    def bound(self, node: Node, report: Report) -> tuple[Node, Floats] | None:
        """The node without the sites that are ruled out, and each one's promise. None if no better layout is left."""
        search, choices = self._search, within_rules(node.choices, self._problem.sites)
        patience, leads, step = _ROOT_PATIENCE if node.is_root else _NODE_PATIENCE, list[tuple[float, int]](), 1.0
        self._explored += 1
        while choices is not None:
            if (choices.sizes == choices.fewest).all():
                self._offer(choices.sites)
                return None
            ascent = Ascent(
                self._problem, choices, node.levels, *self._rules.rows(), node.prices, self._sign * search.objective
            )
            ascent.step = step
            known = len(self._rules)
            while True:
                incumbent = self._sign * search.objective
                target = incumbent + (_OVERSHOOT * leads[-1][0] if leads else 1e-3 * abs(incumbent))
                bound, pick = ascent.ascend(target, self._sign * search.cutoff, _STEPS)
                node, step = replace(node, levels=ascent.levels, prices=ascent.prices), ascent.step
                if not search.prunes(self._sign * bound):
                    self._try(choices, pick, polish=node.is_root or self._explored % _POLISH_EVERY == 0)
                is_closed = report(self._sign * bound)
                kept = bound + pick.regret < self._sign * search.objective
                leads.append((max(self._sign * search.objective - bound, 0.0), int(kept.sum())))
                is_over = is_closed or search.stopped or _has_stalled(leads, patience)
                if node.is_root and not is_over:
                    self._rules.learn_from(sum_by(choices.sites, ascent.mean_share, len(self._problem.ids)))
                if is_over or kept.mean() < _STALLED or len(self._rules) > known:
                    break
            prices = self._rules.witness(node.prices)
            self._transcript.step(node.number, levels=short(node.levels), certain=ascent.certain, **prices)
            if is_closed or (choices := choices.keeping(kept)) is None:
                return None
            if is_over:
                return replace(node, choices=choices), _promise(ascent)[kept]
        return None

    def split(self, node: Node, promise: Floats) -> list[Node]:
        """With the most promising site that is not certain, and without it."""
        choices = node.choices
        is_open = (choices.sizes > choices.fewest).repeat(choices.sizes)
        if not is_open.any():
            self._offer(choices.sites)
            return []
        site = choices.sites[[np.where(is_open, promise, -np.inf).argmax()]]
        children = branches(choices, site, self._transcript, node.number)
        return [Node(child, node.levels, node.prices, number) for child, number in children]

    def _try(self, choices: Choices, pick: Pick, polish: bool) -> None:
        """Offer the relaxation's layout, and perhaps what swaps among the sites that are left make of it."""
        problem, search, layout = self._problem, self._search, choices.sites[pick.share == 1]
        self._offer(layout)
        if polish and not search.finished:
            self._offer(polished(problem, search, choices.sites, layout))

    def _offer(self, layout: Ints) -> None:
        if not self._problem.why_infeasible(layout):
            self._search.offer(layout)
            self._on_layout(self._problem.objective(layout))


def _promise(ascent: Ascent) -> Floats:
    return ascent.mean_share * np.maximum(ascent.gains, 0) + 1e-6 * ascent.gains


def _has_stalled(leads: list[tuple[float, int]], patience: int) -> bool:
    """Whether the last looks have neither closed the gap nor ruled out sites."""
    if len(leads) <= patience:
        return False
    return all(now >= _STALLED * then for now, then in zip(leads[-1], leads[-1 - patience], strict=True))
