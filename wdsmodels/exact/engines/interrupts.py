"""Ctrl-C and the time limit, for code that checks the search and for code that cannot."""

import logging
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common.log import LoggingIntercept

from wdsmodels.problems.search import Abandoned, Search
from wdsmodels.signals import handling_ctrl_c


@contextmanager
def stopping_on_ctrl_c(interrupt: threading.Event) -> Iterator[None]:
    """The first Ctrl-C asks the search to stop; the second does not wait."""

    def ask() -> None:
        if interrupt.is_set():
            raise KeyboardInterrupt
        interrupt.set()

    with handling_ctrl_c(ask):
        yield


@contextmanager
def abandonable(search: Search) -> Iterator[None]:
    """Break out of long Python work, such as building a model, when the search stops."""
    if search.stopped:
        raise Abandoned

    def abandon() -> None:
        if not search.stopped:
            search.interrupt.set()
        raise Abandoned

    # Pyomo would log the exception as an error of the model.
    with handling_ctrl_c(abandon) as handled, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        if not handled or search.remaining == math.inf:
            yield
            return
        is_done = threading.Event()
        alarm = threading.Thread(target=_ring_when_stopped, args=(search, is_done))
        alarm.start()
        try:
            yield
        finally:
            is_done.set()
            alarm.join()


def _ring_when_stopped(search: Search, is_done: threading.Event) -> None:
    """It looks again when the time should be up, since the clock may have been paused."""
    while not is_done.wait(search.remaining + 0.01):
        if search.stopped:
            signal.raise_signal(signal.SIGINT)
            return
