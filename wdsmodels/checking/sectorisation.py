"""The bound of sectorisation: every plan that would beat it has failed, or has a ceiling on its heads that is too low.

A word has a letter for each of the certificate's first few `links`: `m` for a meter, and `s` for shut. It stands for
all the plans that begin so. The check walks from the empty word, and each branch must end in one of three ways.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Mask
from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.reading import indices
from wdsmodels.hydraulics.ceilings import BALANCED, MARGIN, Ceiling, Ceilings, DemandState
from wdsmodels.hydraulics.circuit import Circuit
from wdsmodels.network.model import LinkKind
from wdsmodels.problems.sectorisation import LIMIT_SLACK, Sectorisation


def check_sectorisation(problem: Sectorisation, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    if not problem.given:
        _check_any_boundaries(problem, claim)
        return
    service, boundary = problem.service, problem.boundary
    place_of = {problem.network.link_ids[link]: place for place, link in enumerate(boundary.free)}
    if sorted(_texts(certificate.get("links", []))) != sorted(place_of):
        raise NotShown("its links are not those that may be shut between these districts")
    order = np.array([place_of[name] for name in certificate["links"]], dtype=np.int64)
    failed, too_low = set(_texts(certificate["failed"])), dict(certificate["too_low"])
    solvers = [Ceilings(service.circuit, loading) for loading in service.loadings]
    words = [""]
    while words:
        claim.seconds_left()
        word = words.pop()
        letters = np.full(len(order), "?")
        letters[order[: len(word)]] = list(word)
        if not claim.is_beaten_by(_least_cost(problem, letters == "m", letters == "s")):
            continue
        if word in too_low:
            (number,) = indices([too_low[word]], len(solvers))
            is_shut, is_undecided = np.zeros((2, len(problem.network.link_ids)), dtype=bool)
            is_shut[boundary.free], is_undecided[boundary.free] = letters == "s", letters == "?"
            witness = solvers[number].below_need(is_shut, is_undecided) if service.circuit.limits_heads else None
            if not (witness and _is_too_low(witness, service.circuit, service.loadings[number], is_shut, is_undecided)):
                raise NotShown(f"no ceiling on the heads bars the plans that begin '{word}'")
        elif len(word) < len(order):
            words += [word + "m", word + "s"]
        elif word not in failed:
            raise NotShown(f"it says nothing of the cheaper plan '{word}'")
        elif problem.why_infeasible(boundary.plan(letters == "s")) is None:
            raise NotShown(f"the cheaper plan '{word}' does not fail")


def _texts(given: Any) -> list[str]:
    if not (isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)):
        raise ValueError("not a list of texts")
    return list(given)


def _check_any_boundaries(problem: Sectorisation, claim: BoundClaim) -> None:
    """Each meter joins at most one more district to a source, and is a feed of at most two.

    Only districts with demand need either. If the limits let some have none, the others must still hold all of it.
    """
    sources, (lower, upper) = np.count_nonzero(problem.service.is_source), problem.limits
    total, needy = math.fsum(problem.demand), problem.count
    while lower <= 0 and needy > 1 and (needy - 1) * upper * (1 + 1.5 * LIMIT_SLACK) >= total:
        needy -= 1
    costs, meters = sorted(problem.rules.meter_cost[~problem.service.circuit.never_open]), 0
    while sources + meters < needy or sources + 2 * meters < problem.feeds * needy:
        meters += 1
    if claim.is_beaten_by(least := math.fsum(costs[:meters])):
        raise NotShown(f"the feeds that any districts need cost only {least:.9g}")


def _least_cost(problem: Sectorisation, is_metered: Mask, is_shut: Mask) -> float:
    """Of the plans with these free links metered and these shut; ∞ if none of them feeds every district."""
    boundary, rules = problem.boundary, problem.rules
    meter, valve = rules.meter_cost[boundary.free], rules.valve_cost[boundary.free]
    paid = np.where(is_metered, meter, np.where(is_shut, valve, np.minimum(meter, valve)))
    extra = np.where(is_shut, np.inf, meter - paid)  # to have each link open
    return rules.meter_cost[boundary.fixed].sum() + paid.sum() + max(_joining(problem, extra), _feeding(problem, extra))


def _joining(problem: Sectorisation, extra: np.ndarray) -> float:
    """If the links of extra at most c leave the sources and the needy areas in p parts, p − 1 dearer ones are open."""
    boundary = problem.boundary
    terminals, part = [0, *boundary.needy.tolist()], list(range(boundary.area.max() + 1))
    total, level, parts = 0.0, 0.0, len(terminals)
    for cost, (start, end) in sorted(zip(extra.tolist(), boundary.area_ends.tolist(), strict=True)):
        if parts == 1:
            break
        total += (parts - 1) * (cost - level) if cost > level else 0.0
        level, kept, merged = cost, part[start], part[end]
        if kept != merged:
            part = [kept if each == merged else each for each in part]
            parts = len({part[area] for area in terminals})
    return total if parts == 1 else math.inf


def _feeding(problem: Sectorisation, extra: np.ndarray) -> float:
    """Each district pays for its cheapest meters, as if all were feeds. So each link is paid for at most twice."""
    boundary, total = problem.boundary, 0.0
    for district in np.flatnonzero(boundary.has_demand) if problem.feeds > 1 else ():
        own = np.sort(extra[(boundary.district_ends == district).any(axis=1)])
        lacking = max(problem.feeds - boundary.sure_feeds[district], 0)
        total += own[:lacking].sum() if lacking <= len(own) else math.inf
    return total / 2


def _is_too_low(witness: Ceiling, circuit: Circuit, loading: DemandState, is_shut: Mask, is_undecided: Mask) -> bool:
    """Whatever found these heads and flows: no junction gets more than it draws, and one is under its need.

    A pipe that is sure to be open takes from one end what it gives to the other. Any other link only gives.
    """
    network, (head, flow) = circuit.network, witness
    start, end = network.ends.T
    passes = ~is_shut & ~circuit.never_open
    is_sure = (network.link_kind == LinkKind.PIPE) & ~is_undecided & ~circuit.is_controlled
    is_sure &= ~loading.may_shut_off[start] & ~loading.may_shut_off[end]
    received = np.zeros(len(head))
    np.add.at(received, end, passes * np.where(is_sure, flow, np.maximum(flow, 0)))
    np.add.at(received, start, passes * np.where(is_sure, -flow, np.maximum(-flow, 0) * ~circuit.is_one_way))
    junctions = len(loading.demand)
    surplus = np.maximum(received[:junctions] - loading.demand, 0).sum()
    drive = np.minimum(head[start] + circuit.gain, circuit.cap) - head[end]
    error = np.abs(drive - circuit.loss(flow)[0])[passes].sum()
    keeps_sources = (head[junctions:] >= loading.head[junctions:]).all()
    return bool(
        keeps_sources and surplus <= 2 * BALANCED and (head[:junctions] + error + MARGIN / 2 < loading.need).any()
    )
