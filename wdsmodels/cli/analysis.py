"""The commands that judge a layout or a model."""

from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import Instance, InstanceOrTable, OutputFlags, Statuses, Time, parse_statuses, with_flag_groups
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.problems.options import CriterionOptions, Options


@with_flag_groups
def evaluate(
    *,
    instance: InstanceOrTable = None,
    sensors: Annotated[
        list[str],
        Option(metavar="IDS|FILE", help="a,b,c, a table, or a result file. Repeat to set layouts side by side."),
    ],
    criterion: Annotated[list[str] | None, Option(metavar="NAME", help="Only these rows. Repeat for several.")] = None,
    best: Annotated[bool, Option(help="Solve each criterion for as many sensors.")] = True,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each of those solves. [default: 10]")
    ] = None,
    what: CriterionOptions,
    files: ReadingFlags,
    output: OutputFlags,
) -> None:
    """Score any layout by every criterion."""
    from wdsmodels.cli.job import job
    from wdsmodels.evaluation.scorecard import score_layouts
    from wdsmodels.reporting.scorecard_views import report_scorecard

    with job(instance, output) as work:
        judged = work.judged if output.out else None
        own = work.field_errors(files, Options(**what))
        card = score_layouts(
            work.network, sensors, criterion, what, best, time_limit, work.watch, work.progress.begin, judged, own
        )
        work.status = what.get("status")
        report_scorecard(work, card)


@with_flag_groups
def scaling(
    *,
    instance: Instance,
    tolerance: Annotated[float, Option(metavar="METRES", help="How far the mean pressure may be off.")] = 5.0,
    stationary: Annotated[
        bool, Option("--stationary/--snapshot", help="Let tanks float to rest, or hold them at their levels.")
    ] = True,
    nodes: Annotated[
        str | None, Option(metavar="IDS|FILE", help="Scale only these demands, reservoirs and tanks.")
    ] = None,
    links: Annotated[str | None, Option(metavar="IDS|FILE", help="Scale only these pipes and pumps.")] = None,
    reservoir_depth: Annotated[float, Option(metavar="METRES", help="An EPANET file does not say.")] = 10.0,
    demand_change: Annotated[
        float | None, Option(metavar="FRACTION", help="For the pump-speed rule. [default: 0.05, where a pump runs]")
    ] = None,
    time: Time = "0:00",
    status: Statuses = None,
    output: OutputFlags,
) -> None:
    """Rank the parameters that must be known well."""
    from wdsmodels.cli.job import job
    from wdsmodels.hydraulics.scaling import scaling
    from wdsmodels.reporting.analysis_views import report_scaling

    with job(instance, output, stoppable=False) as work:
        work.progress.begin("scaling")
        study = scaling(
            work.model,
            tolerance=tolerance,
            stationary=stationary,
            nodes=nodes,
            links=links,
            reservoir_depth=reservoir_depth,
            demand_change=demand_change,
            time=time,
            status=parse_statuses(status),
        )
        report_scaling(work, study)
