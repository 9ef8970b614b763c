"""Planted leaks, and how near to them the search comes (Sousa et al. 2015, Tables 3 and 4)."""

import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import DEFAULT_ERRORS, ErrorModel
from wdsmodels.estimation.probe import Probe
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.leaks.bayes import fit_linear_leak
from wdsmodels.leaks.loadings import Loading, Loadings
from wdsmodels.leaks.methods import METHODS, LeakSettings
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.problems.pipe_distances import PipeDistances
from wdsmodels.problems.search import Clock
from wdsmodels.synthetic.scenario import Held, Scenario, drawn_factors, drawn_roughness, leak_outflows
from wdsmodels.synthetic.truth import check_simulator, disagreement, simulate

USUAL_ERRORS = DEFAULT_ERRORS["locate"].but(roughness_error=0, level_error=0)
"""Of a trial, and of the search in it. As in the paper, the pipes and the tanks are known."""
_CASES_A_NETWORK = 20  # wrong roughnesses are drawn anew after so many


@dataclass(frozen=True)
class LeakOutcome:
    """One planted leak, and the nearest of the pipes that the method ranked on top."""

    case: int
    pipe: str
    flow: float
    found: str
    pipes_away: int | None  # 0 on the pipe, 1 on a neighbour; None where no path leads
    distance: float | None  # m along the pipes, from middle to middle
    in_search_area: bool | None
    search_length: float | None
    votes: int | None  # annealing runs that named the pipe


def probe_at(network: Network, junctions: Ints, time: str = "0:00", status: Mapping[str, str] | None = None) -> Probe:
    return Probe(Sensors(network, junctions), time, status)


def usual_leak(probe: Probe) -> float:
    """In L/s: a twentieth of the demand, which is a clear burst on a network of any size."""
    return float(f"{max(probe.jacobian().total_demand / 20, 0.1):.2g}")


def draw_pipes(probe: Probe, cases: int, leaks: int, rng: np.random.Generator) -> list[list[int]]:
    """Every metre of pipe that is open and fed is as likely as any other."""
    network, jacobian, pipes = probe.network, probe.jacobian(), probe.network.pipes
    can_leak = jacobian.state.is_open[pipes] & jacobian.determined[network.ends[pipes]].all(axis=1)
    if cases < 1 or np.count_nonzero(can_leak) < leaks:
        raise InputError("A trial needs at least 1 case, and as many open pipes as leaks.")
    length = network.length[pipes] * can_leak
    return [rng.choice(len(pipes), leaks, replace=False, p=length / length.sum()).tolist() for _ in range(cases)]


def usable_simulator(probe: Probe, asked: str) -> tuple[str, list[str]]:
    """And a warning, where that is not the one that was asked for."""
    if check_simulator(asked) == "wntr":
        as_it_is = Scenario(probe.network, Held(probe.time, probe.status), rows=1)
        if cause := disagreement(probe.network, simulate(as_it_is, simulator="wntr"), simulate(as_it_is)):
            template = "{cause} So the truth comes from EPANET, as the fit does."
            return "epanet", [Notice("truth-by-epanet", template, cause=cause)]
    return asked, []


