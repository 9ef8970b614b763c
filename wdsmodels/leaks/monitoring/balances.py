"""What each district takes, hour by hour, and how far that has risen above the same hours of earlier days.

This needs no hydraulics, so it holds however wrong the model's pipes are. Demand errs in proportion to itself and a
leak adds a constant, so wherever some hours hold a night, only that counts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.robust import MEDIAN_SIZE, medians
from wdsmodels.leaks.monitoring.events import KnownLeak, Rise
from wdsmodels.leaks.monitoring.tuning import NIGHTS
from wdsmodels.leaks.monitoring.twin import Hour, Twin


@dataclass(frozen=True, eq=False)
class District:
    """One that has a balance; or several, while the meters between them are dead."""

    inflows: Floats
    """Of each sensor: 1 if it points in, and -1 if it points out or is a tank's."""
    parts: Mask
    """The twin's districts that it is made of."""
    share: Floats
    """Of a leak on each pipe, that is drawn in it: a half on a pipe that crosses its edge."""


class _Days(NamedTuple):
    numbers: Ints
    values: Floats
    """Days × hours of the day, with NaN for a gap."""


class Balances:
    """Its rows are the history's."""

    def __init__(self, twin: Twin, hours: list[Hour], leaks: list[KnownLeak]) -> None:
        self._twin, self._leaks = twin, leaks
        self._clock = [hour.clock for hour in hours]
        self._flows = [hour.flows for hour in hours]
        self._demands = [hour.demands for hour in hours]
        self._by_meters: dict[bytes, list[District]] = {}
        #: With every meter alive.
        self.whole = self._enclosed_by(twin.sensors.is_flow)
        usual = self._usual_day()
        #: The hours of the day that count as the night, in order; and the deepest of those.
        self.night, self._dead_of_night = _quietest(usual, NIGHTS.hours), _quietest(usual, NIGHTS.shown_hours)

    def add(self, hour: Hour, is_trusted: Mask) -> None:
        self._clock.append(hour.clock)
        self._flows.append(np.where(is_trusted, hour.flows - self._twin.offset, np.nan))
        self._demands.append(hour.demands)

    def forget(self, column: int, since: int) -> None:
        for flows in self._flows[since:]:
            flows[column] = np.nan

    def hours_unseen(self, first: int, last: int) -> int:
        """Between two rows: those that had no readings."""
        return self._clock[last] - self._clock[first] - (last - first)

    # Nights and districts

    @property
    def last_night(self) -> int:
        """The number of the last that is over."""
        return int(self._day_of(np.array(self._clock[-1] + 1))) - 1

    def nights(self, count: int) -> Ints:
        """The rows of the last so many that are over."""
        rows = np.arange(max(len(self._clock) - 24 * (count + 1), 0), len(self._clock))
        clock = self._at(self._clock, rows)
        age = self.last_night - self._day_of(clock)
        return rows[np.isin(clock % 24, self.night) & (age >= 0) & (age < count)]

    def districts(self, rows: Ints) -> list[District]:
        """Those of the meters that were read in most of these hours, and for some days before."""
        if not self.whole or not len(rows):
            return []
        is_read = np.isfinite(self._at(self._flows, rows)).mean(axis=0) > 0.5
        hours_before = np.isfinite(self._flows[max(rows[0] - 24 * NIGHTS.remembered, 0) : rows[0] + 1]).sum(axis=0)
        return self._enclosed_by(is_read & (hours_before >= 24 * NIGHTS.fewest_days))

    def night_flows(self, district: District) -> dict[int, float]:
        """In L/s, by the clock's hour at the end of each night: the median balance in its quietest hours."""
        rows = np.flatnonzero(np.isin(np.array(self._clock) % 24, self._dead_of_night))
        days = self._by_day(rows, self._balance(district, rows), np.sort(self._dead_of_night))
        ends = 24 * (days.numbers + 1) + self.night[-1]
        return dict(zip(ends.tolist(), medians(days.values).tolist(), strict=True))

    # How far a balance has risen

    def rise(
        self, district: District, rows: Ints, since: int | None = None, own: KnownLeak | None = None
    ) -> Rise | None:
        """In these hours, above the days before the row `since`, with the known leaks but `own` taken out.

        A day's level x is the median over its hours of the balance less the usual one at that hour. The rise is the
        mean x of the m later days less that of the last n earlier ones. Days scatter by σ, of which the share λ does
        not average away within m days. So its variance is σ² (λ + (1 − λ) / m + 1 / n), plus a drift across any gap.
        None where there are too few days.
        """
        since = int(rows[0]) if since is None else since
        at_night = np.isin(self._at(self._clock, rows) % 24, self.night)
        is_nightly = at_night.sum() > NIGHTS.hours / 2
        rows = rows[at_night] if is_nightly else rows
        hours = np.unique(self._at(self._clock, rows) % 24)
        earlier = np.arange(max(since - 24 * NIGHTS.remembered, 0), since)
        earlier = earlier[np.isin(self._at(self._clock, earlier) % 24, hours)]
        before, after = (self._by_day(each, self._excess(district, each, own), hours) for each in (earlier, rows))
        if len(before.numbers) < NIGHTS.fewest_days or not len(after.numbers):
            return None

        is_recent = before.numbers > before.numbers[-1] - NIGHTS.baseline
        is_recent[-NIGHTS.fewest_days :] = True
        usual = medians(before.values[is_recent].T)
        levels, later_levels = medians(before.values - usual), medians(after.values - usual)
        rises = later_levels - _trimmed_mean(levels[is_recent])
        if not np.isfinite(rises).all():
            return None

        balances = self._balance(district, earlier)
        flow = abs(np.median(balances[np.isfinite(balances)][-NIGHTS.baseline * len(hours) :]))
        expected = np.hypot(NIGHTS.share_error * flow, NIGHTS.root_error * np.sqrt(flow))
        scatter = _scatter(before.numbers, levels, expected * (1 if is_nightly else NIGHTS.by_day))
        averaging = NIGHTS.lasting + (1 - NIGHTS.lasting) / len(rises) + 1 / is_recent.sum()
        days_unseen = after.numbers[0] - before.numbers[is_recent].mean() - (is_recent.sum() + 1) / 2
        weeks_unseen = np.clip(days_unseen / 7, 0, NIGHTS.longest_drift)
        variance = scatter**2 * averaging + (NIGHTS.drift * flow) ** 2 * weeks_unseen
        deviation = float(np.sqrt(variance) + TINY)
        return Rise(float(rises.mean()), deviation, float(flow), rows, bool(is_nightly))

    def night_deviations(self) -> Floats:
        """In L/s, by pipe: that of the last night's rise in its district. It is infinite with no balance."""
        deviations, rows = np.full(len(self._twin.network.pipes), np.inf), self.nights(1)
        for district in self.districts(rows):
            if rise := self.rise(district, rows):
                deviations[district.share == 1] = rise.deviation
        return deviations

    def deviation_with_leaks(self, district: District, rows: Ints, rise: Rise) -> float:
        """In L/s: that of a rise in these hours, with the error of what the known leaks did since its baseline."""
        earlier = np.arange(max(rows[0] - 24 * NIGHTS.baseline, 0), rows[0])
        earlier = earlier[np.isin(self._at(self._clock, earlier) % 24, self._at(self._clock, rows) % 24)]
        changes = [
            _drawn_in(district, leak) * (leak.flow_at(rows).mean() - leak.flow_at(earlier).mean())
            for leak in self._leaks
        ]
        return float(np.hypot(rise.deviation, NIGHTS.leak_error * np.linalg.norm(changes)))

    def possible_starts(self, rise: Rise) -> range:
        """Of a step that these nights show and the one before did not: from the middle of that to that of the first."""
        middle = min(int(rise.rows[0]) + NIGHTS.hours // 2, len(self._clock) - 2)
        return range(max(middle - 24, 2), middle + 1)

    def onset(self, district: District, rise: Rise) -> int:
        """The likeliest row for a step of that size to have begun.

        Each hour votes for the step by how far it is past half of that, within limits, over the square of its flow.
        """
        starts = self.possible_starts(rise)
        earlier = np.arange(max(starts[0] - 24 * NIGHTS.baseline, 0), starts[0])
        rows = np.arange(starts[0], len(self._clock))
        every_hour, hours = np.arange(24), self._at(self._clock, rows) % 24
        usual = medians(self._by_day(earlier, self._excess(district, earlier), every_hour, least=0).values.T)
        flows = medians(self._by_day(earlier, self._balance(district, earlier), every_hour, least=0).values.T)
        shares = np.clip((self._excess(district, rows) - usual[hours]) / rise.flow, -0.5, 1.5)
        votes = np.nan_to_num((shares - 0.5) / (np.abs(flows[hours]) + abs(rise.flow)) ** 2)
        from_each_on = votes[::-1].cumsum()[::-1]
        return starts[int(from_each_on[: len(starts)].argmax())]

    def _balance(self, district: District, rows: Ints) -> Floats:
        columns = np.flatnonzero(district.inflows)
        flows = self._at(self._flows, rows).reshape(len(rows), len(district.inflows))
        return flows[:, columns] @ district.inflows[columns]

    def _excess(self, district: District, rows: Ints, own: KnownLeak | None = None) -> Floats:
        """The balance, less the twin's demand and less the known leaks."""
        demands = self._at(self._demands, rows).reshape(len(rows), len(district.parts))
        excess = self._balance(district, rows) - demands @ district.parts
        for leak in self._leaks:
            if leak is not own:
                excess -= _drawn_in(district, leak) * leak.flow_at(rows)
        return excess

    def _by_day(self, rows: Ints, values: Floats, hours: Ints, least: float = 0.5) -> _Days:
        """Only the days that have over the share `least` of these hours."""
        clock = self._at(self._clock, rows).astype(np.int64)
        numbers, day = np.unique(self._day_of(clock), return_inverse=True)
        table = np.full((len(numbers), len(hours)), np.nan)
        table[day, np.searchsorted(hours, clock % 24)] = values
        is_kept = np.isfinite(table).mean(axis=1) > least
        return _Days(numbers[is_kept], table[is_kept])

    def _day_of(self, clock: Ints) -> Ints:
        """A day ends with its night."""
        return (clock - self.night[-1] - 1) // 24

    def _usual_day(self) -> Floats:
        """What all districts take together in each hour of the day."""
        rows, hours = np.arange(len(self._clock)), np.array(self._clock) % 24
        usual = np.zeros(24)
        for district in self.whole:
            balance = self._balance(district, rows)
            own = np.array([medians(balance[None, hours == hour])[0] for hour in range(24)])
            usual += np.nan_to_num(own, nan=np.nanmax(own, initial=0))
        return usual

    def _enclosed_by(self, is_read: Mask) -> list[District]:
        if (key := is_read.tobytes()) not in self._by_meters:
            twin = self._twin
            found = DistrictBalances.of(twin.sensors, twin.never_open, is_read)
            self._by_meters[key] = [
                District(inflows, twin.districts.totals(junctions.astype(float)) > 0, share)
                for inflows, junctions, share, has_balance in zip(
                    found.inflows, found.members(), found.shares_of_pipes(twin.network), found.has_balance, strict=True
                )
                if has_balance
            ]
        return self._by_meters[key]

    @staticmethod
    def _at(hourly: list, rows: Ints) -> np.ndarray:
        return np.array([hourly[row] for row in rows.tolist()])


def _drawn_in(district: District, leak: KnownLeak) -> float:
    """What a leak adds to a balance, for each L/s of its fitted flow."""
    return float(leak.place.probability @ district.share) * leak.scale


def _quietest(usual: Floats, count: int) -> Ints:
    """So many hours in a row. Where the day is flat, they are the small hours."""
    starts = np.roll(np.arange(24), count // 2 - NIGHTS.usual_middle)
    hours = (starts[:, None] + np.arange(count)) % 24
    return hours[usual[hours].sum(axis=1).argmin()]


def _trimmed_mean(levels: Floats) -> float:
    """Without the highest and the lowest, where two or more are left: one night may hold a draw."""
    return float(np.sort(levels)[1:-1].mean() if len(levels) > 3 else levels.mean())


def _scatter(days: Ints, levels: Floats, expected: float) -> float:
    """Of one day's level, from the differences between days that are close, with the `expected` as a prior.

    A difference counts for no more than three of the usual, since some hold a leak's start.
    """
    lags = range(1, NIGHTS.longest_lag + 1)
    pairs = [(levels[lag:] - levels[:-lag])[days[lag:] - days[:-lag] <= NIGHTS.longest_lag] for lag in lags]
    sizes = np.abs(np.concatenate(pairs)) / np.sqrt(2)
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes):
        return expected
    seen = np.square(np.minimum(sizes, 3 * max(np.median(sizes) / MEDIAN_SIZE, expected))).mean()
    weight = (len(levels) - 1) / (len(levels) - 1 + NIGHTS.prior_days)
    return float(np.sqrt(weight * seen + (1 - weight) * expected**2))
