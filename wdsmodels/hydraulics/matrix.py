"""The full sensitivity matrix, with its labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wdsmodels.arrays import Floats, require_memory
from wdsmodels.hydraulics.linearisation import Linearisation, column_ids
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.loading import load
from wdsmodels.network.model import require_hydraulics


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`matrix[i, j]` is the change of pressure at `junctions[i]`, in metres, for a unit of `columns[j]`."""

    matrix: Floats
    junctions: tuple[str, ...]
    columns: tuple[str, ...]
    parameter: str
    warnings: tuple[str, ...]


def sensitivity(
    network: Any, parameter: str = "roughness", *, time: str = "0:00", status: Mapping[str, str] | None = None
) -> Sensitivity:
    """The signed derivatives of every junction's pressure.

    By each pipe's `roughness`, per unit of the file's C, ε or n; or by each junction's `demand`, per L/s.
    """
    network = load(network)
    require_hydraulics(network, "A sensitivity")
    junctions, columns = network.junction_ids, column_ids(network, parameter)
    require_memory(
        8 * len(junctions) * len(columns),
        f"The {len(junctions):,} × {len(columns):,} sensitivity matrix",
        "Skeletonise the model, or take one zone at a time.",
    )
    linearisation = Linearisation(snapshot(network, time, status))
    warnings = (*network.warnings, *linearisation.warnings)
    return Sensitivity(linearisation.rows(parameter), junctions, columns, parameter, warnings)
