"""What it costs to meter or to shut each link, and which links may be shut at all."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.circuit import Circuit
from wdsmodels.messages import Message, option
from wdsmodels.network.model import LinkKind, Network
from wdsmodels.problems.options import Options, or_default
from wdsmodels.tables.ids import indices_of, read_ids
from wdsmodels.tables.link_costs import DEVICES, read_link_costs

_LEAST_COST, _MOST_COST = 1e-6, 1e15  # beyond these, a cost is lost in rounding or swamps the others


@dataclass(frozen=True, eq=False)
class LinkRules:
    """Each array is of all links."""

    meter_cost: Floats
    valve_cost: Floats
    may_shut: Mask
    has_meter: Mask
    has_valve: Mask
    is_kept_open: Mask  # by the user

    @classmethod
    def of(cls, circuit: Circuit, options: Options) -> Self:
        """Pipes and throttle valves may be shut, unless a control sets them or the user keeps them open."""
        network = circuit.network
        has_meter, has_valve, is_kept_open = (
            _named(network, options.get(name)) for name in ("flow_meters", "valves", "keep_open")
        )
        if (is_closed := is_kept_open & circuit.never_open).any():
            template = "{--keep-open} names {link}, which is closed. Open it with {--status}, or leave it out."
            raise InputError(Message(template, link=network.link_ids[is_closed.argmax()]))
        is_kept_open |= _named(network, list(options.get("status") or ())) & ~circuit.never_open
        is_plain = np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV))
        may_shut = is_plain & ~(circuit.is_controlled | circuit.never_open | is_kept_open)
        costs = _costs(network, options)
        return cls(
            costs["meter"] * ~has_meter, costs["valve"] * ~has_valve, may_shut, has_meter, has_valve, is_kept_open
        )

    def cost(self, meters: Ints, valves: Ints) -> float:
        return math.fsum([*self.meter_cost[meters].tolist(), *self.valve_cost[valves].tolist()])


def amount(options: Options, name: str, default: float) -> float:
    """An option that is a finite number, and not negative."""
    given: Any = options.get(name)
    if not 0 <= (value := or_default(given, default)) < math.inf:
        raise InputError(Message("{flag} must be 0 or more, and finite, not {value}.", flag=option(name), value=value))
    return float(value)


def _named(network: Network, source: Any) -> Mask:
    is_named = np.zeros(len(network.link_ids), dtype=bool)
    is_named[indices_of(read_ids(or_default(source, []), network.link_ids), network.link_ids, "link")] = True
    return is_named


def _costs(network: Network, options: Options) -> dict[str, Floats]:
    """Of each device, on each link."""
    usual = {"meter": amount(options, "meter_cost", 1), "valve": amount(options, "valve_cost", 0)}
    costs = {device: np.full(len(network.link_ids), cost) for device, cost in usual.items()}
    source: Any = or_default(options.get("link_costs"), {})
    given = source if isinstance(source, Mapping) else read_link_costs(Path(source))
    for link, (name, own) in zip(indices_of(given, network.link_ids, "link"), given.items(), strict=True):
        if not isinstance(own, Mapping) or own.keys() - set(DEVICES):
            raise InputError(f"The costs of link {name} must be like {{'meter': 3, 'valve': 1}}, not {own!r}.")
        for device, cost in own.items():
            if not (isinstance(cost, Real) and 0 <= float(cost) < math.inf):
                raise InputError(f"The cost of a {device} on link {name} must be 0 or more, and finite, not {cost!r}.")
            costs[device][link] = cost
    every = np.concatenate(list(costs.values()))
    if len(odd := every[(every > _MOST_COST) | ((every > 0) & (every < _LEAST_COST))]):
        raise InputError(f"A cost must be 0, or from {_LEAST_COST:g} to {_MOST_COST:g}, not {odd[0]:g}.")
    return costs
