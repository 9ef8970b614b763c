"""Which incidents the logged work explains.

Incidents are found without the log, and matched to it only when they are reported. So work may be logged late, and a
daily job still gives what one long run would.
"""

from collections.abc import Callable, Sequence

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.hydraulics.clock import HOUR
from wdsmodels.leaks.monitoring.events import Incident
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.leaks.monitoring.tuning import KNOWN_WORK, NIGHTS
from wdsmodels.leaks.monitoring.work_log import LoggedWork


def explained(run: MonitorRun, log: Sequence[LoggedWork]) -> dict[Incident, LoggedWork]:
    """The repair of a leak that is explained is explained too."""
    found: dict[Incident, LoggedWork] = {}
    for number, incident in enumerate(run.incidents, 1):
        for work in log:
            if _explains(work, incident, run) if work.event is None else _is_about(work, number, incident, run):
                found.setdefault(incident, work)
        if incident.leak and incident.leak.incident in found:
            found.setdefault(incident, found[incident.leak.incident])
    return found


def _is_about(work: LoggedWork, number: int, incident: Incident, run: MonitorRun) -> bool:
    """Work that names an event dismisses it, or else it is what ended that leak."""
    if work.is_dismissal:
        return work.event == number
    repaired = incident.leak.incident if incident.leak and incident.kind == "repair" else None
    return repaired is not None and work.event == run.incidents.index(repaired) + 1


def _explains(work: LoggedWork, incident: Incident, run: MonitorRun) -> bool:
    if not _is_at_its_time(work, incident, run):
        return False
    assert run.history is not None
    sensor = run.history.twin.sensors[incident.columns[0]] if incident.kind == "logger" else None
    if sensor and sensor.element == (work.link if sensor.is_on_link else work.node):
        return True
    if incident.likeness is None:  # silence, which only work on that very sensor explains
        return False
    if work.is_dismissal:
        return work.is_anywhere or _looks_like(incident, run, lambda each: _by_either(each, work))
    lasts = _outlasts(incident, work, run)
    if work.is_anywhere or work.is_repair:  # neither says enough to explain a leak that goes on
        is_over = incident.kind != "leak" or (incident.end is not None and not lasts)
        if work.is_anywhere or not is_over:
            return is_over
    if _may_be_a_valve(incident, work, run) and _looks_like(incident, run, lambda each: _by_valve(each, work)):
        return True
    return not lasts and _looks_like(incident, run, lambda each: _by_draw(each, work))


def _may_be_a_valve(incident: Incident, work: LoggedWork, run: MonitorRun) -> bool:
    """A valve within a district moves its water about, and adds nothing to its balance."""
    assert run.history is not None
    if work.link is None:
        return False
    is_shown_by_a_balance = incident.leak and incident.leak.metered and incident.leak.metered.score > NIGHTS.suspicious
    return not is_shown_by_a_balance or bool(run.history.twin.never_open[work.link])


def _is_at_its_time(work: LoggedWork, incident: Incident, run: MonitorRun) -> bool:
    """A valve changes the network when it is moved and when it is moved back, and not in the weeks between."""
    assert work.start is not None and work.until is not None
    hours = incident.may_start or range(incident.start, incident.start + 1)
    first = run.known_at[hours[0] - 2] - KNOWN_WORK.slack * HOUR  # which is before any gap
    last = run.starts[hours[-1]] + KNOWN_WORK.slack * HOUR
    if work.is_dismissal:
        last = max(last, run.known_at[incident.detected])
    if work.until - work.start > KNOWN_WORK.longest_job * HOUR and not work.is_dismissal:
        return first <= work.start <= last or first <= work.until <= last
    return work.start <= last and first <= work.until


def _outlasts(incident: Incident, work: LoggedWork, run: MonitorRun) -> bool:
    """Whether it is a leak that still ran well after the work was over, as no flushing does."""
    if incident.kind != "leak":
        return False
    assert work.until is not None
    ran_until = run.known_at[-1] if incident.end is None else run.starts[incident.end]
    by_the_hour, by_night = KNOWN_WORK.lingering
    return ran_until > work.until + (by_night if incident.may_start else by_the_hour) * HOUR


def _looks_like(incident: Incident, run: MonitorRun, effects_of: Callable[[Jacobian], Floats]) -> bool:
    """Whether one of these effects takes away most of the χ² that the best leak or sensor's fault does."""
    assert run.history is not None and incident.likeness is not None
    likeness = incident.likeness
    signatures = run.history.twin.mean(lambda state: effects_of(state.jacobian), likeness.states)[:, likeness.kept]
    return likeness.gain_by(signatures) > KNOWN_WORK.alike * likeness.best_gain


def _by_either(jacobian: Jacobian, work: LoggedWork) -> Floats:
    return np.vstack((_by_valve(jacobian, work), _by_draw(jacobian, work)))


def _by_valve(jacobian: Jacobian, work: LoggedWork) -> Floats:
    return jacobian.by_link[[] if work.link is None else [work.link]]


def _by_draw(jacobian: Jacobian, work: LoggedWork) -> Floats:
    """Of water that is drawn at its node, or at either end of its link."""
    nodes = [] if work.node is None else [work.node]
    nodes += [] if work.link is None else jacobian.network.ends[work.link].tolist()
    junctions = np.array([node for node in nodes if node < len(jacobian.by_outflow)], dtype=np.int64)
    return jacobian.by_outflow[junctions]
