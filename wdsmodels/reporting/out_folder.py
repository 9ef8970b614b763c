"""The folder of `--out`. It holds one run, and loses nothing that is a user's or another command's.

A list in the folder has the hash of each file that was written, and the command that wrote it. A run replaces or
removes only files of its own command that still have that hash. With other problems or another network, it is another
command.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

import psutil

from wdsmodels.errors import InputError
from wdsmodels.messages import Notice
from wdsmodels.methods.result import RESULTS_FILE

LIST_FILE, UNFINISHED_FILE = ".wdsmodels-files.json", "results-INCOMPLETE.txt"
_LIST_SCHEMA = 1
_SCRATCH = ".writing-run-"  # and the number of its process
_OF_A_RUN = ("results", "excel-results")  # how the names begin of the files that only make sense together
_UNFINISHED = b"A run was cut short as it replaced the files in this folder, so they are of two runs. Run it again.\n"


class Written(NamedTuple):
    name: str
    sha256: str
    command: str


def store_run(folder: Path, files: Mapping[str, bytes], command: str, inputs: Collection[Path] = ()) -> list[Notice]:
    """Put these files in place of those of the command's last run, and say what was kept. The `inputs` are kept too."""
    own = [Written(name, hashlib.sha256(data).hexdigest(), command) for name, data in files.items()]
    try:
        with _scratch_folder(folder) as scratch:
            earlier = _unchanged(folder)
            read = {each.name for each in earlier if any(source.samefile(folder / each.name) for source in inputs)}
            ours = {each.name for each in earlier if each.command == command} - read
            moved = _in_the_way(folder, files, earlier, command) - ours - (read - set(files))
            staying = [each for each in earlier if each.name not in ours | moved]
            # All that takes room on the disk is written before anything is touched.
            lists = {"during": _list_bytes([*earlier, *own]), "after": _list_bytes([*staying, *own])}
            for name, data in {**files, **lists, UNFINISHED_FILE: _UNFINISHED}.items():
                (scratch / name).write_bytes(data)
            kept = _swap(folder, scratch, list(files), ours, moved)
    except OSError as error:
        is_mixed = os.path.exists(folder / UNFINISHED_FILE)  # noqa: PTH110 (Path raises where it may not look)
        state = f"It holds parts of two runs, as {UNFINISHED_FILE} says." if is_mixed else "Its files are as they were."
        raise InputError(f"Cannot write in {folder}: {error.strerror}. {state}") from None
    return list(_about_kept(folder, kept, moved, _left_over(folder, files, staying)))


@contextmanager
def _scratch_folder(folder: Path) -> Iterator[Path]:
    """Those of runs that were killed are cleared away first."""
    folder.mkdir(parents=True, exist_ok=True)
    for other in folder.glob(f"{_SCRATCH}*"):
        process = other.name.removeprefix(_SCRATCH)
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            shutil.rmtree(other, ignore_errors=True)
    scratch = folder / f"{_SCRATCH}{os.getpid()}"
    scratch.mkdir(exist_ok=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(folder: Path, scratch: Path, names: list[str], removed: set[str], moved: set[str]) -> Path:
    """Gives the folder that files were moved to. The document goes first and comes last, so no program reads a mix."""
    kept = next(path for number in count(1) if not (path := folder / f"kept-{number}").exists())
    (scratch / UNFINISHED_FILE).replace(folder / UNFINISHED_FILE)
    (scratch / "during").replace(folder / LIST_FILE)
    for name in sorted(removed | moved, key=RESULTS_FILE.__ne__):
        if name in moved:
            kept.mkdir(exist_ok=True)
            (folder / name).rename(kept / name)
        else:
            (folder / name).unlink()
    for name in sorted(names, key=RESULTS_FILE.__eq__):
        (scratch / name).replace(folder / name)
    (scratch / "after").replace(folder / LIST_FILE)
    (folder / UNFINISHED_FILE).unlink()
    return kept


def _in_the_way(folder: Path, names: Collection[str], earlier: list[Written], command: str) -> set[str]:
    """The files that have one of these names, and the results of another command, which stay together."""
    taken = {name for name in names if os.path.lexists(folder / name)}
    return taken | {each.name for each in earlier if each.command != command and each.name.startswith(_OF_A_RUN)}


def _unchanged(folder: Path) -> list[Written]:
    """Only names that are in the folder count, so that a stranger's list cannot lead out of it."""
    present = {path.name for path in folder.iterdir() if path.is_file() and not path.is_symlink()}
    return [each for each in _listed(folder) if each.name in present and _hash(folder / each.name) == each.sha256]


def _listed(folder: Path) -> list[Written]:
    """With no list that can be read, every file counts as the user's."""
    try:
        stored = json.loads((folder / LIST_FILE).read_bytes())
        if stored["schema"] > _LIST_SCHEMA:
            return []
        return [Written(*(str(each[field]) for field in Written._fields)) for each in stored["files"]]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return []


def _list_bytes(files: list[Written]) -> bytes:
    listed = [each._asdict() for each in dict.fromkeys(files)]
    return json.dumps({"schema": _LIST_SCHEMA, "files": listed}, indent=1).encode()


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _left_over(folder: Path, names: Collection[str], staying: list[Written]) -> list[str]:
    """The files that could pass for this run's."""
    alike = {path.name for path in folder.iterdir() if path.name.startswith((*_OF_A_RUN, "field-sheet"))}
    return sorted((alike | {each.name for each in staying}) - set(names))


def _about_kept(folder: Path, kept: Path, moved: set[str], left: list[str]) -> Iterator[Notice]:
    if moved:
        template = "Moved {files} to {folder}, so as not to replace what was edited, or is yours or another command's."
        yield Notice("files-moved", template, files=sorted(moved), folder=str(kept))
    if left:
        yield Notice(
            "files-kept", "{folder} also holds {files}: kept, but not of this run.", folder=str(folder), files=left
        )
