"""Pressure sensor placement for water networks, with proven optimality gaps.

The names in ``__all__`` are the public API. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from wdsmodels.errors import InputError, SolverError
    from wdsmodels.hydraulics.matrix import sensitivity
    from wdsmodels.methods.result import Result
    from wdsmodels.methods.solving import compare, formulate, front, solve
    from wdsmodels.network.loading import load
    from wdsmodels.network.model import Network
    from wdsmodels.problems.coverage import Coverage
    from wdsmodels.problems.pcenter import PCenter
    from wdsmodels.reporting.result_files import read_results

__all__ = [
    "Coverage",
    "InputError",
    "Network",
    "PCenter",
    "Result",
    "SolverError",
    "compare",
    "formulate",
    "front",
    "load",
    "read_results",
    "sensitivity",
    "solve",
]

# Imported on first use, so that `--help` does not wait for NumPy, numba and Pyomo.
_HOMES = {
    "Coverage": "problems.coverage",
    "InputError": "errors",
    "Network": "network.model",
    "PCenter": "problems.pcenter",
    "Result": "methods.result",
    "SolverError": "errors",
    "compare": "methods.solving",
    "formulate": "methods.solving",
    "front": "methods.solving",
    "load": "network.loading",
    "read_results": "reporting.result_files",
    "sensitivity": "hydraulics.matrix",
    "solve": "methods.solving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
