"""What only a process's first run would pay for is kept off every run's clock: importing, compiling and gathering."""

import builtins
import inspect
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from typing import Any

from numba.core import event

from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import Clock


@contextmanager
def off_the_clock(clock: Clock) -> Iterator[None]:
    """Pause the clock whenever this thread runs an import statement, or numba compiles or loads a kernel."""
    thread, usual_import = threading.get_ident(), builtins.__import__

    def pause() -> AbstractContextManager[None]:
        return clock.paused() if threading.get_ident() == thread else nullcontext()

    def paused_import(*arguments: Any, **named: Any) -> Any:
        with pause():
            return usual_import(*arguments, **named)

    class Compiler(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == thread:
                compiling.append(ExitStack())  # one kernel may compile another
                compiling[-1].enter_context(clock.paused())

        def on_end(self, _: Any) -> None:
            if threading.get_ident() == thread:
                compiling.pop().close()

    compiling: list[ExitStack] = []
    builtins.__import__ = paused_import
    try:
        with event.install_listener("numba:compiler_lock", Compiler()):
            yield
    finally:
        thread = -1  # a run in another thread may have wrapped ours, which then stays and does nothing
        if builtins.__import__ is paused_import:
            builtins.__import__ = usual_import


def gather_data(problem: Problem) -> None:
    """Work out each `cached_property` of a user's own problem, so that no run has to."""
    for name, member in inspect.getmembers(type(problem), lambda member: isinstance(member, cached_property)):
        if not member.func.__module__.startswith("wdsmodels."):
            with suppress(Exception):  # it fails again, and is reported, in a run that needs it
                getattr(problem, name)
