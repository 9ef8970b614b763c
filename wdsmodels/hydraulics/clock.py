"""Times of a model's extended-period run."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from epanet_plus import EpanetConstants as EN
from scipy.sparse import coo_array

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.limits import MOST_TIME_STEPS
from wdsmodels.messages import Notice
from wdsmodels.network.toolkit import Project

Moment = str | datetime | timedelta  # pandas' Timestamp and Timedelta are among these
HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
_A_MONDAY = 4 * DAY  # 5 January 1970


@dataclass(frozen=True)
class ModelClock:
    """Where a model's run lies in the day and in the week. A wall time is in seconds from 1970, on the local clock."""

    start: int  # the time of day at 0:00 of the run
    pattern_start: int
    duration: int
    longest_pattern: int
    period: int  # whole days, after which every pattern repeats

    @classmethod
    def of(cls, project: Project) -> "ModelClock":
        start, pattern_start, duration, step = (
            project.call("gettimeparam", each)
            for each in (EN.EN_STARTTIME, EN.EN_PATTERNSTART, EN.EN_DURATION, EN.EN_PATTERNSTEP)
        )
        lengths = set[int]()
        for pattern in project.indices(EN.EN_PATCOUNT):  # there may be thousands, of a few lengths
            length = step * project.call("getpatternlen", pattern)
            if length not in lengths and np.ptp(pattern_factors(project, pattern)) > 0:
                lengths.add(length)
        return cls(start, pattern_start, duration, max(lengths, default=0), math.lcm(DAY, *lengths))

    @property
    def is_weekly(self) -> bool:
        return self.longest_pattern > DAY and round(self.longest_pattern / DAY) % 7 == 0

    def origin(self, wall: int, weekday: int | None = None) -> int:
        """The last wall time up to this one at which the run could start. A week of patterns begins on a Monday."""
        if weekday is None and not self.is_weekly:
            return wall - (wall - self.start) % DAY
        if weekday is None:
            weekday = round((self.pattern_start - self.start) / DAY)
        return wall - (wall - _A_MONDAY - weekday * DAY - self.start) % WEEK


def wall_time(moment: datetime) -> int:
    return round((moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds())


def format_time(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def parse_clock(time: Moment, or_else: str = "") -> int:
    """Seconds, from H, H:MM, H:MM:SS or a duration."""
    if isinstance(time, timedelta) and time >= timedelta(0):
        return round(time.total_seconds())
    match = re.fullmatch(r"(\d{1,5})(?::([0-5]\d)(?::([0-5]\d))?)?", str(time).strip())
    if match is None:
        raise InputError(f"The time '{time}' is not H:MM{or_else}.")
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds


def resolve_time(project: Project, time: Moment) -> tuple[int, list[str]]:
    """Seconds from the start of the run for `H:MM`, `night`, `peak` or a timestamp, and any warnings."""
    if isinstance(time, datetime):
        return wall_time(time) - ModelClock.of(project).origin(wall_time(time)), []
    duration = project.call("gettimeparam", EN.EN_DURATION)
    word = str(time).strip().lower()
    if word in ("night", "peak"):
        times, demand = total_demand(project, duration)
        warnings: list[str] = []
        if duration == 0 and np.ptp(total_demand(project, 86400)[1]) > 0:
            warnings.append(
                Notice(
                    "no-duration",
                    "The model has demand patterns but a duration of 0, so '{time}' is its one state, 0:00.",
                    time=word,
                )
            )
        # Rounded, so that of equal demands the first is taken in every unit.
        share = np.round(demand / (demand.max() or 1), 10)
        return int(times[share.argmin() if word == "night" else share.argmax()]), warnings
    seconds = parse_clock(time, ", night or peak")
    if seconds > duration:
        raise InputError(f"The time {time} is after the model's run, which ends at {format_time(duration)}.")
    return seconds, []


def check_steps(seconds: int, step: int, work: str) -> None:
    if seconds > MOST_TIME_STEPS * step:
        raise InputError(
            f"{work} would take {seconds // step:,} steps of {step:,} s, and the limit is {MOST_TIME_STEPS:,}. "
            "Shorten the duration in the model's [TIMES], or lengthen its steps."
        )


def total_demand(project: Project, duration: int) -> tuple[Ints, Floats]:
    """The start of each pattern step, and the consumption then. Inflows (negative demands) do not count."""
    step = project.call("gettimeparam", EN.EN_PATTERNSTEP)
    offset = project.call("gettimeparam", EN.EN_PATTERNSTART)
    check_steps(duration, step, "Finding the night or the peak")
    times = np.union1d([0], np.arange(-offset % step, duration + 1, step))
    demand = PatternedDemand(project, project.call("getcount", EN.EN_NODECOUNT))
    batches = np.array_split(times, len(times) // 100 + 1)
    return times, np.concatenate([np.maximum(demand.at(batch), 0).sum(axis=1) for batch in batches])


class PatternedDemand:
    """The demands of the first nodes at any time, without solving. `skipped` is a category of some, by index."""

    def __init__(self, project: Project, nodes: int, skipped: Mapping[int, int] | None = None) -> None:
        self._step, self._offset = (
            project.call("gettimeparam", each) for each in (EN.EN_PATTERNSTEP, EN.EN_PATTERNSTART)
        )
        default = int(project.call("getoption", EN.EN_DEMANDPATTERN))
        entries = [
            (node - 1, pattern or default, base)
            for node in range(1, nodes + 1)
            for category, (base, pattern) in enumerate(project.demands(node), start=1)
            if category != (skipped or {}).get(node)
        ]
        node, pattern, base = np.array(entries).reshape(-1, 3).T
        used, column = np.unique(pattern.astype(int), return_inverse=True)
        base *= project.units.flow * project.call("getoption", EN.EN_DEMANDMULT)
        self._bases = coo_array((base, (node.astype(int), column)), shape=(nodes, len(used))).tocsr()
        self._patterns = [pattern_factors(project, each) for each in used.tolist()]

    def at(self, seconds: Ints) -> Floats:
        """Times × nodes, in m³/s."""
        period = (seconds + self._offset) // self._step
        factors = np.array([pattern[period % len(pattern)] for pattern in self._patterns])
        return (self._bases @ factors.reshape(-1, len(seconds))).T


def pattern_factors(project: Project, pattern: int) -> Floats:
    if pattern == 0:
        return np.ones(1)
    periods = range(1, project.call("getpatternlen", pattern) + 1)
    return np.array([project.call("getpatternvalue", pattern, period) for period in periods])
