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
from wdsmodels.calibration.model_file import altered
from wdsmodels.calibration.replica import Replica
from wdsmodels.calibration.review import NamedLink
from wdsmodels.calibration.settings import Assumptions
from wdsmodels.calibration.suspects import search_suspects
from wdsmodels.calibration.tuning import FITTING, SCALES
from wdsmodels.errors import InputError
from wdsmodels.estimation.screening import check_meters
from wdsmodels.messages import joined
from wdsmodels.network.model import Network
from wdsmodels.problems.search import Clock


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibrated:
    """In the package's own terms. `accounts.py` puts it in the user's."""

    fit: Fit
    suspects: list[NamedLink]
    closures: list[Closure]
    blames_demand: bool
    network: Network
    rows: Ints
    """That were compared."""
    before: ModelRun
    after: ModelRun
    later: Floats
    """Rows × sensors: the residuals at times that their fit did not see, and otherwise NaN."""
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
    data, errors = replica.data, assumptions.errors(replica.formula)
    rows_each = int(np.clip(FITTING.most_readings // data.is_seen.sum(), *FITTING.fitted_rows))
    fitted_rows = data.spread_rows(seen_rows, rows_each)
    rows = np.union1d(fitted_rows, data.spread_rows(np.ones_like(seen_rows), FITTING.compared_rows))
    unknowns = assumptions.unknowns(data.network, replica.formula, data.status)

    progress("running the model")
    before = data.run(data.network, rows)
    check_meters(data.sensors, data.readings.conversions, data.values, before.modelled, errors.flow_noise)
    used = np.isfinite(data.values + before.modelled) & data.is_seen
    fitted_rows = fitted_rows[used[fitted_rows].any(axis=1)]
    if not len(fitted_rows):
        raise InputError(joined(["No reading of a pressure or a flow is left to fit.", *data.observed.warnings]))
    replica.follow(before.points)
    limits = assumptions.limits(searching=False) if len(fitted_rows) >= SCALES.fewest_rows else {}
    target = Target(replica, fitted_rows, used[fitted_rows], errors, limits, clock)

    progress("fitting")
    started = time.perf_counter()
    fitted = fit(target, unknowns, unknowns.origin())
    fit_seconds = time.perf_counter() - started
    diagnosis.check_swaps(fitted)
    suspects, scales, blames_demand = list[NamedLink](), fitted.covariance.scales, False
    if most_suspects:
        judge = AccountJudge(fitted, assumptions.limits(searching=True))
        account, suspects = search_suspects(judge, most_suspects, progress)
        fitted, scales, blames_demand = account.fit, account.covariance.scales, judge.blames_demand(account)
        del judge, account  # and with them several large covariances
    diagnosis.check_plausible(fitted, before.modelled)

    progress("validating")
    fitted, network, after = _run_to_agreement(fitted, rows)
    named = [link for each in suspects for link in (each.anomaly.link, *each.alike)]
    closures = weigh_closures(fitted, scales, named) if most_suspects else []
    if seen_rows.all():
        later = _predicted_from_early_rows(fitted, rows)
    else:
        later = np.where(~seen_rows[:, None] & data.is_seen, _residuals(fitted, after), np.nan)
    return Calibrated(
        fit=fitted,
        suspects=suspects,
        closures=closures,
        blames_demand=blames_demand,
        network=network,
        rows=rows,
        before=before,
        after=after,
        later=later,
        most_suspects=most_suspects,
        fit_seconds=fit_seconds,
    )


def _run(fitted: Fit, rows: Ints) -> tuple[Network, ModelRun]:
    replica = fitted.target.replica
    network = altered(replica.network, fitted.alteration, replica.own_loss)
    return network, replica.data.run(network, rows)


def _residuals(fitted: Fit, run: ModelRun) -> Floats:
    return fitted.target.replica.data.values - run.modelled - fitted.offsets


def _run_to_agreement(fitted: Fit, rows: Ints) -> tuple[Fit, Network, ModelRun]:
    """New values move the tanks that are not measured, and so their pumps. The fit follows while that helps."""
    target, replica = fitted.target, fitted.target.replica

    def misfit(fitted: Fit, run: ModelRun) -> float:
        return float(np.nanmean(np.abs(_residuals(fitted, run)[target.rows][target.used])))

    network, run = _run(fitted, rows)
    for _ in range(FITTING.reruns):
        followed = replica.points
        moved = max(np.abs(run.points[row].levels - followed[row].levels).max(initial=0) for row in target.rows)
        if moved < FITTING.level_tolerance or target.clock.stopped:
            break
        replica.follow(run.points)
        again = fit(target, fitted.unknowns, fitted.coordinates, is_near=True)
        its_network, its_run = _run(again, rows)
        if not misfit(again, its_run) < misfit(fitted, run):
            replica.follow(followed)
            break
        fitted, network, run = again, its_network, its_run
    return fitted, network, run


def _predicted_from_early_rows(fitted: Fit, rows: Ints) -> Floats:
    """A second fit, of the first rows alone, is run on through the others. It keeps the suspects."""
    target, data = fitted.target, fitted.target.replica.data
    later = np.full(data.values.shape, np.nan)
    if early := int(FITTING.early_share * len(target.rows)):
        unseen = rows[rows > target.rows[early - 1]]
        first_rows = replace(target, rows=target.rows[:early], used=target.used[:early])
        other = fit(first_rows, fitted.unknowns, fitted.coordinates, is_near=True)
        _, run = _run(other, unseen)
        later[unseen] = _residuals(other, run)[unseen]
        later[:, ~target.used.any(axis=0)] = np.nan
    return later
