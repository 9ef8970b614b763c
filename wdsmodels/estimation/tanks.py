"""Tanks and their limits. A tank that is full or empty shuts its links, which moves every pressure."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.network.toolkit import Project
from wdsmodels.network.units import FOOT

_EPANET_TOLERANCE = 0.0005 * FOOT  # m from a limit, within which EPANET takes a tank as full or empty


@dataclass(frozen=True, eq=False)
class Tanks:
    """Each method takes levels in metres, with these tanks along the last axis."""

    nodes: Ints
    low: Floats
    high: Floats
    area: Floats
    """In m², as a mean between the limits."""

    @classmethod
    def of(cls, project: Project, nodes: Ints) -> Self:
        metres = project.units.length
        low = project.node_values(EN.EN_MINLEVEL)[nodes] * metres
        high = project.node_values(EN.EN_MAXLEVEL)[nodes] * metres
        volume = (project.node_values(EN.EN_MAXVOLUME) - project.node_values(EN.EN_MINVOLUME))[nodes] * metres**3
        return cls(nodes, low, high, volume / np.maximum(high - low, _EPANET_TOLERANCE))

    def read_full(self, levels: Floats) -> Mask:
        return levels > self.high - OPERATION.at_limit

    def read_empty(self, levels: Floats) -> Mask:
        return levels < self.low + OPERATION.at_limit

    def snapped(self, levels: Floats) -> Floats:
        """With those that are read as full or empty exactly so."""
        return np.where(self.read_full(levels), self.high, np.where(self.read_empty(levels), self.low, levels))

    def are_free(self, levels: Floats) -> Mask:
        """Whether each is surely neither full nor empty."""
        return self.kept_free(levels) == levels

    def kept_free(self, levels: Floats) -> Floats:
        margin = 2 * OPERATION.at_limit
        return np.clip(levels, self.low + margin, self.high - margin)

    def are_near_a_limit(self, levels: Floats) -> Mask:
        """Whether each is so near a limit that its level cannot tell if its links are shut."""
        return np.minimum(levels - self.low, self.high - levels) < OPERATION.near_limit

    def across_limits(self, levels: Floats) -> Floats:
        """At the nearer limit; or for a tank that is there now, just inside."""
        is_upper = self.high - levels < levels - self.low
        limit = np.where(is_upper, self.high, self.low)
        inwards = np.where(is_upper, -1, 1)
        is_there = inwards * (levels - limit) < _EPANET_TOLERANCE
        return limit + is_there * inwards * OPERATION.just_inside
