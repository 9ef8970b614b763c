"""The way in for every use of readings: from users' files to checked values in SI, on the model's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from wdsmodels.arrays import Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.flatlines import without_flatlines, without_open_air
from wdsmodels.estimation.readings import Readings, read_readings
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.screening import Screening
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.strays import without_strays
from wdsmodels.estimation.timeline import Timeline, around, by_stamps, origin_of, starting_at, within_window
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.hydraulics.clock import DAY, Moment, format_time, parse_clock, wall_time
from wdsmodels.messages import Notice, joined
from wdsmodels.network.model import Network
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource
from wdsmodels.network.reading_units import flow_unit_of, pressure_unit_of
from wdsmodels.tables.timestamps import Axis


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
    def sensors(self) -> Sensors:
        return self.readings.sensors


def observe(
    sources: ReadingSource,
    network: Network,
    settings: ReadingSettings | None = None,
    *,
    first: Moment | None = None,
    at: Moment | None = None,
    untimed: int = 0,
    status: Mapping[str, str] | None = None,
) -> Observations:
    """Each row is placed by its stamp. `first` moves the first row to a time of the model, and `at` is the time of a
    short file. Readings without stamps are at either, or else at `untimed` seconds. `status` holds some
    links open or closed while the readings are screened.
    """
    settings = settings or ReadingSettings()
    readings = within_window(read_readings(sources, network, settings), settings)
    readings = without_strays(readings, SCREENING.stray_days * DAY)
    with Replay(network) as replay:
        timeline = _timeline(readings, replay, settings, first, at, untimed)
    screening = Screening(readings, timeline.seconds, status)
    readings = without_open_air(readings, timeline.seconds, among=~screening.is_intermittent)
    readings, lost = screening.screened(readings, unit_was_given=settings.pressure_unit is not None)
    readings = without_flatlines(readings, timeline.seconds, status)
    warnings = list(readings.warnings)
    if impossible := lost + readings.placeholders:
        template = "{source} has {count:# impossible reading}, at {sensors}; skipped."
        count, sensors = impossible.total(), sorted(impossible)
        warnings.append(Notice("impossible-readings", template, source=readings.source, count=count, sensors=sensors))
    if not len(readings.sensors):
        raise InputError(joined(["No usable logger is left.", *warnings]))
    return Observations(
        network,
        readings,
        timeline.seconds,
        _units(readings, readings.sensors.is_pressure) or pressure_unit_of(network, settings.pressure_unit),
        _units(readings, readings.sensors.is_flow) or flow_unit_of(network, settings.flow_unit),
        _about_clock(readings, timeline),
        (*warnings, *timeline.warnings),
    )


def _timeline(
    readings: Readings, replay: Replay, settings: ReadingSettings, first: Moment | None, at: Moment | None, untimed: int
) -> Timeline:
    given, is_untimed = first if at is None else at, readings.axis is Axis.NONE
    has_its_time_elsewhere = is_untimed and (untimed or isinstance(given, datetime))
    stamped = by_stamps(readings, replay.clock, ReadingSettings() if has_its_time_elsewhere else settings)
    if given is None:
        return starting_at(untimed, stamped, readings) if is_untimed else stamped
    warnings: list[str] = []
    if isinstance(given, datetime):
        wall = wall_time(given)
        seconds = (wall - origin_of(wall, replay.clock, settings)) % replay.clock.period
    elif str(given).strip().lower() in ("night", "peak") or (is_untimed and at is not None):
        seconds, warnings = replay.seconds_of(given)
    else:
        seconds = parse_clock(given, ", night or peak")
    moved = starting_at(seconds, stamped, readings) if at is None else around(seconds, stamped, readings, replay.clock)
    return replace(moved, warnings=(*warnings, *moved.warnings))


def _units(readings: Readings, among: Mask) -> str:
    units = [each.unit for each, is_among in zip(readings.conversions, among, strict=True) if is_among]
    return " and ".join(dict.fromkeys(units))


def _about_clock(readings: Readings, timeline: Timeline) -> str:
    start = f"{format_time(int(timeline.seconds[0]))} in the model's run"
    if readings.axis is Axis.NONE:
        return f"The readings have no times, and are set at {start}."
    clock = readings.clock if readings.axis is Axis.DATED else readings.axis.value
    return f"Clock: {clock}. The first row, {readings.stamp(0)}, is {start}. {timeline.assumption or ''}".strip()
