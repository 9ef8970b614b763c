"""Answers to stdout, and everything else to stderr."""

import contextlib
import hashlib
import os
import sys
import textwrap
from collections.abc import Callable, Collection
from pathlib import Path

from wdsmodels.cli.flags import OutputFlags, given_paths
from wdsmodels.cli.running import running_command
from wdsmodels.cli.saying import say
from wdsmodels.errors import InputError, SolverError
from wdsmodels.messages import Notice, some
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.problems.words import ALIASES
from wdsmodels.reporting.files import excel_copies
from wdsmodels.reporting.forecasts import add_forecasts
from wdsmodels.reporting.out_folder import store_run
from wdsmodels.reporting.report import FIELD_SHEET, Report
from wdsmodels.reporting.sector_files import PLAN_FILES
from wdsmodels.reporting.terminal import console
from wdsmodels.tables.remarks import remarks_so_far
from wdsmodels.tables.writing import check_folder


def check_output(output: OutputFlags, network: Network | None) -> None:
    if not output.out:
        if output.crs or output.tag_inp:
            raise InputError(f"{'--crs' if output.crs else '--tag-inp'} goes with --out DIR.")
        return
    check_folder(output.out)
    if network is None:
        if output.crs or output.tag_inp:
            raise InputError(f"{'--crs' if output.crs else '--tag-inp'} goes with --instance.")
        return
    if output.tag_inp:
        require_hydraulics(network, "--tag-inp")
    if output.crs:
        from wdsmodels.drawing.geojson import projection

        projection(network, output.crs)


def stays_si(units: str, subject: str) -> list[str]:
    """A warning, where `--units model` has nothing to convert."""
    if units.lower() == "si":
        return []
    return [Notice("stays-si", "{subject} is in SI, whatever {--units} says.", subject=subject)]


def file_names(tag_inp: bool, problems: Collection[str] = ()) -> list[str]:
    """Those that `--out` may write for these problems. An input under another name is kept, but only at the end."""
    endings = (".json", ".csv", ".html", ".png", ".geojson", "-sensors.csv", "-sensors.geojson", *[".inp"] * tag_inp)
    is_plan = any(ALIASES.get(name.lower(), name.lower()) == "sectorisation" for name in problems)
    return [FIELD_SHEET, *(f"results{ending}" for ending in endings), *PLAN_FILES * is_plan]


def deliver(
    report: Report,
    output: OutputFlags,
    busy: Callable[[str], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
) -> None:
    """The files first, and then the print. If either fails, the other still has the answer.

    `busy` shows a stage for as long as it takes.
    """
    report.warnings += remarks_so_far()
    written: list[str] = []
    try:
        if running_command.get() == "solve":
            add_forecasts(report, busy)
        if output.out:
            with busy("writing the files"):
                written = _write(report, output.out, output)
    finally:
        _print(report, output.as_json)
    if output.out:
        sheet = f", and take {FIELD_SHEET} to the field" * (FIELD_SHEET in written)
        shown = "map" if report.network else "charts"
        say(f"\nWrote the results to {output.out}. Open {output.out / 'results.html'} for the {shown}{sheet}.")
        if copies := [name for name in written if name.startswith("excel-")]:
            say(f"Excel reads every letter, such as m³, only in the copy made for it: {some(copies, 3)}.")


def _write(report: Report, folder: Path, output: OutputFlags) -> list[str]:
    """Gives the names of the files."""
    from wdsmodels.reporting.impact_views import add_impacts  # matplotlib takes long to load
    from wdsmodels.reporting.map_files import files_without_map, map_files

    given = given_paths.get()
    private = {path: Path(path).name for path in given if Path(path).parent.name}
    add_impacts(report)
    if report.network:
        files = map_files(report.network, report, output.crs, output.tag_inp, private)
    else:
        files = files_without_map(report, private)
    files |= report.table_files()
    files |= excel_copies(files)
    inputs = [Path(path) for path in given if Path(path).is_file()]
    report.warnings += store_run(folder, files, _command_of(report), inputs)
    return list(files)


def _command_of(report: Report) -> str:
    """What two runs must share for one to replace the other: the command, its problems, and the network's content."""
    words = [running_command.get(), *sorted({result.problem for result in report.results})]
    if network := report.network:
        words.append(hashlib.sha256(network.file or (network.inp or network.name).encode()).hexdigest()[:16])
    return " ".join(words)


def _print(report: Report, as_json: bool) -> None:
    terminal = console(stderr=True)
    for warning in (warnings := report.shown_warnings()):
        say(_wrapped(f"warning: {warning}", terminal.width) if terminal.is_terminal else f"warning: {warning}")
    if warnings and not as_json:
        say("")
    try:
        print(report.to_json() if as_json else _rendered(report), flush=True)
    except OSError as error:
        with contextlib.suppress(OSError):  # or Python would try again, and fail, as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # whoever closed the pipe has read enough
            raise SolverError(f"Cannot print the answer: {error.strerror}.") from None


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, min(width, 110), subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)


def _rendered(report: Report) -> str:
    terminal = console()
    with terminal.capture() as captured:
        for position, view in enumerate([*report.summary, *report.views, *report.advice]):
            if position:
                terminal.print()
            if isinstance(view, str):
                style = "bold" if position < len(report.summary) else None
                terminal.print(_wrapped(view, terminal.width), style=style, soft_wrap=True)
            else:
                terminal.print(view)
    return captured.get().removesuffix("\n")
