"""The way in for every use of readings: from users' files to checked values in SI, on the model's clock."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import ModelClock, Moment, format_time, parse_clock, resolve_time, wall_time
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.hydraulics.screening import possible_range, screen
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.timeline import around, by_stamps, origin_of, starting_at, within_window
from wdsmodels.network.model import Network, sensor_name
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource
from wdsmodels.network.reading_units import flow_unit_of, pressure_unit_of
from wdsmodels.network.readings import Readings, read_readings
from wdsmodels.tables.timestamps import DAY, Axis

_SAMPLES = 8  # of the first day's rows, for what the model usually reads


@dataclass(frozen=True, eq=False)
class Observations:
    """Pressures and tank levels are in metres, and flows in L/s."""

    network: Network
    readings: Readings
    seconds: Ints  # of each row, in the model's run
    pressure_unit: str  # what they were read in
    flow_unit: str
    clock: str  # how the stamps were read, in sentences
    warnings: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [sensor_name(self.network, sensor) for sensor in self.readings.sensors.tolist()]

    def states(self, status: Mapping[str, str] | None = None) -> Iterator[tuple[int, Simulation]]:
        """Each row, with one simulation that has run on to its time and has its measured levels and pumps.

        The state is left to the caller to solve, and to compare with the row by `modelled`.
        """
        with Simulation(self.network) as simulation:
            for row, seconds in enumerate(self.seconds.tolist()):
                simulation.advance(seconds)
                simulation.override(parse_overrides(self.network, status or {}))
                self.impose(row, simulation)
                yield row, simulation

    def impose(self, row: int, simulation: Simulation) -> None:
        sensors, values = self.readings.sensors, self.readings.values[row]
        nodes, present = len(self.network.node_ids), ~np.isnan(values)
        tanks, links = present & np.isin(sensors, simulation.tanks), present & (sensors >= nodes)
        simulation.set_tank_levels(sensors[tanks], values[tanks])
        simulation.follow_meters(dict(zip((sensors[links] - nodes).tolist(), values[links] * LITRE, strict=True)))

    def modelled(self, simulation: Simulation) -> Floats:
        """What the sensors would read in a solved simulation."""
        return simulation.everywhere()[self.readings.sensors]


def observe(
    sources: ReadingSource,
    network: Network,
    settings: ReadingSettings | None = None,
    *,
    first: Moment | None = None,
    at: Moment | None = None,
    untimed: int = 0,
) -> Observations:
    """Each row is placed by its stamp. `first` moves the first row to a time of the model, and `at` is the time of a
    short file. Readings without stamps are at either, or else at `untimed` seconds.
    """
    settings = settings or ReadingSettings()
    readings = within_window(read_readings(sources, network, settings), settings)
    with Simulation(network) as simulation:
        clock, warnings, given = ModelClock.of(simulation.project), list[str](), first if at is None else at
        is_untimed = readings.axis is Axis.NONE
        timeline = by_stamps(
            readings, clock, ReadingSettings() if is_untimed and (untimed or isinstance(given, datetime)) else settings
        )
        if given is None:
            timeline = starting_at(untimed, timeline, readings) if is_untimed else timeline
        else:
            if isinstance(given, datetime):
                seconds = (wall_time(given) - origin_of(wall_time(given), clock, settings)) % clock.period
            elif str(given).strip().lower() in ("night", "peak") or (is_untimed and at is not None):
                seconds, warnings = resolve_time(simulation.project, given)
            else:
                seconds = parse_clock(given, ", night or peak")
            timeline = (
                starting_at(seconds, timeline, readings) if at is None else around(seconds, timeline, readings, clock)
            )
        simulation.advance(int(timeline.seconds[0]))
        linear = Linearisation(capture(simulation))
        possible = possible_range(simulation, linear)
        first_day = first_day_values(simulation, timeline.seconds)[:, readings.sensors]
        readings = screen(readings, linear, first_day, settings.pressure_unit is not None, possible)
    if not len(readings.sensors):
        raise InputError("No usable logger is left. " + " ".join(readings.warnings))
    start = f"{format_time(int(timeline.seconds[0]))} in the model's run"
    if is_untimed:
        sentence = f"The readings have no times, and are set at {start}."
    else:
        own = readings.clock if readings.axis is Axis.DATED else readings.axis.value
        sentence = f"Clock: {own}. The first row, {readings.stamp(0)}, is {start}. {timeline.assumption or ''}".strip()
    junctions, nodes = len(network.junction_ids), len(network.node_ids)
    units = [(sensor, each.unit) for sensor, each in zip(readings.sensors, readings.conversions, strict=True)]
    return Observations(
        network,
        readings,
        timeline.seconds,
        " and ".join({unit: 0 for sensor, unit in units if sensor < junctions})
        or pressure_unit_of(network, settings.pressure_unit),
        " and ".join({unit: 0 for sensor, unit in units if sensor >= nodes})
        or flow_unit_of(network, settings.flow_unit),
        sentence,
        (*readings.warnings, *warnings, *timeline.warnings),
    )


def first_day_values(simulation: Simulation, seconds: Ints) -> Floats:
    """Some times of the readings' first day × nodes and links, since the state at one time can be metres from usual."""
    first_day, values = seconds[seconds < seconds[0] + DAY], [simulation.everywhere()]
    with suppress(InputError):  # hydraulics that fail are for the caller to report
        for moment in first_day[:: -(-len(first_day) // _SAMPLES)][1:].tolist():
            simulation.advance(moment)
            simulation.solve()
            values.append(simulation.everywhere())
    return np.array(values)
