"""Rows whose date was mistyped, and so lies far from all the others."""

from dataclasses import replace

import numpy as np

from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.messages import Notice


def without_strays(readings: Readings, apart: int) -> Readings:
    """Set aside, and name, the few rows that are over so many seconds from any other, in a series of many."""
    cluster_of = np.append(0, np.diff(readings.wall) > apart).cumsum()
    is_stray = np.bincount(cluster_of)[cluster_of] <= SCREENING.most_strays
    if not is_stray.any() or (~is_stray).sum() < SCREENING.rows_for_a_stray * is_stray.sum():
        return readings
    template = "In {source}, {stamps:# row} dated far from all others ({stamps:3}); set aside. Check the date."
    stamps = [readings.stamp(row) for row in np.flatnonzero(is_stray).tolist()]
    notice = Notice("stray-date", template, source=readings.source, stamps=stamps)
    return replace(readings.of_rows(~is_stray), warnings=(*readings.warnings, notice))
