"""What the commands with results share: the network, progress, Ctrl-C, and delivery."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING

from wdsmodels.cli.flags import OutputFlags
from wdsmodels.cli.output import check_output, deliver
from wdsmodels.cli.progress import Progress, showing_progress
from wdsmodels.cli.reading_flags import ReadingFlags
from wdsmodels.cli.startup import compiling_ahead
from wdsmodels.drawing.units import DisplayUnits
from wdsmodels.errors import CountError, InputError, SolverError, StillWaterError
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.messages import Message, Notice, printable, some
from wdsmodels.methods.registry import Entry, default_problems, find_problem
from wdsmodels.methods.running import Watch, build, check_rules, unused_options
from wdsmodels.methods.settings import Settings
from wdsmodels.network.loading import load_if_given
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem
from wdsmodels.problems.options import Options, SiteOptions, flag_of
from wdsmodels.problems.siting import network_sites
from wdsmodels.reporting.placement_views import report_solutions
from wdsmodels.reporting.report import Report

if TYPE_CHECKING:
    from wdsmodels.leaks.monitoring.forecast import FieldErrors


class Job(Report):
    """A report in the making."""

    def __init__(self, instance: str | None, progress: Progress) -> None:
        progress.begin("reading the network")
        network = load_if_given(instance)
        super().__init__(network, list(network.warnings if network else ()))
        self.progress = progress
        self.failures: list[Exception] = []
        self.background = ExitStack()  # work that ends with the job
        self.watch = Watch(on_change=progress.follow)

    @property
    def model(self) -> Network:
        """The network, for all that cannot do without one."""
        if self.network is None:
            raise InputError(Message("This needs a network. Give it with {--instance}."))
        return self.network

    def entries(self, asked: Sequence[str] | None, options: Options, settings: Settings) -> list[Entry]:
        """The problems asked for, or the default ones, once they are known to fit the settings."""
        entries = list({entry.problem: entry for entry in map(find_problem, asked or ())}.values())
        entries = entries or default_problems(self.network, settings.method, options)
        for entry in entries:
            settings.resolved_for(entry)
        self.warnings += unused_options(options, entries)
        return entries

    def field_errors(self, files: ReadingFlags, given: Options, are_used: bool = True) -> "FieldErrors | None":
        """Those of the user's readings, if there are any. An error that is `given` is kept."""
        files.require_readings_for()
        if not files.readings:
            return None
        if not are_used:
            raise InputError(
                "--readings gives the errors of localisation, calibration and trials, and none is asked for."
            )
        from wdsmodels.evaluation.own_readings import errors_in  # pandas takes long to load

        self.progress.begin("learning the errors of the readings")
        errors, warnings = errors_in(files.readings, self.model, files.settings(), given)
        taken = {name: value for name, value in errors.options.items() if name not in given}
        self.warnings += warnings
        self.more["errors_from_readings"] = taken
        flags = (
            f"{flag_of(name)} {some(value, 3, ',') if isinstance(value, list) else value}"
            for name, value in taken.items()
        )
        self.advice.append(printable(f"Taken from the readings: {'; '.join(flags) or 'nothing that was not given'}."))
        return errors

    def build(self, entry: Entry, options: Options) -> Problem:
        self.progress.begin(f"setting up {entry.problem.name}")
        return build(self.network, entry, options)

    def problems(self, asked: Sequence[str] | None, options: Options, settings: Settings) -> list[Problem]:
        """Every problem is built before any is solved, so that bad input shows at once."""
        problems, entries = [], self.entries(asked, options, settings)
        if not asked and len(entries) > 1 and entries[-1].heuristic(settings.method) is None:
            self.background.enter_context(compiling_ahead(entries[-1].problem.name))
        if not asked and len(entries) > 1 and any(SiteOptions in entry.problem.takes for entry in entries):
            # a slip in these is no reason to solve the problem that ignores them
            network_sites(self.model, options | {"installable": None, "constraints": None}, ())
        for entry in entries:
            with self.surviving(entry.problem.name, by_default=not (asked or "impacts" in options)):
                check_rules(problem := self.build(entry, options))
                problems.append(problem)
        if not problems:
            raise self.failures[0] if self.failures else InputError(self.warnings[-1])
        return problems

    @contextmanager
    def surviving(self, problem: str, by_default: bool = False) -> Iterator[None]:
        """A problem that fails loses no other. The command fails once their results are delivered."""
        try:
            yield
        except (InputError, SolverError) as failure:
            if by_default and isinstance(failure, CountError):  # a slip, which is quicker mended than waited on
                raise
            self.warnings.append(
                Notice("problem-left-out", "{problem} is left out. {cause}", problem=problem, cause=failure.message)
            )
            if not (by_default and isinstance(failure, StillWaterError)):
                self.failures.append(failure)

    def each(self, problems: Sequence[Problem]) -> Iterator[Problem]:
        """The problems in turn, until Ctrl-C."""
        for problem in problems:
            if self.results and self.watch.interrupt.is_set():
                self.warnings.append(
                    Notice("problem-not-started", "Interrupted before {problem} was started.", problem=problem.name)
                )
            else:
                self.progress.begin(problem.name)
                yield problem


@contextmanager
def job(instance: str | None, output: OutputFlags, stoppable: bool = True) -> Iterator[Job]:
    """If a later problem fails, the results of the earlier ones are still delivered."""
    work = None
    try:
        with showing_progress() as progress:
            work = Job(instance, progress)
            work.units = progress.units = DisplayUnits.of(work.network, output.units)
            check_output(output, work.network)
            with work.background, stopping_on_ctrl_c(work.watch.interrupt) if stoppable else nullcontext():
                yield work
    except (InputError, SolverError, KeyboardInterrupt):
        if work and work.results:
            report_solutions(work)
            deliver(work, output)
        raise
    if work.results or not work.failures:
        deliver(work, output, showing_progress)
    if work.failures:
        raise work.failures[0]
