"""From the rows of a window of readings, and of its baseline, to a few loadings and what is to be explained in each."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.observations import Observations
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.timeline import SHORT
from wdsmodels.leaks.loadings import Loading, Loadings
from wdsmodels.leaks.model import LeakModel
from wdsmodels.leaks.noise import Noise
from wdsmodels.leaks.residuals import Residuals, residuals_of
from wdsmodels.leaks.steps import steps_in
from wdsmodels.leaks.switching import switchable
from wdsmodels.messages import counted, some
from wdsmodels.network.model import NodeKind, sensor_name

_DEMAND_BANDS = 3  # night, day and peak
_MOST_LOADINGS = 12
_FEWEST_HOURS = 6


@dataclass(frozen=True, eq=False)
class Window:
    loadings: Loadings
    observed: Floats  # the change from the baseline, or from the model, at each sensor in each loading
    has_baseline: bool
    rows: int
    steps: list[str]  # the stamps at which the readings change level
    warnings: list[str]


def open_window(
    readings: Observations,
    baseline: Observations | None,
    status: Mapping[str, str] | None,
    noise: Noise,
    stopped: Callable[[], bool],
    models: ExitStack,
) -> Window:
    """The hydraulic models last as long as `models`."""
    network = readings.network
    parts, steps, warnings = _level_parts(readings, status, noise, stopped)
    after, before = parts[-1], None
    if baseline is not None:
        earlier, changes, more = _level_parts(baseline, status, noise, stopped)
        before, warnings = max(earlier, key=lambda part: len(part.rows)), warnings + more
        if changes:
            warnings.append(f"The baseline changes level at {some(changes)}, so only its longest steady part is used.")
    if steps:
        use = "only the rows from then on are used"
        if before is None:
            before, use = parts[-2], "the rows before are taken as the baseline of those from then on"
        others = f" It did so at {some(steps[:-1])} too." * (len(steps) > 1)
        warnings.append(
            f"In {readings.readings.source}, the level changes at {steps[-1]}, so {use}.{others} "
            "--from and --until choose otherwise."
        )

    each, observed, rows = [], [], 0
    wander = np.hstack([_wander(part, after.sensors) for part in (after, before) if part is not None])
    with Simulation(network) as simulation:
        metered = [sensor - len(network.node_ids) for sensor in after.sensors.tolist()]
        unwatched = np.setdiff1d(switchable(simulation), [*metered, *after.points[0].overrides]).astype(int).tolist()
    for group in _groups(after):
        model = models.enter_context(LeakModel(network, "0:00", None, after.points[_middle(after, group)]))
        (change, scatter), other = _mean(after, group), None
        if before is not None:
            matching = _matching(before, after, group)
            columns = [np.flatnonzero(before.sensors == sensor) for sensor in after.sensors]
            level, error = np.array(
                [[each[column[0]] if len(column) else np.nan for column in columns] for each in _mean(before, matching)]
            )
            change, scatter = change - level, np.hypot(scatter, error)
            other = models.enter_context(LeakModel(network, "0:00", None, before.points[_middle(before, matching)]))
        usable = (
            ~np.isnan(change)
            & np.append(model.linear.determined, np.ones(len(network.link_ids), dtype=bool))[after.sensors]
        )
        if usable.any():
            model.watch(after.sensors[usable])
            hours = len({after.points[row].seconds // 3600 for row in group}) if _span(after) > SHORT else 1
            switches = np.array([model.switched(link) for link in unwatched]).reshape(-1, usable.sum()).T
            each.append(Loading(model, other, hours, scatter[usable], wander[usable], switches))
            observed.append(change[usable])
            rows += len(group)

    fitted = {sensor for loading in each for sensor in loading.model.sensors.tolist()}
    tanks = np.flatnonzero(network.node_kind == NodeKind.TANK)
    both = set(after.sensors.tolist()) & set((before or after).sensors.tolist())
    if unmatched := sorted({*after.sensors.tolist(), *(before or after).sensors.tolist()} - both):
        warnings.append(
            f"Only one of the two files has {some([sensor_name(network, each) for each in unmatched])}; left out."
        )
    if unfed := sorted(both - fitted - set(tanks.tolist())):
        names = some([sensor_name(network, each) for each in unfed])
        warnings.append(f"Reservoirs, and junctions that no source feeds, are not fitted: so not {names}.")
    if min(fitted, default=np.inf) >= len(network.junction_ids):
        raise InputError("No usable pressure logger is left. " + " ".join(warnings))
    if rows < len(after.rows) and len(each) == _MOST_LOADINGS:
        warnings.append(
            f"The pumps are in many states; {counted(len(after.rows) - rows, 'row')} in the rarest are left out."
        )
    warnings += each[0].model.linear.warnings
    loadings = Loadings(each, sorted(both & set(tanks.tolist())))
    return Window(loadings, np.concatenate(observed), before is not None, rows, steps, warnings)


def _level_parts(
    observed: Observations, status: Mapping[str, str] | None, noise: Noise, stopped: Callable[[], bool]
) -> tuple[list[Residuals], list[str], list[str]]:
    """The stretches between steps, the stamps of the steps, and warnings."""
    residuals, warnings = residuals_of(observed, status, noise, stopped)
    steps = steps_in(residuals, residuals.sensors < len(observed.network.junction_ids))
    parts = [residuals.part(slice(start, end)) for start, end in zip([0, *steps], [*steps, None], strict=True)]
    return parts, [observed.readings.stamp(residuals.rows[row]) for row in steps], [*observed.warnings, *warnings]


def _span(residuals: Residuals) -> int:
    return residuals.points[-1].seconds - residuals.points[0].seconds


def _groups(residuals: Residuals) -> list[Ints]:
    """Rows with the same pumps running and much the same demand, the largest groups first."""
    demand = residuals.demand
    for bands in range(_DEMAND_BANDS, 0, -1):
        # A band is at least a fifth of the peak wide, so that a steady stretch is one loading.
        width = max(np.ptp(demand) / bands, demand.max() / (5 if _span(residuals) <= SHORT else 10), 1e-12) * (1 + 1e-9)
        labels = residuals.regime * _DEMAND_BANDS + ((demand - demand.min()) // width).astype(int)
        if len(distinct := np.unique(labels)) <= _MOST_LOADINGS:
            break
    return sorted((np.flatnonzero(labels == label) for label in distinct), key=len, reverse=True)[:_MOST_LOADINGS]


def _middle(residuals: Residuals, rows: Ints) -> int:
    demand = residuals.demand[rows]
    return int(rows[np.abs(demand - demand.mean()).argmin()])


def _mean(residuals: Residuals, rows: Ints) -> tuple[Floats, Floats]:
    """Of each sensor; and for a tank's inflow, its standard error."""
    values, errors = (np.ma.masked_invalid(each[rows]) for each in (residuals.values, residuals.errors))
    spread = np.hypot(errors.mean(axis=0), values.std(axis=0) * (errors.mean(axis=0) > 0))
    return values.mean(axis=0).filled(np.nan), (spread / np.sqrt(np.maximum(values.count(axis=0), 1))).filled(0)


