"""A sensitivity matrix as CSV or npz."""

from pathlib import Path

import numpy as np

from wdsmodels.drawing.units import SI, DisplayUnits, Unit
from wdsmodels.hydraulics.matrix import Sensitivity
from wdsmodels.methods.result import SCHEMA
from wdsmodels.reporting.files import write_csv
from wdsmodels.tables.writing import replacing

MATRIX_SUFFIXES = (".csv", ".npz")


def matrix_unit(path: Path, parameter: str, units: DisplayUnits) -> Unit:
    """An npz file is for programs, and so stays SI."""
    units = units if path.suffix.lower() == ".csv" else SI
    by = units.flow if parameter == "demand" else Unit("unit of the file's roughness")
    return Unit(f"{units.pressure.full_name} per {by.name}", units.pressure.size / by.size)


def write_matrix(path: Path, sensitivity: Sensitivity, unit: Unit) -> None:
    if path.suffix.lower() == ".csv":
        frame = unit.of(sensitivity.to_frame()) + 0.0  # −0 + 0 is 0
        if unit.size != 1:  # the heading of an SI file is promised
            frame = frame.rename_axis(index=unit.heading(str(frame.index.name)))
        write_csv(path, frame.reset_index(allow_duplicates=True))
        return
    with replacing(path) as scratch:
        np.savez(
            scratch,
            schema=SCHEMA,
            matrix=sensitivity.matrix,
            junctions=sensitivity.junctions,
            columns=sensitivity.columns,
            parameter=sensitivity.parameter,
            unit=unit.name,
        )
