"""Answers to stdout, and everything else to stderr."""

import contextlib
import os
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path

from wdsmodels.cli.flags import OutputFlags, given_paths
from wdsmodels.errors import InputError, SolverError
from wdsmodels.messages import Notice, printable
from wdsmodels.methods.certificate_files import CERTIFICATE_FILES
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.reporting.report import FIELD_SHEET, LAYOUT_FILES, PAPER_FILES, TABLES, Report
from wdsmodels.reporting.terminal import console
from wdsmodels.tables.writing import check_folder


def say(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # stderr may be closed, as Pyomo's stand-in for it is after a solve
        print(printable(message), file=sys.stderr, flush=True)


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


def file_names(tag_inp: bool) -> list[str]:
    """Every one that `--out` may write or remove."""
    endings = (".json", ".csv", ".html", ".png", ".geojson", "-sensors.geojson", *(f"-{name}.csv" for name in TABLES))
    return [
        FIELD_SHEET,
        LAYOUT_FILES,
        CERTIFICATE_FILES,
        *PAPER_FILES,
        *(f"results{ending}" for ending in (*endings, *[".inp"] * tag_inp)),
    ]


def deliver(
    report: Report,
    output: OutputFlags,
    busy: Callable[[str], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
) -> None:
    """The files first, and then the print. If either fails, the other still has the answer.

    `busy` shows a stage for as long as it takes.
    """
    try:
        if output.out:
            from wdsmodels.reporting.impact_views import add_impacts  # matplotlib takes long to load
            from wdsmodels.reporting.map_files import write_maps, write_page_without_map

            private = {path: Path(path).name for path in given_paths.get() if Path(path).parent.name}
            with busy("writing the files"):
                add_impacts(report)
                report.write_tables(output.out)
                if report.network:
                    write_maps(output.out, report.network, report, output.crs, output.tag_inp, private)
                else:
                    write_page_without_map(output.out, report, private)
    finally:
        _print(report, output.as_json)
    if output.out:
        sheet = f", and take {FIELD_SHEET} to the field" * (output.out / FIELD_SHEET).exists()
        shown = "map" if report.network else "charts"
        say(f"\nWrote the results to {output.out}. Open {output.out / 'results.html'} for the {shown}{sheet}.")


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
