"""A suspect is named only if it also helps on days that were not fitted. A weekend's habits can pass for a valve."""

from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration.fitting import Fit, Target, fit
from wdsmodels.calibration.model_file import altered
from wdsmodels.calibration.review import NamedLink
from wdsmodels.calibration.tuning import FITTING, SUSPECTS
from wdsmodels.errors import InputError
from wdsmodels.estimation.alterations import Anomalies
from wdsmodels.hydraulics.clock import DAY


def borne_out(fitted: Fit, suspects: list[NamedLink], seen_rows: Mask) -> tuple[Fit, list[NamedLink], list[NamedLink]]:
    """The fit with the suspects that stay; those; and the ones that are dropped. The weakest is tried first."""
    dropped: list[NamedLink] = []
    if not suspects or (split := _split(fitted.target, seen_rows)) is None:
        return fitted, suspects, dropped
    early, later = split
    with_all = fitted if early is fitted.target else _refitted(early, fitted, fitted.unknowns.anomalies)
    misses = _misses(with_all, later, with_all.alteration.anomalies)
    for suspect in sorted(suspects, key=lambda each: each.evidence):
        if early.clock.stopped:
            break
        others = tuple(each for each in with_all.alteration.anomalies if each.link != suspect.anomaly.link)
        try:
            without = _refitted(early, with_all, others)
            its_misses = _misses(without, later, without.alteration.anomalies)
            if_lifted = _misses(with_all, later, others)  # as where a valve was opened again
        except InputError:  # the model cannot be solved without it
            continue
        if _harms(misses, its_misses) or _harms(misses, if_lifted):
            dropped.append(suspect)
            with_all, misses = without, its_misses
    if dropped and early is not fitted.target:
        with_all = _refitted(fitted.target, with_all, with_all.alteration.anomalies)
    return with_all if dropped else fitted, [each for each in suspects if each not in dropped], dropped


def _split(target: Target, seen_rows: Mask) -> tuple[Target, Ints] | None:
    """What is fitted, and the rows that are predicted. None unless those begin a day or more after the first."""
    data = target.replica.data
    early, is_later = target, ~seen_rows
    if seen_rows.all():
        count = max(int(FITTING.early_share * len(target.rows)), 1)
        early = replace(target, rows=target.rows[:count], used=target.used[:count])
        is_later = np.arange(len(seen_rows)) > early.rows[-1]
    is_later = is_later & (data.observed.seconds >= data.observed.seconds[0] + DAY)
    later = data.spread_rows(is_later, SUSPECTS.later_rows)
    return (early, later) if len(later) >= SUSPECTS.fewest_later_rows else None


def _refitted(target: Target, near: Fit, anomalies: Anomalies) -> Fit:
    return fit(target, *near.unknowns.with_anomalies(anomalies, near.coordinates), near=near)


def _misses(fitted: Fit, rows: Ints, anomalies: Anomalies) -> Floats:
    """Rows × the loggers that are predicted: of the fitted values, with these anomalies."""
    replica = fitted.target.replica
    data = replica.data
    network = altered(replica.network, replace(fitted.alteration, anomalies=anomalies), replica.own_loss)
    run = data.run(network, rows, fitted.offsets)
    return (data.values - run.modelled - fitted.offsets)[rows][:, data.is_predicted & data.is_seen]


def _harms(with_it: Floats, without: Floats) -> bool:
    """By the mean absolute miss, and by more than chance."""
    counted = np.isfinite(with_it + without)
    losses = np.where(counted, np.abs(with_it) - np.abs(without), 0).sum(axis=1)
    by_chance = SUSPECTS.harm_deviations * losses.std() * np.sqrt(len(losses))
    return bool(losses.sum() > max(by_chance, SUSPECTS.harm * np.abs(without[counted]).sum()))
