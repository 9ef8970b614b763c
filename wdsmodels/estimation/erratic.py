"""Junctions whose pressure moves far more than the linear model says, as next to a valve that is about to shut."""

import contextlib
from collections.abc import Mapping

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.simulation import Simulation

_DRAWS = 48
_ERRATIC = 2.0  # times the deviation that the linear model and the logger have. Below it, misfits are mostly shared


def erratic_variance(linear: Linearisation, error: ErrorModel, status: Mapping[str, str] | None) -> Floats:
    """For each junction, the variance (m²) of what demand does beyond the linear model; 0 where that is small.

    It is from fixed draws on full hydraulics, and rounded to a power of 2, so that it is the same on any machine.
    """
    state, rng = linear.state, np.random.default_rng(0)
    network, junctions = state.network, len(state.demand)
    extra = np.abs(state.demand) * np.maximum(_shares(rng, error.demand_error, junctions), -1)
    roughness = network.roughness[network.pipes] * np.maximum(
        1 + _shares(rng, error.roughness_error, len(network.pipes)), 0.2
    )
    predicted = linear.respond(outflow=(extra * state.outflows.by_demand).T / LITRE)[0][:junctions].T
    moved = predicted.copy()
    with Simulation(network, state.time, status) as simulation:
        simulation.hold_controls()

        def pressures(extra_demand: Floats) -> Floats:
            simulation.set_extra_demand(extra_demand)
            simulation.solve_again()
            return simulation.everywhere()[:junctions]

        for draw in range(_DRAWS):
            simulation.set_roughness(roughness[draw])
            with contextlib.suppress(InputError):  # a draw that does not converge says nothing of any one site
                moved[draw] = pressures(extra[draw]) - pressures(np.zeros(junctions))
    misfit = ((moved - predicted) ** 2).mean(axis=0)
    erratic = linear.determined[:junctions] & (misfit > _ERRATIC**2 * ((predicted**2).mean(axis=0) + error.noise**2))
    return np.where(erratic, 2.0 ** np.log2(misfit + 1e-300).round(), 0.0)


def _shares(rng: np.random.Generator, error: float, size: int) -> Floats:
    return error * (rng.normal(size=(_DRAWS, size)) + rng.normal(size=(_DRAWS, 1)))
