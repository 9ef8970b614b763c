"""A calibration's outcome under the user's IDs, with what must be said of it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats
from wdsmodels.calibration import diagnosis
from wdsmodels.calibration.changes import State
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.posterior import Posterior
from wdsmodels.calibration.procedure import Outcome
from wdsmodels.calibration.result import Calibration, Record, Series
from wdsmodels.calibration.validation import check, left_out
from wdsmodels.messages import counted, some
from wdsmodels.network.model import Network, NodeKind
from wdsmodels.network.reading_units import length_unit_of
from wdsmodels.tables.listing import Listing
from wdsmodels.tables.sensor_names import Logger, SensorNames

_UNSEEN = {"times": "at times", "loggers": "at loggers", "held_out": "at the held-out loggers"}
_UNFINISHED = "The values are those that the fit had reached, and the errors of pressure are true of them."
_OFTEN = 1 / 6  # of the rows


def findings(outcome: Outcome, loggers: Mapping[str, Logger]) -> Calibration:
    fitted, target = outcome.fit, outcome.fit.target
    data, posterior = target.replica.data, Posterior(fitted)
    before, after = data.values - outcome.before.modelled, data.values - outcome.after.modelled - fitted.offsets
    alone, was_fitted = left_out(fitted), np.zeros(before.shape, dtype=bool)
    was_fitted[target.rows] = target.used
    validation = {
        "fitted": check(before, after, was_fitted & data.is_pressure),
        "times": check(before, outcome.later, data.is_pressure),
        "loggers": check(before, alone, data.is_pressure),
        "held_out": check(before, after, data.is_pressure & ~data.is_seen),
    }
    deviations = posterior.offset_deviations()
    has_offset = data.is_pressure & target.used.any(axis=0)
    found = {name: float(fitted.offsets[each]) for each, name in enumerate(data.names) if has_offset[each]}
    table, offsets = _with_offsets(data.network, loggers, found)
    sensors = [
        {"sensor": name, "unit": "m" if data.is_pressure[each] else "L/s", "fitted": bool(data.is_seen[each])}
        | {"offset": offsets.get(name), "offset_deviation": float(deviations[each]) if name in offsets else None}
        | {key: _rmse(own[:, each]) for key, own in (("before", before), ("after", after), ("left_out", alone))}
        for each, name in enumerate(data.names)
    ]
    pipes, heads = list(posterior.pipes()), list(posterior.heads())
    warnings = [*outcome.before.warnings, *outcome.after.warnings, *_about_readings(outcome), *diagnosis.doubts(fitted)]
    warnings += map(_about_head, heads)
    return Calibration(
        outcome.network,
        offsets,
        list(_suspects(outcome, posterior)),
        list(posterior.groups()),
        pipes,
        list(posterior.zones()),
        sensors,
        validation,
        _about_fit(outcome),
        _series(data, outcome),
        table,
        heads=heads,
        closures=list(_closures(outcome)),
        warnings=list(dict.fromkeys([*warnings, *_about_values(outcome, pipes), *_about_validation(validation)])),
    )


def _rmse(residuals: Floats) -> float | None:
    known = residuals[np.isfinite(residuals)]
    return float(np.sqrt((known**2).mean())) if len(known) else None


def _with_offsets(
    network: Network, loggers: Mapping[str, Logger], found: Mapping[str, float]
) -> tuple[Listing, dict[str, float]]:
    """The user's table of loggers with the offsets added to any that it had; and each junction's whole offset."""
    names = SensorNames(network.node_ids, network.link_ids, network.code_page, {})
    rows, whole = [], dict(found)
    for name, logger in loggers.items():
        offset, node = logger.offset, names.of_model(logger.target).node if logger.target else None
        if node is not None and (junction := network.node_ids[node]) in found:
            whole[junction] = offset = offset + found[junction]
        rows.append((name, logger.target, logger.unit, logger.elevation, round(offset, 4) or None))
    rows += [(name, name, None, None, round(offset, 4)) for name, offset in found.items() if name not in loggers]
    return Listing(("logger", "id", "unit", "elevation (m)", "offset (m)"), rows), whole


def _suspects(outcome: Outcome, posterior: Posterior) -> Iterator[Record]:
    ids, deviations = outcome.network.link_ids, posterior.losses()
    losses = {each.link: each.loss for each in outcome.fit.changes.anomalies}
    for suspect in sorted(outcome.suspects, key=lambda each: -each.evidence):
        link, state = suspect.anomaly.link, suspect.anomaly.state
        yield {
            "link": ids[link],
            "state": state.value,
            "loss": losses[link] if state is State.THROTTLED else None,
            "loss_deviation": deviations.get(link),
            "effect": suspect.effect,
            "evidence": suspect.evidence,
            "weak": suspect.is_weak,
            "alike": [ids[each] for each in suspect.alike],
        }


def _closures(outcome: Outcome) -> Iterator[Record]:
    for each in outcome.closures:
        name = outcome.network.link_ids[each.link]
        yield {"link": name, "ruled_out": each.is_ruled_out, "evidence": each.evidence, "effect": each.effect}


def _about_fit(outcome: Outcome) -> dict[str, Any]:
    fitted, target = outcome.fit, outcome.fit.target
    data, error, unknowns = target.replica.data, target.error, fitted.unknowns
    height = "ε (mm)" if length_unit_of(data.network) == 1 else "ε (millifeet)"
    return {
        "roughness": {EN.EN_HW: "C", EN.EN_DW: height, EN.EN_CM: "n"}[unknowns.formula],
        "objective": fitted.value,
        "converged": fitted.converged,
        "stopped_by": target.clock.stopped_by,
        "most_suspects": outcome.most_suspects,
        "rows": len(target.rows),
        "rows_compared": len(outcome.rows),
        "rows_read": len(data.values),
        "readings": len(target.sensor),
        "outliers": int(np.count_nonzero(fitted.scatter.allowance.outliers)),
        "errors": {
            "roughness_error": unknowns.roughness_error,
            "group_error": unknowns.group_error,
            "offset": error.offset,
            "noise": error.noise * fitted.scatter.scale("noise"),
            "demand_error": error.demand * fitted.scatter.scale("demand"),
            "common_demand_error": error.demand * fitted.scatter.scale("common"),
            "level_error": error.tank_level,
            "flow_noise": error.flow_noise * fitted.scatter.scale("meters"),
        },
        "pressure_unit": data.observed.pressure_unit,
        "flow_unit": data.observed.flow_unit,
        "clock": data.observed.clock,
    }


def _series(data: FieldData, outcome: Outcome) -> Series:
    rows = outcome.rows
    stamps = [data.observed.readings.stamp(row) for row in rows.tolist()]
    modelled = outcome.before.modelled[rows], outcome.after.modelled[rows] + outcome.fit.offsets
    return Series(stamps, data.observed.seconds[rows] / 3600, data.names, data.values[rows], *modelled)


def _about_readings(outcome: Outcome) -> Iterator[str]:
    data, rows = outcome.fit.target.replica.data, outcome.rows
    network = data.network
    if (cut_off := (np.isfinite(data.values[rows]) & np.isnan(outcome.before.modelled[rows])).any(axis=0)).any():
        yield (
            f"The model has {some(np.array(data.names)[cut_off].tolist())} cut off from every source at some times, "
            "and those readings are left out. If a link is open that the model has closed, give --status."
        )
    unread = np.setdiff1d(np.flatnonzero(network.node_kind == NodeKind.TANK), data.observed.readings.sensors)
    if len(unread):
        tanks = some([network.node_ids[tank] for tank in unread])
        yield f"The readings have no level of the tank {tanks}. The model's own is used, and the fit is less sure."
    fitted = outcome.fit.target.rows
    for tank, count in outcome.fit.target.replica.rows_near_limits(fitted).items():
        if count >= _OFTEN * len(fitted):
            yield (
                f"The tank {network.node_ids[tank]} is about full or empty in {count} of the "
                f"{counted(len(fitted), 'row')} fitted. Those count for less, so a shut link near it may go unnoticed."
            )
    if clock := diagnosis.wrong_clock(data, outcome.before.modelled):
        yield clock


def _about_head(head: Record) -> str:
    rise, what = head["after"] - head["before"], "setting" if head["kind"] == "valve" else "head"
    return (
        f"The {what} of the {head['kind']} {head['id']} looks {abs(rise):.2f} ± {head['deviation']:.2f} m "
        f"{'higher' if rise > 0 else 'lower'} than the model has it, and is so in the calibrated model. Check it, and "
        "the elevations that it feeds. With --suspects 0, it stays as it is."
    )


def _about_values(outcome: Outcome, pipes: list[Record]) -> Iterator[str]:
    if stopped_by := outcome.fit.target.clock.stopped_by:
        yield f"The fit and the search were cut short ({stopped_by}). {_UNFINISHED}"
    elif not outcome.fit.converged:
        yield f"The fit did not converge. {_UNFINISHED}"
    if outcome.blames_demand:
        yield (
            "The readings are likelier with demands that are off throughout the survey, so roughness may stand in for "
            "those. Try --fit-demand, or smaller zones with --zones."
        )
    if limited := [each["pipe"] for each in pipes if each["at_limit"]]:
        yield (
            f"The roughness of {counted(len(limited), 'pipe')} is at the limit of what is plausible ({some(limited)}). "
            "The readings ask for more: check diameters, demands and valves there."
        )
    if known := outcome.fit.unknowns.pipes - len(pipes):
        yield f"The roughness of {counted(known, 'pipe')} in no group is taken as known."


def _about_validation(validation: Mapping[str, Record | None]) -> Iterator[str]:
    if validation["times"] is None and validation["fitted"] is not None:
        yield "The readings are of one time, so the fit cannot be tried on another, and offsets pass for roughness."
    for key, where in _UNSEEN.items():
        if (own := validation[key]) and not own["helps"]:
            yield (
                f"The fit does not help {where} that it did not see: the error there is {own['after']['rmse']:.2f} m, "
                f"and was {own['before']['rmse']:.2f} m."
            )
