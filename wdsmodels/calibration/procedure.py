"""The steps of a calibration: fit, look for anomalies, and run the changed model as its user would."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration import diagnosis
from wdsmodels.calibration.closures import Closure, weigh_closures
from wdsmodels.calibration.field_data import ModelRun
from wdsmodels.calibration.fitting import Fit, Target, fit
from wdsmodels.calibration.judging import AccountJudge
from wdsmodels.calibration.later_days import borne_out
from wdsmodels.calibration.model_file import altered
from wdsmodels.calibration.pump_curves import PumpCurve
from wdsmodels.calibration.replica import Replica
from wdsmodels.calibration.review import NamedLink
from wdsmodels.calibration.roughness_spread import likeliest_widening
from wdsmodels.calibration.settings import Assumptions
from wdsmodels.calibration.strays import stray_loggers
from wdsmodels.calibration.suspects import search_suspects
from wdsmodels.calibration.tuning import FITTING, SCALES
from wdsmodels.calibration.typical_day import with_typical_day
from wdsmodels.errors import InputError
from wdsmodels.messages import joined
from wdsmodels.network.model import Network
from wdsmodels.problems.search import Clock


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibrated:
    """In the package's own terms. `accounts.py` puts it in the user's."""

    fit: Fit
    suspects: list[NamedLink]
    dropped: list[NamedLink]
    """The suspects that did harm on later days."""
    closures: list[Closure]
    blames_demand: bool
    widening: float
    """The factor that the readings put on the roughness error."""
    is_stray: Mask
    """The loggers that were left out, since they follow no model."""
    network: Network
    """With the typical day."""
    pump_curves: list[PumpCurve]
    rows: Ints
    """That were compared."""
    before: ModelRun
    after: ModelRun
    later: Floats
    """Rows × sensors: the residuals at times that their fit did not see, and otherwise NaN."""
    alone: list[Floats] | None
    """Where a typical day was written: rows × sensors by EPANET alone, of the user's model and of this one."""
    most_suspects: int
    fit_seconds: float
    """Of Gauss-Newton from the model's own values."""


def calibrated(
    replica: Replica,
    assumptions: Assumptions,
    seen_rows: Mask,
    most_suspects: int,
    clock: Clock,
    progress: Callable[[str], None],
) -> Calibrated:
    data = replica.data
    unknowns = assumptions.unknowns(data.network, replica.formula, data.status)
    progress("running the model")
    target, rows, before = _target(replica, assumptions, seen_rows, clock)

    progress("fitting")
    started, searched = time.perf_counter(), _for_the_search(target)
    fitted = fit(searched, unknowns, unknowns.origin())
    fit_seconds = time.perf_counter() - started
    diagnosis.check_swaps(fitted)
    if data.sensors.boundaries:  # a boundary's logger at a wrong height would mislead the search
        fitted = _in_agreement(fitted, target.rows)
    suspects, dropped, scales, blames_demand = list[NamedLink](), list[NamedLink](), fitted.covariance.scales, False
    if most_suspects:
        judge = AccountJudge(fitted, assumptions.limits(searching=True))
        account, suspects = search_suspects(judge, most_suspects, progress)
        fitted, scales, blames_demand = account.fit, account.covariance.scales, judge.blames_demand(account)
        del judge, account  # and with them several large covariances
        fitted, suspects, dropped = borne_out(fitted, suspects, seen_rows)
    diagnosis.check_plausible(fitted, before.modelled)

    progress("validating")
    is_stray = stray_loggers(fitted)
    if is_stray.any():
        target = target.without(is_stray)
    if target is not searched:
        fitted = fit(target, fitted.unknowns, fitted.coordinates, near=fitted)
    may_widen = assumptions.given.get("roughness_error") is None and target.limits and not clock.stopped
    widening = likeliest_widening(fitted) if may_widen else 1.0
    if widening > 1:
        fitted = fit(target, *fitted.unknowns.widened(widening, fitted.coordinates), near=fitted)
    fitted = _in_agreement(fitted, target.rows)
    network, after = _run(fitted, rows)
    named = [link for each in suspects for link in (each.anomaly.link, *each.alike)]
    if widening > 1:  # the search's scale was one of the usual error, and could not rise as far
        scales = {**scales, "pipes": 1.0}
    closures = weigh_closures(fitted, scales, named) if most_suspects else []
    if seen_rows.all():
        later = _predicted_from_early_rows(fitted, rows)
    else:
        later = np.where(~seen_rows[:, None] & data.is_seen & ~is_stray, _residuals(fitted, after), np.nan)
    seen = {row: each for row, each in after.conditions.items() if seen_rows[row]}
    typical, curves = with_typical_day(network, data, seen)
    unaided_rows = rows if seen_rows.all() else rows[~seen_rows[rows]]
    return Calibrated(
        fit=fitted,
        suspects=suspects,
        dropped=dropped,
        closures=closures,
        blames_demand=blames_demand,
        widening=widening,
        is_stray=is_stray,
        network=typical,
        pump_curves=curves,
        rows=rows,
        before=before,
        after=after,
        later=later,
        alone=None if typical is network else [data.run_alone(each, unaided_rows) for each in (data.network, typical)],
        most_suspects=most_suspects,
        fit_seconds=fit_seconds,
    )


