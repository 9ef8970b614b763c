"""Districts. The graph has a node for each joint and then each item, and a module holds its items and its shut joints.

The index is 1 − unit × (the devices' prices − (the modules that count − 1)) − Σ (a module's weight)².
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.price_tree import Decisions, PriceTree
from wdsmodels.checking.pricing import Term
from wdsmodels.checking.rules import SitingRows
from wdsmodels.checking.site_tree import ScoredTree
from wdsmodels.problems.districts import Districts
from wdsmodels.problems.indices import Index, score_each


def check_districts(problem: Districts, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    index = problem.index
    squares = (
        0 if index.by_attribute else float(index.value @ index.value)
    )  # with each link alone, and the devices free
    if not claim.is_beaten_by(1 + index.unit * (_most_counted(index) - 1) * index.counts_modules - squares):
        return
    if "simple" in certificate:
        raise NotShown("the simple bound is not so low")
    if "order" not in certificate:
        _ScoredDistricts(problem, certificate, claim).walk()
    elif index.by_attribute:
        raise NotShown("prices prove nothing of an attribute's index")
    else:
        _DistrictTree(problem, certificate, claim).walk()


def _most_counted(index: Index) -> float:
    return min(index.links, index.length.sum() // index.least_length if index.least_length else np.inf)


class _ScoredDistricts(ScoredTree):
    problem: Districts

    def suspects(self, table: Ints) -> Ints:
        opened = np.tile(self.problem.opened(self.problem.candidates[:0]), (len(table), 1))
        np.put_along_axis(opened, table, True, axis=1)
        return table[score_each(self.problem.index, opened) > self.claim.limit]


class _DistrictTree(PriceTree):
    def __init__(self, problem: Districts, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        super().__init__(certificate, claim)
        index, sites = problem.index, problem.sites
        self._index, self._sites, self._joints = index, sites, len(sites.ids)
        self._rules, self.weight = SitingRows(sites, certificate), np.pad(index.value, (self._joints, 0))
        self._held = [(self._joints + index.items_of(joint)).tolist() for joint in range(self._joints)]
        relaxed, may_open = set(map(tuple, certificate.get("relaxed", ()))), problem.opened(sites.candidates)
        self._terms = [Term([joint], [], -np.inf) for joint in sites.existing.tolist()]
        for joint, items in enumerate(self._held):
            for item in (item for item in items if (joint, item) not in relaxed):
                self._terms.append(Term([joint], [item], -np.inf))  # a shut joint has all of its items with it
                self._terms += [Term([item], [joint], -np.inf)] * (not may_open[joint])
        self._is_relaxed = bool(relaxed)
        # Either each module gets the bonus, and those that are shown to be short lose it; or as many as can be long do.
        bonus = index.unit * index.counts_modules
        self._base = 1 - index.unit * index.price.sum() - bonus
        self._for_each = 0.0 if certificate.get("bonus_paid") else bonus
        if certificate.get("bonus_paid"):
            self._base += bonus * _most_counted(index)
        elif bonus and relaxed:
            raise NotShown("it counts modules in a graph that lacks edges")
        short = {frozenset(reading.indices(each, len(self.weight)).tolist()) for each in certificate.get("short", ())}
        self._terms += [self._short_module(sorted(inside)) for inside in short if self._for_each]

    def _short_module(self, inside: list[int]) -> Term:
        """The term that takes the bonus from one module, which is too short to count.

        A module is named by its shut joints, or if it has none by its one item. So none has two names. A set is that
        module if it has those, and no other joint of their items.
        """
        joints, index = self._joints, self._index
        if len(inside) > 1 and inside[-1] >= joints:
            raise NotShown("it names a short module by more than its joints")
        items = sorted({item for node in inside for item in (self._held[node] if node < joints else [node])})
        has_link, length = items[0] - joints < index.links, index.length[np.array(items) - joints].sum()
        if has_link and length >= index.least_length:
            raise NotShown("it takes a module for short that is not")
        around = {int(each) for item in items for each in index.around[slice(*index.around_start[item : item + 2])]}
        return Term(inside, sorted(around - set(inside)), -self._for_each)

    def reduced_costs(self, node: Mapping[str, Any], decisions: Decisions) -> tuple[float, list[Term], float]:
        """Each item is in one module, so it can have any price. So can a shut joint, if their number is fixed."""
        index, sites = self._index, self._sites
        prices, of_shut = reading.numbers(node["prices"], len(index.value)), reading.number(node.get("shut_price", 0))
        if of_shut and sites.count is None:
            raise NotShown("it prices a number of devices that is not fixed")
        shut = self._joints - len(sites.existing) - sites.most
        values: Floats = np.append(index.unit * index.price - of_shut, -prices)
        terms = [Term([each], [], value) for each, value in enumerate(values.tolist())]
        return self._base + prices.sum() + of_shut * shut, self._terms + terms, self._for_each

    def may_branch_on(self, first: int, second: int) -> bool:
        """A joint is with one of its items if it is shut, and apart from it if it has a device."""
        return not self._is_relaxed and first < self._joints and second in self._held[first]

    def is_infeasible(self, decisions: Decisions) -> bool:
        layouts = self._rules.narrowing(Layouts.all_of(self._sites)) if self._sites.rules else None
        for joint, _, is_shut in decisions if layouts else ():
            if layouts and joint in self._sites.candidates:
                layouts = dict(layouts.split(np.array([joint]))).get(int(not is_shut))
        return bool(self._sites.rules) and self._rules.narrowing(layouts) is None
