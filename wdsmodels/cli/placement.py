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
    with_flag_groups,
)

Method = Annotated[
    str, Option(metavar="NAME", help="milp (the exact method of any problem), or a heuristic such as ga or sa.")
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
    from wdsmodels.reporting.terminal import district_table, results_table, solution_text

    with job(instance, output) as work:
        settings = Settings(method, **vars(how))
        for task in work.each(work.tasks(problems, what.options(k), settings)):
            work.results.append(run(task, settings, work.watch))
        work.views += [results_table(work.results), *map(solution_text, work.results)]
        work.views += [district_table(result) for result in work.results if "districts" in result.solution]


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
        work.results, failures = compare_tasks(tasks, settings, seeds, workers, work.watch, work.progress.begin)
        work.warnings += failures
        work.more["comparison"] = [asdict(standing) for standing in standings(work.results)]
        work.views += comparison_views(work.results)
