"""Which junctions can take a logger and give a reading that means something."""

from collections.abc import Sequence

import numpy as np

from wdsmodels.arrays import Mask
from wdsmodels.hydraulics.state import Snapshot, reached
from wdsmodels.messages import Message
from wdsmodels.network.model import LinkKind, Network, NodeKind

LOWEST_PRESSURE = 5.0  # m: with less, a hydrant may draw air when demand is above the model's
HIGHEST_PRESSURE = 250.0  # m: about 25 bar, the top rating of ordinary mains and loggers

CUT_OFF = "cut off from every source"
TOO_LOW = Message("under {limit:g pressure} of pressure", limit=LOWEST_PRESSURE)
ABSURD = Message("over {limit:g pressure} of pressure", limit=HIGHEST_PRESSURE)
AT_A_CONTROL = "at a pump or a control valve"

# Utilities model their isolation valves as TCVs, by the thousand, and those control nothing.
_CONTROLS = (LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV, LinkKind.PBV, LinkKind.FCV, LinkKind.GPV, LinkKind.PCV)


def controls_pressure(network: Network) -> Mask:
    """The pumps and the control valves, among the links."""
    return np.isin(network.link_kind, _CONTROLS)


def unfit_junctions(network: Network, states: Sequence[Snapshot]) -> dict[int, str]:
    """Why each junction that is unfit in any of the states is so, by its index. The gravest reason is given.

    A reason completes "The junction is ...". With no states, only the ends of pumps and control valves are unfit.
    """
    junctions, sources = len(network.junction_ids), network.node_kind != NodeKind.JUNCTION
    at_a_control = np.isin(np.arange(junctions), network.ends[controls_pressure(network)])
    faults = [
        *((CUT_OFF, ~reached(network.ends[state.is_open], sources)[:junctions]) for state in states),
        *((ABSURD, state.pressure > HIGHEST_PRESSURE) for state in states),
        *((TOO_LOW, state.pressure < LOWEST_PRESSURE) for state in states),
        (AT_A_CONTROL, at_a_control),
    ]
    reasons = {junction: reason for reason, has_it in reversed(faults) for junction in np.flatnonzero(has_it).tolist()}
    return dict(sorted(reasons.items()))
