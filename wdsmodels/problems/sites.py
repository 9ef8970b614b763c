"""Where sensors may go, and how many."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints, freeze
from wdsmodels.errors import CountError, InputError
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Notice, counted, some
from wdsmodels.problems.options import Options
from wdsmodels.problems.rules import Rules
from wdsmodels.tables.ids import ID_HEADINGS, indices_of, read_ids, read_values
from wdsmodels.tables.sources import IdSource

_USUAL_COUNT = 10
_COST_HEADINGS = ("cost", "costs", "price")


@dataclass(frozen=True, eq=False)
class Sites:
    """A layout is the indices of its new sensors: exactly `count` of them, or any within `budget`."""

    ids: tuple[str, ...]
    candidates: Ints  # sorted, and without the existing sensors
    existing: Ints
    count: int | None
    cost: Floats  # of a new sensor at each site; 1 without a cost table
    budget: float  # infinite without a cost table
    may_be_empty: bool
    warnings: tuple[str, ...] = ()
    rules: Rules | None = None
    fallback: Ints | None = None  # a layout that keeps the rules, once one is known
    states: Sequence[Snapshot] = ()  # of the network, in which its sites are judged

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def of(
        cls, ids: Sequence[str], options: Options, other_nodes: Sequence[str] = (), free_count: bool = False
    ) -> "Sites":
        """`other_nodes` exist, but cannot take a sensor. With `free_count`, k may be 0 or left open."""
        existing = junction_indices(options.get("existing"), ids, other_nodes)
        candidates = np.setdiff1d(allowed_sites(ids, options, other_nodes), existing)
        k, costs, budget = options.get("k"), options.get("costs"), options.get("budget")
        if costs is None and budget is None:
            sites = cls(
                tuple(ids), candidates, existing, None, np.ones(len(ids)), math.inf, free_count or len(existing) > 0
            )
            return sites if free_count and k is None else sites.with_count(k)
        if costs is None or budget is None or k is not None:
            raise InputError("Give costs and a budget together, in place of k.")
        return cls._within_budget(
            ids, candidates, existing, _costs(costs, ids), budget, options.get("candidates") is not None
        )

    @classmethod
    def _within_budget(
        cls, ids: Sequence[str], candidates: Ints, existing: Ints, cost: Floats, budget: float, listed: bool
    ) -> "Sites":
        """`listed` says that the user named the candidates, so that each must have a cost."""
        if not 0 <= budget < math.inf:
            raise InputError(f"The budget must be a finite number of 0 or more, not {budget}.")
        warnings = []
        if unpriced := [ids[site] for site in candidates[np.isnan(cost[candidates])]]:
            if listed:
                raise InputError(f"No cost is given for the candidates {some(unpriced)}.")
            warnings.append(
                Notice(
                    "unpriced-sites",
                    "No cost is given for {junctions:# junction}; no sensor goes there.",
                    junctions=unpriced,
                )
            )
        priced = candidates[~np.isnan(cost[candidates])]
        if not len(priced):
            raise InputError("No junction that could take a new sensor has a cost.")
        if (cheapest := cost[priced].min()) > budget:
            raise InputError(f"A budget of {budget:g} buys no sensor: the cheapest costs {cheapest:g}.")
        affordable = priced[cost[priced] <= budget]
        budget *= 1 + 1e-12  # so that 0.1 + 0.2 fits in 0.3
        return cls(
            tuple(ids), affordable, existing, None, np.nan_to_num(cost), budget, len(existing) > 0, tuple(warnings)
        )

    @cached_property
    def most(self) -> int:
        """The largest number of new sensors in any layout."""
        if self.count is not None:
            return self.count
        return int(np.searchsorted(np.sort(self.cost[self.candidates]).cumsum(), self.budget, side="right"))

    @cached_property
    def _candidate_set(self) -> frozenset[int]:
        return frozenset(self.candidates.tolist())

    @property
    def fewest(self) -> int:
        return self.count if self.count is not None else int(not self.may_be_empty)

    def with_count(self, count: int | None) -> "Sites":
        if self.budget < math.inf:
            raise InputError("A front runs over the number of sensors, so it takes no budget.")
        return replace(self, count=_count(count, len(self.candidates), self.may_be_empty), fallback=None)

    def why_refused(self, layout: Ints) -> str | None:
        """It is asked of every offer, and on a few sites Python's sets are many times quicker than NumPy's."""
        chosen = set(layout.tolist())
        if not chosen <= self._candidate_set:
            barred = min(chosen - self._candidate_set)
            site = f"{self.ids[barred]} (index {barred})" if 0 <= barred < len(self.ids) else f"index {barred}"
            return f"{site} is not among the candidates"
        if len(chosen) < len(layout):
            return "it has a site twice"
        if self.budget < math.inf and (cost := self.cost[layout].sum()) > self.budget:
            return f"it costs {cost:g}, and the budget is {self.budget:g}"
        if not self.fewest <= len(layout) <= self.most:
            return f"it has {counted(len(layout), 'new sensor')}, and needs {self.fewest}"
        return self.rules.why_broken(layout) if self.rules else None

    def repaired(self, layout: Ints) -> Ints:
        """The layout, if it keeps the rules. Or else the fallback, with as many of its sites swapped in as will go."""
        if self.fallback is None or not self.why_refused(layout):
            return layout
        kept = self.fallback.copy()
        for site in layout[~np.isin(layout, kept)]:
            others = (np.delete(kept, place) for place in np.flatnonzero(~np.isin(kept, layout)))
            trials = (np.append(rest, site) for rest in itertools.chain([kept], others))
            kept = next((trial for trial in trials if not self.why_refused(trial)), kept)
        return kept

    def additions(self, layout: Ints, last: bool = False) -> Ints:
        """The sites that can join a partial layout and leave it able to be completed; or as the `last`, complete it."""
        if len(layout) >= self.most:
            return self.candidates[:0]
        unused = np.ones(len(self.ids), dtype=bool)
        unused[layout] = False
        if self.rules:
            unused &= self.rules.open_to(layout, 0 if last else self.most - len(layout) - 1)
        free = self.candidates[unused[self.candidates]]
        if self.budget == math.inf or not len(free):
            return free
        cost = self.cost[free]
        still_needed = np.sort(cost)[: max(self.fewest - len(layout), 1)]
        left = self.budget - self.cost[layout].sum() - still_needed[:-1].sum()
        return free[np.maximum(cost, still_needed[-1]) <= left]

    def plain_data(self) -> dict[str, Any]:
        limit = {"k": self.count} if self.budget == math.inf else {"cost": self.cost, "budget": self.budget}
        data: dict[str, Any] = {"ids": self.ids, "candidates": self.candidates, "existing": self.existing} | limit
        if rules := self.rules:
            data |= {"rule_matrix": rules.matrix.toarray(), "rule_limits": rules.limits}
            if rules.spacing:
                data["too_close"] = self.candidates[np.argwhere(np.triu(rules.spacing.among(self.candidates)))]
        return {name: value for name, value in data.items() if value is not None}

    def record(self) -> dict[str, Any]:
        constraints = {"constraints": list(self.rules.constraints)} if self.rules and self.rules.constraints else {}
        return ({"k": self.count} if self.budget == math.inf else {}) | constraints


def allowed_sites(ids: Sequence[str], options: Options, other_nodes: Sequence[str] = ()) -> Ints:
    """The candidates, or every junction, less those excluded."""
    sites = (
        np.arange(len(ids))
        if options.get("candidates") is None
        else junction_indices(options.get("candidates"), ids, other_nodes)
    )
    nodes = [*ids, *other_nodes]
    return np.setdiff1d(sites, indices_of(read_ids(options.get("exclude") or [], nodes), nodes, "node"))


def junction_indices(source: IdSource | None, ids: Sequence[str], other_nodes: Sequence[str]) -> Ints:
    names = read_ids([] if source is None else source, [*ids, *other_nodes])
    if fixed := [name for name in names if name in other_nodes]:
        raise InputError(f"Node {fixed[0]} is a tank or a reservoir, and sensors go at junctions.")
    return np.unique(indices_of(names, ids, "junction"))


def _count(k: int | None, candidates: int, may_be_empty: bool) -> int:
    if k is None:
        k = _USUAL_COUNT if candidates > _USUAL_COUNT else max(math.ceil(candidates / 2), 1)
    if k < (0 if may_be_empty else 1):
        raise CountError(f"k must be at least 1 (or 0 with existing sensors), not {k}.")
    if k > candidates:
        raise CountError(f"k is {k}, but only {counted(candidates, 'site')} can take a new sensor.")
    return k


def _costs(source: str | os.PathLike[str] | Mapping[str, float], ids: Sequence[str]) -> Floats:
    given = source if isinstance(source, Mapping) else read_values(Path(source), ID_HEADINGS, _COST_HEADINGS)
    for name, value in given.items():
        if not isinstance(value, int | float) or not 0 <= value < math.inf:
            raise InputError(f"The cost of {name} must be a finite number of 0 or more, not {value!r}.")
    cost = np.full(len(ids), np.nan)
    cost[indices_of(given, ids, "junction")] = list(given.values())
    return cost
