"""A day's survey of a network whose roughness is known, for testing what a calibration claims."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints
from wdsmodels.hydraulics.clock import HOUR
from wdsmodels.network.model import LinkKind, Network, NodeKind
from wdsmodels.network.pipe_groups import group_pipes
from wdsmodels.synthetic.scenario import Running, Scenario, drawn_factors, places_of
from wdsmodels.synthetic.truth import simulate

_PLAUSIBLE_C = (40.0, 155.0)


@dataclass(frozen=True)
class SurveyErrors:
    """Standard deviations, named as the options of `calibrate` are. Those of roughness are of its logarithm."""

    noise: float = 0.05
    offset: float = 0.1
    flow_noise: float = 1.0
    demand_error: float = 0.05
    roughness_error: float = 0.1
    group_error: float = 0.05


@dataclass(frozen=True, eq=False)
class PlantedSurvey:
    readings: pd.DataFrame
    """In m and L/s."""
    roughness: Floats
    """Of each pipe."""
    offsets: dict[str, float]


def survey(
    network: Network,
    loggers: Ints,
    errors: SurveyErrors,
    rng: np.random.Generator,
    closed: Sequence[str] = (),
    hours: range = range(24),
) -> PlantedSurvey:
    """Of a Hazen-Williams network, from 0:00. Every tank and every pump is read too."""
    own, groups = network.roughness[network.pipes], group_pipes(network)
    by_pipe = errors.roughness_error * rng.standard_normal(len(own))
    by_group = errors.group_error * rng.standard_normal(len(groups.names))[groups.of_pipe]
    in_common = errors.roughness_error * rng.standard_normal()
    low, high = np.minimum(own, _PLAUSIBLE_C[0]), np.maximum(own, _PLAUSIBLE_C[1])
    roughness = np.clip(own * np.exp(by_pipe + by_group + in_common), low, high)
    factors = drawn_factors(rng, errors.demand_error, len(hours), len(network.junction_ids))
    course = Running(hours.step * HOUR, closed=dict.fromkeys(closed, 0.0))
    scenario = Scenario(network, course, len(hours), lambda own, rows: own * factors[rows], roughness / own)

    nodes = [network.node_ids[node] for node in (*loggers, *np.flatnonzero(network.node_kind == NodeKind.TANK))]
    meters = [f"flow:{network.link_ids[pump]}" for pump in np.flatnonzero(network.link_kind == LinkKind.PUMP)]
    values = simulate(scenario, places_of(network, [*nodes, *meters])).values
    offsets = rng.normal(0, errors.offset, len(loggers))
    noise = np.full(values.shape, errors.noise)
    noise[:, len(nodes) :] = errors.flow_noise * (values[:, len(nodes) :] > 0)
    values += noise * rng.standard_normal(values.shape)
    values[:, : len(loggers)] += offsets
    headings = [f"{name} (m)" for name in nodes] + [f"{name} (L/s)" for name in meters]
    readings = pd.DataFrame(values, pd.to_timedelta(list(hours), "h"), headings)
    return PlantedSurvey(readings, roughness, dict(zip(nodes, offsets.tolist(), strict=False)))
