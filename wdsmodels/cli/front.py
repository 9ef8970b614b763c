"""The `front` command."""

from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

from wdsmodels.cli.flags import InstanceOrTable, OutputFlags, SolverFlags, parse_counts, with_flag_groups
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.errors import InputError
from wdsmodels.problems.options import ErrorOptions, FrontOptions, Options

if TYPE_CHECKING:
    from wdsmodels.cli.job import Job
    from wdsmodels.evaluation.trials import Trials
    from wdsmodels.methods.fronts import Points
    from wdsmodels.methods.registry import Entry
    from wdsmodels.methods.result import Result
    from wdsmodels.methods.settings import Settings


@with_flag_groups
def front(
    *,
    instance: InstanceOrTable = None,
    problem: Annotated[str, Option(metavar="NAME", help="One of those listed below.")],
    methods: Annotated[
        list[str] | None,
        Option(
            "--method", metavar="NAME", help="Repeat to measure a heuristic's front against milp's. [default: milp]"
        ),
    ] = None,
    k: Annotated[
        str | None,
        Option(
            "-k",
            metavar="FROM:TO[:STEP]",
            help="Or a list such as 2,4,6. [default: 1:20; for districts, to the peak; 2:10 for sectorisation]",
        ),
    ] = None,
    sweep_weights: Annotated[
        int | None, Option(metavar="STEPS", help="coverage-entropy: take w1 from 0 to 1, at one count.")
    ] = None,
    targets: Annotated[
        list[str] | None,
        Option(
            "--target",
            metavar="FIGURE=VALUE",
            help="Find the fewest loggers that reach it: detected=90%, found=80%, miss=300, search-length=2000 or "
            "pressure-error=0.2 (metres). Repeat for several.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Try each layout on so many simulated networks; 0 for none. "
            "[default: up to 400 for localisation, calibration or a --target]",
        ),
    ] = None,
    what: FrontOptions,
    files: ReadingFlags,
    how: SolverFlags,
    output: OutputFlags,
) -> None:
    """Trace the objective against the number of sensors, and say how many loggers the job needs."""
    from wdsmodels.cli.job import job
    from wdsmodels.evaluation.sizing import TRIAL_OPTIONS, parse_targets, wants_trials
    from wdsmodels.evaluation.trials import Trials
    from wdsmodels.methods import fronts
    from wdsmodels.methods.hypervolumes import hypervolumes
    from wdsmodels.methods.registry import EXACT, find_problem
    from wdsmodels.methods.settings import Settings
    from wdsmodels.reporting.placement_views import front_summary, front_views, hypervolume_table
    from wdsmodels.reporting.sector_files import add_plan_files

    settings, entry = Settings(**vars(how)), find_problem(problem)
    heuristics = {method: entry.heuristic(method) for method in methods or [EXACT]}
    exact_first = sorted(dict.fromkeys(name if each else EXACT for name, each in heuristics.items()), key=EXACT.__ne__)
    goals = parse_targets(targets or ())
    is_tried = wants_trials(entry.problem, trials, goals, sweep_weights is not None)
    with job(instance, output) as work:
        own = work.field_errors(files, Options(**what), is_tried or ErrorOptions in entry.problem.takes)
        options = (own.options if own else Options()) | Options(**what)
        unread = {name: value for name, value in options.items() if not (is_tried and name in TRIAL_OPTIONS)}
        work.entries([problem], cast(Options, unread), settings.using(exact_first[0]))
        tried = Trials(work.model, options, trials, work.watch.interrupt.is_set, own) if is_tried else None
        work.warnings += settings.unused(list(heuristics.values()))
        points = _points(work, entry, options, settings.using(exact_first[0]), k, sweep_weights)
        work.title = f"Number of {'sensors' if entry.count == 'k' else entry.count}"
        work.built, work.status = list(points.values()), options.get("status")
        traced: dict[str, list[Result]] = {}
        for method in exact_first:
            if work.results and work.watch.interrupt.is_set():
                break
            results = fronts.trace(points, settings.using(method), work.watch, work.progress.begin)
            if sweep_weights is None and EXACT in traced:
                traced[EXACT], results = fronts.beside_exact(traced[EXACT], results)
            traced[results[0].method] = results
            work.results[:] = [result for own in traced.values() for result in own]
        for results in traced.values():
            knee = fronts.knee(results) if sweep_weights is None else None
            work.is_front, work.knee = True, work.more.setdefault("knee", knee)
            if not work.summary:
                work.summary.append(
                    front_summary(results, None if goals else knee, work.units, sweep_weights is not None)
                )
            labels = list(points) if sweep_weights else [f"k = {fronts.count_of(each)}" for each in results]
            work.views += front_views(labels, results, None if goals else knee, work.units)
        add_plan_files(work)
        if tried:
            _add_trials(work, tried, goals, traced)
        if sweep_weights is None and (entry.problem.may_leave_count_free or len(traced) > 1):
            work.more["hypervolume"] = hypervolumes(traced, len(points))
            work.views.append(hypervolume_table(work.more["hypervolume"]))


def _add_trials(work: "Job", trials: "Trials", goals: dict[str, float], traced: dict[str, list["Result"]]) -> None:
    from wdsmodels.evaluation.sizing import Sizing
    from wdsmodels.reporting.sizing_views import report_sizing

    work.progress.begin("trying the layouts on simulated networks")
    report_sizing(work, Sizing.of(trials, traced, goals))


def _points(
    work: "Job", entry: "Entry", options: Options, settings: "Settings", k: str | None, sweep_weights: int | None
) -> "Points":
    from wdsmodels.methods import fronts

    if sweep_weights is None and ("costs" in options or "budget" in options):
        raise InputError("A front runs over the number of sensors, so it takes no costs and no budget.")
    if sweep_weights is not None:
        count, *others = parse_counts(k) if k else [None]
        if others:
            raise InputError("A sweep of the weights is at one count, such as -k 4.")
        return fronts.by_weight(work.build(entry, options | {"k": count}), sweep_weights)
    if k is None and entry.problem.may_leave_count_free:
        problem = work.build(entry, options)
        work.progress.begin("finding the peak")
        counts = fronts.counts_to_the_peak(problem, settings, work.watch)
    else:
        counts = parse_counts(k or ("1:20" if entry.count == "k" else "2:10"))
        problem = fronts.at_largest_count(counts, lambda count: work.build(entry, entry.at_count(options, count)))
    points, left_out = fronts.by_count(problem, counts)
    work.warnings += left_out
    return points
