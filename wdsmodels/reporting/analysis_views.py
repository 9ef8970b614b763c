"""Scaling analyses and verifications, in sentences and tables."""

from collections.abc import Iterator
from dataclasses import asdict

from rich.table import Table

from wdsmodels.drawing.units import DisplayUnits
from wdsmodels.hydraulics.scaling import Scaling, Tolerance
from wdsmodels.messages import counted, printable, some
from wdsmodels.methods.verifying import Verification
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import table
from wdsmodels.reporting.unit_columns import parameter_unit
from wdsmodels.tables.listing import Listing


def report_scaling(report: Report, study: Scaling) -> None:
    report.title, report.more["scaling"] = "What the model must get right", asdict(study)
    report.warnings += report.more["scaling"].pop("warnings")
    report.tables["scaling"] = Listing.of_records(report.more["scaling"]["parameters"])
    tolerance, share = report.units.pressure.text(study.pressure_tolerance), report.units.share
    limits = [
        f"the {row.parameter} to within {share.text(abs(row.delta_r), 2)}" + " (roughly)" * (not row.linear)
        for row in study.parameters
        if row.delta_r is not None and abs(row.delta_r) < 1
    ]
    report.summary.append(
        f"For the mean pressure to be right to {tolerance}, the model must have {', '.join(limits[:3])}. Each limit is "
        "for all of that kind being off together, and nothing else."
        if limits
        else f"To first order, no kind of parameter that is off by under 100% moves the mean pressure by {tolerance}."
    )
    report.views_first = True
    report.views += _scaling_views(study, report.units)


def _scaling_views(study: Scaling, units: DisplayUnits) -> Iterator[Table | str]:
    pressure = units.pressure
    title = f"How far each parameter may be off, for {pressure.text(study.pressure_tolerance)}"
    headings = (
        "parameter",
        "may be off by",
        "which is",
        *(f"{name} ({pressure.name})" for name in ("D", "D at +1%", "check")),
    )
    yield table(headings, (_tolerance_cells(row, units) for row in study.parameters), title=title)
    yield (
        "D is the change of pressure for a change of 100%, at its first slope. The check is the change from a full "
        "solve at the limit."
        + " With a !, that is far from the tolerance, so the limit is rough."
        * any(not row.linear for row in study.parameters)
    )
    levels = "".join(f" Tank {tank} floats at {units.length.text(level)}." for tank, level in study.tank_levels.items())
    yield printable(
        f"State: {study.state}, at {study.time}. Mean pressure: {pressure.text(study.mean_pressure, 4)}.{levels}"
    )
    if not study.pump_rule:
        yield "There is no pump-speed rule: no running pump reaches the demand nodes."
        return
    rows = (
        (
            f"{rule.demand - 1:+.1%}",
            f"{rule.linear_speed - 1:+.3%}",
            "-" if rule.exact_speed is None else f"{rule.exact_speed - 1:+.3%}",
            pressure.number(rule.pressure_error),
        )
        for rule in study.pump_rule
    )
    headings_of_rule = ("demand", "speed by the rule", "exact speed", pressure.heading("the rule's pressure error"))
    yield table(headings_of_rule, rows, title="Pump speed that keeps the mean pressure")


def _tolerance_cells(row: Tolerance, units: DisplayUnits) -> tuple[str, ...]:
    if row.delta_r is None or row.delta_x is None:
        return row.parameter, "any amount", "-", "0", "0", "-"
    unit = parameter_unit(row.unit, units)
    return (
        row.parameter,
        ("" if row.linear else "! ") + units.share.text(abs(row.delta_r)),
        f"{' to '.join(dict.fromkeys(unit.number(abs(end)) for end in row.delta_x))} {unit.name}".strip(),
        units.pressure.number(row.derivative, 4),
        units.pressure.number(row.derivative_at_step, 4),
        units.pressure.number(row.solved_change),
    )


def verification_views(checked: Verification) -> Iterator[Table | str]:
    words, numbered = {True: "holds", False: "WRONG", None: "not checked"}, list(enumerate(checked.findings, start=1))
    rows = (
        (
            place,
            each.instance or "-",
            each.problem,
            each.method or "-",
            *(words[part] for part in (each.feasible, each.objective_holds, each.bound_holds)),
        )
        for place, each in numbered
    )
    yield table(("result", "network", "problem", "method", "feasibility", "objective", "bound"), rows, left=7)
    remarks: dict[str, list[str]] = {}
    for place, each in numbered:
        for remark in (*each.faults, *each.notes):
            remarks.setdefault(remark, []).append(str(place))
    for remark, places in remarks.items():
        yield printable(f"Result{'s' * (len(places) > 1)} {some(places)}: {remark}")


def verification_summary(checked: Verification) -> str:
    findings = checked.findings
    results = counted(len(findings), "result")
    if wrong := sum(bool(each.faults) for each in findings):
        return f"Wrong: {wrong} of {results}."
    solutions = counted(sum(bool(each.feasible) for each in findings), "solution")
    bounds = counted(sum(bool(each.bound_holds) for each in findings), "bound")
    sentences = [f"All that was checked holds: {solutions} and {bounds}, of {results}."]
    if checked.unchecked:
        unchecked = counted(len(checked.unchecked), "bound")
        sentences.insert(0 if checked.is_strict else 1, f"Not checked: {unchecked}.")
        if proofs := sum(bool(findings[place].bound_holds) for place in checked.optima):
            sentences.append(f"Of the claims of an optimum, {proofs} of {len(checked.optima)} were checked.")
    return " ".join(sentences)
