"""Districts bounded by pressure meters, or by cuts (Simone et al. 2016)."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError, unknown
from wdsmodels.graphs import row_lists, symmetric_adjacency
from wdsmodels.messages import Notice, some
from wdsmodels.network.link_weights import link_weights
from wdsmodels.network.model import Network
from wdsmodels.problems.centrality import betweenness
from wdsmodels.problems.index_changes import score_each_toggle
from wdsmodels.problems.indices import Index, modules_of, score
from wdsmodels.problems.options import (
    CandidateOptions,
    ConstraintOptions,
    CountOptions,
    DistrictOptions,
    ExistingOptions,
    InstallableOptions,
    MeterOptions,
    Options,
    RuleOptions,
    or_default,
)
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites, with_rules
from wdsmodels.problems.solutions import CutDistricts, MeteredDistricts
from wdsmodels.tables.ids import read_ids
from wdsmodels.tables.sources import IdSource

_LEAST_LENGTH = 0.05  # % of the network's length, as in the paper


class Districts(SensorProblem):
    """A site is a joint of the index. The number of devices is free unless k is given."""

    sense = "max"
    rounding = 1e-12
    takes: ClassVar[tuple[type, ...]] = (
        CountOptions,
        ExistingOptions,
        CandidateOptions,
        ConstraintOptions,
        DistrictOptions,
    )
    may_leave_count_free = True
    network: Network

    def __init__(self, network: Network, options: Options) -> None:
        if lonely := [network.node_ids[node] for node in np.setdiff1d(range(len(network.node_ids)), network.ends)]:
            raise InputError(f"Districts are made of links, and the node {some(lonely)} has none.")
        self.network = network
        ids, members, price = self._joints(options)
        super().__init__(self._sites(options, ids), network)
        self.index, resolved = _index(network, options, members, price)
        self._centrality = options.get("centrality") or "hops"
        self.resolved_options |= resolved | {"centrality": self._centrality}
        if options.get("min_length") is not None and not self.index.counts_modules:
            self.warnings.append(
                Notice(
                    "unused-min-length",
                    "{--min-length} is ignored by the index {index}. Give {--index:iq|iqa}.",
                    index=resolved["index"],
                )
            )

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        return cls(network, options)

    @abstractmethod
    def _joints(self, options: Options) -> tuple[Sequence[str], Ints, Floats]:
        """Their IDs, the (joint, item) pairs, and each one's price."""

    def _sites(self, options: Options, ids: Sequence[str]) -> Sites:
        return network_sites(self.network, options, every_node=True, free_count=True)

    def weaknesses(self, solution: Ints) -> list[Notice]:
        return []  # devices bound districts, so they belong near each other and at pumps

    def opened(self, layout: Ints) -> Mask:
        opened = np.zeros(len(self.sites.ids), dtype=bool)
        opened[self.sensors(layout)] = True
        return opened

    def objective(self, layout: Ints) -> float:
        value = score(self.index, self.opened(layout))
        return value if abs(value) > 1e-13 else 0.0  # an undivided network scores 0 exactly

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        return score_each_toggle(self.index, self.opened(layout), sites)

    def site_links(self) -> tuple[Ints, int]:
        joints = len(self.sites.ids)
        joint = np.repeat(np.arange(joints), np.diff(self.index.start))
        return np.column_stack((joint, joints + self.index.held)), joints + len(self.index.value)

    def describe(self, solution: Ints) -> dict[str, Any]:
        network, index, opened = self.network, self.index, self.opened(solution)
        module = modules_of(index, opened)
        boundaries: dict[int, list[str]] = {}
        for joint in np.flatnonzero(opened).tolist():
            for touched in np.unique(module[index.items_of(joint)]).tolist():
                boundaries.setdefault(touched, []).append(self.sites.ids[joint])
        order = np.argsort(module[: index.links], kind="stable")
        districts = [
            {
                "pipes": [network.link_ids[link] for link in links],
                "length": None if np.isnan(length := float(network.length[links].sum())) else length,
                "boundary": boundaries.get(int(module[links[0]]), []),
                "central_node": self._central_node(links, module, opened),
            }
            for links in np.split(order, np.flatnonzero(np.diff(module[order])) + 1)
        ]
        return super().describe(solution) | {"districts": districts}

    def misstatements(self, solution: Ints, described: Mapping[str, Any]) -> list[str]:
        def parts(description: Mapping[str, Any]) -> set[frozenset[str]]:
            return {frozenset(map(str, district["pipes"])) for district in description["districts"]}

        wrong = "districts" in described and parts(described) != parts(self.describe(solution))
        return ["The districts are not those that its devices bound."] * wrong

    def _matrices(self) -> dict[str, Any]:
        network, links = self.network, self.index.links
        graph = {"ends": network.ends, "nodes": network.node_ids, "links": network.link_ids}
        return graph | {"link_weights": self.index.value[:links], "lengths": self.index.length[:links]}

    @abstractmethod
    def _is_inside(self, nodes: Ints, link: int, module: Ints, opened: Mask) -> Mask:
        """Which nodes lie inside the district of a link, and not on or past its boundary."""

    def _central_node(self, links: Ints, module: Ints, opened: Mask) -> str | None:
        nodes, ends = np.unique(self.network.ends[links], return_inverse=True)
        if not (inside := self._is_inside(nodes, int(links[0]), module, opened)).any():
            return None
        length = (
            np.nan_to_num(self.network.length[links], nan=1) if self._centrality == "length" else np.ones(len(links))
        )
        central = np.round(betweenness(ends.reshape(-1, 2), length, len(nodes)), 6)
        return self.network.node_ids[nodes[np.where(inside, central, -1).argmax()]]