def _target(replica: Replica, assumptions: Assumptions, seen_rows: Mask, clock: Clock) -> tuple[Target, Ints, ModelRun]:
    """The readings to fit; the rows to compare; and the run of the user's own model through those."""
    data = replica.data
    rows_each = int(np.clip(FITTING.most_readings // data.is_seen.sum(), *FITTING.fitted_rows))
    fitted_rows = data.spread_rows(seen_rows, rows_each)
    rows = np.union1d(fitted_rows, data.spread_rows(np.ones_like(seen_rows), FITTING.compared_rows))
    before = data.run(data.network, rows)
    used = np.isfinite(data.values + before.modelled) & data.is_seen
    fitted_rows = fitted_rows[(used & ~data.sensors.is_boundary)[fitted_rows].any(axis=1)]
    if not len(fitted_rows):
        raise InputError(joined(["No reading of a pressure or a flow is left to fit.", *data.observed.warnings]))
    replica.follow(before.conditions)
    limits = assumptions.limits(searching=False) if len(fitted_rows) >= SCALES.fewest_rows else {}
    errors = assumptions.errors(replica.formula)
    return Target(replica, fitted_rows, used[fitted_rows], errors, limits, clock), rows, before


def _for_the_search(target: Target) -> Target:
    """Of a large survey, a part of the rows. The search takes many fits, and each grows with their cube."""
    data = target.replica.data
    if not target.is_large:
        return target
    is_fitted = np.isin(np.arange(len(data.values)), target.rows)
    rows = data.spread_rows(is_fitted, max(FITTING.brief_readings // data.is_seen.sum(), FITTING.brief_rows))
    return replace(target, rows=rows, used=target.used[np.isin(target.rows, rows)], is_brief=True)


def _run(fitted: Fit, rows: Ints) -> tuple[Network, ModelRun]:
    replica = fitted.target.replica
    network = altered(replica.network, fitted.alteration, replica.own_loss)
    return network, replica.data.run(network, rows, fitted.offsets)


def _residuals(fitted: Fit, run: ModelRun) -> Floats:
    return fitted.target.replica.data.values - run.modelled - fitted.offsets


def _in_agreement(fitted: Fit, rows: Ints) -> Fit:
    """The fitted offsets move the boundaries, in these rows. The fit follows while that helps."""
    target, replica = fitted.target, fitted.target.replica

    def misfit(fitted: Fit, run: ModelRun) -> float:
        return float(np.nanmean(np.abs(_residuals(fitted, run)[target.rows][target.used])))

    _, run = _run(fitted, rows)
    for _ in range(FITTING.reruns):
        followed = replica.conditions
        if not _boundaries_moved(fitted) or target.clock.stopped:
            break
        replica.follow(run.conditions)
        again = fit(target, fitted.unknowns, fitted.coordinates, near=fitted)
        _, its_run = _run(again, rows)
        if not misfit(again, its_run) < misfit(fitted, run):
            replica.follow(followed)
            break
        fitted, run = again, its_run
    return fitted


def _boundaries_moved(fitted: Fit) -> bool:
    """Whether their sensors' offsets are no longer those that the rows were replayed with."""
    is_boundary = fitted.target.replica.data.sensors.is_boundary[fitted.target.sensor_of]
    left = fitted.residuals - fitted.offsets[fitted.target.sensor_of]
    return bool(np.abs(left[is_boundary & fitted.target.is_pressure]).max(initial=0) >= FITTING.boundary_tolerance)


def _predicted_from_early_rows(fitted: Fit, rows: Ints) -> Floats:
    """A second fit, of the first rows alone, is run on through the others. It keeps the suspects."""
    target, data = fitted.target, fitted.target.replica.data
    later = np.full(data.values.shape, np.nan)
    if early := int(FITTING.early_share * len(target.rows)):
        unseen = rows[rows > target.rows[early - 1]]
        first_rows = replace(target, rows=target.rows[:early], used=target.used[:early])
        other = fit(first_rows, fitted.unknowns, fitted.coordinates, near=fitted)
        _, run = _run(other, unseen)
        later[unseen] = _residuals(other, run)[unseen]
        later[:, ~target.used.any(axis=0)] = np.nan
    return later
