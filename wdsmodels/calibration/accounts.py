"""A calibration's outcome under the user's IDs, with what must be said of it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.calibration import diagnosis
from wdsmodels.calibration.balances import about_districts, about_silent_meters, district_demands
from wdsmodels.calibration.departures import about_departures
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.posterior import Posterior
from wdsmodels.calibration.procedure import Calibrated
from wdsmodels.calibration.pump_curves import PumpCurve
from wdsmodels.calibration.result import CalibrationResult, ComparedRows, Fields
from wdsmodels.calibration.strays import about_strays
from wdsmodels.calibration.tuning import DIAGNOSIS
from wdsmodels.calibration.validation import check, left_out
from wdsmodels.estimation.alterations import LinkState
from wdsmodels.estimation.boundaries.finding import listed
from wdsmodels.estimation.findings import Suspect, Suspects, Validation, ValidationCheck
from wdsmodels.estimation.sensors.kinds import sensor_names
from wdsmodels.messages import Notice
from wdsmodels.network.epanet_versions import differences_in_epanet_2_2
from wdsmodels.network.model import HeadLossFormula, Network, NodeKind
from wdsmodels.network.reading_units import length_unit_of
from wdsmodels.tables.listing import Listing
from wdsmodels.tables.sensor_names import Logger

_UNSEEN = {"times": "at times", "loggers": "at loggers", "held_out": "at the held-out loggers"}
_UNFINISHED = "The values are those that the fit had reached, and the errors of pressure are true of them."


def account_of(outcome: Calibrated, loggers: Mapping[str, Logger]) -> CalibrationResult:
    fitted, target = outcome.fit, outcome.fit.target
    data, posterior = target.replica.data, Posterior(fitted)
    before, after = data.values - outcome.before.modelled, data.values - outcome.after.modelled - fitted.offsets
    alone, was_fitted = left_out(fitted), np.zeros(before.shape, dtype=bool)
    was_fitted[target.rows] = target.used
    is_predicted = data.is_predicted
    validation = Validation(
        fitted=check(before, after, was_fitted & is_predicted),
        times=check(before, outcome.later, is_predicted),
        loggers=check(before, alone, is_predicted),
        held_out=check(before, after, is_predicted & ~data.is_seen),
        alone=_of_epanet_alone(outcome),
    )
    deviations = posterior.offset_deviations()
    has_offset = data.sensors.is_pressure & target.used.any(axis=0)
    found = dict(zip(data.sensors.names_of(has_offset), fitted.offsets[has_offset].tolist(), strict=True))
    table, offsets = _with_offsets(data.network, loggers, found)
    sensors = [
        {
            "sensor": sensor.name,
            "unit": sensor.unit,
            "fitted": bool(data.is_seen[column] and not outcome.is_stray[column]),
            "offset": offsets.get(sensor.name),
            "offset_deviation": float(deviations[column]) if sensor.name in offsets else None,
            "before": _rmse(before[:, column]),
            "after": _rmse(after[:, column]),
            "left_out": _rmse(alone[:, column]),
        }
        for column, sensor in enumerate(data.sensors)
    ]
    pipes, heads = list(posterior.pipes()), list(posterior.heads())
    warnings = [*outcome.before.warnings, *outcome.after.warnings, *_about_readings(outcome)]
    warnings += [*about_strays(data.sensors, outcome.is_stray), *diagnosis.strains(fitted), *map(_about_head, heads)]
    districts = list(district_demands(outcome))
    warnings += [*about_districts(districts), *about_silent_meters(outcome)]
    warnings += [*_about_values(outcome, pipes), *_about_validation(validation)]
    warnings += [*about_departures(data, after, outcome.later), *_about_dropped(outcome)]
    warnings += differences_in_epanet_2_2(data.network)
    return CalibrationResult(
        network=outcome.network,
        offsets=offsets,
        suspects=Suspects(_suspects(outcome, posterior)),
        groups=list(posterior.groups()),
        pipes=pipes,
        zones=list(posterior.zones()),
        sensors=sensors,
        validation=validation,
        fit=_about_fit(outcome),
        series=_series(data, outcome),
        logger_table=table,
        heads=heads,
        closures=list(_closures(outcome)),
        boundaries=listed(data.sensors),
        districts=districts,
        pump_curves=[_curve(each) for each in outcome.pump_curves],
        warnings=list(dict.fromkeys(warnings)),
    )


def _of_epanet_alone(outcome: Calibrated) -> ValidationCheck | None:
    if outcome.alone is None:
        return None
    data, (before, after) = outcome.fit.target.replica.data, outcome.alone
    is_judged = data.is_predicted & ~outcome.is_stray
    return check(data.values - before, data.values - after - outcome.fit.offsets, is_judged)


def _rmse(residuals: Floats) -> float | None:
    known = residuals[np.isfinite(residuals)]
    return float(np.sqrt((known**2).mean())) if len(known) else None


def _with_offsets(
    network: Network, loggers: Mapping[str, Logger], found: Mapping[str, float]
) -> tuple[Listing, dict[str, float]]:
    """The user's table of loggers with the offsets added to any that it had; and each junction's whole offset."""
    names = sensor_names(network)
    rows, whole = [], dict(found)
    for name, logger in loggers.items():
        offset, node = logger.offset, names.of_model(logger.target).node if logger.target else None
        if node is not None and (junction := network.node_ids[node]) in found:
            whole[junction] = offset = offset + found[junction]
        rows.append((name, logger.target, logger.unit, logger.elevation, round(offset, 4) or None))
    rows += [(name, name, None, None, round(offset, 4)) for name, offset in found.items() if name not in loggers]
    headings = "logger", "id", "unit", "elevation (m)", "offset (m)"
    if all(logger.shows is None for logger in loggers.values()):
        return Listing(headings, rows), whole
    shown = {name: "none" if logger.shows == "" else logger.shows for name, logger in loggers.items()}
    return Listing((*headings, "shows"), [(*row, shown.get(row[0])) for row in rows]), whole


def _suspects(outcome: Calibrated, posterior: Posterior) -> Iterator[Suspect]:
    ids, deviations = outcome.network.link_ids, posterior.losses()
    losses = {each.link: each.loss for each in outcome.fit.alteration.anomalies}
    for suspect in sorted(outcome.suspects, key=lambda each: -each.evidence):
        link, state = suspect.anomaly.link, suspect.anomaly.state
        yield Suspect(
            link=ids[link],
            state=state.value,
            loss=losses[link] if state is LinkState.THROTTLED else None,
            loss_deviation=deviations.get(link),
            effect=suspect.effect,
            evidence=suspect.evidence,
            weak=suspect.is_weak,
            alike=[ids[each] for each in suspect.alike],
        )


def _closures(outcome: Calibrated) -> Iterator[Fields]:
    for each in outcome.closures:
        name = outcome.network.link_ids[each.link]
        yield {"link": name, "ruled_out": each.is_ruled_out, "evidence": each.evidence, "effect": each.effect}


def _curve(curve: PumpCurve) -> Fields:
    flows = list(curve.flows)
    gains = [curve.gain(flow) for flow in flows]
    return {"pump": curve.pump, "shutoff": curve.shutoff, "flows": flows, "gains": gains, "scatter": curve.scatter}


def _about_dropped(outcome: Calibrated) -> Iterator[Notice]:
    template = (
        "{link} looked {state} in the readings that it was fitted to, but that did harm on later days. So it is no "
        "suspect, unless it was moved in between."
    )
    for anomaly in (each.anomaly for each in outcome.dropped):
        yield Notice(
            "suspect-dropped", template, link=outcome.network.link_ids[anomaly.link], state=anomaly.state.value
        )


def _about_fit(outcome: Calibrated) -> dict[str, Any]:
    fitted, target = outcome.fit, outcome.fit.target
    data, error, unknowns = target.replica.data, target.errors, fitted.unknowns
    height = "ε (mm)" if length_unit_of(data.network) == 1 else "ε (millifeet)"
    symbols = dict(zip(HeadLossFormula, ("C", height, "n"), strict=True))
    return {
        "roughness": symbols[unknowns.formula],
        "objective": fitted.value,
        "converged": fitted.converged,
        "stopped_by": target.clock.stopped_by,
        "most_suspects": outcome.most_suspects,
        "rows": len(target.rows),
        "rows_compared": len(outcome.rows),
        "rows_read": len(data.values),
        "readings": len(target.sensor_of),
        "outliers": int(np.count_nonzero(fitted.covariance.outliers)),
        "errors": {
            "roughness_error": unknowns.roughness_error,
            "group_error": unknowns.group_error,
            "offset": error.offset,
            "noise": error.noise * fitted.covariance.scale("noise"),
            "demand_error": error.demand_error * fitted.covariance.scale("demand"),
            "common_demand_error": error.demand_error * fitted.covariance.scale("common"),
            "level_error": error.level_error,
            "flow_noise": error.flow_noise * fitted.covariance.scale("meters"),
        },
        "pressure_unit": data.observed.pressure_unit,
        "flow_unit": data.observed.flow_unit,
        "clock": data.observed.clock,
    }


def _series(data: FieldData, outcome: Calibrated) -> ComparedRows:
    rows = outcome.rows
    stamps = [data.observed.readings.stamp(row) for row in rows.tolist()]
    modelled = outcome.before.modelled[rows], outcome.after.modelled[rows] + outcome.fit.offsets
    hours = data.observed.seconds[rows] / 3600
    return ComparedRows(
        stamps, hours, data.sensors.names, data.values[rows], *modelled, data.sensors.is_flow, outcome.fit.offsets
    )


def _about_readings(outcome: Calibrated) -> Iterator[Notice]:
    target, rows = outcome.fit.target, outcome.rows
    data, network = target.replica.data, target.replica.network
    is_cut_off = np.isfinite(data.values[rows]) & np.isnan(outcome.before.modelled[rows])
    if cut_off := data.sensors.names_of(is_cut_off.any(axis=0)):
        template = (
            "The model has {sensors} cut off from every source at some times, and those readings are left out. If a "
            "link is open that the model has closed, give {--status}."
        )
        yield Notice("logger-cut-off", template, sensors=cut_off)
    sensors = data.observed.sensors
    unread = np.setdiff1d(np.flatnonzero(network.node_kind == NodeKind.TANK), sensors.elements[sensors.is_tank])
    if len(unread):
        template = "The readings have no level of the tank {tanks}. The model's own is used, and the fit is less sure."
        yield Notice("unread-tank", template, tanks=[network.node_ids[tank] for tank in unread])
    for tank, count in target.replica.rows_near_limits(target.rows).items():
        if count >= DIAGNOSIS.often_at_limit * len(target.rows):
            template = (
                "The tank {tank} is about full or empty in {rows} of the {fitted:# row} fitted. Those count for less, "
                "so a shut link near it may go unnoticed."
            )
            yield Notice("tank-at-limit", template, tank=network.node_ids[tank], rows=count, fitted=len(target.rows))
    if clock := diagnosis.wrong_clock(data, outcome.before.modelled):
        yield clock


def _about_head(head: Fields) -> Notice:
    rise = head["after"] - head["before"]
    return Notice(
        "wrong-head",
        "The {what} of the {kind} {id} looks {size:.2f pressure} {side} than the model has it, give or take "
        "{deviation:.2f pressure}, and is so in the calibrated model. Check it, and the elevations that it feeds. With "
        "{--suspects:0}, it stays as it is.",
        what="setting" if head["kind"] == "valve" else "head",
        kind=head["kind"],
        id=head["id"],
        size=abs(rise),
        side="higher" if rise > 0 else "lower",
        deviation=head["deviation"],
    )


def _about_values(outcome: Calibrated, pipes: list[Fields]) -> Iterator[Notice]:
    if stopped_by := outcome.fit.target.clock.stopped_by:
        yield Notice("cut-short", "The fit and the search were cut short ({by}). " + _UNFINISHED, by=stopped_by)
    elif not outcome.fit.converged:
        yield Notice("not-converged", "The fit did not converge. " + _UNFINISHED)
    if outcome.blames_demand:
        template = (
            "The readings are likelier with demands that are off throughout the survey, so roughness may stand in for "
            "those. Try {--fit-demand}, or smaller zones with {--zones}."
        )
        yield Notice("demands-off", template)
    if outcome.widening > 1:
        template = (
            "Single pipes differ from their groups by {factor:.2g} times the usual error, and the fit allows for that. "
            "Wrong diameters, part-shut valves or misplaced demands would look the same. "
            "To keep your own figure, give {--roughness-error}."
        )
        yield Notice("wide-roughness", template, factor=outcome.widening)
    if limited := [each["pipe"] for each in pipes if each["at_limit"]]:
        template = (
            "The roughness of {pipes:# pipe} is at the limit of what is plausible ({pipes}; of {groups}). The readings "
            "ask for more: check diameters, demands and valves there."
        )
        groups = Counter(each["group"] for each in pipes if each["at_limit"])
        yield Notice("roughness-at-limit", template, pipes=limited, groups=[name for name, _ in groups.most_common()])
    if known := outcome.fit.unknowns.pipes - len(pipes):
        yield Notice("ungrouped-pipes", "The roughness of {count:# pipe} in no group is taken as known.", count=known)


def _about_validation(validation: Validation) -> Iterator[Notice]:
    if validation.times is None and validation.fitted is not None:
        template = (
            "The readings are of one time, so the fit cannot be tried on another, and offsets pass for roughness."
        )
        yield Notice("one-time", template)
    for key, where in _UNSEEN.items():
        if (own := validation[key]) and not own.helps:
            template = (
                "The fit does not help {where} that it did not see: the error there is {after:.2f pressure}, and was "
                "{before:.2f pressure}."
            )
            yield Notice("fit-does-not-help", template, where=where, after=own.after.rmse, before=own.before.rmse)
