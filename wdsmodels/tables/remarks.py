"""Warnings from the readers of small tables, whose callers take only the values."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from wdsmodels.messages import Notice, for_python

_collected: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def remark(notice: Notice) -> None:
    """To whoever collects them, as every command does; or else as one of Python's warnings."""
    if (collected := _collected.get()) is None:
        warnings.warn(for_python(notice), stacklevel=2)
    elif notice not in collected:
        collected.append(notice)


@contextmanager
def collecting_remarks() -> Iterator[list[str]]:
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def remarks_so_far() -> list[str]:
    return list(_collected.get() or ())
