"""The known leaks: each is placed, placed again as hours come, followed while it grows, and ended."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.changes import Series, onset_of
from wdsmodels.leaks.monitoring.balances import District
from wdsmodels.leaks.monitoring.causes import Causes
from wdsmodels.leaks.monitoring.change import Change, middle
from wdsmodels.leaks.monitoring.events import Incident, KnownLeak, Place, Rise
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.judging import DatedChange
from wdsmodels.leaks.monitoring.placing import anywhere_in
from wdsmodels.leaks.monitoring.tuning import ALARMS, LEAKS, NIGHTS
from wdsmodels.leaks.monitoring.windows import Windows


class Ledger:
    def __init__(self, history: History, windows: Windows) -> None:
        self._history, self._windows = history, windows
        self._baselines: dict[KnownLeak, range] = {}  # of the leaks that came last, and can still be placed better

    def add(self, found: DatedChange, incident: Incident) -> None:
        change, is_burst = found.change, found.onset.is_sudden and not found.is_gradual
        place = Causes(change).place().place
        leak = KnownLeak(incident, place, place.start_at, [incident.start - 1.0], [0.0], is_burst)
        incident.kind, incident.leak = "leak", leak
        if found.is_gradual:
            leak.grows(incident.detected)
        self._enter(leak, change)
        self.measure(leak)

    def add_metered(self, change: Change, incident: Incident, district: District, rise: Rise) -> None:
        """A leak that a district's balance has raised."""
        place = self._placed(change, district.share)
        leak = KnownLeak(incident, place, place.start_at, [incident.start - 1.0], [0.0], is_burst=rise.is_a_step)
        incident.leak, leak.metered, leak.within = leak, rise, district.share
        self._enter(leak, change)
        self._history.refresh()

    def revise(self, leak: KnownLeak, found: DatedChange, incident: Incident) -> bool:
        """After an alarm that a known leak explains. Tells whether it has ended, and the incident is its repair."""
        change = found.change
        flow, misfit = leak.flow + change.flows_of([leak])[0], change.misfit_of(leak)
        has_grown = flow > leak.flow
        if flow < LEAKS.gone * leak.flow:
            self.end(leak, change, incident, found.is_gradual)
            return True
        if has_grown:
            leak.grows(incident.detected)
        leak.reaches(
            flow, incident.start - 1, middle(change.after) if has_grown and found.is_gradual else incident.start
        )
        if not (has_grown and leak in self._baselines):
            self.break_at(change.after.start, None if found.is_gradual else misfit)
        return False

    def end(self, leak: KnownLeak, change: Change, repair: Incident, is_gradual: bool = False) -> None:
        repair.kind, repair.leak, repair.place = "repair", leak, leak.place
        self.stop(leak, repair.start, None if is_gradual else change.misfit_of(leak))

    def break_at(self, hour: int, misfit: Floats | None = None) -> None:
        """As `History.break_at`. Only a growing leak is placed again across such a change."""
        self._history.break_at(hour, misfit)
        is_crossed = misfit is not None
        self._baselines = {leak: hours for leak, hours in self._baselines.items() if is_crossed and leak.is_growing}

    def measure(self, leak: KnownLeak) -> None:
        """Read a young leak's flow off its district's balance, if that shows it."""
        is_young = self._history.count - leak.start <= NIGHTS.measuring_hours
        if leak.flow and is_young and not leak.is_growing:
            self._take_rise(leak, self._history.count)

    def grow(self, leak: KnownLeak, more: float, since: int) -> None:
        """By so many L/s of its district's balance."""
        now = self._history.count
        leak.reaches(leak.flow + more / leak.scale, since, now - 1)
        leak.grows(now)
        self._history.refresh()

    def refit(self) -> None:
        """The steady leaks for which it is time."""
        for leak, baseline in list(self._baselines.items()):
            is_young = self._history.count - leak.start <= LEAKS.audited_hours
            if leak.is_growing:
                continue
            if is_young and leak.within is None and (latest := self._hours_without(leak, baseline)):
                self._end_draw(leak, baseline, latest)
            elif self._history.count - 1 - leak.incident.detected in LEAKS.refit_hours:
                self._place_again(leak)
                self.measure(leak)

    def notice_growth(self) -> None:
        """The first litres of a growing leak look like a small burst. It takes no new alarm to follow it."""
        history, now = self._history, self._history.count
        if now - history.steady_since < 24:
            return
        for leak in [leak for leak in history.leaks if leak.flow and not leak.is_burst and not leak.is_growing]:
            since = max(leak.start + 1, int(leak.hours[-1]), history.oldest)
            first_day = self._windows.latest(since + 24)
            if since + 48 > now or not first_day or first_day.start < since:
                continue
            change = Change(history, first_day, range(now - 24, now))
            if not change.kept.any():
                continue
            (more,) = change.flows_of([leak])
            if more <= max(LEAKS.grown * change.deviation_of(leak), 2 * LEAKS.flow_misjudged * leak.flow):
                continue
            chances = Causes(change).chances(is_sudden=False)
            if chances[leak] == max(chances.values()):
                leak.reaches(leak.flow + more, middle(first_day), middle(change.after))
                leak.grows(now)
                history.refresh()

    def follow_growth(self) -> None:
        """Fit the flows of all growing leaks to the last day."""
        history, now = self._history, self._history.count
        growing = [leak for leak in history.leaks if leak.is_growing]
        if not growing or now - history.steady_since < 48:
            return
        change = Change(history, self._windows.earliest(now - 24), range(now - 24, now))
        if not change.kept.any():
            return
        # Each one's own error is in the covariance, which leaves the estimate of its flow as it is.
        noon = middle(change.after)
        for leak, more in zip(growing, change.flows_of(growing), strict=True):
            least, most = np.multiply(LEAKS.daily_growth, leak.flow)
            leak.reaches(leak.flow_at(noon) + np.clip(more, least, most), min(leak.hours[-1], noon - 1), noon)
        history.refresh()
        for leak in growing:
            self._place_if_outgrown(leak, change)
            is_old = now - (leak.growing_since or now) > LEAKS.settled_hours
            if is_old and leak.flow < LEAKS.settled_growth * leak.flow_at(now - LEAKS.settled_hours):
                leak.growing_since = None
                self._baselines.pop(leak, None)

    def stop(self, leak: KnownLeak, end: int, misfit: Floats | None) -> None:
        leak.incident.end, leak.growing_since = end, None
        leak.reaches(0.0, end - 1, end)
        self.break_at(end + 1, misfit)
        self._history.refresh()

    def _enter(self, leak: KnownLeak, change: Change) -> None:
        """A new one, from the change that raised it."""
        self._place(leak, change, leak.place)
        if not leak.is_growing:
            self.break_at(change.after.start, change.misfit_of(leak))
        self._baselines[leak] = change.before
        self._history.leaks.append(leak)

    def _hours_without(self, leak: KnownLeak, baseline: range) -> Change | None:
        """A burst's last hours, if they are like those before it."""
        history, now = self._history, self._history.count
        # A leak may stand still with a pump. So under other pumps than at its alarm, it takes a whole day to tell.
        regimes_at_alarm = history.regimes(leak.start, leak.incident.detected + 1)
        is_as_at_alarm = history.regimes(now - ALARMS.least_hours, now) <= regimes_at_alarm
        first = now - (ALARMS.least_hours if is_as_at_alarm else 24)
        if first <= leak.start + 1:
            return None
        latest = Change(history, baseline, range(first, now), leak)
        if not latest.kept.any():
            return None
        (left,) = latest.flows_of([leak])
        has_clearly_fallen = (leak.flow - left) ** 2 >= ALARMS.repair_threshold * latest.deviation_of(leak) ** 2
        return latest if left <= LEAKS.gone**2 * leak.flow and has_clearly_fallen else None

    def _end_draw(self, leak: KnownLeak, baseline: range, latest: Change) -> None:
        """Date its end, and fit it to the hours that it ran. It gets no repair, since it is as likely a draw."""
        history = self._history
        since_start = Change(history, baseline, range(leak.start, history.count), leak)
        course = since_start.course_of(leak)[-len(since_start.rows) :]
        steps = Series(course).steps()
        end = max(int(since_start.rows[(steps.gains * (steps.score < 0)).argmax()]), leak.start + 2)
        running = Change(history, baseline, range(leak.start, end), leak)
        if running.kept.any():
            self._place(leak, running, self._placed(running))
            self._take_rise(leak, end, first=leak.start)
        self.stop(leak, end, latest.misfit_of(leak))

    def _take_rise(self, leak: KnownLeak, until: int, first: int | None = None) -> None:
        rise = self._rise_of(leak, until, first)
        has_a_night = leak.metered and leak.metered.is_nightly  # which a rough balance by day must not replace
        if rise and rise.score > NIGHTS.confirmed and (rise.is_nightly or not has_a_night):
            leak.metered = rise

    def _rise_of(self, leak: KnownLeak, until: int, first: int | None = None) -> Rise | None:
        """Of the district that it is surely in. Unless the `first` row is given, that of its start is left out."""
        balances, rows = self._history.balances, np.arange(leak.start + 1 if first is None else first, until)
        for district in balances.districts(rows):
            if leak.place.probability @ district.share > NIGHTS.surely_inside:
                return balances.rise(district, rows, leak.start, leak)
        return None

    def _placed(self, change: Change, within: Floats | None = None) -> Place:
        if within is not None and not change.kept.any():
            return anywhere_in(self._history.twin, within)
        return Causes(change, within=within).place().place

    def _place_if_outgrown(self, leak: KnownLeak, last_day: Change) -> None:
        """From its own baseline while that is remembered, and otherwise by its growth alone."""
        history = self._history
        if leak in self._baselines and self._baselines[leak].start >= history.oldest:
            if leak.flow > LEAKS.outgrown * leak.placed_by:
                self._place_again(leak)
            return
        grown = leak.flow - leak.flow_at(middle(last_day.before))
        if grown > LEAKS.outgrown * leak.placed_by:
            leak.move_to(Causes(Change(history, last_day.before, last_day.after, leak)).place().place, grown)
            history.refresh()

    def _place(self, leak: KnownLeak, change: Change, place: Place) -> None:
        """From a baseline before it began."""
        flow = leak.metered.flow if leak.metered and leak.within is not None and not leak.is_growing else place.flow
        leak.move_to(place, flow)
        by_scatter = change.deviation_of(leak) / (flow or np.inf) if change.kept.any() else 0.0
        leak.flow_error = np.hypot(by_scatter, self._history.twin.errors.roughness_error)  # a pipe's flow goes with C
        if not leak.is_growing:
            leak.hours, leak.flows = [leak.start - 1.0, float(leak.start)], [0.0, flow]
        elif (held := leak.flow_at(middle(change.after))) > 0:  # its course stays, at the size that its new place gives
            leak.flows = [each * place.flow / held for each in leak.flows]
        else:
            leak.reaches(place.flow, leak.start, middle(change.after))

    def _place_again(self, leak: KnownLeak) -> None:
        """A burst by all its hours, and a growing leak by the last quarter of its days."""
        history, now = self._history, self._history.count
        days = int(np.clip((now - leak.start) // 24 // 4, 1, LEAKS.most_placing_days))
        after = range(now - 24 * days if leak.is_growing else leak.start + 1, now)
        change = Change(history, self._baselines[leak], after, leak)
        if not change.kept.any() or change.flows_of([leak])[0] <= LEAKS.gone * leak.flow:
            return
        self._place(leak, change, self._placed(change, leak.within))
        history.refresh()
        is_long = now - leak.start > LEAKS.refit_hours[-1]  # a few hours cannot tell a step from a ramp
        if is_long and not leak.is_growing and leak.within is None:
            leak.is_burst |= onset_of(change.course_of(leak), ALARMS.least_baseline).is_sudden
