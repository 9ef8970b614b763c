"""A line on stderr. This imports nothing heavy, since it also reports an import that was cut short."""

import contextlib
import sys

from wdsmodels.messages import printable


def say(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # stderr may be closed, as Pyomo's stand-in for it is after a solve
        print(printable(message), file=sys.stderr, flush=True)
