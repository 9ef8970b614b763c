"""The conditions that loggers will work in: the loadings, the errors, and the instruments that are there already."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.erratic import erratic_variance
from wdsmodels.estimation.errors import NAMES, ErrorModel
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.spread import Spread
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.snapshot import supplied_snapshot
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network, NodeKind
from wdsmodels.problems.options import Options, or_default, times
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites
from wdsmodels.tables.ids import indices_of, read_ids

_USUAL_LEAK = 0.05  # of the demand: a clear burst on a network of any size
_MOST_LEAK = 20  # times the demand, which a burst at night can pass, but not by so much
_LEAST_USUAL_LEAK = 0.1  # L/s


@dataclass(frozen=True, eq=False)
class Survey:
    """A *place* is where something can be read, once at each loading: each junction, and then each instrument."""

    linears: tuple[Linearisation, ...]
    error: ErrorModel
    instrumented: Ints  # the tanks and links that are read already, as unknowns of a linearisation
    erratic: Floats | None = None  # junctions × loadings, in m²: what the linear model misses, which counts as noise

    @classmethod
    def of(cls, network: Network, options: Options, usual_time: str, usual_error: ErrorModel) -> Self:
        given: dict[str, Any] = dict(options)
        error = usual_error.but(**{name: given.get(name) for name in NAMES})
        if min(error.noise, error.flow_noise) < 1e-4:
            raise InputError("No instrument is exact: the noise must be at least 0.0001 m, and 0.0001 L/s for a flow.")
        if max(error.demand_error, error.roughness_error) > 1:
            raise InputError("The errors of demand and roughness are fractions of at most 1: 0.2 is 20%.")
        status, is_given = options.get("status"), bool(options.get("time"))
        states = (supplied_snapshot(network, time, status, is_given) for time in times(options, usual_time))
        distinct = {state.seconds: state for state in states}
        return cls(tuple(map(Linearisation, distinct.values())), error, _instrumented(network, options))

    @property
    def states(self) -> list[Snapshot]:
        return [linear.state for linear in self.linears]

    @property
    def network(self) -> Network:
        return self.linears[0].state.network

    @cached_property
    def unknowns(self) -> Ints:
        """What is read at each place."""
        return np.append(np.arange(len(self.network.junction_ids)), self.instrumented)

    @cached_property
    def sensors(self) -> Sensors:
        return Sensors(self.network, self.unknowns)

    @property
    def usual_demand(self) -> float:
        """In L/s."""
        return float(np.mean([np.maximum(state.demand, 0).sum() for state in self.states]) / LITRE)

    @cached_property
    def instruments(self) -> Ints:
        """The places that are read whatever the layout."""
        return len(self.network.junction_ids) + np.arange(len(self.instrumented))

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.error, self.linears, self.unknowns)

    @cached_property
    def own_error(self) -> Floats:
        """The covariance of each place's instrument: places × loadings × loadings."""
        each, is_flow = np.eye(len(self.linears)), self.sensors.is_flow
        logger = self.error.noise**2 * each + self.error.offset**2
        own = np.where(is_flow[:, None, None], self.error.flow_noise**2 * each, logger)
        if self.erratic is not None:
            own[: len(self.erratic)] += self.erratic[:, :, None] * each
        return own

    @cached_property
    def leaky_length(self) -> Floats:
        """The metres of each pipe that can leak: all of one that is open and fed at every loading."""
        network, pipes = self.network, self.network.pipes
        live = [each.state.is_open[pipes] & each.determined[network.ends[pipes]].all(axis=1) for each in self.linears]
        return network.length[pipes] * np.all(live, axis=0)

    @cached_property
    def determined(self) -> Mask:
        """Places × loadings: the junctions' pressures that the hydraulics determine. The others mean nothing."""
        junctions = np.transpose([linear.determined[: len(self.network.junction_ids)] for linear in self.linears])
        return np.pad(junctions, ((0, len(self.instruments)), (0, 0)))

    def with_erratic_sites(self, status: Mapping[str, str] | None) -> Self:
        """With little trust in the junctions where the linear model fails."""
        return replace(
            self, erratic=np.transpose([erratic_variance(each, self.error, status) for each in self.linears])
        )

    def against_baseline(self) -> Self:
        """For readings less those of an earlier day: what lasts has cancelled, which is roughness and offsets."""
        return replace(self, error=replace(self.error, roughness_error=0.0, offset=0.0))

    def leak_flow(self, given: float | None) -> float:
        """In L/s."""
        if given is not None and not 0 < given < math.inf:
            raise InputError(f"The leak flow must be a positive number of L/s, not {given}.")
        if not self.leaky_length.any():
            raise InputError(f"No pipe of {self.network.name} is open and fed, so there is no leak to find.")
        demand = self.usual_demand
        if given is not None and given > _MOST_LEAK * max(demand, 1.0):
            raise InputError(f"A leak of {given:g} L/s is far above the {demand:.3g} L/s of demand. Is it in L/s?")
        return or_default(given, float(f"{max(_USUAL_LEAK * demand, _LEAST_USUAL_LEAK):.2g}"))

    def leak_responses(self, pipes: Ints) -> Floats:
        """To 1 L/s from each of these pipes, half at each end: places × loadings × pipes."""
        network = self.network
        responses = np.empty((len(self.unknowns), len(self.linears), len(pipes)))
        for first in range(0, len(pipes), 128):
            ends = network.ends[network.pipes[pipes[first : first + 128]]]
            outflow = np.zeros((len(network.node_ids), len(ends)))
            np.add.at(outflow, (ends.T, np.arange(len(ends))), 0.5)
            for at, linear in enumerate(self.linears):
                change = np.vstack(linear.respond(outflow=outflow[: len(network.junction_ids)]))
                responses[:, at, first : first + 128] = change[self.unknowns]
        return responses

    def by_leak_at(self, places: Ints) -> Floats:
        """The same of every pipe, read at a few places: pipes × their readings."""
        sensors = self.sensors.only(places)
        by_leak = np.stack([Jacobian(linear, sensors).by_leak for linear in self.linears], axis=2)
        return by_leak.reshape(len(by_leak), -1)

    def record(self) -> dict[str, Any]:
        error = {name: getattr(self.error, name) for name in NAMES}
        return error | {"loading_names": [state.time for state in self.states]}

    def warnings(self) -> list[str]:
        warnings = [warning for linear in self.linears for warning in linear.warnings]
        if self.error.level_error == 0 and self.sensors.is_tank.any():
            template = "Reading a tank's level adds nothing while all levels count as known: give {--level-error}."
            warnings.append(Notice("levels-known", template))
        return warnings

    def sites(self, options: Options) -> Sites:
        """Only the installable ones, unless the user says otherwise."""
        installable = or_default(options.get("installable"), True)
        return network_sites(self.network, options | {"installable": installable}, self.states)


def _instrumented(network: Network, options: Options) -> Ints:
    tanks = indices_of(read_ids(options.get("tank_levels") or [], network.node_ids), network.node_ids, "tank")
    if others := [network.node_ids[node] for node in tanks if network.node_kind[node] != NodeKind.TANK]:
        raise InputError(f"Only a tank has a level to read, and {others[0]} is not one.")
    links = indices_of(read_ids(options.get("flow_meters") or [], network.link_ids), network.link_ids, "link")
    return np.union1d(tanks, len(network.node_ids) + links).astype(np.int64)
