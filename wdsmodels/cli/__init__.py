"""The command line: argument parsing and printing, nothing else.

Commands import what they need when they run, so that `--help` answers at once.
"""

import io
import sys
from typing import Annotated

import typer

from wdsmodels import __version__
from wdsmodels.cli import (
    analysis,
    assimilate,
    benchmark,
    calibrate,
    data,
    example,
    front,
    locate,
    monitor,
    placement,
    verify,
)
from wdsmodels.cli.command import Command
from wdsmodels.cli.saying import say
from wdsmodels.cli.startup import OWN_PROCESS
from wdsmodels.errors import InputError, SolverError

app = typer.Typer(
    help="Where do the pressure sensors go, and how far is that from the best possible?",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    placement.solve,
    placement.compare,
    front.front,
    verify.verify,
    analysis.evaluate,
    analysis.scaling,
    calibrate.calibrate,
    locate.locate,
    monitor.monitor,
    assimilate.assimilate,
    data.sensitivity,
    data.export,
    benchmark.benchmark,
    data.instances,
    example.example,
):
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wdsmodels {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 after an answer, 2 for bad input, and 1 otherwise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack the letters of an ID
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="wdsmodels", obj=OWN_PROCESS if arguments is None else None)
    except InputError as error:
        _fail(error.message, 2)
    except SolverError as error:
        _fail(error.message, 1)
    except MemoryError:
        _fail("The machine ran out of memory.", 1)
    except SystemExit as stop:
        if stop.code == 130:  # typer's word for Ctrl-C
            _fail("Interrupted before there was an answer.", 1)
        raise


def _fail(message: str, status: int) -> None:
    say(f"error: {message}")
    sys.exit(status)
