"""The commands that place sensors."""

from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import (
    Count,
    Instance,
    OutputFlags,
    ProblemFlags,
    Problems,
    SolverFlags,
    Workers,
    parse_counts,
    with_flag_groups,
)

Method = Annotated[
    str,
    Option(metavar="NAME", help="milp (the exact method of any problem), or a heuristic such as ga or sa."),
]


@with_flag_groups
def solve(
    *,
    instance: Instance,
    problems: Problems = None,
    method: Method = "milp",
    k: Count = None,
    what: ProblemFlags,
    how: SolverFlags,
    output: OutputFlags,
) -> None:
    """Place sensors, with a proven bound and gap."""
    from wdsmodels.cli.job import job
    from wdsmodels.methods.running import Settings, run
    from wdsmodels.reporting.terminal import results_table, solution_text

    with job(instance, output) as work:
        settings = Settings(method, **vars(how))
        for task in work.each(work.tasks(problems, what.options(k), settings)):
            work.results.append(run(task, settings, work.watch))
        work.views += [results_table(work.results), *map(solution_text, work.results)]


@with_flag_groups
def compare(
    *,
    instance: Instance,
    problems: Problems = None,
    seeds: Annotated[int, Option(metavar="N", help="Runs of each heuristic that draws random numbers.")] = 10,
    workers: Workers = None,
    k: Count = None,
    what: ProblemFlags,
    how: SolverFlags,
    output: OutputFlags,
) -> None:
    """Show how far each heuristic lands from the optimum."""
    from dataclasses import asdict

    from wdsmodels.cli.job import job
    from wdsmodels.methods.comparison import compare_tasks, standings
    from wdsmodels.methods.running import Settings
    from wdsmodels.reporting.terminal import comparison_views

    with job(instance, output) as work:
        settings = Settings(**vars(how))
        tasks = work.tasks(problems, what.options(k), settings)
        work.results, failures = compare_tasks(
            tasks, settings, seeds, workers, work.watch, work.progress.begin
        )
        work.warnings += failures
        work.more["comparison"] = [asdict(standing) for standing in standings(work.results)]
        work.views += comparison_views(work.results)


@with_flag_groups
def front(
    *,
    instance: Instance,
    problem: Annotated[str, Option(metavar="NAME", help="The problem to trace.")],
    method: Method = "milp",
    k: Annotated[
        str | None,
        Option("-k", metavar="FROM:TO[:STEP]", help="The counts, or a list such as 2,4,6. [default: 1:20]"),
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
    from wdsmodels.errors import InputError
    from wdsmodels.methods import fronts
    from wdsmodels.methods.running import Settings
    from wdsmodels.reporting.terminal import front_views

    with job(instance, output) as work:
        settings = Settings(method, **vars(how))
        if sweep_weights is None:
            counts = parse_counts(k or "1:20")
            task = fronts.task_for_counts(
                counts, lambda more: work.tasks([problem], what.options(), settings, more)[0]
            )
            points, left_out = fronts.by_count(task.problem, counts)
            work.warnings += left_out
        else:
            count, *others = parse_counts(k) if k else [None]
            if others:
                raise InputError("A sweep of the weights is at one count, such as -k 4.")
            (task,) = work.tasks([problem], what.options(count), settings)
            points = fronts.by_weight(task.problem, sweep_weights)
        work.results += fronts.trace(task, points, settings, work.watch, work.progress.begin)
        work.more["knee"] = fronts.knee(work.results) if sweep_weights is None else None
        work.views += front_views(list(points), work.results, work.more["knee"])
