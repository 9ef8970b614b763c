"""A real network, as it differs from its model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.network.model import Network

Demands = Callable[[Floats, Ints], Floats]
"""From the model's own demands and the numbers of their rows, to the true ones: rows × junctions, in m³/s."""


@dataclass(frozen=True)
class PlantedLeak:
    """It is shared between the ends of its pipe. Times are in days."""

    pipe: str
    flow: float
    """In L/s, at the pressure of the first row."""
    start: float
    growth: float = 0.0
    """Until it has that flow."""
    end: float = np.inf
    place: float = 0.5
    """Along the pipe: 0 and 1 are its junctions."""
    power: float = 1.0
    """Of time, by which it grows."""
    is_orifice: bool = True
    """Or else it is a fixed demand."""

    def flow_at(self, day: Any) -> Any:
        grown = np.clip((day - self.start + 1e-9) / (self.growth + 1e-12), 0, 1)
        return self.flow * grown**self.power * (day < self.end)

    def shares(self, network: Network) -> dict[int, float]:
        """Of its flow, by junction."""
        ends = network.ends[network.link_ids.index(self.pipe)].tolist()
        if len(junctions := [node for node in ends if node < len(network.junction_ids)]) < 2:
            return dict.fromkeys(junctions, 1.0)
        return dict(zip(ends, (1 - self.place, self.place), strict=True))


@dataclass(frozen=True)
class Running:
    """The rows are so many seconds apart from 0:00, under the model's own controls."""

    step: int
    leaks: Sequence[PlantedLeak] = ()
    closed: Mapping[str, float] = field(default_factory=dict)
    """The day on which each of these links is shut."""
    diameter: Floats | float = 1.0
    """The factor on each pipe's."""


@dataclass(frozen=True)
class Held:
    """Each row is a case of its own, in the model's state at one time, with its links held."""

    time: str = "0:00"
    status: Mapping[str, str] | None = None
    level_shifts: Floats | None = None
    """Rows × tanks, in metres."""


@dataclass(frozen=True, eq=False)
class Scenario:
    network: Network
    course: Running | Held
    rows: int
    demands: Demands = lambda own, rows: own
    """It is called for the rows in order, and may be for a few beyond the last."""
    roughness: Floats | float = 1.0
    """The factor on each pipe's. Cases that are held may have a row each."""


class Truth(NamedTuple):
    """A row is NaN where the hydraulics have no solution."""

    values: Floats
    """Rows × places. A place is a node, for its pressure in metres; or after the nodes a link, for its flow in L/s."""
    is_open: Mask
    """Rows × links."""


def places_of(network: Network, names: Sequence[str]) -> Ints:
    """From node IDs, and from link IDs after "flow:"."""
    every_name = [*network.node_ids, *(f"flow:{link}" for link in network.link_ids)]
    return np.array([every_name.index(name) for name in names], dtype=np.int64)


def drawn_factors(rng: np.random.Generator, error: float, *shape: int, least: float = 0.0) -> Floats:
    """On demands or roughnesses, which run along the last axis: each off by `error`, and all once more in common."""
    return np.maximum(1 + error * (rng.normal(size=shape) + rng.normal(size=(*shape[:-1], 1))), least)


def drawn_roughness(rng: np.random.Generator, error: float, *shape: int) -> Floats:
    """A normal error can pass zero, so no pipe gets under a fifth of its own."""
    return drawn_factors(rng, error, *shape, least=0.2)


def leak_outflows(network: Network, leaking: Sequence[Sequence[int]], flow: float) -> Floats:
    """Cases × junctions, in m³/s. Each case's pipes share so many L/s, and each pipe's is drawn half at each end."""
    outflows = np.zeros((len(leaking), len(network.node_ids)))
    for outflow, pipes in zip(outflows, leaking, strict=True):
        ends = network.ends[network.pipes[list(pipes)]].ravel()
        np.add.at(outflow, ends, flow / 1e3 / max(len(ends), 1))
    return outflows[:, : len(network.junction_ids)]
