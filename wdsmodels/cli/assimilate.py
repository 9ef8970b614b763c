"""The `assimilate` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from wdsmodels.cli.command import protect
from wdsmodels.cli.error_flags import ErrorFlags
from wdsmodels.cli.flags import (
    Instance,
    OutputFlags,
    Statuses,
    Workers,
    one_or_several,
    parse_statuses,
    with_flag_groups,
)
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.tables.sources import IdSource

if TYPE_CHECKING:
    from wdsmodels.cli.job import Job

MODEL_FILE = "assimilated.inp"


@dataclass
class EstimatorFlags:
    common_error: Annotated[float | None, Option(metavar="FRACTION", help="That of all demands together.")] = (
        DEFAULT_ERRORS["assimilate"].common_error
    )
    memory: Annotated[float, Option(metavar="HOURS", help="How long such an error lasts.")] = 6.0


@dataclass
class ReplayFlags:
    validate: Annotated[
        list[str] | None, Option(metavar="IDS|FILE", help="Hold these out, and report their residuals.")
    ] = None
    sensor_noise: Annotated[Path | None, Option(metavar="FILE", help="A table of id,noise for single sensors.")] = None
    time: Annotated[
        str | None, Option(metavar="H:MM", help="The model's time at the first reading. [default: by its stamp]")
    ] = None
    status: Statuses = None
    write_inp: Annotated[
        bool | None, Option("--write-inp", help="With --out: a copy of the model that has the estimated demands.")
    ] = None


@dataclass
class UploadFlags:
    groups: Annotated[int, Option(metavar="G", help="In a trial: the groups that report in turn.")] = 2
    period: Annotated[float, Option(metavar="MINUTES", help="Between two uploads of one sensor.")] = 30.0
    hours: Annotated[float, Option(metavar="H", help="The length of each run.")] = 24.0
    truth: Annotated[
        str | None, Option(metavar="wntr|epanet", help="The simulator of the truth. [default: wntr, where it can]")
    ] = None
    seeds: Annotated[int, Option(metavar="N", help="The runs.")] = 4
    seed: Annotated[int, Option(metavar="N", help="The first of their seeds.")] = 0
    workers: Workers = None


@with_flag_groups
def assimilate(
    *,
    instance: Instance,
    sensors: Annotated[
        list[str] | None, Option(metavar="IDS|FILE", help="[default: all in the readings; in a trial, 16 by pcenter]")
    ] = None,
    files: ReadingFlags,
    replaying: ReplayFlags,
    errors: ErrorFlags,
    estimator: EstimatorFlags,
    trial: UploadFlags,
    output: OutputFlags,
) -> None:
    """Estimate demands from --readings, or without them try out upload schedules."""
    from wdsmodels.cli.job import job

    files.require_readings_for(**vars(replaying))
    if replaying.write_inp:
        if not output.out:
            raise InputError("--write-inp goes with --out DIR.")
        protect(output.out, [MODEL_FILE], [instance])
    settings = vars(errors) | vars(estimator)
    with job(instance, output) as work:
        if not files.readings:
            _trial(work, one_or_several(sensors), settings, trial)
        else:
            _replay(work, files, one_or_several(sensors), settings, replaying, bool(output.out))
            work.advice += ["--out DIR draws this over time, and writes each step's demands and pressures."] * (
                not output.out
            )


def _replay(
    work: "Job",
    files: ReadingFlags,
    sensors: IdSource | None,
    settings: dict[str, Any],
    flags: ReplayFlags,
    drawn: bool,
) -> None:
    from wdsmodels.assimilation.tracking import assimilate
    from wdsmodels.estimation.noise_table import read_sensor_noise
    from wdsmodels.estimation.observations import observe
    from wdsmodels.reporting.assimilation_views import report_replay

    def stopped(stamp: str) -> bool:
        work.progress.update(f"assimilating {stamp}")
        return work.watch.interrupt.is_set()

    if flags.sensor_noise:
        noise, warnings = read_sensor_noise(flags.sensor_noise, work.model)
        settings = settings | {"sensor_noise": noise}
        work.warnings += warnings
    work.progress.begin("reading the loggers")
    held_out, status = one_or_several(flags.validate), parse_statuses(flags.status)
    observed = observe(files.readings or [], work.model, files.settings(), first=flags.time, status=status)
    done = assimilate(observed, settings, sensors, held_out, status, stopped, tracked=drawn)
    report_replay(work, work.model, done)
    if flags.write_inp:
        work.files[MODEL_FILE] = done.model(work.model).file or b""
    if done.tracking:
        from wdsmodels.reporting.assimilation_charts import report_course

        report_course(work, observed, done, done.tracking)


def _trial(work: "Job", sensors: IdSource | None, settings: dict[str, Any], flags: UploadFlags) -> None:
    from wdsmodels.evaluation.layouts import trial_sensors
    from wdsmodels.evaluation.upload_trials import UploadTrial, run_trials
    from wdsmodels.reporting.assimilation_views import report_trial

    layout = trial_sensors(work.model, sensors, 16)
    trial = UploadTrial(work.model, layout, flags.groups, flags.period, flags.hours, flags.truth, settings)
    seeds = range(flags.seed, flags.seed + flags.seeds)
    outcome, more = run_trials(trial, seeds, flags.workers, work.watch.interrupt, work.progress.begin)
    work.warnings += more
    report_trial(work, work.model, outcome)
