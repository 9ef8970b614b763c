"""Pressure sensor placement for water networks, with proven optimality gaps.

The names in ``__all__`` are the public API. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from wdsmodels.assimilation.assimilator import Assimilator as Assimilator
    from wdsmodels.calibration.calibrating import calibrate as calibrate
    from wdsmodels.errors import InputError as InputError
    from wdsmodels.errors import SolverError as SolverError
    from wdsmodels.evaluation.scorecard import evaluate as evaluate
    from wdsmodels.hydraulics.matrix import sensitivity as sensitivity
    from wdsmodels.hydraulics.scaling import scaling as scaling
    from wdsmodels.leaks.locating import locate as locate
    from wdsmodels.leaks.monitoring.monitor import Monitor as Monitor
    from wdsmodels.leaks.monitoring.monitor import monitor as monitor
    from wdsmodels.methods.hypervolumes import hypervolume as hypervolume
    from wdsmodels.methods.result import Result as Result
    from wdsmodels.methods.result import read_results as read_results
    from wdsmodels.methods.solving import build_problem as build_problem
    from wdsmodels.methods.solving import compare as compare
    from wdsmodels.methods.solving import formulate as formulate
    from wdsmodels.methods.solving import front as front
    from wdsmodels.methods.solving import solve as solve
    from wdsmodels.methods.verifying import verify as verify
    from wdsmodels.network.loading import load as load
    from wdsmodels.network.model import Network as Network
    from wdsmodels.problems.coverage import Coverage as Coverage
    from wdsmodels.problems.pcenter import PCenter as PCenter
    from wdsmodels.problems.search import Search as Search
    from wdsmodels.problems.sensors import SensorProblem as SensorProblem
    from wdsmodels.reporting.tournament import Tournament as Tournament

# Each is imported on first use, so that `--help` does not wait for NumPy, numba and Pyomo.
_HOMES = {
    "Assimilator": "assimilation.assimilator",
    "Coverage": "problems.coverage",
    "InputError": "errors",
    "Monitor": "leaks.monitoring.monitor",
    "Network": "network.model",
    "PCenter": "problems.pcenter",
    "Result": "methods.result",
    "Search": "problems.search",
    "SensorProblem": "problems.sensors",
    "SolverError": "errors",
    "Tournament": "reporting.tournament",
    "build_problem": "methods.solving",
    "calibrate": "calibration.calibrating",
    "compare": "methods.solving",
    "evaluate": "evaluation.scorecard",
    "formulate": "methods.solving",
    "front": "methods.solving",
    "hypervolume": "methods.hypervolumes",
    "load": "network.loading",
    "locate": "leaks.locating",
    "monitor": "leaks.monitoring.monitor",
    "read_results": "methods.result",
    "scaling": "hydraulics.scaling",
    "sensitivity": "hydraulics.matrix",
    "solve": "methods.solving",
    "verify": "methods.verifying",
}
__all__ = list(_HOMES)


if not TYPE_CHECKING:  # or a type checker would pass any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
