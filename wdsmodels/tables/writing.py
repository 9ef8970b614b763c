"""Files that are written whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wdsmodels.errors import InputError


def check_folder(folder: Path) -> None:
    """Fail now, and not after a long solve, if the folder could not be made or written to."""
    try:
        existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
        # Not by tempfile, which on Windows takes a refusal for a name that is taken, and tries others without end.
        probe = existing / f".writing-{secrets.token_hex(8)}"
        os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path, which takes the place of `path` once it is written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Not in a temporary folder: on Windows, a file would keep that folder's owner-only access.
        scratch = path.with_name(f".writing-{secrets.token_hex(8)}{path.suffix.lower()}")
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
