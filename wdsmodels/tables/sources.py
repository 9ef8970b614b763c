"""What users may give in place of a table. This imports nothing heavy, since `--help` needs it."""

import os
from collections.abc import Iterable
from typing import Any, Protocol

FilePath = str | os.PathLike[str]
IdSource = FilePath | Iterable[str | int]


class Frame(Protocol):
    """A pandas DataFrame."""

    @property
    def columns(self) -> Any: ...


class SeveralSources(tuple[str, ...]):
    """The values of a repeated flag: each is a list of IDs or a file, and all of them count."""
