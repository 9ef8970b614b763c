"""A plan of meters and valves under the user's IDs, with what it does to each district."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.messages import some
from wdsmodels.network.model import LinkKind
from wdsmodels.problems.boundary import BoundaryLinks
from wdsmodels.problems.division import Division
from wdsmodels.problems.plan_effects import effects_of, new_dead_ends
from wdsmodels.problems.service import NOTHING, Service


def described_plan(service: Service, boundary: BoundaryLinks, division: Division, shut: Ints) -> dict[str, Any]:
    """In metres and L/s, and diameters in mm."""
    network, (labels, names) = service.network, division
    before, after = effects_of(service, NOTHING), effects_of(service, shut)
    dead_ends, sides = new_dead_ends(service, shut), labels[network.ends]
    demand = sum_by(labels, np.maximum(network.base_demand, 0) * service.is_served, len(names))
    length = sum_by(sides.ravel(), network.length.repeat(2) / 2, len(names))  # half of a link on each side
    feeds = boundary.feeds(np.isin(boundary.free, shut))

    def lowest(pressures: Floats, label: int) -> float | None:
        least = pressures.min(where=labels[: len(pressures)] == label, initial=np.inf)
        return float(least) if np.isfinite(least) else None

    figures = [
        {
            "district": name,
            "demand": float(demand[label] / LITRE),
            "length": float(length[label]),
            "feeds": int(feeds[label]),
            "lowest_pressure_before": lowest(before.lowest, label),
            "lowest_pressure_after": lowest(after.lowest, label),
            "new_dead_ends": int(np.count_nonzero(labels[dead_ends] == label)),
        }
        for label, name in enumerate(names)
    ]
    meters = np.setdiff1d(boundary.links, shut)
    work = [_job(service, boundary, division, link, "meter") for link in meters.tolist()]
    work += [_job(service, boundary, division, link, "valve") for link in shut.tolist()]
    # These are not the plan's choice, and cost it nothing. But the districts are enclosed only if they are shut.
    held = np.flatnonzero(service.is_held_closed & (sides[:, 0] != sides[:, 1]))
    work += [_job(service, boundary, division, link, "valve") | {"cost": 0.0} for link in held.tolist()]
    return {
        "meters": [network.link_ids[link] for link in meters],
        "valves": [network.link_ids[link] for link in shut],
        "districts": {node: names[label] for node, label in zip(network.node_ids, labels.tolist(), strict=True)},
        "district_figures": figures,
        "work": work,
        "resilience_before": before.resilience,
        "resilience_after": after.resilience,
        "new_dead_ends": [network.node_ids[node] for node in dead_ends],
    }


def misstated(true: Mapping[str, Any], stated: Mapping[str, Any]) -> list[str]:
    """Where a plan's description is not the true one. It may leave out whatever follows from the plan."""
    names = ["district_figures", "work", "resilience_before", "resilience_after", "new_dead_ends"]
    if "district_figures" in stated or "work" in stated:
        names.append("districts")  # whose names those two use
    differences = (_difference(true[name], stated[name], name) for name in names if name in stated)
    return [f"Its {each}." for each in differences if each]


def _difference(true: Any, stated: Any, name: str) -> str | None:
    """The first one, at any depth."""
    if isinstance(true, dict):
        if not isinstance(stated, Mapping) or stated.keys() != true.keys():
            return f"{name} does not have the keys {some(list(true))}"
        return next(filter(None, (_difference(true[key], stated[key], f"{name}.{key}") for key in true)), None)
    if isinstance(true, list):
        if not isinstance(stated, list | tuple) or len(stated) != len(true):
            return f"{name} is not a list of {len(true)}"
        entries = (_difference(each, stated[place], f"{name}[{place}]") for place, each in enumerate(true))
        return next(filter(None, entries), None)
    if isinstance(true, float):
        is_number = isinstance(stated, int | float) and not isinstance(stated, bool) and abs(stated) < 1e300
        slack = 1e-3 * ("pressure" in name)  # m, by which EPANET may differ from one machine to another
        is_right = is_number and math.isclose(true, stated, rel_tol=1e-5, abs_tol=slack)
        return None if is_right else f"{name} is {true:.9g}, and not {stated!r}"
    return None if true == stated else f"{name} is {true!r}, and not {stated!r}"


def _job(service: Service, boundary: BoundaryLinks, division: Division, link: int, device: str) -> dict[str, Any]:
    network, rules = service.network, boundary.rules
    start, end = network.ends[link].tolist()
    exists, cost = (rules.has_meter, rules.meter_cost) if device == "meter" else (rules.has_valve, rules.valve_cost)
    return {
        "link": network.link_ids[link],
        "device": device,
        "existing": bool(exists[link]),
        "cost": float(cost[link]),
        "from_node": network.node_ids[start],
        "to_node": network.node_ids[end],
        "from_district": division.names[division.labels[start]],
        "to_district": division.names[division.labels[end]],
        "diameter": None if network.link_kind[link] == LinkKind.PUMP else round(1e3 * float(network.diameter[link]), 6),
        "must_stay_open": device == "meter" and not rules.may_shut[link],
    }
