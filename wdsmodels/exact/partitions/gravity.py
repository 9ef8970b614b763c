"""Whether the textbook model of sectorisation states a problem, and the states that it then has."""

from collections.abc import Iterator

import numpy as np

from wdsmodels.arrays import Mask
from wdsmodels.errors import InputError
from wdsmodels.exact.engines.textbook import require_room
from wdsmodels.hydraulics.ceilings import DemandState
from wdsmodels.hydraulics.clock import format_time
from wdsmodels.messages import Message, joined, some
from wdsmodels.network.model import HeadLossFormula, LinkKind, NodeKind
from wdsmodels.problems.sectorisation import Sectorisation


def gravity_loadings(problem: Sectorisation) -> list[DemandState]:
    """Without tanks and controls, each step of a day is a state by itself. Those that are alike count once."""
    service = problem.service
    if not problem.given:
        raise InputError(
            Message("The textbook model of sectorisation draws no districts. Give them with {--zones:FILE}.")
        )
    _refuse(list(_not_modelled(problem)))
    if service.is_over_a_day:
        service = service.at([format_time(seconds) for seconds in service.duties[0].seconds])
    distinct = {
        (each.demand.tobytes(), each.head[len(each.demand) :].tobytes()): each
        for each in (*service.loadings, *problem.service.loadings)
    }
    loadings = list(distinct.values())
    _refuse(list(dict.fromkeys(cause for loading in loadings for cause in _not_modelled_in(problem, loading))))
    require_room(2 * len(loadings) * len(problem.network.link_ids), problem)
    return loadings


def _refuse(causes: list[str]) -> None:
    if causes:
        opening = "The textbook model of sectorisation is of pipes under gravity. It does not model"
        raise InputError(joined([opening, "; ".join(causes) + ".", "The default, scalable method does."]))


def _named(what: str, ids: tuple[str, ...], is_one: Mask) -> Iterator[str]:
    if is_one.any():
        yield f"{what} ({some([ids[each] for each in np.flatnonzero(is_one)], 3)})"


def _not_modelled(problem: Sectorisation) -> Iterator[str]:
    network, circuit = problem.network, problem.service.circuit
    kind, is_open = network.link_kind, ~circuit.never_open
    yield from _named("pumps", network.link_ids, is_open & (kind == LinkKind.PUMP))
    yield from _named("valves", network.link_ids, is_open & (kind > LinkKind.PUMP))
    yield from _named("check valves", network.link_ids, is_open & (kind == LinkKind.CHECK_VALVE_PIPE))
    yield from _named("controls and rules", network.link_ids, is_open & circuit.is_controlled)
    if problem.service.is_over_a_day:
        yield from _named("the levels of tanks over a day", network.node_ids, network.node_kind == NodeKind.TANK)
    others = {
        "the Darcy-Weisbach formula": circuit.formula == HeadLossFormula.DARCY_WEISBACH,
        "emitters": circuit.has_emitters,
        "leakage": circuit.has_leakage,
        "pressure-driven demand": circuit.is_pressure_driven,
    }
    yield from (what for what, is_there in others.items() if is_there)


def _not_modelled_in(problem: Sectorisation, loading: DemandState) -> Iterator[str]:
    nodes = problem.network.node_ids
    is_cut_off = (problem.network.base_demand > 0) & ~problem.service.is_served & ~problem.service.is_source
    yield from _named("tanks that are full or empty", nodes, loading.may_shut_off)
    yield from _named("negative demands", nodes, loading.demand < 0)
    yield from _named("demand that is cut off", nodes, is_cut_off)
    yield from _named("demand at junctions with no need", nodes, (loading.demand > 0) & np.isinf(loading.need))
