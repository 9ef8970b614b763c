"""A Pyomo model as an LP, MPS or NL file."""

import re
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from wdsmodels.reporting.files import replacing

MODEL_SUFFIXES = (".lp", ".mps", ".nl")


def write_model(path: Path, model: pyo.ConcreteModel) -> None:
    with replacing(path) as scratch:
        model.write(str(scratch), io_options={} if scratch.suffix == ".nl" else {"labeler": _Labeler()})


class _Labeler:
    """Names such as `placed(J_12)`. These formats allow few characters, and two IDs must not merge."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        label = component.parent_component().local_name
        if (index := component.index()) is not None:
            parts = index if isinstance(index, tuple) else (index,)
            label += "(" + ",".join(re.sub(r"\W", "_", str(part), flags=re.ASCII) for part in parts) + ")"
        if label in self._taken:
            label += f"_{len(self._taken)}"
        self._taken.add(label)
        return label
