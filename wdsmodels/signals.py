"""Who answers Ctrl-C."""

import signal
import sys
import threading
import time
import traceback
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from types import FrameType
from typing import Any

_LONGEST_IMPORT = 5.0  # seconds that Ctrl-C waits for one, since a user's module may never end
_SECONDS_BETWEEN_LOOKS = 0.02


@dataclass(frozen=True)
class _Handler:
    act: Callable[[], None]

    def __call__(self, *_: object) -> None:
        self.act()


@contextmanager
def handling_ctrl_c(act: Callable[[], None]) -> Iterator[bool]:
    """Yields whether the handler is in place: only the main thread can have one."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield False
        return
    previous = signal.signal(signal.SIGINT, _Handler(act))
    try:
        yield True
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def with_no_answer_yet() -> Iterator[None]:
    """For work that has no best so far to keep: Ctrl-C stops it at once, where it would ask a search to finish."""
    with handling_ctrl_c(interrupt_now) if isinstance(signal.getsignal(signal.SIGINT), _Handler) else nullcontext():
        yield


def interrupt_now() -> None:
    raise KeyboardInterrupt


def let_imports_finish() -> None:
    """Hold Ctrl-C back during an import. A library that is cut short prints a traceback, or raises some other error."""
    deadline = None

    def interrupt_between_imports(_: int, frame: FrameType | None) -> None:
        nonlocal deadline
        deadline = deadline or time.monotonic() + _LONGEST_IMPORT
        if not _is_importing(frame) or time.monotonic() > deadline:
            raise KeyboardInterrupt
        _interrupt_soon()

    def repeat_if_lost(unraisable: Any) -> None:
        """In a finaliser, Python would print the interrupt and carry on."""
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            _interrupt_soon()
        else:
            sys.__unraisablehook__(unraisable)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a job in the background ignores it
        signal.signal(signal.SIGINT, interrupt_between_imports)
        sys.unraisablehook = repeat_if_lost


def _interrupt_soon() -> None:
    timer = threading.Timer(_SECONDS_BETWEEN_LOOKS, interrupt_main)
    timer.daemon = True
    timer.start()


def _is_importing(frame: FrameType | None) -> bool:
    return any(each.f_code.co_filename.startswith("<frozen importlib") for each, _ in traceback.walk_stack(frame))


def take_termination_as_ctrl_c() -> None:
    """A scheduler, `timeout` and `docker stop` send SIGTERM."""

    def pass_on(_: int, frame: FrameType | None) -> None:
        handler = signal.getsignal(signal.SIGINT)
        handler(signal.SIGINT, frame) if callable(handler) else interrupt_now()

    signal.signal(signal.SIGTERM, pass_on)
