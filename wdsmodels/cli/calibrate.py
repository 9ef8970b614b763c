"""The `calibrate` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from wdsmodels.calibration.tuning import PRIORS
from wdsmodels.cli.command import protect
from wdsmodels.cli.error_flags import ErrorFlags
from wdsmodels.cli.flags import Instance, OutputFlags, Statuses, one_or_several, parse_statuses, with_flag_groups
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.errors import InputError


@dataclass
class FitFlags:
    pipe_groups: Annotated[
        str | None,
        Option(metavar="roughness|diameter[:N]|tag|FILE", help="Pipes that err together. [default: by roughness]"),
    ] = None
    roughness_ranges: Annotated[
        Path | None, Option(metavar="FILE", help="What each group can have: group,low,high. [default: by material]")
    ] = None
    fit_demand: Annotated[bool, Option("--fit-demand", help="Also fit each pressure zone's demand.")] = False
    zones: Annotated[Path | None, Option(metavar="FILE", help="Your own zones for that: id,zone.")] = None
    hydrants: Annotated[Path | None, Option(metavar="FILE", help="Hydrant tests: id,start,end,flow.")] = None
    suspects: Annotated[int, Option(metavar="N", help="The most links to name as shut, throttled or open.")] = 3
    fit_until: Annotated[str | None, Option(metavar="TIME", help="Later readings only validate.")] = None
    time: Annotated[
        str | None, Option(metavar="H:MM", help="The model's time at the first reading. [default: by its stamp]")
    ] = None
    ga: Annotated[float | None, Option(metavar="SECONDS", help="Also run a GA on the same objective.")] = None
    seed: Annotated[int, Option(metavar="N", help="Of the GA.")] = 0
    group_error: Annotated[
        float | None, Option(metavar="FRACTION", help="In each group's roughness. [default: 0.2; 0.8 for D-W]")
    ] = None
    zone_error: Annotated[float, Option(metavar="FRACTION", help="In each zone's demand.")] = PRIORS.zone_error


@with_flag_groups
def calibrate(
    *,
    instance: Instance,
    files: ReadingFlags,
    fitting: FitFlags,
    validate: Annotated[list[str] | None, Option(metavar="IDS|FILE", help="Hold these sensors out of the fit.")] = None,
    status: Statuses = None,
    errors: ErrorFlags,
    output: OutputFlags,
) -> None:
    """Fit a model to its loggers, and find the valve that was left shut."""
    from wdsmodels.calibration.calibrating import calibrate
    from wdsmodels.cli.job import job
    from wdsmodels.reporting.calibration_views import LOGGERS_FILE, MODEL_FILE, describe

    if not files.readings:
        raise InputError("Give the loggers' readings with --readings FILE.")
    if output.out:
        protect(output.out, (MODEL_FILE, LOGGERS_FILE), (instance, *vars(files).values(), *vars(fitting).values()))
    with job(instance, output) as work:
        done = calibrate(
            work.model,
            files.readings,
            validate=one_or_several(validate),
            status=parse_statuses(status),
            progress=work.progress.begin,
            interrupt=work.watch.interrupt,
            **vars(fitting) | vars(errors) | vars(files.settings()),
        )
        describe(done, work, output.out)
