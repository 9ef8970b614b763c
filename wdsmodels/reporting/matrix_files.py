"""A sensitivity matrix as CSV or npz."""

from itertools import chain
from pathlib import Path

import numpy as np

from wdsmodels.hydraulics.matrix import Sensitivity
from wdsmodels.methods.result import SCHEMA
from wdsmodels.reporting.files import replacing, write_csv

MATRIX_SUFFIXES = (".csv", ".npz")


def write_matrix(path: Path, sensitivity: Sensitivity) -> None:
    if path.suffix.lower() == ".csv":
        rows = (
            [name, *(row + 0.0).tolist()] for name, row in zip(sensitivity.junctions, sensitivity.matrix, strict=True)
        )
        write_csv(path, chain([["junction", *sensitivity.columns]], rows))
        return
    with replacing(path) as scratch:
        np.savez(
            scratch,
            schema=SCHEMA,
            matrix=sensitivity.matrix,
            junctions=sensitivity.junctions,
            columns=sensitivity.columns,
            parameter=sensitivity.parameter,
        )
