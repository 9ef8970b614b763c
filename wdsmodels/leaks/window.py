"""From the rows of a window of readings, and of its baseline, to a few loadings and what is to be explained in each."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.errors import InputError
from wdsmodels.estimation.changes import Series
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.observations import Observations
from wdsmodels.estimation.probe import Probe
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.timeline import SHORT
from wdsmodels.hydraulics.clock import HOUR
from wdsmodels.leaks.loadings import Loading, Loadings
from wdsmodels.leaks.residuals import Residuals, residuals_of
from wdsmodels.leaks.steps import steps_in
from wdsmodels.leaks.tuning import WINDOWS
from wdsmodels.messages import Notice, joined


@dataclass(frozen=True, eq=False)
class Window:
    loadings: Loadings
    residuals: Floats
    """The change from the baseline, or from the model, at each sensor in each loading."""
    rows: int
    steps: list[str]
    """The stamps at which the readings change level."""
    warnings: list[str]


class _Stretches(NamedTuple):
    """Of one file's residuals, between their steps."""

    each: list[Residuals]
    steps: list[str]
    warnings: list[str]


def open_window(
    readings: Observations,
    baseline: Observations | None,
    status: Mapping[str, str] | None,
    errors: ErrorModel,
    stopped: Callable[[], bool],
    probes: ExitStack,
) -> Window:
    """The hydraulic models last as long as `probes`."""
    stretches, steps, warnings = _stretches(readings, status, errors, stopped)
    after, before = stretches[-1], stretches[-2] if steps else None
    if baseline is not None:
        earlier = _stretches(baseline, status, errors, stopped)
        before = max(earlier.each, key=lambda stretch: len(stretch.rows))
        warnings += earlier.warnings
        if earlier.steps:
            template = "The baseline changes level at {stamps}, so only its longest steady part is used."
            warnings.append(Notice("baseline-step", template, stamps=earlier.steps))
    if steps:
        warnings.append(_about_steps(readings.readings.source, steps, has_baseline=baseline is not None))
    if before is not None:
        after, before, unmatched = _with_shared_sensors(after, before)
        if unmatched:
            warnings.append(
                Notice("unmatched", "Only one of the two files has {sensors}; left out.", sensors=unmatched)
            )

    sensors, groups = after.sensors, _groups(after)
    wander = np.vstack([_wander(each) for each in (after, before) if each is not None])
    loadings, changes, rows = [], [], 0
    for group in groups if len(sensors) else ():
        loading, change = _loading(after, before, group, wander, probes)
        if not np.isnan(change).all():
            loadings.append(loading)
            changes.append(change)
            rows += len(group)
    kept = ~np.isnan(np.reshape(changes, (len(changes), len(sensors))))
    warnings += _about_unused(sensors, kept, len(after.rows) - sum(map(len, groups)))
    if not kept[:, sensors.is_pressure].any():
        raise InputError(joined(["No usable pressure logger is left.", *warnings]))
    warnings += loadings[0].probe.jacobian().warnings
    return Window(Loadings(loadings, kept), np.array(changes)[kept], rows, steps, warnings)


def _stretches(
    observed: Observations, status: Mapping[str, str] | None, errors: ErrorModel, stopped: Callable[[], bool]
) -> _Stretches:
    residuals, warnings = residuals_of(observed, status, errors, stopped)
    steps = steps_in(residuals)
    each = [residuals.part(slice(start, end)) for start, end in pairwise([0, *steps, None])]
    stamps = [observed.readings.stamp(residuals.rows[row]) for row in steps]
    return _Stretches(each, stamps, [*observed.warnings, *warnings])


def _with_shared_sensors(after: Residuals, before: Residuals) -> tuple[Residuals, Residuals, list[str]]:
    """And the names of the others."""
    ours, theirs = after.sensors.numbers, before.sensors.numbers
    shared = ours[np.isin(ours, theirs)]
    unmatched = Sensors(after.sensors.network, np.setxor1d(ours, theirs)).names
    return after.of_sensors(shared), before.of_sensors(shared), unmatched


