"""What is going on, on stderr: a live line on a terminal, and a line now and then elsewhere."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.live import Live
from rich.text import Text

from wdsmodels.cli.output import say
from wdsmodels.methods.result import format_gap
from wdsmodels.problems.search import Search
from wdsmodels.reporting.terminal import console, number

_SECONDS_BETWEEN_LINES = 3.0


class Progress:
    def __init__(self) -> None:
        self.begin("starting")

    def begin(self, stage: str) -> None:
        self._stage, self._since = stage, time.perf_counter()
        self._search: Search | None = None

    def follow(self, search: Search) -> None:
        self._search = search

    def line(self) -> str:
        text = f"{self._stage}: {time.perf_counter() - self._since:.0f} s"
        if (search := self._search) is not None and search.solution is not None:
            text += f", best {number(search.objective)}"
            if search.bound is not None:
                text += f", bound {number(search.bound)}, gap {format_gap(search.gap)}"
            text += " (stopping)" if search.stopped else " (Ctrl-C keeps the best so far)"
        return text


@contextmanager
def showing_progress() -> Iterator[Progress]:
    progress, terminal = Progress(), console(stderr=True)
    if terminal.is_interactive:
        with Live(console=terminal, get_renderable=lambda: Text(progress.line()), transient=True):
            yield progress
        return
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_SECONDS_BETWEEN_LINES):
            say(progress.line())

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield progress
    finally:
        done.set()
        ticker.join()
