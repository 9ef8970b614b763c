"""A problem for other solvers: its Pyomo model as an LP, MPS or NL file, or its plain data."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from wdsmodels.messages import Notice
from wdsmodels.methods.result import SCHEMA
from wdsmodels.reporting.files import write_csv
from wdsmodels.tables.writing import replacing

if TYPE_CHECKING:
    from pandas import DataFrame

MODEL_SUFFIXES, DATA_SUFFIXES = (".lp", ".mps", ".nl"), (".json", ".npz", ".csv")
_SMALL_COST = 1e-3  # below this, solvers' default absolute tolerances (1e-5 in CBC) come near the objective


def write_model(path: Path, model: pyo.ConcreteModel) -> tuple[int, list[str]]:
    """The sign of the objective in the file, and what its reader must know."""
    objective, suffix = next(model.component_data_objects(pyo.Objective)), path.suffix.lower()
    sign = 1
    notes: list[str] = []
    if suffix == ".mps" and objective.sense == pyo.maximize:  # GLPK rejects OBJSENSE, and CBC ignores it
        objective.expr, objective.sense, sign = -objective.expr, pyo.minimize, -1
        notes.append(
            Notice(
                "negated-objective",
                "Solvers do not agree on how MPS maximises, so this file minimises minus the objective.",
            )
        )
    if suffix == ".nl":
        notes.append(
            Notice("nl-file", "SCIP and solvers built for AMPL read .nl. HiGHS, GLPK and most builds of CBC cannot.")
        )
    if max(map(abs, generate_standard_repn(objective.expr).linear_coefs), default=1) < _SMALL_COST:
        notes.append(
            Notice(
                "small-objective",
                "The objective is so small that a solver may stop early and call that optimal. Set its absolute "
                "tolerances to 0 (in CBC, -increment 0), or scale the objective.",
            )
        )
    options: dict[str, Any] = {} if suffix == ".nl" else {"labeler": _Labeler()}
    with replacing(path) as scratch:
        model.write(str(scratch), io_options=options | ({"skip_objective_sense": True} if suffix == ".mps" else {}))
    return sign, notes


def write_data(path: Path, data: Mapping[str, Any]) -> list[str]:
    """The first entry is the main table, which is all that a CSV file holds. Returns what its reader must know."""
    (name, main), suffix = next(iter(data.items())), path.suffix.lower()
    if suffix == ".csv":
        import pandas as pd

        if name == "impact":  # as --impacts reads it
            write_csv(path, _impact_frame(data))
            template = "A CSV file holds only the table of impacts. A .json or .npz file also has the sites' options."
            return [Notice("main-table-only", template, table=name)]
        frame = pd.DataFrame(main.reshape(len(main), -1)).rename(columns=str)
        if main.dtype.kind == "f":
            frame.insert(0, "id", data["ids"])
        write_csv(path, frame)
        return [
            Notice(
                "main-table-only",
                "A CSV file holds only the {table}. A .json or .npz file also has the {others:all}.",
                table=name,
                others=list(data)[1:],
            )
        ]
    with replacing(path) as scratch:
        if suffix == ".npz":
            np.savez(scratch, schema=SCHEMA, **data)
        else:
            plain = {key: _with_nulls(np.asarray(value)).tolist() for key, value in data.items()}
            scratch.write_text(json.dumps({"schema": SCHEMA} | plain, allow_nan=False), "utf-8")
    return []


def _impact_frame(data: Mapping[str, Any]) -> "DataFrame":
    """A row with no sensor for each scenario, which has its weight, and then one for each pair."""
    import pandas as pd

    scenarios, ids = np.array(data["scenarios"], dtype=object), np.array(data["ids"], dtype=object)
    pairs = {
        "scenario": scenarios[data["impact_scenario"]],
        "sensor": ids[data["impact_site"]],
        "impact": data["impact"],
    }
    unseen = {"scenario": scenarios, "sensor": "", "impact": data["unseen"], "weight": data["weight"]}
    return pd.concat((pd.DataFrame(unseen), pd.DataFrame(pairs)))


def _with_nulls(array: np.ndarray) -> np.ndarray:
    """JSON has no infinity."""
    return np.where(np.isinf(array), np.array(None), array) if array.dtype.kind == "f" else array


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
