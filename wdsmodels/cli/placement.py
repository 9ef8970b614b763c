"""The commands that place sensors."""

from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import Instance, OutputFlags, ProblemFlags, Problems, SolverFlags, with_flag_groups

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
        for task in work.each(work.tasks(problems, what.options(), settings)):
            work.results.append(run(task, settings, work.watch))
        work.views += [results_table(work.results), *map(solution_text, work.results)]