def _wander(residuals: Residuals, sensors: Ints) -> Floats:
    """Sensors × hours: each hour's mean less what a steady leak could make of it, as a root of their covariance.

    Field data move in ways that no model of error foresees, and a long window shows which.
    """
    hour = np.unique([point.seconds // 3600 for point in residuals.points], return_inverse=True)[1]
    wander = np.zeros((len(sensors), hours := hour.max() + 1))
    if hours < _FEWEST_HOURS:
        return wander[:, :0]
    for place, sensor in enumerate(sensors.tolist()):
        for values in residuals.values[:, residuals.sensors == sensor].T:
            present = ~np.isnan(values)
            count = np.bincount(hour[present], minlength=hours)
            if (seen := count > 0).sum() >= _FEWEST_HOURS:
                mean, demand = (
                    sum_by(hour[present], each[present], hours)[seen] / count[seen]
                    for each in (values, residuals.demand)
                )
                trend = np.column_stack((np.ones(len(mean)), demand / (demand.max() or 1)))
                wander[place, seen] = (mean - trend @ np.linalg.lstsq(trend, mean)[0]) / np.sqrt(len(mean) - 2)
    return wander


def _matching(before: Residuals, after: Residuals, group: Ints) -> Ints:
    """The baseline's rows that are most like a group's: the model's own error is the same in both only there."""
    statuses = after.points[_middle(after, group)].statuses
    unlike = np.array([np.count_nonzero((point.statuses > 2) != (statuses > 2)) for point in before.points])
    first = {regime: unlike[before.regime == regime].min() for regime in np.unique(before.regime)}
    rows = np.flatnonzero(before.regime == min(first, key=first.__getitem__))
    low, high = after.demand[group].min(), after.demand[group].max()
    outside = np.maximum(np.maximum(low - before.demand[rows], before.demand[rows] - high), 0)
    enough = np.sort(outside)[min(len(group) // 2, len(rows) - 1)]
    return rows[outside <= (np.inf if _span(before) <= SHORT else enough + 1e-12)]
