"""Readings checked against the model before anything is fitted to them."""

from dataclasses import replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.messages import counted, some
from wdsmodels.network.model import LinkKind, Network, sensor_name
from wdsmodels.network.reading_units import USUAL_PRESSURE_UNITS, of_pressure
from wdsmodels.network.readings import Readings

IS_FAR, IMPOSSIBLE = "is far from the model's pressure", "impossible reading"
LOOKS_LIKE, CHECK_TIME = "looks like", "Check the time and the unit."  # in doubts about a whole file
_FAR_OFF = 15.0  # m from the model: more than any leak or model error that could still be fitted
_MODEL_ERROR = 5.0  # m beyond what the model gives at some time of day
_SAME_UNIT = 3.0  # m from the model
_STUCK_ROWS = 5
_FASTEST = 15.0  # m/s: no main carries more
_MOST_PUMPED = 2.0  # times a pump's run-out flow: its curve may be old, or its meter that of several pumps


def possible_range(simulation: Simulation, linear: Linearisation) -> Floats:
    """The least and the most of each node's level (m) and each link's flow (L/s): 2 × nodes and links.

    In particular, no made-up number may start or stop a pump.
    """
    network, project = simulation.network, simulation.project
    levels = np.repeat([[-np.inf], [np.inf]], len(network.node_ids), axis=1)
    levels[0, len(network.junction_ids) :] = -0.5
    highest = project.node_values(EN.EN_MAXLEVEL)[simulation.tanks] * project.units.length
    levels[1, simulation.tanks] = 1.1 * highest + 0.5
    largest = max(np.abs(linear.state.flow).max(), np.abs(network.base_demand).sum()) / LITRE
    flows = np.outer([-1, 1], np.maximum(_FASTEST * np.pi / 4 * network.diameter**2 / LITRE, 5 * largest))
    for pump in np.flatnonzero(network.link_kind == LinkKind.PUMP).tolist():
        flows[:, pump] = -0.05 * largest - 1, min(50 * largest, _MOST_PUMPED * _run_out(simulation, pump))
    return np.hstack((levels, flows))


def _run_out(simulation: Simulation, pump: int) -> float:
    """The flow (L/s) at which a pump gains no head, or a little more."""
    project = simulation.project
    if project.call("getpumptype", pump + 1) == EN.EN_CONST_HP:
        return np.inf
    points = project.curve(project.call("getheadcurveindex", pump + 1))
    flow, head = points[-1]
    more = flow if len(points) == 1 else head * (flow - points[-2, 0]) / (points[-2, 1] - head)
    speed = max(project.call("getlinkvalue", pump + 1, EN.EN_SETTING), 1)
    return float(speed * (flow + max(more, 0)) * project.units.flow / LITRE)


