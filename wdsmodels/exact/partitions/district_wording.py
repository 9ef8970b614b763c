"""The certificate of districts, in the unit of the index. docs/certificates.md has its keys."""

from typing import Any

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.exact.engines.proofs import short
from wdsmodels.exact.partitions.column_generation import Priced
from wdsmodels.exact.partitions.modules import Modules
from wdsmodels.problems.districts import Districts


class DistrictWording:
    def __init__(self, problem: Districts, further: float) -> None:
        """The modules were given so much `further` reward for each shut joint."""
        self._problem, self._further, self._joints = problem, further, len(problem.sites.ids)

    def of_graph(self, modules: Modules, order: Ints) -> dict[str, Any]:
        graph: dict[str, Any] = {"order": order}
        kept = set(map(tuple, modules.edges.tolist()))
        if relaxed := [edge for edge in self._problem.site_links()[0].tolist() if tuple(edge) not in kept]:
            graph["relaxed"] = relaxed
        if self._problem.index.counts_modules and not modules.value.constant:
            graph["bonus_paid"] = True
        if (patterns := modules.patterns) is not None:
            inside = (patterns > 0).tocsr()
            graph["short"] = np.split(inside.indices, inside.indptr[1:-1]) if inside.shape[0] else []
        return graph

    def of_prices(self, modules: Modules, priced: Priced) -> dict[str, Any]:
        """The master counts a module's share of the devices round it: a part for each item, less 1 for a shut joint."""
        prices, count_price = priced.dual_prices[:-1], priced.dual_prices[-1] if modules.count else 0.0
        if modules.count:
            prices = prices + count_price * modules.count.node
        stated = {"prices": short(modules.unit * prices[self._joints :], 12), "rate": modules.unit * priced.rate}
        shut_price = -self._further - modules.unit * count_price
        return stated | ({"shut_price": shut_price} if shut_price else {})

    def of_nodes(self, nodes: Ints) -> Ints:
        return nodes
