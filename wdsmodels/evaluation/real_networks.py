"""Networks that differ from their model as the model of error says, solved on full hydraulics."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.hydraulics.uncertainty import ErrorModel, drawn_factors
from wdsmodels.messages import counted
from wdsmodels.problems.survey import Survey

NO_LEAK = -1
_ON_AVERAGE = ErrorModel(demand=0)
_LEAST_ROUGHNESS = 0.2  # of the model's, since a normal error can pass zero


@dataclass(frozen=True)
class Cases:
    """Arrays are cases × places × loadings. Every layout meets the same ones."""

    pipes: Ints  # the one that leaks in each case
    true: Floats  # less the model's values
    read: Floats  # the same, with the instruments' own errors
    since_baseline: Floats  # less the readings' mean over earlier days, with no leak; 0 unless that was asked for
    warnings: tuple[str, ...]


def simulate(
    survey: Survey,
    status: Mapping[str, str] | None,
    pipes: Ints,
    leak_flow: float | None,
    rng: np.random.Generator,
    stopped: Callable[[], bool],
) -> Cases:
    """A case for each of the pipes, or for each NO_LEAK, with errors of its own. Pumps keep the model's state.

    Without a `leak_flow`, in L/s, no baseline is simulated.
    """
    network, error = survey.network, survey.error
    true, baseline = np.zeros((2, len(pipes), *survey.determined.shape))
    with ExitStack() as stack:
        copies = [_Copy(stack.enter_context(Simulation(network, each.time, status)), each) for each in survey.states]
        for case, pipe in enumerate(pipes.tolist()):
            if stopped():
                raise InputError("The trials were interrupted.")
            roughness = np.maximum(drawn_factors(rng, error.roughness, len(network.pipes)), _LEAST_ROUGHNESS)
            leak = np.zeros(len(network.node_ids))
            if leak_flow and pipe != NO_LEAK:
                np.add.at(leak, network.ends[network.pipes[pipe]], leak_flow * LITRE / 2)
            for at, copy in enumerate(copies):
                copy.roughen(roughness)
                if leak_flow:
                    baseline[case, :, at] = copy.departures(_ON_AVERAGE, np.zeros_like(leak), rng)[survey.unknowns]
                true[case, :, at] = copy.departures(error, leak, rng)[survey.unknowns]
    noise = rng.normal(size=true.shape) * survey.against_baseline().own_error[:, :1, 0] ** 0.5
    offset = rng.normal(0, error.offset, (*true.shape[:2], 1)) * (survey.unknowns < len(network.node_ids))[:, None]
    solved = np.isfinite(true + baseline).all(axis=(1, 2))
    if solved.mean() < 0.5:
        raise InputError(f"With these errors and leaks, the hydraulics of {network.name} mostly do not converge.")
    lost = f"{counted(int((~solved).sum()), 'trial')} of {len(pipes)} did not converge; left out."
    read, since_baseline = true + noise + offset, (true + noise - baseline) * bool(leak_flow)
    return Cases(pipes[solved], true[solved], read[solved], since_baseline[solved], () if solved.all() else (lost,))


class _Copy:
    """Of the model at one loading, to be made wrong."""

    def __init__(self, simulation: Simulation, state: Snapshot) -> None:
        simulation.hold_controls()
        self._simulation, self._state, self._network = simulation, state, state.network
        self._modelled = np.append(state.head - state.network.elevation, state.flow / LITRE)
        self._levels_moved = False

    def roughen(self, factors: Floats) -> None:
        pipes, call = self._network.pipes, self._simulation.project.call
        for link, value in zip((pipes + 1).tolist(), (self._network.roughness[pipes] * factors).tolist(), strict=True):
            call("setlinkvalue", link, EN.EN_ROUGHNESS, value)

    def departures(self, error: ErrorModel, leak: Floats, rng: np.random.Generator) -> Floats:
        """Of each head (m) and then each flow (L/s), with demands and levels drawn anew. NaN without a solution."""
        simulation, demand = self._simulation, np.abs(self._state.demand)
        simulation.set_extra_demand(demand * (drawn_factors(rng, error.demand, len(demand)) - 1) + leak[: len(demand)])
        if error.tank_level or self._levels_moved:
            simulation.set_tank_levels(simulation.tanks, rng.normal(self._modelled[simulation.tanks], error.tank_level))
            self._levels_moved = True
        try:
            simulation.solve_again()
        except InputError:
            return np.full(len(self._modelled), np.nan)
        return simulation.everywhere() - self._modelled