def planted_readings(
    probe: Probe,
    junctions: Ints,
    planted: Sequence[Sequence[int]],
    flow: float,
    errors: ErrorModel,
    simulator: str,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """For each case, what loggers at these junctions show beyond the model's pressures, cut to a millimetre."""
    network, state = probe.network, probe.jacobian().state
    offsets = rng.normal(0, errors.offset, len(junctions)) if errors.offset else 0.0
    for first in range(0, len(planted), _CASES_A_NETWORK):
        cases = planted[first : first + _CASES_A_NETWORK]
        factors = drawn_factors(rng, errors.demand_error, len(cases), len(state.demand))
        demands = state.demand * factors + leak_outflows(network, cases, flow)
        roughness = drawn_roughness(rng, errors.roughness_error, len(network.link_ids))[network.pipes]
        scenario = Scenario(network, Held(probe.time, probe.status), len(cases), _given(demands), roughness)
        pressures = simulate(scenario, junctions, simulator).values
        if np.isnan(pressures).any():
            raise InputError(f"The hydraulics of {network.name} do not converge with such a leak. Check its flow.")
        pressures += offsets + rng.normal(0, errors.noise, pressures.shape)
        yield from np.trunc(pressures * 1e3) / 1e3 - state.pressure[junctions]


def _given(demands: Floats) -> Callable[[Floats, Ints], Floats]:
    return lambda _, rows: demands[rows]


def run_trial(
    probe: Probe,
    planted: Sequence[Sequence[int]],
    flow: float,
    settings: LeakSettings,
    simulator: str,
    clock: Clock,
    announce: Callable[[str], None] = lambda _: None,
) -> list[LeakOutcome]:
    """`flow` is that of each case's leaks together. The method knows it only if the settings say it."""
    ids, distances = probe.network.pipe_ids, PipeDistances(probe.network)
    outcomes: list[LeakOutcome] = []
    loadings, rng = Loadings([Loading(probe)]), np.random.default_rng([settings.seed, 1])
    readings = planted_readings(probe, probe.sensors.elements, planted, flow, settings.errors, simulator, rng)
    for case, (pipes, observed) in enumerate(zip(planted, readings, strict=True), start=1):
        if outcomes and clock.interrupt.is_set():
            break
        announce(f"case {case} of {len(planted)}")
        located = METHODS[settings.method](loadings, observed, settings, replace(clock, started=Clock().started))
        top = (
            list(located.best)
            if settings.method == "bayes" and len(pipes) > 1
            else [ids.index(row.pipe) for row in located.ranking[: len(pipes)]]
        )
        area = located.extra.get("search_area")
        for pipe in pipes:
            metres = distances.of(pipe)
            nearest = min(top, key=metres.__getitem__)
            reachable = np.isfinite(metres[nearest])
            outcome = LeakOutcome(
                case=case,
                pipe=ids[pipe],
                flow=flow / len(pipes),
                found=ids[nearest],
                pipes_away=int(distances.of(pipe, hops=True)[nearest]) if reachable else None,
                distance=float(metres[nearest]) if reachable else None,
                in_search_area=area and ids[pipe] in area["pipes"],
                search_length=area and area["length"],
                votes=located.extra["votes"].get(ids[pipe], 0) if "votes" in located.extra else None,
            )
            outcomes.append(outcome)
    return outcomes


def summarise(outcomes: Sequence[LeakOutcome]) -> dict[str, Any]:
    def share(hits: Sequence[object]) -> float:
        return sum(map(bool, hits)) / len(outcomes)

    metres = [outcome.distance for outcome in outcomes if outcome.distance is not None]
    with_area = outcomes[0].search_length is not None
    return {
        "leaks": len(outcomes),
        "on_the_pipe": share([outcome.pipes_away == 0 for outcome in outcomes]),
        "on_a_neighbour": share([outcome.pipes_away == 1 for outcome in outcomes]),
        "one_further": share([outcome.pipes_away == 2 for outcome in outcomes]),
        "median_distance": statistics.median(metres) if metres else None,
        "mean_distance": statistics.fmean(metres) if metres else None,
        "in_search_area": share([outcome.in_search_area for outcome in outcomes]) if with_area else None,
        "median_search_length": statistics.median(outcome.search_length or 0 for outcome in outcomes)
        if with_area
        else None,
    }


def mean_miss(network: Network, sensors: Ints, time: str, status: Mapping[str, str] | None, cases: int = 100) -> float:
    """Metres from a planted leak to the likeliest pipe. Every layout meets the same leaks and the same demands."""
    errors, distances = USUAL_ERRORS, PipeDistances(network)
    with probe_at(network, sensors, time, status) as probe:
        planted, junctions = draw_pipes(probe, cases, 1, np.random.default_rng(0)), np.arange(len(network.junction_ids))
        readings = planted_readings(
            probe, junctions, planted, usual_leak(probe), errors, "epanet", np.random.default_rng(1)
        )
        loadings = Loadings([Loading(probe)])
        found = [fit_linear_leak(loadings, everywhere[sensors], errors).probability.argmax() for everywhere in readings]
    misses = np.array([distances.of(pipe)[best] for (pipe,), best in zip(planted, found, strict=True)])
    if not np.isfinite(misses).all():
        raise InputError("Some leaks are in a part of the network that has no sensor.")
    return float(misses.mean())
