"""Keeps what solvers print away from the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.log import LoggingIntercept


@contextmanager
def silenced() -> Iterator[None]:
    """Solvers print their licences, from C too, and Pyomo logs tracebacks. Neither may get into `--json`."""
    with (
        tee.capture_output(),
        _c_output_discarded(),
        LoggingIntercept(level=logging.CRITICAL),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


@contextmanager
def _c_output_discarded() -> Iterator[None]:
    """Send it to the null device, and keep Pyomo from sending it to a pipe.

    A Python thread drains that pipe, but SCIP holds the interpreter's lock. Once its log fills the pipe, both wait
    for good, whatever the time limit.
    """
    usual = tee.OVERRIDE_CAPTURE_OUTPUT
    tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE_FD_CAPTURE
    try:
        with tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = usual
