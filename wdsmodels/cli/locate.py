"""The `locate` command."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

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

if TYPE_CHECKING:
    from wdsmodels.cli.job import Job


@dataclass
class SearchFlags:
    leak_flow: Annotated[float | None, Option(metavar="L/s", help="Of all leaks together. [default: estimated]")] = None
    leaks: Annotated[int | None, Option(metavar="N", help="The most leaking pipes. [default: 1; for sa, --parts]")] = (
        None
    )
    parts: Annotated[
        int | None,
        Option(metavar="N", help="sa and milp: the parts that the leak flow is split in. [default: of 0.5 L/s]"),
    ] = None
    seeds: Annotated[int, Option(metavar="N", help="sa: the runs that vote.")] = 20
    seed: Annotated[int, Option(metavar="N", help="The first of them, and that of a trial.")] = 0
    workers: Workers = None
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For each search. [default: 300]")] = None
    time: Annotated[
        str | None,
        Option(
            metavar="H:MM|night|peak", help="In the model's run, for a short file. [default: by the stamps, or 0:00]"
        ),
    ] = None


@dataclass
class TrialFlags:
    trial: Annotated[int | None, Option(metavar="CASES", help="Plant leaks, in place of --readings.")] = None
    sensors: Annotated[list[str] | None, Option(metavar="IDS|FILE", help="In a trial. [default: 10, by pcenter]")] = (
        None
    )
    planted_flow: Annotated[
        float | None, Option(metavar="L/s", help="In a trial; unlike --leak-flow, the search is not told it.")
    ] = None
    truth: Annotated[str, Option(metavar="epanet|wntr", help="In a trial: the simulator of the truth.")] = "epanet"


@with_flag_groups
def locate(
    *,
    instance: Instance,
    files: ReadingFlags,
    baseline: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The same loggers before the leak. Repeat for several.")
    ] = None,
    methods: Annotated[
        list[str] | None, Option("--method", metavar="bayes|sa|milp", help="Repeat for several. [default: bayes]")
    ] = None,
    search: SearchFlags,
    errors: ErrorFlags,
    status: Statuses = None,
    planting: TrialFlags,
    output: OutputFlags,
) -> None:
    """Rank the pipes that could be leaking."""
    from wdsmodels.cli.job import job
    from wdsmodels.leaks.locating import leak_method, locate
    from wdsmodels.reporting.leak_views import leak_summary, leak_views

    readings = files.readings
    if (readings is None) == (planting.trial is None):
        raise InputError("Give either --readings FILE, or --trial CASES to plant leaks.")
    if readings is not None and planting.sensors is not None:
        raise InputError("--sensors is for a trial: with --readings, the file says which sensors there are.")
    files.require_readings_for(baseline=baseline)
    if readings is not None and (planting.planted_flow is not None or planting.truth != "epanet"):
        raise InputError("--planted-flow and --truth are for a trial, and not for --readings.")
    with job(instance, output) as work:
        names = list(dict.fromkeys(map(leak_method, methods or ["bayes"])))
        if readings is None:
            _trial(work, names, search, errors, parse_statuses(status), planting)
            return
        work.title = "Leak search"
        given: dict[str, Any] = vars(search) | vars(errors) | {"units": search.parts}
        del given["parts"]
        for name in names:
            if not (work.results and work.results[-1].stopped_by == "interrupt"):
                work.progress.begin(f"locating by {name}")
                more: dict[str, Any] = {
                    "baseline": baseline,
                    "method": name,
                    **vars(files.settings()),
                    "status": parse_statuses(status),
                }
                work.results.append(locate(work.model, readings, **given | more))
                work.summary.append(leak_summary(work.results[-1], work.units))
                work.views += leak_views(work.results[-1], work.units)


def _trial(
    work: "Job",
    methods: list[str],
    search: SearchFlags,
    errors: ErrorFlags,
    status: dict[str, str] | None,
    planting: TrialFlags,
) -> None:
    import numpy as np

    from wdsmodels.drawing.layers import Atlas, Layer
    from wdsmodels.evaluation import leak_trials
    from wdsmodels.evaluation.layouts import trial_sensors
    from wdsmodels.leaks.locating import leak_clock
    from wdsmodels.leaks.methods import LeakSettings
    from wdsmodels.reporting.leak_views import leak_trial_summary, leak_trial_table
    from wdsmodels.tables.listing import Listing

    if errors.flow_noise is not None or errors.level_error is not None:
        raise InputError(
            "A trial reads pressures alone, with the tanks known: it takes no --flow-noise or --level-error."
        )
    model_of_error = leak_trials.USUAL_ERRORS.but(**vars(errors))
    common = LeakSettings(
        "sa", search.leak_flow, search.leaks, search.parts, search.seeds, search.seed, search.workers, model_of_error
    )
    every = [replace(common, method=method) for method in methods]
    if planting.planted_flow is not None and not 0 < planting.planted_flow < np.inf:
        raise InputError(f"The planted flow must be a positive number of L/s, not {planting.planted_flow}.")
    clock = replace(leak_clock(search.time_limit), interrupt=work.watch.interrupt)
    junctions = trial_sensors(work.model, one_or_several(planting.sensors), 10)
    with leak_trials.probe_at(work.model, junctions, search.time or "0:00", status) as model:
        simulator, warnings = leak_trials.usable_simulator(model, planting.truth)
        flow = planting.planted_flow or search.leak_flow or leak_trials.usual_leak(model)
        planted = leak_trials.draw_pipes(
            model, planting.trial or 0, search.leaks or 1, np.random.default_rng(search.seed)
        )
        work.more["sensors"], work.more["trials"] = model.sensors.names, []
        for settings in every:
            findings = leak_trials.run_trial(model, planted, flow, settings, simulator, clock, work.progress.begin)
            summary, cases = leak_trials.summarise(findings), [asdict(finding) for finding in findings]
            work.more["trials"].append({"method": settings.method, "flow": flow, "summary": summary, "cases": cases})
        work.warnings += [*model.jacobian().warnings, *warnings]
    work.layers.append(Layer("network", "The sensors of the trial", Atlas(work.model).marks(work.more["sensors"])))
    work.tables["cases"] = Listing.of_records(
        [{"method": trial["method"]} | case for trial in work.more["trials"] for case in trial["cases"]]
    )
    work.title, work.views_first = "Leak search on trial", True
    work.summary += [leak_trial_summary(each, len(work.more["sensors"]), work.units) for each in work.more["trials"]]
    work.views.append(leak_trial_table(work.more["trials"], work.units))
