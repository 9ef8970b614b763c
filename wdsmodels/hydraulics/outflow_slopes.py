"""The derivatives of each junction's outflow at a solved state: emitters, leakage and demand."""

from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, freeze, sum_by
from wdsmodels.network.model import Network
from wdsmodels.network.toolkit import Project


@dataclass(frozen=True, eq=False)
class OutflowSlopes:
    by_head: Floats  # m³/s per m
    by_demand: Floats  # the share of a demand that is delivered: 1 unless it is pressure-driven

    def __post_init__(self) -> None:
        freeze(self)


def outflow_slopes(network: Network, project: Project, pressure: Floats) -> OutflowSlopes:
    """Each law is a power of the pressure, so its slope is that power × flow / pressure."""

    def outflow(quantity: int) -> Floats:
        return project.node_values(quantity)[: len(pressure)] * project.units.flow

    power_times_flow = project.call("getoption", EN.EN_EMITEXPON) * outflow(EN.EN_EMITTERFLOW)
    if not project.call("getoption", EN.EN_EMITBACKFLOW):
        power_times_flow[pressure <= 0] = 0
    power_times_flow += _leakage_power(network, project, pressure) * outflow(EN.EN_LEAKAGEFLOW)
    by_head = np.abs(_ratio(power_times_flow, pressure))

    model, least, required, power = project.call("getdemandmodel")
    if model == EN.EN_DDA:
        return OutflowSlopes(by_head, np.ones(len(pressure)))
    demand = outflow(EN.EN_FULLDEMAND)
    share = np.clip((pressure - least) / (required - least), 0, 1) ** power
    short = (demand > 0) & (pressure > least) & (pressure < required)
    by_head[short] += power * (share * demand)[short] / (pressure[short] - least)
    return OutflowSlopes(by_head, np.where(demand < 0, 1.0, share))


def _leakage_power(network: Network, project: Project, pressure: Floats) -> Floats:
    """Leakage is a·p^0.5 + b·p^1.5, with each pipe's a and b shared among its junction ends."""
    at_junction = network.ends < len(pressure)
    share = network.length / np.maximum(at_junction.sum(axis=1), 1)
    fixed, expanding = (
        sum_by(network.ends.ravel(), np.repeat(share * project.link_values(quantity), 2))[: len(pressure)]
        for quantity in (EN.EN_LEAK_AREA, EN.EN_LEAK_EXPAN)
    )
    expanding = expanding * pressure
    return np.where(pressure > 0, _ratio(0.5 * fixed + 1.5 * expanding, fixed + expanding), 0.0)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom != 0)
