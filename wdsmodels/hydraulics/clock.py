"""Times of a model's extended-period run."""

import re
from collections import defaultdict

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.network.toolkit import Project


def format_time(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def resolve_time(project: Project, time: str) -> tuple[int, list[str]]:
    """Seconds from the start of the run for `H:MM`, `night` or `peak`, and any warnings."""
    duration = project.call("gettimeparam", EN.EN_DURATION)
    word = str(time).strip().lower()
    if word in ("night", "peak"):
        times, demand = total_demand(project, duration)
        warnings = []
        if duration == 0 and np.ptp(total_demand(project, 86400)[1]) > 0:
            warnings.append(
                f"The model has demand patterns but a duration of 0, so '{word}' is its one state, 0:00."
            )
        # Rounded, so that of equal demands the first is taken in every unit.
        share = np.round(demand / (demand.max() or 1), 10)
        return int(times[share.argmin() if word == "night" else share.argmax()]), warnings
    match = re.fullmatch(r"(\d+)(?::([0-5]\d)(?::([0-5]\d))?)?", word)
    if match is None:
        raise InputError(f"The time '{time}' is not H:MM, night or peak.")
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    seconds += 3600 * hours + 60 * minutes
    if seconds > duration:
        raise InputError(f"The time {time} is after the model's run, which ends at {format_time(duration)}.")
    return seconds, []


def total_demand(project: Project, duration: int) -> tuple[Ints, Floats]:
    """The start of each pattern step, and the consumption then. Inflows (negative demands) do not count."""
    step = project.call("gettimeparam", EN.EN_PATTERNSTEP)
    offset = project.call("gettimeparam", EN.EN_PATTERNSTART)
    times = np.union1d([0], np.arange(-offset % step, duration + 1, step))
    default = int(project.call("getoption", EN.EN_DEMANDPATTERN))
    bases: dict[tuple[int, bool], float] = defaultdict(float)
    for node in project.indices(EN.EN_NODECOUNT):
        for base, pattern in project.demands(node):
            bases[pattern or default, base > 0] += base
    demand = np.zeros(len(times))
    for (pattern, _), base in bases.items():
        factors = _factors(project, pattern)
        demand += np.maximum(base * factors[(times + offset) // step % len(factors)], 0)
    return times, demand


def _factors(project: Project, pattern: int) -> Floats:
    if pattern == 0:
        return np.ones(1)
    periods = range(1, project.call("getpatternlen", pattern) + 1)
    return np.array([project.call("getpatternvalue", pattern, period) for period in periods])
