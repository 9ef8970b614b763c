"""The `monitor` command."""

from typing import Annotated

from typer import Option

from wdsmodels.cli.error_flags import ErrorFlags
from wdsmodels.cli.flags import Instance, OutputFlags, with_flag_groups
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.errors import InputError


@with_flag_groups
def monitor(
    *,
    instance: Instance,
    files: ReadingFlags,
    learn_until: Annotated[
        str | None, Option(metavar="TIME", help="The end of the stretch that is taken as normal. [default: a week]")
    ] = None,
    errors: ErrorFlags,
    output: OutputFlags,
) -> None:
    """List the leaks, repairs and logger faults in a long series."""
    from wdsmodels.cli.job import job
    from wdsmodels.leaks.monitoring.monitor import Monitor
    from wdsmodels.reporting.monitor_views import describe

    if not files.readings:
        raise InputError("Give the loggers' series with --readings FILE.")
    with job(instance, output) as work:
        settings = vars(files.settings())
        start, until = settings.pop("start"), settings.pop("until")
        watching = Monitor(work.network, learn_until=learn_until, **vars(errors) | settings)

        def stopped(share: float) -> bool:
            work.progress.update(f"watching, {share:.0%} done (Ctrl-C keeps the events so far)")
            return work.watch.interrupt.is_set()

        work.progress.begin("reading the series, and learning what is normal")
        watching._take_all(files.readings, start, until, stopped)
        describe(watching, work)
