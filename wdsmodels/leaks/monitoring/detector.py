"""The monitor's alarms, as a state machine that takes one step an hour.

An *alarm* is a change over the threshold. A *judgement* is an alarm that has lasted, with its likeliest cause.

==========  ===========================================================  ===========  ==========
State       In this hour                                                 Announces    Next state
==========  ===========================================================  ===========  ==========
Watching    No judgement                                                              Watching
Watching    An ambiguous judgement                                                    Holding
Watching    A clear one                                                  It           Watching
Holding     No new judgement                                                          Holding
Holding     A day has passed with none: the held one is dropped                       Watching*
Holding     A logger's fault is held, and a later change would hide it   The held     Watching
Holding     An ambiguous one, within the longest hold                                 Holding
Holding     Any other                                                    It           Watching
Relearning  The other sensors clearly show a new leak                    It           Relearning
Relearning  Its time is not up                                                        Relearning
Relearning  Its time is up                                                            Watching*
==========  ===========================================================  ===========  ==========

A state with a star is entered at once, and takes this hour's step too. After an unexplained change is announced,
the next state is Relearning. The night watch runs in every state.
"""

from dataclasses import dataclass

from wdsmodels.leaks.monitoring.causes import Causes, NewCause
from wdsmodels.leaks.monitoring.events import Incident, KnownLeak
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.judging import DatedChange, Judgement, dated, judged
from wdsmodels.leaks.monitoring.ledger import Ledger
from wdsmodels.leaks.monitoring.loggers import LoggerWatch
from wdsmodels.leaks.monitoring.night_watch import NightWatch
from wdsmodels.leaks.monitoring.tuning import ALARMS
from wdsmodels.leaks.monitoring.windows import Windows


@dataclass(frozen=True)
class Watching:
    pass


@dataclass(frozen=True)
class Holding:
    """A judgement waits for more hours to tell its cause from a rival."""

    judgement: Judgement
    since: int

    @property
    def judged_at(self) -> int:
        return self.judgement.dated.change.after.stop


@dataclass(frozen=True)
class Relearning:
    """The network is another one now, and what is normal is not yet known for the sensors that have moved."""

    until: int


AlarmState = Watching | Holding | Relearning


class Detector:
    def __init__(self, history: History, loggers: LoggerWatch, incidents: list[Incident]) -> None:
        self._history, self._loggers, self._incidents = history, loggers, incidents
        self._windows = Windows(history)
        self._ledger = Ledger(history, self._windows)
        self._night_watch = NightWatch(history, self._windows, self._ledger, loggers, incidents)
        self._learn_from = 0
        self.state: AlarmState = Watching()

    def look(self) -> None:
        """At the hour that was added last."""
        now = self._history.count
        self._ledger.refit()
        match self.state:
            case Relearning(until) if now < until:
                self._while_relearning()
            case Holding() as held if now - held.judged_at <= 24:
                self.state = self._while_holding(held)
            case _:
                self._history.is_relearnt[:] = False
                self.state = self._while_watching()
        self._night_watch.look()
        if now % 24 == 0:
            self._end_day()

    def _while_watching(self) -> AlarmState:
        found = self._dated_alarm()
        judgement = judged(found) if found else None
        if judgement is None:
            return Watching()
        return Holding(judgement, self._history.count) if judgement.is_ambiguous else self._announce(judgement)

    def _while_holding(self, held: Holding) -> AlarmState:
        found = self._dated_alarm()
        judgement = judged(found) if found and self._is_due(found, held) else None
        if judgement is None:
            return held
        if held.judgement.cause is NewCause.LOGGER and _overtakes(judgement, held.judgement.dated):
            return self._announce(held.judgement)  # the later change is found again at the next look
        if judgement.is_ambiguous and self._history.count - held.since < ALARMS.longest_hold:
            return Holding(judgement, held.since)
        return self._announce(judgement)

    def _while_relearning(self) -> None:
        found = self._dated_alarm()
        judgement = judged(found) if found else None
        if judgement and judgement.cause is NewCause.LEAK and not judgement.is_ambiguous:
            self._announce(judgement)

    def _dated_alarm(self) -> DatedChange | None:
        alarm = self._windows.alarm()
        return dated(alarm, self._windows) if alarm else None

    def _is_due(self, found: DatedChange, held: Holding) -> bool:
        """A judgement may take full hydraulics, so the same change is judged again only at widening intervals."""
        earlier = held.judgement.dated
        is_same = abs(found.start - earlier.start) <= ALARMS.least_hours or (found.is_gradual and earlier.is_gradual)
        if not is_same or found.onset.is_gradual != earlier.onset.is_gradual:
            return True
        return self._history.count - held.judged_at >= min(held.judged_at - held.since, ALARMS.patience)

    def _end_day(self) -> None:
        """Follow the growing leaks, review the loggers, and learn what is normal again.

        Learning leaves out the last day, which may hold a step that is not yet seen.
        """
        self._ledger.follow_growth()
        self._ledger.notice_growth()
        self._loggers.review(self._history)
        self._history.learn(self._learn_from, self._history.count - 24)

    def _announce(self, judgement: Judgement) -> AlarmState:
        known = len(self._incidents)
        if judgement.cause in (NewCause.LOGGER, NewCause.BOTH):  # a leak beside it is found at the next look
            state = self._announce_fault(judgement)
        else:
            state = self._announce_change(judgement)
        for incident in self._incidents[known:]:
            incident.is_ambiguous, incident.likeness = judgement.is_ambiguous, judgement.dated.change.likeness()
        return state

    def _announce_fault(self, judgement: Judgement) -> AlarmState:
        found, culprit = judgement.dated, judgement.causes.culprit(beside_a_leak=judgement.cause is NewCause.BOTH)
        self._loggers.is_off(self._history, culprit, found.start, "drift" if found.onset.is_gradual else "slip")
        if found.change.sensors.is_tank[culprit.column]:
            self._start_again(found)
        return Watching()

    def _announce_change(self, judgement: Judgement) -> AlarmState:
        history, cause, found = self._history, judgement.cause, judgement.dated
        change = found.change
        incident = Incident("unexplained", found.start, history.count - 1, change.clearest())
        history.last_change = change.everywhere * change.kept
        if isinstance(cause, KnownLeak):
            has_ended = self._ledger.revise(cause, found, incident)
            if not has_ended:  # its growth is no new event
                history.refresh()
                return Watching()
        elif cause is NewCause.LEAK:
            self._ledger.add(found, incident)
        else:
            if cause is NewCause.REPAIR and not found.is_gradual:  # of a leak that ran before the monitor did
                incident.kind, incident.place = "repair", Causes(change).place(sign=-1).place
            self._start_again(found)
        self._incidents.append(incident)
        history.refresh()
        if incident.kind != "unexplained":
            return Watching()
        self._learn_from, history.is_relearnt = change.after.start, change.has_moved()
        return Relearning(change.after.start + ALARMS.relearning)

    def _start_again(self, found: DatedChange) -> None:
        """After a change that cannot be taken out of the readings."""
        self._history.unmodelled.append((found.start, found.change.everywhere * found.change.kept))
        self._ledger.break_at(found.change.after.start)


def _overtakes(judgement: Judgement, earlier: DatedChange) -> bool:
    """Whether the new judgement is of a second change: one that began later, and is no logger's fault."""
    return judgement.cause is not NewCause.LOGGER and judgement.dated.start > earlier.start + ALARMS.least_hours
