"""What is fitted, with its prior and its plausible range.

A *value* is the logarithm of a factor: on a pipe's roughness, on a zone's demand, or on a throttled link's loss.
A head that is in question has its rise, in metres, as a value.
The values are a sparse `mixing` of independent standard normal *coordinates*: one for each pipe, one for each group,
one in common, one for each zone, one for each such head and one for each throttled link.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, hstack

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration.tuning import PRIORS, Range
from wdsmodels.estimation.alterations import Alteration, Anomalies, Anomaly, Head, LinkState
from wdsmodels.network.model import HeadLossFormula, Network
from wdsmodels.network.pipe_groups import PipeGroups
from wdsmodels.network.reading_units import length_unit_of


def plausible_rise(head: Head) -> Range:
    """In metres."""
    most = PRIORS.most_resetting if head.is_valve else PRIORS.most_rise
    return -most, most


@dataclass(frozen=True, eq=False)
class Unknowns:
    network: Network
    formula: HeadLossFormula
    groups: PipeGroups
    zones: Mapping[str, Ints]  # the junctions whose demand is fitted together
    roughness_error: float
    group_error: float
    zone_error: float
    ranges: Mapping[str, Range]  # of the roughness of some groups
    strict_groups: Collection[str] = ()  # whose range the user gave, so that it holds even against the model's value
    anomalies: Anomalies = ()
    loss_error: float = PRIORS.loss_error
    heads: tuple[Head, ...] = ()  # that are in question

    @property
    def pipes(self) -> int:
        """So many of the first values, and of the first coordinates, are those of single pipes."""
        return len(self.network.pipes)

    @property
    def of_roughness(self) -> int:
        """So many of the first coordinates are those of pipes, of groups and in common."""
        return self.pipes + len(self.groups.names) + 1

    @property
    def throttled(self) -> list[Anomaly]:
        return [each for each in self.anomalies if each.state is LinkState.THROTTLED]

    @property
    def head_places(self) -> range:
        """Among the values."""
        return range(first := self.pipes + len(self.zones), first + len(self.heads))

    @cached_property
    def mixing(self) -> csr_array:
        """Values × coordinates. A pipe in no group is known."""
        fitted = self.groups.of_pipe >= 0
        members = np.flatnonzero(fitted)
        shape = self.pipes, len(self.groups.names)
        of_group = csr_array((np.full(len(members), self.group_error), (members, self.groups.of_pipe[members])), shape)
        own = float(self.roughness_error) * fitted
        others = [self.zone_error] * len(self.zones) + [PRIORS.head_error] * len(self.heads)
        others += [self.loss_error] * len(self.throttled)
        roughness = hstack([diags_array(own), of_group, csr_array(own[:, None])])
        return csr_array(block_diag([roughness, np.diag(others)]) if others else roughness)

    def origin(self) -> Floats:
        return np.zeros(self.mixing.shape[1])

    def smooth(self, coordinates: Floats) -> Floats:
        """With each pipe as rough as its group."""
        return coordinates * (np.arange(len(coordinates)) >= self.pipes)

    def as_in_model(self, coordinates: Floats) -> Floats:
        """With the model's own roughness and demand."""
        return coordinates * (np.arange(len(coordinates)) >= self.of_roughness + len(self.zones))

    def with_anomalies(self, anomalies: Anomalies, coordinates: Floats) -> tuple[Self, Floats]:
        """And the same roughness and demand in its coordinates."""
        other, kept = replace(self, anomalies=anomalies), len(coordinates) - len(self.throttled)
        return other, np.append(coordinates[:kept], np.zeros(len(other.throttled)))

    def with_heads(self, heads: tuple[Head, ...], coordinates: Floats) -> tuple[Self, Floats]:
        """And the same values in its coordinates."""
        end = len(coordinates) - len(self.throttled)
        first = end - len(self.heads)
        known = dict(zip(self.heads, coordinates[first:end], strict=True))
        own = [known.get(head, 0.0) for head in heads]
        return replace(self, heads=heads), np.concatenate((coordinates[:first], own, coordinates[end:]))

    def widened(self, factor: float, coordinates: Floats) -> tuple[Self, Floats]:
        """With so many times the roughness error; and the same values in its coordinates."""
        shrunk = coordinates.copy()
        shrunk[: self.pipes] /= factor
        shrunk[self.of_roughness - 1] /= factor  # the one in common
        return replace(self, roughness_error=factor * self.roughness_error), shrunk

    def bounded(self, values: Floats) -> tuple[Floats, Floats]:
        """The values plus their centres, which level off beyond their range; and the slope of that.

        One that is t margins beyond is brought back to t / √(1 + t²) margins.
        """
        values = values + self._centres
        inside = np.clip(values, *self._range)
        beyond = (values - inside) / PRIORS.margin
        return inside + PRIORS.margin * beyond / np.hypot(1, beyond), np.hypot(1, beyond) ** -3

    def values(self, coordinates: Floats) -> Floats:
        """Within their bounds."""
        return self.bounded(self.mixing @ coordinates)[0]

    def at_limit(self, coordinates: Floats) -> Mask:
        """The pipes whose roughness has levelled off."""
        return self.bounded(self.mixing @ coordinates)[1][: self.pipes] < PRIORS.at_limit

    def alteration(self, coordinates: Floats) -> Alteration:
        values = self.values(coordinates)
        roughness, zones, rises, losses = np.split(values, [self.pipes, self.head_places.start, self.head_places.stop])
        demand = np.ones(len(self.network.junction_ids))
        for junctions, value in zip(self.zones.values(), zones, strict=True):
            demand[junctions] = np.exp(value)
        factors = dict(zip(self.throttled, np.exp(losses).tolist(), strict=True))
        return Alteration(
            self.network.roughness[self.network.pipes] * np.exp(roughness),
            demand,
            tuple(replace(each, loss=each.loss * factors.get(each, 1.0)) for each in self.anomalies),
            dict(zip(self.heads, rises.tolist(), strict=True)),
        )

    @cached_property
    def _centres(self) -> Floats:
        """Of each value's prior: 0, or the middle of the user's range where the model's value is outside it."""
        centres, own = np.zeros(self.mixing.shape[0]), self.network.roughness[self.network.pipes]
        for name in self.strict_groups:
            low, high = self.ranges[name]
            outside = (self.groups.of_pipe == self.groups.names.index(name)) & ((own < low) | (own > high))
            centres[np.flatnonzero(outside)] = np.log(np.sqrt(low * high) / own[outside])
        return centres

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        """Of each value. It always holds its centre."""
        zones = np.tile(np.log(PRIORS.demand), (len(self.zones), 1))
        rises = np.reshape([plausible_rise(head) for head in self.heads], (-1, 2))
        losses = np.tile(np.log(PRIORS.loss), (len(self.throttled), 1))
        lowest, highest = np.vstack((np.log(self._factors_by_material()).T, zones, rises, losses)).T
        return np.minimum(lowest, self._centres), np.maximum(highest, self._centres)

    def _factors_by_material(self) -> Floats:
        """The least and the most, on each pipe's own roughness. They leave room for the margin."""
        own, factors = self.network.roughness[self.network.pipes], np.array(self._factors_of_any_pipe())
        for name, (low, high) in self.ranges.items():
            members = self.groups.of_pipe == self.groups.names.index(name)
            margin = min(PRIORS.margin, np.log(high / low) / 2)
            factors[:, members] = np.outer([low * np.exp(margin), high / np.exp(margin)], 1 / own[members])
        return factors

    def _factors_of_any_pipe(self) -> tuple[Floats, Floats]:
        network = self.network
        own = network.roughness[network.pipes]
        if self.formula is HeadLossFormula.HAZEN_WILLIAMS:  # where less is rougher
            low, high = PRIORS.hazen_williams
            return np.where(own < low, 1 / PRIORS.lumped, low / own), high / own
        if self.formula is HeadLossFormula.DARCY_WEISBACH:
            own = own * length_unit_of(network)  # millifeet to mm
            low, high = PRIORS.darcy_weisbach
            roughest = np.minimum(high, PRIORS.tallest_roughness * 1e3 * network.diameter[network.pipes])
        else:
            low, high = PRIORS.chezy_manning
            roughest = np.full(self.pipes, high)
        return low / own, np.where(own > roughest, PRIORS.lumped, roughest / own)
