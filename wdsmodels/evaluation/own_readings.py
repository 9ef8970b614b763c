"""The errors of a plan, from a utility's own readings."""

from wdsmodels.arrays import on_one_thread
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.hydraulics.clock import DAY, HOUR, WEEK
from wdsmodels.leaks.monitoring.forecast import FieldErrors
from wdsmodels.leaks.monitoring.intake import Intake
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.leaks.monitoring.tuning import LEARNING
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource
from wdsmodels.problems.options import Options


def errors_in(
    readings: ReadingSource, network: Network, settings: ReadingSettings, given: Options
) -> tuple[FieldErrors, list[str]]:
    """As `monitor` learns them, from the first week; and the warnings. `given` has the plan's loadings."""
    require_hydraulics(network, "Learning errors from readings")
    intake = Intake(network, settings, None)
    if (rows := intake.read(readings, settings.start, settings.until)) is not None:
        intake.add(rows)
    if (hours := (intake.last - intake.first) // HOUR) <= LEARNING.fewest_first_hours:
        raise InputError(f"The readings cover {hours} hours, and it takes over two days to learn their errors.")
    intake.first_stretch = min((hours - 1) * HOUR, WEEK)
    run = MonitorRun(intake, DEFAULT_ERRORS["monitor"])
    loadings = Options(time=given.get("time"), status=given.get("status"))
    try:
        with on_one_thread():
            next(run.watch(), None)
            errors, warnings = FieldErrors.of(run, loadings), list(intake.warnings())
    finally:
        run.close()
    if hours * HOUR > WEEK + DAY:
        template = "The errors are those of the first week, which is taken as normal. Choose another with {--from}."
        warnings.append(Notice("errors-of-first-week", template))
    return errors, warnings
