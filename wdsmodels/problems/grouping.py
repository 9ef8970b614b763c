"""Grouping: sensors that say the same thing should report at different times (Yu et al. 2022, §2.3)."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, as_indices
from wdsmodels.errors import CountError, InputError
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.messages import Message, Notice, counted
from wdsmodels.network.model import Network
from wdsmodels.problems.modularity import labels_of, numbered_from_one
from wdsmodels.problems.options import GroupingOptions, Options, StateOptions, one_time, or_default
from wdsmodels.problems.partitions import PartitionProblem
from wdsmodels.problems.sites import junction_indices
from wdsmodels.problems.solutions import Groups


class Grouping(PartitionProblem):
    """Minimise the correlations within groups whose sizes differ by one at most. A solution is each sensor's group."""

    name = "grouping"
    sense = "min"
    rounding = 1e-12
    takes = (StateOptions, GroupingOptions)
    solution_type = Groups

    def __init__(self, correlation: Floats, ids: Sequence[str], groups: int, period: float = 30.0) -> None:
        """`period` is the minutes between two uploads of one sensor."""
        super().__init__()
        if not 1 <= groups <= len(ids):
            raise CountError(f"Cannot make {counted(groups, 'group')} of {counted(len(ids), 'sensor')}.")
        if not 0 < period < math.inf:
            raise InputError(f"The upload period must be a positive number of minutes, not {period}.")
        self.ids, self.groups, self.period = tuple(ids), groups, period
        self.correlation = correlation - np.diag(correlation.diagonal())  # of pairs only
        self.resolved_options |= {"sensors": list(ids), "groups": groups, "period": period}

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        if options.get("sensors") is None:
            raise InputError(Message("grouping splits the sensors that you have: name them with {--sensors}."))
        junctions = network.junction_ids
        sensors = junction_indices(options.get("sensors"), junctions, network.node_ids[len(junctions) :])
        linear = Linearisation(snapshot(network, one_time(options, cls.name), options.get("status")))
        rows = linear.rows("demand", sensors)
        rows -= rows.mean(axis=1, keepdims=True)
        size = np.linalg.norm(rows, axis=1, keepdims=True)
        deaf = size[:, 0] <= 1e-9 * size.max(initial=0)
        rows = np.divide(rows, size, out=np.zeros_like(rows), where=~deaf[:, None])
        ids = [junctions[sensor] for sensor in sensors]
        problem = cls(rows @ rows.T, ids, or_default(options.get("groups"), 2), or_default(options.get("period"), 30.0))
        problem.warnings += linear.warnings
        if deaf.any():
            names = [name for name, is_deaf in zip(ids, deaf, strict=True) if is_deaf]
            problem.warnings.append(
                Notice(
                    "insensitive-sensors",
                    "The sensor {sensors} has no sensitivity to demand, so its correlations are taken as 0.",
                    sensors=names,
                )
            )
        return problem

    def objective(self, solution: Ints) -> float:
        solution = as_indices(solution)
        return float(self.correlation.sum(where=solution[:, None] == solution) / 2)

    @property
    def fixed_count(self) -> int:
        return self.groups

    def _ties(self, labels: Ints, members: Ints, parts: Ints) -> Floats:
        return (self.correlation[members] * (labels == parts[:, None])).sum(axis=1)

    def _pair_values(self, members: Ints, others: Ints) -> Floats:
        return self.correlation[members, others]

    def why_infeasible(self, solution: Ints) -> str | None:
        labels = solution.tolist()  # which are few, so that Python is quicker than NumPy
        if len(labels) != len(self.ids) or not 0 <= min(labels) <= max(labels) < self.groups:
            return f"it needs a group from 0 to {self.groups - 1} for each of the {len(self.ids)} sensors"
        sizes = [labels.count(group) for group in range(self.groups)]
        return "its groups differ in size by over 1" if max(sizes) - min(sizes) > 1 else None

    def with_count(self, count: int) -> Self:
        other = type(self)(self.correlation, self.ids, count, self.period)
        other.network, other.warnings = self.network, self.warnings
        other.resolved_options = self.resolved_options | other.resolved_options
        return other

    def describe(self, solution: Ints) -> dict[str, Any]:
        number = numbered_from_one(solution) - 1
        return {
            "groups": [
                [self.ids[sensor] for sensor in np.flatnonzero(number == group)] for group in range(self.groups)
            ],
            "schedule": dict(zip(self.ids, (number * self.period / self.groups).tolist(), strict=True)),
            "random_objective": self.mean_objective(),
        }

    def read(self, described: Mapping[str, Any]) -> Ints:
        return labels_of(described["groups"], self.ids, "sensor")

    def misstatements(self, solution: Ints, described: Mapping[str, Any]) -> list[str]:
        """Each group has a turn of its own, and they are evenly spread over the period."""
        if (schedule := described.get("schedule")) is None:
            return super().misstatements(solution, described)
        turns = {(group, schedule.get(name)) for name, group in zip(self.ids, solution.tolist(), strict=True)}
        minutes = sorted(float(minute) if isinstance(minute, Real) else -1.0 for _, minute in turns)
        right = len(turns) == self.groups and np.allclose(minutes, np.arange(self.groups) * self.period / self.groups)
        return super().misstatements(solution, described) + ["The schedule is not that of its groups."] * (not right)

    def plain_data(self) -> dict[str, Any]:
        return {"correlations": self.correlation, "ids": self.ids, "groups": self.groups}

    def mean_objective(self) -> float:
        """Of all balanced splits: what a random one gives on average."""
        sizes = np.bincount(np.arange(len(self.ids)) % self.groups)
        return float(self.correlation.sum() / 2 * (sizes @ (sizes - 1)) / max(len(self.ids) * (len(self.ids) - 1), 1))

    def dealt(self, order: Ints) -> Ints:
        """The solution that deals the sensors out in this order, like cards."""
        return order.argsort() % self.groups
