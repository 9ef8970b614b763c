"""The `monitor` command."""

from pathlib import Path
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
    state: Annotated[
        Path | None, Option(metavar="FILE", help="Go on from this file if it exists, and save to it: for a daily job.")
    ] = None,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Known work, which raises no alarm: id,start,end,what.")
    ] = None,
    errors: ErrorFlags,
    output: OutputFlags,
) -> None:
    """List the leaks, repairs and logger faults in a long series."""
    from wdsmodels.cli.job import job
    from wdsmodels.leaks.monitoring.monitor import Monitor
    from wdsmodels.reporting.monitor_views import describe

    if not (files.readings or (state and state.exists())):
        raise InputError("Give the loggers' series with --readings FILE.")
    with job(instance, output) as work:
        settings = vars(files.settings())
        start, until = settings.pop("start"), settings.pop("until")
        watching = Monitor(work.model, learn_until=learn_until, state=state, log=log, **vars(errors) | settings)

        def stopped(share: float) -> bool:
            work.progress.update(f"watching, {share:.0%} done (Ctrl-C keeps the events so far)")
            return work.watch.interrupt.is_set()

        work.progress.begin("reading the series, and learning what is normal")
        watching._take_all(files.readings or None, start, until, stopped)
        describe(watching, work)
    if state:  # last, so that a job whose report was lost calls the same events new again
        watching.save()
