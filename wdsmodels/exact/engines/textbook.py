"""Solving a sensor problem by handing its whole model to a solver."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from wdsmodels.arrays import Floats, Ints, memory_allowance, require_memory
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.solvers import solve_model
from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import ONLY_LAYOUT, OPTIMAL_GAP, Search
from wdsmodels.problems.sensors import SensorProblem

_BYTES_A_CONSTRAINT = 1500  # measured: Pyomo's constraint, its variable, and their compiled copies


def has_room(constraints: float) -> bool:
    return constraints * _BYTES_A_CONSTRAINT <= memory_allowance()


def require_room(constraints: float, problem: Problem) -> None:
    require_memory(
        constraints * _BYTES_A_CONSTRAINT,
        f"The textbook model of {problem.name}, with about {constraints:.2g} constraints,",
        "Solve with the default scalable formulation, or take a smaller network or fewer candidates.",
    )


def solve_sensor_model(
    problem: SensorProblem,
    search: Search,
    solver: str,
    build: Callable[[], pyo.ConcreteModel],
    attainable: Floats | None = None,
) -> Ints | None:
    """The solver starts from the search's layout. Gives the solver's own last layout, if it had one.

    A model is scaled to the incumbent and the bound of its time, so it is built again once those have moved far.
    `attainable` has every value that the objective can take, where those are few enough to list.
    """
    if not len(candidates := problem.sites.candidates):
        search.prove(search.objective, by=ONLY_LAYOUT)
        return None
    refused: list[Floats] = []
    last: Ints | None = None

    def offer(placed: Floats) -> None:
        nonlocal last
        last = candidates[placed > 0.5]
        search.offer(last)

    def prove(bound: float) -> None:
        if attainable is not None and np.isfinite(bound):
            merits = problem.sign * attainable
            bound = problem.sign * merits.max(where=merits <= problem.sign * bound, initial=-np.inf)
        search.prove(bound)

    while not search.finished:
        sizes = np.abs([search.objective, search.bound or 0.0])
        with abandonable(search):
            model = build()
        placed = [model.placed[site] for site in model.candidates]
        cut_off = pyo.ConstraintList()
        model.add_component(unique_component_name(model, "refused"), cut_off)
        for layout in refused:
            cut_off.add(sum(1 - y if was > 0.5 else y for y, was in zip(placed, layout, strict=True)) >= 1)
        start = None if search.solution is None else np.isin(candidates, search.best).astype(float)
        values = solve_model(model, search, solver, placed, start, offer, prove).values
        if values is None or (search.gap is not None and search.gap <= OPTIMAL_GAP):
            break
        if problem.why_infeasible(candidates[values > 0.5]):  # by less than the solver's tolerance
            refused.append(values)
        elif np.allclose(np.abs([search.objective, search.bound or 0.0]), sizes, rtol=0.5, atol=0):
            break
    return last
