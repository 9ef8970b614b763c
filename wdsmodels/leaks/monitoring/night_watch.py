"""Each morning, the districts' night flows are judged: the balance says which district and how much, and the pressures
say where. This watch goes on whatever state the hourly alarms are in."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.hypotheses.leak import log_priors_of_pipes
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.leaks.monitoring.balances import District
from wdsmodels.leaks.monitoring.causes import Culprit
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.events import Incident, KnownLeak, Rise
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.ledger import Ledger
from wdsmodels.leaks.monitoring.loggers import LoggerWatch
from wdsmodels.leaks.monitoring.tuning import ALARMS, LEAKS, NIGHTS
from wdsmodels.leaks.monitoring.windows import Windows


class _OppositeSteps(NamedTuple):
    """What one district seems to gain and its neighbour to lose may be an error of a meter between them."""

    district: District
    meters: Ints
    own: Rise
    opposite: Rise

    @property
    def imbalance(self) -> float:
        """The χ² of their sum, which is chance if it is the meter."""
        return (self.own.flow + self.opposite.flow) ** 2 / (self.own.deviation**2 + self.opposite.deviation**2)

    @property
    def lead(self) -> float:
        """The χ² by which the meter fits better than one real step, with the other by chance."""
        return min(self.own.score**2, self.opposite.score**2) - min(self.imbalance, NIGHTS.leak_price)

    @property
    def may_be_the_meter(self) -> bool:
        """By one night, in which the two cancel."""
        return self.own.is_of_one_night and self.lead > 0 and self.imbalance < NIGHTS.cancelling


class NightWatch:
    def __init__(
        self, history: History, windows: Windows, ledger: Ledger, loggers: LoggerWatch, incidents: list[Incident]
    ) -> None:
        self._history, self._balances, self._windows = history, history.balances, windows
        self._ledger, self._loggers, self._incidents = ledger, loggers, incidents
        self._judged = self._balances.last_night

    def look(self) -> None:
        """At the night, if one has just ended."""
        if self._balances.last_night == self._judged:
            return
        self._judged = self._balances.last_night
        rises = self._rises()
        while clear := [each for each in self._opposite_steps(rises) if each.lead > NIGHTS.meter_price]:
            self._blame_a_meter(min(clear, key=lambda each: each.imbalance))
            rises = self._rises()
        # A meter that may be at fault is given one more night.
        waiting = [each.district for each in self._opposite_steps(rises) if each.may_be_the_meter]
        for district, rise in rises.items():
            if district in waiting:
                continue
            if rise.flow > 0:
                self._judge_rise(district, rise)
            else:
                self._judge_fall(district, rise)
        for leak in self._history.leaks:
            self._ledger.measure(leak)

    def _rises(self) -> dict[District, Rise]:
        """Each district's clearest, of either sign, over the last night or the last few."""
        balances, clearest = self._balances, {}
        spans = [rows for count in NIGHTS.spans if len(rows := balances.nights(count))]
        for district in balances.districts(balances.nights(1)):
            if rises := [rise for rows in spans if (rise := balances.rise(district, rows))]:
                clearest[district] = max(rises, key=lambda rise: abs(rise.score))
        return clearest

    def _opposite_steps(self, rises: dict[District, Rise]) -> list[_OppositeSteps]:
        """Of neighbours, where one of the two steps is clear."""
        found = []
        for one, other in permutations(rises, 2):
            step, between = rises[one], np.flatnonzero(one.inflows * other.inflows < 0)
            if not len(between) or abs(step.score) < NIGHTS.suspicious or not self._is_worth_an_alarm(step):
                continue
            opposite = self._balances.rise(other, step.rows)
            if opposite and NIGHTS.least_opposite < -opposite.flow / step.flow < 1 / NIGHTS.least_opposite:
                found.append(_OppositeSteps(one, between, self._widened(one, step), self._widened(other, opposite)))
        return found

    def _blame_a_meter(self, steps: _OppositeSteps) -> None:
        """Of those between the two districts, the one that has moved most."""
        start = self._balances.onset(steps.district, steps.own)
        change = self._change(start)
        column = int(steps.meters[np.abs(change.everywhere[steps.meters]).argmax()])
        offset = steps.district.inflows[column] * min(steps.own.flow, -steps.opposite.flow, key=abs)
        known = len(self._incidents)
        self._loggers.is_off(self._history, Culprit(column, float(offset), 1.0), start, "slip")
        self._describe(self._incidents[known:], change, steps.own)

    def _widened(self, district: District, rise: Rise) -> Rise:
        return rise._replace(deviation=self._balances.deviation_with_leaks(district, rise.rows, rise))

    def _judge_rise(self, district: District, rise: Rise) -> None:
        """A leak, if the log odds from the balance and those from the pressures add up to enough."""
        peculiar = max(rise.flow - self._share_in_common(district, rise) * rise.usual, 0)
        by_balance = (peculiar / self._widened(district, rise).deviation) ** 2 / 2
        needed, (against, most) = NIGHTS.threshold**2 / 2, NIGHTS.by_pressures
        if by_balance + most < needed or not self._is_worth_an_alarm(rise):
            return
        if any(leak.is_growing for leak in self._leaks_in(district)):
            return
        start = self._balances.onset(district, rise)
        change = self._change(start)
        if by_balance + np.clip(_odds_of_one_place(change, district, rise.flow), against, most) < needed:
            return
        if grown := [leak for leak in self._leaks_in(district) if self._may_have_grown(leak, rise)]:
            self._ledger.grow(grown[-1], rise.flow, start)
            return
        incident = Incident("leak", start, self._history.count - 1, change.clearest())
        self._describe([incident], change, rise)
        self._ledger.add_metered(change, incident, district, rise)
        self._incidents.append(incident)

    def _judge_fall(self, district: District, rise: Rise) -> None:
        """The end of the known leak that is nearest in size, unless the pressures still show that."""
        leaks = [leak for leak in self._leaks_in(district) if leak.start < rise.rows[0]]
        if not leaks or rise.score > -NIGHTS.suspicious:
            return
        leak = min(leaks, key=lambda each: abs(each.scale * each.flow + rise.flow))
        left = leak.scale * leak.flow + rise.flow
        if left > min(-rise.flow, NIGHTS.suspicious * rise.deviation):
            return
        end = max(self._balances.onset(district, rise), leak.start + 1)
        change = self._change(end)
        if change.kept.any():
            still_shown = leak.flow + change.flows_of([leak])[0]
            if still_shown > max(LEAKS.gone * leak.flow, np.sqrt(ALARMS.repair_threshold) * change.deviation_of(leak)):
                return
        if end - leak.start <= LEAKS.audited_hours:
            self._ledger.stop(leak, end, change.misfit_of(leak))
            return
        repair = Incident("repair", end, self._history.count - 1, change.clearest())
        self._describe([repair], change, rise)
        self._ledger.end(leak, change, repair)
        self._incidents.append(repair)

    def _share_in_common(self, district: District, rise: Rise) -> float:
        """By which the other districts rose in those nights, as all do in hot weather. A lone one counts by half."""
        others = [each for each in self._balances.districts(rise.rows) if not (each.parts & district.parts).any()]
        rises = [self._balances.rise(each, rise.rows) for each in others]
        shares = [each.flow / each.usual for each in rises if each and each.usual]
        return float(np.clip(np.median([0, *shares]), 0, NIGHTS.most_in_common))

    def _leaks_in(self, district: District) -> list[KnownLeak]:
        return [leak for leak in self._history.leaks if leak.flow and leak.place.probability @ district.share >= 0.5]

    def _may_have_grown(self, leak: KnownLeak, rise: Rise) -> bool:
        """One that came by degrees may go on so, and while it is young it may go fast."""
        is_another_burst = rise.is_a_step and rise.flow > leak.scale * leak.flow
        return not leak.is_burst and (self._history.count - leak.start < LEAKS.young_hours or not is_another_burst)

    def _is_worth_an_alarm(self, rise: Rise) -> bool:
        return abs(rise.flow) >= ALARMS.least_flow * self._history.twin.usual_demand

    def _change(self, start: int) -> Change:
        return Change(self._history, self._windows.before(start), range(start + 1, self._history.count))

    def _describe(self, incidents: list[Incident], change: Change, rise: Rise) -> None:
        """A balance dates a change only to the day before its first night."""
        for incident in incidents:
            incident.likeness = change.likeness()
            incident.may_start = self._balances.possible_starts(rise)


def _odds_of_one_place(change: Change, district: District, flow: float) -> float:
    """The log Bayes factor for that flow's being drawn on one of the district's pipes, against by all its consumers."""
    if not (change.kept & change.sensors.is_pressure).any():
        return 0.0
    covariance, pipes = change.covariance, np.flatnonzero(district.share)
    of_sensors = np.diag(covariance.parts["sensors"])
    evidence = Evidence(change.residuals, covariance.matrix(without=["sensors"]), of_sensors, adaptive=True)
    is_inside = change.history.twin.districts.members()[district.parts].any(axis=0)

    def by_consumers(jacobian: Jacobian) -> Floats:
        demand = np.maximum(jacobian.state.demand, 0) * is_inside
        return demand / (demand.sum() + TINY) @ jacobian.by_outflow

    signatures = np.vstack((change.combined(by_consumers), change.by_leak[pipes]))
    spread, *on_pipes = evidence.of_each(signatures, [flow], positive=True).log_evidence
    log_priors = log_priors_of_pipes(change.sensors.network)[pipes]
    return float(logsumexp(on_pipes + log_priors) - logsumexp(log_priors) - spread)
