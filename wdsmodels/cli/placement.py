"""The commands that place sensors."""

from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import InstanceOrTable, OutputFlags, Problems, SolverFlags, Workers, with_flag_groups
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.problems.options import ErrorOptions, Options

Method = Annotated[
    str,
    Option(
        metavar="NAME",
        help="milp (the exact method of any problem), a heuristic such as ga or sa, or your own as module:function.",
    ),
]


@with_flag_groups
def solve(
    *,
    instance: InstanceOrTable = None,
    problems: Problems = None,
    method: Method = "milp",
    what: Options,
    files: ReadingFlags,
    how: SolverFlags,
    output: OutputFlags,
) -> None:
    """Place sensors, with a proven bound and gap."""
    from wdsmodels.cli.job import job
    from wdsmodels.methods.registry import find_problem
    from wdsmodels.methods.running import run, with_advice
    from wdsmodels.methods.settings import Settings
    from wdsmodels.reporting.placement_views import report_solutions

    with job(instance, output) as work:
        settings, kinds = Settings(method, **vars(how)), [find_problem(name).problem for name in problems or ()]
        own = work.field_errors(files, what, are_used=any(ErrorOptions in kind.takes for kind in kinds))
        what = own.options | what if own else what
        built = work.problems(problems, what, settings)
        is_of_districts = all(problem.name == "sectorisation" for problem in built)
        work.title, work.built, work.status = (
            "District plan" if is_of_districts else "Sensor plan",
            built,
            what.get("status"),
        )
        work.warnings += settings.unused([find_problem(type(problem)).heuristic(method) for problem in built])
        for problem in work.each(built):
            with work.surviving(problem.name):
                result = run(problem, settings, work.watch, spent=problem.build_seconds)
                work.results.append(with_advice(problem, result))
        report_solutions(work)


@with_flag_groups
def compare(
    *,
    instance: InstanceOrTable = None,
    problems: Problems = None,
    methods: Annotated[
        list[str] | None,
        Option(
            "--method",
            metavar="NAME",
            help="Only these; your own as module:function, or a pymoo algorithm. Repeat for several.",
        ),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="Runs of each heuristic that draws random numbers.")] = 10,
    workers: Workers = None,
    what: Options,
    how: SolverFlags,
    output: OutputFlags,
) -> None:
    """Show how far each heuristic lands from the optimum."""
    from wdsmodels.cli.job import job
    from wdsmodels.methods.comparison import compare_methods
    from wdsmodels.methods.settings import Settings
    from wdsmodels.reporting.comparison_views import report_comparison
    from wdsmodels.reporting.sector_files import add_plan_files

    with job(instance, output) as work:
        settings = Settings(**vars(how))
        built = work.problems(problems, what, settings.using(methods[0]) if methods else settings)
        work.results, failures = compare_methods(
            built, methods, settings, seeds, workers, work.watch, work.progress.begin
        )
        work.warnings += failures
        work.built, work.status = built, what.get("status")
        report_comparison(work, with_files=output.out is not None)
        add_plan_files(work)