def _loading(
    after: Residuals, before: Residuals | None, group: Ints, wander: Floats, probes: ExitStack
) -> tuple[Loading, Floats]:
    """And its mean change at each sensor, which is NaN where there is none to compare."""

    def probe_of(residuals: Residuals, rows: Ints) -> Probe:
        return probes.enter_context(Probe(after.sensors)).stand_at(residuals.points[_typical_row(residuals, rows)])

    probe, baseline = probe_of(after, group), None
    change, standard_errors = _mean(after, group)
    if before is not None:
        matching = _matching(before, after, group)
        level, its_errors = _mean(before, matching)
        change, standard_errors = change - level, np.hypot(standard_errors, its_errors)
        baseline = probe_of(before, matching)
    change[~after.sensors.are_within(probe.jacobian().determined)] = np.nan
    hours = 1 if _is_short(after) else len(np.unique(after.seconds[group] // HOUR))
    return Loading(probe, baseline, hours, standard_errors, wander, probe.switch_effects()), change


def _is_short(residuals: Residuals) -> bool:
    return residuals.points[-1].seconds - residuals.points[0].seconds <= SHORT


def _groups(residuals: Residuals) -> list[Ints]:
    """Rows with the same pumps running and much the same demand, the largest groups first."""
    demand = residuals.demand
    narrowest = demand.max() * (WINDOWS.narrowest_short_band if _is_short(residuals) else WINDOWS.narrowest_band)
    for bands in range(WINDOWS.demand_bands, 0, -1):
        width = max(np.ptp(demand) / bands, narrowest) or 1.0
        band = np.minimum((demand - demand.min()) // (width * (1 + 1e-9)), bands - 1)
        labels = residuals.regime * bands + band
        if len(distinct := np.unique(labels)) <= WINDOWS.most_loadings:
            break
    groups = [np.flatnonzero(labels == label) for label in distinct]
    return sorted(groups, key=len, reverse=True)[: WINDOWS.most_loadings]


def _typical_row(residuals: Residuals, rows: Ints) -> int:
    demand = residuals.demand[rows]
    return int(rows[np.abs(demand - demand.mean()).argmin()])


def _mean(residuals: Residuals, rows: Ints) -> tuple[Floats, Floats]:
    """Of each sensor; and for a tank's inflow, its standard error."""
    values = np.ma.masked_invalid(residuals.values[rows])
    by_rounding = np.ma.masked_invalid(residuals.standard_errors[rows]).mean(axis=0)
    deviations = np.hypot(by_rounding, values.std(axis=0) * residuals.sensors.is_tank)
    standard_errors = deviations / np.sqrt(np.maximum(values.count(axis=0), 1))
    return values.mean(axis=0).filled(np.nan), standard_errors.filled(0)


def _wander(residuals: Residuals) -> Floats:
    """Hours × sensors: each hour's mean less what a steady leak could make of it, as a root of their covariance.

    Field data move in ways that no model of error foresees, and a long window shows which.
    """
    distinct, hour_of = np.unique(residuals.seconds // HOUR, return_inverse=True)
    hours = len(distinct)
    wander = np.zeros((hours, len(residuals.sensors)))
    for column, values in enumerate(residuals.values.T):
        present = ~np.isnan(values)
        counts = np.bincount(hour_of[present], minlength=hours)
        if (seen := counts > 0).sum() < WINDOWS.fewest_hours:
            continue
        means = sum_by(hour_of[present], values[present], hours)[seen] / counts[seen]
        demand = sum_by(hour_of[present], residuals.demand[present], hours)[seen] / counts[seen]
        steady = np.column_stack((np.ones(len(means)), demand / (demand.max() or 1)))
        wander[seen, column] = Series(means, steady).residuals / np.sqrt(len(means) - steady.shape[1])
    return wander


def _matching(before: Residuals, after: Residuals, group: Ints) -> Ints:
    """The baseline's rows that are most like a group's: the model's own error is the same in both only there."""
    is_open = after.points[_typical_row(after, group)].is_open
    differences = np.array([np.count_nonzero(point.is_open != is_open) for point in before.points])
    rows = np.flatnonzero(before.regime == before.regime[differences == differences.min()].min())
    if _is_short(before):
        return rows
    demand, low, high = before.demand[rows], after.demand[group].min(), after.demand[group].max()
    distances = np.abs(demand - np.clip(demand, low, high))
    furthest = np.sort(distances)[min(len(group) // 2, len(rows) - 1)]  # for at least half as many rows as the group
    return rows[np.isclose(distances, furthest, rtol=0, atol=1e-12) | (distances < furthest)]


def _about_steps(source: str, steps: list[str], has_baseline: bool) -> Notice:
    use = "only the rows from then on are used"
    if not has_baseline:
        use = "the rows before are taken as the baseline of those from then on"
    others = " It did so at {earlier} too." if steps[:-1] else ""
    template = "In {source}, the level changes at {stamp}, so " + use + "." + others
    advice = " {--from} and {--until} choose otherwise."
    return Notice("level-change", template + advice, source=source, stamp=steps[-1], earlier=steps[:-1])


def _about_unused(sensors: Sensors, kept: Mask, rare_rows: int) -> Iterator[Notice]:
    if unfed := sensors.names_of(~kept.any(axis=0) & ~sensors.is_tank & sensors.is_compared):
        template = "Junctions that no source feeds are not fitted: so not {sensors}."
        yield Notice("not-fitted", template, sensors=unfed)
    if rare_rows:
        template = "The pumps are in many states; {rows:# row} in the rarest are left out."
        yield Notice("rare-states", template, rows=rare_rows)