class PressureDma(Districts):
    """Eqs. 5 and 10. Any node may take a meter, tanks and reservoirs too."""

    name = "pressure-dma"
    takes = (*Districts.takes, MeterOptions, RuleOptions, InstallableOptions)
    solution_type = MeteredDistricts

    def _joints(self, options: Options) -> tuple[Sequence[str], Ints, Floats]:
        nodes = self.network.ends.ravel()
        price = np.bincount(nodes) if options.get("by_degree") else np.ones(len(self.network.node_ids))
        return (self.network.node_ids, np.column_stack((nodes, np.arange(len(nodes)) // 2)), price.astype(float))

    def _is_inside(self, nodes: Ints, link: int, module: Ints, opened: Mask) -> Mask:
        return ~opened[nodes]


class Segmentation(Districts):
    """Eqs. 1 to 4. A cut is named `link@node`, after the end that it is next to."""

    name = "segmentation"
    solution_type = CutDistricts

    def _joints(self, options: Options) -> tuple[Sequence[str], Ints, Floats]:
        network, end = self.network, np.arange(self.network.ends.size)
        nodes = network.ends.ravel()
        ids = [f"{network.link_ids[each // 2]}@{network.node_ids[node]}" for each, node in enumerate(nodes.tolist())]
        members = np.vstack((np.column_stack((end, end // 2)), np.column_stack((end, len(network.link_ids) + nodes))))
        return ids, members, np.ones(len(ids))

    def _sites(self, options: Options, ids: Sequence[str]) -> Sites:
        """Among the candidates and the excluded, a link's own ID stands for both of its ends."""
        ends = {link: ids[2 * position : 2 * position + 2] for position, link in enumerate(self.network.link_ids)}

        def known(cuts: list[str]) -> list[str]:
            if strangers := sorted(set(cuts).difference(ids)):
                raise unknown("cut", strangers[0], ids, "A cut is named link@node, after the end that it is next to.")
            return cuts

        def expanded(source: IdSource | None) -> list[str] | None:
            if source is None:
                return None
            return known([end for name in read_ids(source, [*ids, *ends]) for end in ends.get(name, [name])])

        options = options | {
            "existing": known(read_ids(options.get("existing") or [], ids)),
            "candidates": expanded(options.get("candidates")),
            "exclude": expanded(options.get("exclude")),
        }
        return with_rules(Sites.of(ids, options, free_count=True), options)

    def _is_inside(self, nodes: Ints, link: int, module: Ints, opened: Mask) -> Mask:
        return module[self.index.links + nodes] == module[link]

    def describe(self, solution: Ints) -> dict[str, Any]:
        description = super().describe(solution)
        return {"cuts": description.pop("sensors")} | description


def _index(network: Network, options: Options, members: Ints, price: Floats) -> tuple[Index, dict[str, Any]]:
    name, rule = options.get("index") or "q", options.get("link_weights") or "length"
    percent = or_default(options.get("min_length"), _LEAST_LENGTH)
    if not 0 <= percent <= 100:
        raise InputError(f"The minimum length is a percentage of the network's, from 0 to 100, not {percent}.")
    value, length = link_weights(network, rule), np.nan_to_num(network.length)
    counts_modules, by_attribute = name.startswith("i"), name.endswith("a")
    if counts_modules and percent and not length.any():
        raise InputError(
            f"{name} counts the modules of a minimum length, and {network.name} has no lengths. Make it 0."
        )
    if by_attribute:
        if np.ptp(value) <= 1e-12 * np.abs(value).max():
            raise InputError(f"The attribute is the same on every link, so {name} would divide by zero. Take another.")
        value = (value - value.mean()) / np.abs(value - value.mean()).sum()
    else:
        if negative := [network.link_ids[link] for link in np.flatnonzero(value < 0)]:
            raise InputError(f"Weights cannot be negative, and that of the link {some(negative)} is.")
        if not value.any():
            raise InputError("Every link has the weight 0. Weigh them by count, or by something else.")
        value = value / value.sum()

    members = np.unique(members, axis=0)
    links, padding = len(value), (0, members[:, 1].max() + 1 - len(value))
    # Eq. 1 divides the cuts by the number of links; eqs. 5 and 10 divide by all that could be spent.
    unit = 1 / links if padding[1] else 1 / math.fsum(price)
    graph = symmetric_adjacency(members + np.array([0, len(price)]), len(price) + links + padding[1])
    around_start, around = row_lists(graph)
    index = Index(
        start=np.searchsorted(members[:, 0], np.arange(len(price) + 1)),
        held=members[:, 1].copy(),
        around_start=around_start,
        around=around,
        price=price,
        unit=unit,
        links=links,
        value=np.pad(value, padding),
        length=np.pad(length, padding),
        by_attribute=by_attribute,
        counts_modules=counts_modules,
        least_length=float(length.sum()) * percent / 100 * (1 - 1e-12),
    )
    resolved: dict[str, Any] = {"index": name, "link_weights": rule}
    return index, resolved | ({"min_length": percent} if counts_modules else {})
