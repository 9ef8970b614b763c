"""Answers to stdout, and everything else to stderr."""

import sys
import textwrap
from collections.abc import Iterable
from typing import Any

from rich.console import RenderableType

from wdsmodels.cli.flags import OutputFlags
from wdsmodels.reporting.files import check_folder
from wdsmodels.reporting.result_files import to_json, write_results
from wdsmodels.reporting.terminal import console, printable


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def check_output(output: OutputFlags) -> None:
    if output.out:
        check_folder(output.out)


def deliver(content: dict[str, Any], views: Iterable[RenderableType], output: OutputFlags) -> None:
    """Print first, so that a folder which fails at the last moment loses no answer."""
    for warning in content["warnings"]:
        say(f"warning: {warning}")
    if output.as_json:
        print(to_json(content))
    else:
        terminal = console()
        for position, view in enumerate(views):
            if position:
                terminal.print()
            if isinstance(view, str):
                width = min(terminal.width, 110)
                view = textwrap.fill(
                    view, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
                )
            terminal.print(view, soft_wrap=isinstance(view, str))
    if output.out:
        write_results(output.out, content)
        say(f"Wrote the results to {output.out}.")
