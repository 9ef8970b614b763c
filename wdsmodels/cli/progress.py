"""What is going on, on stderr: a live line on a terminal, and a line now and then elsewhere."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event
from rich.live import Live
from rich.text import Text

from wdsmodels.cli.saying import say
from wdsmodels.drawing.units import SI
from wdsmodels.methods.result import format_gap
from wdsmodels.problems.search import Search
from wdsmodels.problems.words import objective_measure
from wdsmodels.reporting.terminal import console

_SECONDS_BETWEEN_LINES = 3.0


class Progress(event.Listener):
    """It listens to numba, since no search moves on while a kernel is compiled."""

    def __init__(self, stage: str) -> None:
        self.units, self._compiling = SI, 0
        self.begin(stage)

    def begin(self, stage: str) -> None:
        self._stage, self._since = stage, time.perf_counter()
        self._search: Search | None = None

    def update(self, stage: str) -> None:
        """Other words for the same stage, whose clock runs on."""
        self._stage = stage

    def follow(self, search: Search) -> None:
        self._search = search

    def on_start(self, _: object) -> None:
        self._compiling += 1

    def on_end(self, _: object) -> None:
        self._compiling -= 1

    def line(self) -> str:
        text = f"{self._stage}: {time.perf_counter() - self._since:.0f} s"
        if self._compiling:
            return f"{text}, compiling for this machine (once: the next run will not)"
        if (search := self._search) is not None and search.solution is not None:
            unit = self.units[objective_measure(search.problem.name, search.problem.resolved_options).quantity]
            text += f", best {unit.text(search.objective, 6)}"
            if search.bound is not None:
                text += f", bound {unit.number(search.bound, 6)}, gap {format_gap(search.gap)}"
            text += " (stopping)" if search.stopped else " (Ctrl-C keeps the best so far)"
        return text


@contextmanager
def showing_progress(stage: str = "starting") -> Iterator[Progress]:
    progress = Progress(stage)
    with event.install_listener("numba:compile", progress), _shown(progress):
        yield progress


@contextmanager
def _shown(progress: Progress) -> Iterator[None]:
    terminal = console(stderr=True)
    if terminal.is_interactive:
        with Live(console=terminal, get_renderable=lambda: Text(progress.line()), transient=True):
            yield
        return
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_SECONDS_BETWEEN_LINES):
            say(progress.line())

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
