"""The commands that hand out data: sensitivities, models and the catalogue."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import (
    AsJson,
    Instance,
    InstanceOrTable,
    OutputFlags,
    Statuses,
    Time,
    Units,
    parse_statuses,
    with_flag_groups,
)
from wdsmodels.problems.options import Options


def sensitivity(
    instance: Instance,
    out: Annotated[Path, Option(metavar="F.csv|F.npz", help="The file to write.")],
    parameter: Annotated[
        str, Option(metavar="roughness|demand", help="Pressure per unit of the file's roughness, or of flow.")
    ] = "roughness",
    time: Time = "0:00",
    status: Statuses = None,
    as_json: AsJson = False,
    units: Units = "si",
) -> None:
    """Write the signed pressure sensitivities."""
    from wdsmodels.cli.output import deliver
    from wdsmodels.cli.progress import showing_progress
    from wdsmodels.drawing.units import DisplayUnits
    from wdsmodels.hydraulics import matrix
    from wdsmodels.network.loading import load
    from wdsmodels.reporting.files import check_file
    from wdsmodels.reporting.matrix_files import MATRIX_SUFFIXES, matrix_unit, write_matrix
    from wdsmodels.reporting.report import Report

    check_file(out, MATRIX_SUFFIXES)
    with showing_progress() as progress:
        progress.begin("differentiating")
        network = load(instance)
        found = matrix.sensitivity(network, parameter, time=time, status=parse_statuses(status))
        progress.begin("writing")
        unit = matrix_unit(out, found.parameter, DisplayUnits.of(network, units))
        write_matrix(out, found, unit)
    rows, columns = found.matrix.shape
    more = {"file": str(out), "parameter": parameter, "shape": [rows, columns], "unit": unit.name}
    message = (
        f"Wrote to {out} how the pressure at each of {rows:,} junctions (rows) moves with the {parameter} of each of "
        f"{columns:,} {'junctions' if parameter == 'demand' else 'pipes'} (columns), in {unit.name}."
    )
    deliver(Report(network, list(found.warnings), [message], more), OutputFlags(as_json=as_json))


@with_flag_groups
def export(
    *,
    instance: InstanceOrTable = None,
    problem: Annotated[str, Option(metavar="NAME", help="One of those listed below.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="The model as .lp, .mps or .nl; or the plain data as .json, .npz or .csv.")
    ],
    what: Options,
    as_json: AsJson = False,
    units: Units = "si",
) -> None:
    """Write a problem's textbook model or its plain data, for any solver."""
    from wdsmodels.cli.job import job
    from wdsmodels.cli.output import stays_si
    from wdsmodels.errors import InputError
    from wdsmodels.formulations.own import nonlinear_part
    from wdsmodels.methods.registry import find_problem
    from wdsmodels.methods.running import textbook_model
    from wdsmodels.methods.settings import Settings
    from wdsmodels.reporting.files import check_file
    from wdsmodels.reporting.model_files import DATA_SUFFIXES, MODEL_SUFFIXES, write_data, write_model

    check_file(out, MODEL_SUFFIXES + DATA_SUFFIXES)
    entry = find_problem(problem)
    must_be_linear = out.suffix.lower() in (".lp", ".mps")
    refusal = InputError(f"The model of {problem} is not linear, so it needs an .nl file, which SCIP reads.")
    if must_be_linear and entry.linear is False:
        raise refusal
    with job(instance, OutputFlags(as_json=as_json), stoppable=False) as work:
        (built,) = work.problems([problem], what, Settings())
        work.warnings += built.warnings + stays_si(units, "A file for a solver")
        work.more = {"file": str(out), "problem": built.name}
        if out.suffix.lower() in DATA_SUFFIXES:
            work.warnings += write_data(out, built.plain_data())
            work.views.append(f"Wrote the data of {built.name} to {out}.")
            return
        work.progress.begin("building the model")
        model = textbook_model(built)
        if must_be_linear and entry.linear is None and nonlinear_part(model):
            raise refusal
        work.progress.begin("writing the model")
        sign, notes = write_model(out, model)
        variables, constraints = model.nvariables(), model.nconstraints()
        work.warnings += notes
        work.more |= {"variables": variables, "constraints": constraints, "objective_sign": sign}
        work.views.append(f"Wrote {variables:,} variables and {constraints:,} constraints to {out}.")


def instances(as_json: AsJson = False, units: Units = "si") -> None:
    """List the networks that --instance knows by name."""
    from dataclasses import asdict

    from wdsmodels.cli.output import deliver
    from wdsmodels.network.catalogue import catalogue
    from wdsmodels.reporting.report import Report
    from wdsmodels.reporting.terminal import table

    entries = catalogue().values()
    rows = (
        (each.name, f"{each.description}. Credit: {each.credit}", f"{each.nodes:,}", f"{each.links:,}")
        for each in entries
    )
    views = [table(("name", "network", "nodes", "links"), rows, left=2)]
    deliver(Report(views=views, more={"instances": [asdict(entry) for entry in entries]}), OutputFlags(as_json=as_json))
