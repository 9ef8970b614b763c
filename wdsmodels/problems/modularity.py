"""Modularity: communities with many links inside and few between (Klapcsik et al. 2018, §2.1)."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, as_indices, sum_by
from wdsmodels.errors import CountError, InputError
from wdsmodels.graphs import row_lists, symmetric_adjacency
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.messages import Message, Notice, counted
from wdsmodels.network.model import Network
from wdsmodels.problems.base import listed
from wdsmodels.problems.installable import unfit_junctions
from wdsmodels.problems.options import (
    CandidateOptions,
    CommunityOptions,
    Options,
    SensitivityOptions,
    StateOptions,
    times,
)
from wdsmodels.problems.partitions import PartitionProblem
from wdsmodels.problems.sites import allowed_sites
from wdsmodels.problems.solutions import Communities
from wdsmodels.tables.ids import indices_of


class Modularity(PartitionProblem):
    """Maximise Newman's Q on the simple, unweighted graph. A solution is each node's community."""

    name = "modularity"
    sense = "max"
    rounding = 1e-12
    takes = (StateOptions, CommunityOptions, SensitivityOptions, CandidateOptions)
    solution_type = Communities
    needs_hydraulics = False

    def __init__(self, ends: Ints, ids: Sequence[str], communities: int | None = None) -> None:
        super().__init__()
        self.ids = tuple(ids)
        self.edges = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1), axis=0)
        self.degree = np.bincount(self.edges.ravel(), minlength=len(ids))
        self.communities = communities if communities is None else self._checked(communities)
        #: The sites that may hold a community's sensor, most sensitive first; None for a plain graph.
        self.sites_by_sensitivity: Ints | None = None
        self.unfit: dict[int, str] = {}  # why a junction is a poor site for a logger
        if not len(self.edges):
            raise InputError("Modularity needs an edge between two different nodes.")

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        problem = cls(network.ends, network.node_ids, options.get("communities"))
        if network.inp is not None:
            junctions = network.junction_ids
            sites = allowed_sites(junctions, options, network.node_ids[len(junctions) :])
            parameter = options.get("parameter") or "roughness"
            loadings = [Linearisation(snapshot(network, time, options.get("status"))) for time in times(options)]
            total = sum(_relative(loading.row_sizes(parameter)[0]) for loading in loadings)
            problem.sites_by_sensitivity = sites[np.argsort(-np.round(total, 9)[sites], kind="stable")]
            problem.unfit = unfit_junctions(network, [loading.state for loading in loadings])
            problem.warnings += [warning for loading in loadings for warning in loading.warnings]
            problem.resolved_options |= {"parameter": parameter, "model_times": [each.state.time for each in loadings]}
        return problem

    def objective(self, solution: Ints) -> float:
        solution = as_indices(solution)
        edges = len(self.edges)
        inside = np.count_nonzero(solution[self.edges[:, 0]] == solution[self.edges[:, 1]])
        degrees = np.bincount(solution, self.degree)
        return float(4 * edges * inside - degrees @ degrees) / (4 * edges**2)

    @property
    def fixed_count(self) -> int | None:
        return self.communities

    def _ties(self, labels: Ints, members: Ints, parts: Ints) -> Floats:
        """With m edges and the degrees d, b_ij = (A_ij − d_i d_j / 2m) / m."""
        owners, neighbours = self._neighbours_of(members)
        edges_into = sum_by(owners, labels[neighbours] == parts[owners], len(members))
        degree = self.degree[members]
        of_part = sum_by(labels, self.degree, parts.max(initial=0) + 1)[parts] - degree * (labels[members] == parts)
        return (edges_into - degree * of_part / (2 * len(self.edges))) / len(self.edges)

    def _pair_values(self, members: Ints, others: Ints) -> Floats:
        owners, neighbours = self._neighbours_of(members)
        are_joined = sum_by(owners, neighbours == others[owners], len(members))
        return (are_joined - self.degree[members] * self.degree[others] / (2 * len(self.edges))) / len(self.edges)

    def _neighbours_of(self, members: Ints) -> tuple[Ints, Ints]:
        """End to end, each with its member's place in the list."""
        starts, neighbours = self._neighbour_lists
        degree = self.degree[members]
        owners = np.arange(len(members)).repeat(degree)
        first_of_owner = (degree.cumsum() - degree)[owners]
        return owners, neighbours[starts[members][owners] + np.arange(len(owners)) - first_of_owner]

    @cached_property
    def _neighbour_lists(self) -> tuple[Ints, Ints]:
        return row_lists(self.adjacency())

    def why_infeasible(self, solution: Ints) -> str | None:
        if len(solution) != len(self.ids) or not 0 <= solution.min() <= solution.max() <= 2 * len(self.ids):
            return f"it needs a label for each of the {len(self.ids)} nodes, counted from 0"
        if self.communities is not None and (count := np.count_nonzero(np.bincount(solution))) != self.communities:
            return f"it has {count} communities, and needs {self.communities}"
        return None

    def round_bound(self, bound: float) -> float:
        """4m²·Q is a whole number. The margin covers a solver's tolerance."""
        scale = 4 * len(self.edges) ** 2
        return math.floor(bound * scale + min(0.5, 1e-3 + 1e-8 * scale)) / scale

    def describe(self, solution: Ints) -> dict[str, Any]:
        number = numbered_from_one(solution)
        description: dict[str, Any] = {"communities": dict(zip(self.ids, number.tolist(), strict=True))}
        if (sites := self.sites_by_sensitivity) is not None:
            first = np.unique(number[sites], return_index=True)[1]
            description["sensors"] = [self.ids[site] for site in sites[first]]
        return description

    def weaknesses(self, solution: Ints) -> list[Notice]:
        reason_of = {self.ids[site]: reason for site, reason in self.unfit.items()}
        if not (misplaced := [name for name in self.describe(solution).get("sensors", ()) if name in reason_of]):
            return []
        reasons = [
            Message("{sites:3} {reason}", sites=[name for name in misplaced if reason_of[name] == each], reason=each)
            for each in dict.fromkeys(reason_of[name] for name in misplaced)
        ]
        template = (
            "has sensors where a logger would be of little use: {reasons:;}. The field sheet has stand-ins, and "
            "{--exclude} bars a site."
        )
        return [Notice("unfit-sensors", template, sensors=misplaced, reasons=reasons)]

    def read(self, described: Mapping[str, Any]) -> Ints:
        """Also takes a list of labels in the order of the nodes, or a list of the communities' members."""
        labels = described["communities"]
        if not isinstance(labels, Mapping) and all(isinstance(each, list) for each in listed(labels)):
            return labels_of(labels, self.ids, "node")
        if isinstance(labels, Mapping):
            members: dict[Any, list[str]] = {}
            for node, label in labels.items():
                members.setdefault(label, []).append(node)
            return labels_of(list(members.values()), self.ids, "node")
        return np.unique(labels, return_inverse=True)[1]

    def misstatements(self, solution: Ints, described: Mapping[str, Any]) -> list[str]:
        own = self.describe(solution).get("sensors")
        wrong = own is not None and "sensors" in described and sorted(map(str, described["sensors"])) != sorted(own)
        return ["The sensors are not each community's most sensitive junction."] * wrong

    def plain_data(self) -> dict[str, Any]:
        return {"edges": self.edges, "ids": self.ids} | ({"communities": self.communities} if self.communities else {})

    def with_count(self, count: int) -> Self:
        other = copy.copy(self)
        other.communities, other.resolved_options = self._checked(count), self.resolved_options | {"communities": count}
        return other

    def _checked(self, communities: int) -> int:
        if not 1 <= communities <= len(self.ids):
            raise CountError(f"Cannot make {communities} communities of {counted(len(self.ids), 'node')}.")
        return communities

    def adjacency(self) -> csr_array:
        return symmetric_adjacency(self.edges, len(self.ids))


def labels_of(parts: Sequence[Sequence[Any]], ids: Sequence[str], kind: str) -> Ints:
    """From each part's members, who must make up the IDs."""
    members = indices_of([str(name) for part in parts for name in listed(part)], ids, kind)
    if len(odd := np.flatnonzero(np.bincount(members, minlength=len(ids)) != 1)):
        raise InputError(f"the {kind} {ids[odd[0]]} is not in exactly one part")
    return np.repeat(np.arange(len(parts)), [len(part) for part in parts])[members.argsort()]


def numbered_from_one(labels: Ints) -> Ints:
    """Labels renumbered in the order in which they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse] + 1


def _relative(values: Floats) -> Floats:
    return values / (values.max() or 1)
