"""The `front` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from wdsmodels.cli.flags import Instance, OutputFlags, ProblemFlags, SolverFlags, parse_counts, with_flag_groups
from wdsmodels.errors import InputError

if TYPE_CHECKING:
    from wdsmodels.cli.job import Job
    from wdsmodels.methods.fronts import Points
    from wdsmodels.methods.running import Settings, Task


@with_flag_groups
def front(
    *,
    instance: Instance,
    problem: Annotated[str, Option(metavar="NAME", help="The problem to trace.")],
    methods: Annotated[
        list[str] | None,
        Option(
            "--method", metavar="NAME", help="Repeat to measure a heuristic's front against milp's. [default: milp]"
        ),
    ] = None,
    k: Annotated[
        str | None,
        Option(
            "-k", metavar="FROM:TO[:STEP]", help="Or a list such as 2,4,6. [default: 1:20; for districts, to the peak]"
        ),
    ] = None,
    sweep_weights: Annotated[
        int | None, Option(metavar="STEPS", help="coverage-entropy: take w1 from 0 to 1, at one count.")
    ] = None,
    what: ProblemFlags,
    how: SolverFlags,
    output: OutputFlags,
) -> None:
    """Trace the objective against the number of sensors."""
    from wdsmodels.cli.job import job
    from wdsmodels.methods import fronts
    from wdsmodels.methods.registry import EXACT, find_method
    from wdsmodels.methods.result import Result
    from wdsmodels.methods.running import Settings
    from wdsmodels.problems.districts import Districts
    from wdsmodels.reporting.terminal import front_views, hypervolume_table

    names = sorted(dict.fromkeys(find_method(problem, name) for name in methods or [EXACT]), key=EXACT.__ne__)
    with job(instance, output) as work:
        task, points = _points(work, problem, what, Settings(names[0], **vars(how)), k, sweep_weights)
        traced: dict[str, list[Result]] = {}
        for name in names:
            if work.results and work.watch.interrupt.is_set():
                break
            results = list(fronts.trace(task, points, Settings(name, **vars(how)), work.watch, work.progress.begin))
            if sweep_weights is None and EXACT in traced:
                results = fronts.beside_exact(traced[EXACT], results)
            traced[name] = results
            work.results += results
            knee = fronts.knee(results) if sweep_weights is None else None
            work.more.setdefault("knee", knee)
            work.views += front_views(list(points), results, knee)
        if isinstance(task.problem, Districts):
            work.more["hypervolume"] = fronts.hypervolumes(traced)
            work.views.append(hypervolume_table(work.more["hypervolume"]))


def _points(
    work: "Job", problem: str, what: ProblemFlags, settings: "Settings", k: str | None, sweep_weights: int | None
) -> tuple["Task", "Points"]:
    from wdsmodels.methods import fronts
    from wdsmodels.methods.registry import find_problem
    from wdsmodels.problems.districts import Districts

    if sweep_weights is not None:
        count, *others = parse_counts(k) if k else [None]
        if others:
            raise InputError("A sweep of the weights is at one count, such as -k 4.")
        (task,) = work.tasks([problem], what.options(count), settings)
        return task, fronts.by_weight(task.problem, sweep_weights)
    if k is None and issubclass(find_problem(problem).problem, Districts):
        (task,) = work.tasks([problem], what.options(), settings)
        work.progress.begin("finding the peak")
        counts = fronts.counts_to_the_peak(task, settings, work.watch)
    else:
        counts = parse_counts(k or "1:20")
        task = fronts.task_for_counts(counts, lambda more: work.tasks([problem], what.options(), settings, more)[0])
    points, left_out = fronts.by_count(task.problem, counts)
    work.warnings += left_out
    return task, points
