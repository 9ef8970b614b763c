"""Pumps and pressure valves whose readings show that nobody sets them otherwise than the model does.

Where a zone has another feed, the model's curve or setting tells how the two share its demand. Taking either from the
readings would throw that away, so it is done only where the readings call for it.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.boundaries.kinds import PressureSetting, PumpSpeed
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import BOUNDARIES


def run_as_modelled(sensors: Sensors, seconds: Ints, values: Floats, status: Mapping[str, str] | None) -> Iterator[int]:
    """The columns of the sensors that need show no boundary, by rows × sensors."""
    for column, boundary in sensors.boundaries.items():
        if sensors.is_speed[column] or not isinstance(boundary, PumpSpeed | PressureSetting):
            continue
        with Replay(sensors.network, status=status) as replay:
            if not replay.has_other_feed(*boundary.links):
                continue
            if isinstance(boundary, PumpSpeed):
                is_as_modelled = not _leaves_its_curve(replay, boundary, sensors, seconds, values)
            else:
                is_as_modelled = _follows_its_setting(replay, boundary, seconds, values[:, column])
        if is_as_modelled:
            yield column


def _leaves_its_curve(replay: Replay, pumps: PumpSpeed, sensors: Sensors, seconds: Ints, values: Floats) -> bool:
    """Whether the head that any of them gains is often not its curve's at the metered flow. It takes a meter."""
    plain, network = sensors.showing_nothing(), sensors.network
    meters = {pump: column for pump in pumps.links if (column := sensors.meter_on(pump)) is not None}
    outlet = int(network.ends[pumps.links[0], 1])
    if not meters or (logger := sensors.logger_at(outlet)) is None:
        return False
    misses = []
    for row in range(0, len(seconds), len(seconds) // BOUNDARIES.curve_rows + 1):
        replay.move_to(int(seconds[row]))
        replay.impose(plain, values[row])
        is_solved = replay.solve_roughly()
        for pump, meter in meters.items():
            if is_solved and values[row, meter] > replay.switches.idle_flow(pump):
                (inlet,) = replay.heads_and_flows([int(network.ends[pump, 0])], [])
                gain = values[row, logger] + network.elevation[outlet] - inlet
                misses.append(abs(gain / replay.gain_on_curve(pump, values[row, meter]) - 1))
    misses = [each for each in misses if np.isfinite(each)]
    return bool(misses and np.quantile(misses, BOUNDARIES.often) > BOUNDARIES.off_curve)


def _follows_its_setting(replay: Replay, valve: PressureSetting, seconds: Ints, pressures: Floats) -> bool:
    """Whether its logger falls as demand rises, and is at the model's one setting for a time or always above it.

    Then the valve is shut at night, or wide open at the peak. A controller would raise the pressure with the demand.
    """
    stride = len(seconds) // BOUNDARIES.setting_rows + 1
    seconds, pressures = seconds[::stride], pressures[::stride]
    settings, is_read = replay.settings_of(valve.links[0]), ~np.isnan(pressures)
    if len(settings) != 1 or not is_read.any():
        return False
    away = pressures[is_read] - settings[0]
    is_at_it = np.abs(away) < BOUNDARIES.at_setting
    demand = replay.demands_at(seconds[is_read]).sum(axis=1)
    is_always_shut = away.min() > 0 and np.ptp(away) > BOUNDARIES.most_droop
    if is_at_it.all() or not (is_always_shut or is_at_it.mean() >= 1 - BOUNDARIES.often) or not demand.std():
        return False
    return bool(np.corrcoef(demand, away)[0, 1] < -BOUNDARIES.falls_with_demand)
