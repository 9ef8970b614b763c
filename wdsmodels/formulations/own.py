"""A user's own model: the sites and their rules are ours, and the problem's `formulate` adds the rest."""

import logging
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name

from wdsmodels.errors import InputError
from wdsmodels.formulations.layout import sensor_model
from wdsmodels.problems.sensors import SensorProblem

_OURS = ("stays", "sensor_count", "within_budget", "siting_rule", "spaced")  # the constraints of `sensor_model`


def own_model(problem: SensorProblem) -> pyo.ConcreteModel:
    m = sensor_model(problem.name, problem.sites, every_site=True)
    given = dict(m.component_map())
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):  # it would log what is raised anyway
        returned = problem.formulate(m)
    for name, component in given.items():
        if m.component(name) is not component:
            raise InputError(f"The model of {problem.name} replaces m.{name}, which it was given. Take another name.")
    for site in m.candidates:
        if m.placed[site].fixed or m.placed[site].bounds != (0, 1) or not m.placed[site].is_integer():
            raise InputError(
                f"The model of {problem.name} changes m.placed[{site!r}], which its objective cannot know. "
                "Say where sensors may go with `existing`, `exclude` or `constraints`."
            )
    _set_objective(m, problem, returned)
    return m


def _set_objective(m: pyo.ConcreteModel, problem: SensorProblem, returned: Any) -> None:
    """`formulate` returns its expression, or else adds an objective itself."""
    sense = pyo.maximize if problem.sense == "max" else pyo.minimize
    if returned is not None and returned is not m and getattr(returned, "ctype", None) is not pyo.Objective:
        m.add_component(unique_component_name(m, "objective"), pyo.Objective(expr=returned, sense=sense))
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"The model of {problem.name} has {len(objectives)} objectives. Let `formulate` return its one."
        )
    if objectives[0].sense != sense:
        raise InputError(f"The sense of {problem.name} is {problem.sense!r}, and its model's objective has the other.")


def objective_of(m: pyo.ConcreteModel) -> Any:
    return next(m.component_data_objects(pyo.Objective, active=True))


def own_constraints(m: pyo.ConcreteModel) -> Iterator[Any]:
    """Those that `formulate` has added."""
    every = m.component_data_objects(pyo.Constraint, active=True)
    return (each for each in every if each.parent_component().name not in _OURS)


def nonlinear_part(m: pyo.ConcreteModel) -> str | None:
    """The name of the first that there is."""
    if objective_of(m).expr.polynomial_degree() not in (0, 1):
        return "the objective"
    for constraint in m.component_data_objects(pyo.Constraint, active=True):
        if constraint.body.polynomial_degree() not in (0, 1):
            return constraint.name
    return None
