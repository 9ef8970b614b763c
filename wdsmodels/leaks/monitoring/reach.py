"""How small a burst the monitor can find, by the scatter of the first stretch."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.leaks.monitoring.tuning import ALARMS, NIGHTS


def least_flows(run: MonitorRun) -> Floats:
    """In L/s, on each pipe: the burst that would just raise an alarm within a day, by either watch."""
    return np.minimum(run.least_flows, least_flows_at_night(run, NIGHTS.threshold * run.night_deviations))


def least_flows_at_night(run: MonitorRun, by_scatter: Floats) -> Floats:
    assert run.history is not None
    return np.maximum(by_scatter, ALARMS.least_flow * run.history.twin.usual_demand)