def screen(
    readings: Readings, linear: Linearisation, first_day: Floats, unit_was_given: bool, possible: Floats
) -> Readings:
    """Without the readings and the loggers that cannot be right.

    `first_day` has the model's values, by time and sensor, and `possible` is from `possible_range`.
    The values are changed in place, since a year of them is large.
    """
    network, sensors, source, values = linear.state.network, readings.sensors, readings.source, readings.values
    names = np.array([sensor_name(network, sensor) for sensor in sensors.tolist()])
    expected = np.median(first_day, axis=0)
    # A pump can move a logger by tens of metres, and need not run when the model's does.
    least, most = first_day.min(axis=0) - _MODEL_ERROR, first_day.max(axis=0) + _MODEL_ERROR
    present = np.array([not np.isnan(column).all() for column in values.T])
    at_junction = (sensors < len(network.junction_ids)) & present
    typical = np.array(
        [np.nanmedian(column) if any_ else np.nan for column, any_ in zip(values.T, present, strict=True)]
    )
    # Where the model has a junction cut off, it has no pressure to compare with.
    compared = at_junction & np.append(linear.determined, np.zeros(len(network.link_ids), dtype=bool))[sensors]
    warnings = [*readings.warnings, *_check_unit(readings, network, compared, typical, expected, unit_was_given)]

    impossible = np.zeros(len(sensors), dtype=np.int64)
    for place, (sensor, column) in enumerate(zip(sensors.tolist(), values.T, strict=True)):
        absurd = (column < possible[0, sensor]) | (column > possible[1, sensor])
        if sensor >= len(network.node_ids):
            # Where a live meter is mostly impossible, its other readings are only the smallest of the wrong ones.
            if absurd.sum() > np.isfinite(column).sum() / 2 and np.ptp(column[absurd]):
                absurd = np.isfinite(column)
                warnings.append(f"In {source}, the meter {names[place]} is left out: check its unit and its sign.")
        elif sensor < len(network.junction_ids):  # loggers write 0 when they have nothing
            usual = expected[place] if compared[place] else typical[place]
            absurd = (np.abs(column - usual) > 500) | ((column == readings.conversions[place].shift) & (abs(usual) > 5))
            is_beyond = (column < least[place]) | (column > most[place]) | ~compared[place]
            absurd |= is_beyond & (np.abs(column - typical[place]) > max(2 * _FAR_OFF, usual))
        column[absurd], impossible[place] = np.nan, absurd.sum() + readings.placeholders[sensor]
    if impossible.any():
        culprits = some(names[impossible > 0].tolist())
        warnings.append(f"{source} has {counted(int(impossible.sum()), IMPOSSIBLE)}, at {culprits}; skipped.")

    count = np.array([np.count_nonzero(~np.isnan(column)) for column in values.T])
    implausible, stuck = np.zeros((2, len(sensors)), dtype=bool)
    if (compared := compared & (count > 0)).any():
        mean = np.array([np.nanmean(values[:, each]) for each in np.flatnonzero(compared)])
        off, is_beyond = np.abs(mean - expected[compared]), (mean < least[compared]) | (mean > most[compared])
        implausible[compared] = is_beyond & (off > max(_FAR_OFF, 5 * np.median(off)))
        spread = (np.fmax.reduce(values) - np.fmin.reduce(values))[compared]
        # Behind a regulating valve a pressure does stand still, so a logger is stuck only where the model moves.
        lively = np.abs(linear.respond(outflow=linear.state.demand[:, None] / LITRE)[0][sensors[compared], 0])
        would_move = np.median(spread) * lively > 0.03 * np.median(lively)
        stuck[compared] = (spread == 0) & (count[compared] >= _STUCK_ROWS) & would_move & ~implausible[compared]
        if (miss := np.median(off)) > _FAR_OFF:
            warnings.append(f"{source} is {miss:.3g} m from the model. {CHECK_TIME}")
    if implausible.any():
        places = np.flatnonzero(implausible).tolist()
        hints = "".join(_unit_hint(readings, network, place, typical, expected) for place in places)
        warnings.append(f"In {source}, the logger {some(names[implausible].tolist())} {IS_FAR}; left out.{hints}")
    if stuck.any():
        warnings.append(f"In {source}, the logger {some(names[stuck].tolist())} is stuck at one value; left out.")
    far = readings.of_sensors(implausible) if implausible.any() else None
    return replace(readings, warnings=tuple(warnings), far=far).of_sensors((count > 0) & ~implausible & ~stuck)


def _check_unit(
    readings: Readings, network: Network, compared: Mask, typical: Floats, expected: Floats, unit_was_given: bool
) -> list[str]:
    """A unit that was only assumed is refused where another fits far better."""
    warnings = []
    for unit, is_stated in dict.fromkeys((each.unit, each.is_stated) for each in readings.conversions):
        alike = compared & [(each.unit, each.is_stated) == (unit, is_stated) for each in readings.conversions]
        if not alike.any():
            continue
        misses = _misses_by_unit(readings, network, alike, typical, expected)
        likeliest, miss = min(misses, key=misses.__getitem__), np.median(np.abs(typical - expected)[alike])
        if miss > max(2.0, 0.2 * np.median(np.abs(expected[alike]))) and misses[likeliest] < miss / 4:
            looks = f"{readings.source} {LOOKS_LIKE} {likeliest}: read as {unit}, it is {miss:.3g} m from the model."
            if is_stated and likeliest == f"head-{unit}":
                raise InputError(f"{looks} If it holds heads, say so with --pressure-unit {likeliest}.")
            if not (unit_was_given or is_stated):
                raise InputError(f"{looks} Say which it is with --pressure-unit {likeliest}.")
            warnings.append(looks)
    return warnings


def _unit_hint(readings: Readings, network: Network, place: int, typical: Floats, expected: Floats) -> str:
    """For one logger, so the other unit must fit closely."""
    misses = _misses_by_unit(readings, network, np.arange(len(typical)) == place, typical, expected)
    if misses[unit := min(misses, key=misses.__getitem__)] > _SAME_UNIT:
        return ""
    return f" {sensor_name(network, readings.sensors[place])} would fit in {unit}: if so, give that in --loggers."


def _misses_by_unit(
    readings: Readings, network: Network, among: Mask, typical: Floats, expected: Floats
) -> dict[str, float]:
    """How far these loggers would be from the model, in metres, had they been read in each usual unit."""
    scale, shift = np.array([(each.scale, each.shift) for each in readings.conversions])[among].T
    raw, misses = (typical[among] - shift) / scale, {}
    for unit in USUAL_PRESSURE_UNITS:
        scale, shift = np.array([of_pressure(network, node, unit)[1:3] for node in readings.sensors[among]]).T
        misses[unit] = float(np.median(np.abs(raw * scale + shift - expected[among])))
    return misses
