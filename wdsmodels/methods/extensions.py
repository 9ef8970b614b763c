"""Users' own code: finding it by its import path, and naming it when it fails."""

import functools
import hashlib
import os
import pkgutil
import sys
import traceback
from pathlib import Path
from typing import Any

from wdsmodels.errors import ExtensionError, InputError
from wdsmodels.heuristics.traits import Heuristic, of_pymoo
from wdsmodels.messages import Message


def is_import_path(name: object) -> bool:
    return isinstance(name, str) and (":" in name or "." in name)


def is_users(method: object) -> bool:
    return callable(method) or is_import_path(method) or _is_of_pymoo(type(method))


def _is_of_pymoo(kind: type) -> bool:
    """Without importing it, which takes long."""
    return any((base.__module__, base.__name__) == ("pymoo.core.algorithm", "Algorithm") for base in kind.__mro__)


def imported(path: str) -> Any:
    """From `module:name`, `module.name` or `folder/file.py:name`. A module may lie in the current folder."""
    file, _, name = path.rpartition(":")
    folder, dotted = (Path(file).parent, f"{Path(file).stem}:{name}") if file.endswith(".py") else (Path(), path)
    if (searched := str(folder.resolve())) not in sys.path:
        sys.path.append(searched)  # last, so that no file there hides a library; worker processes inherit it
    try:
        return pkgutil.resolve_name(dotted)
    except Exception as failure:  # whatever the user's module raises
        raise InputError(f"Cannot import {path}: {described(failure)}") from failure


def fingerprint(*paths: object) -> str | None:
    """Of the files of those that are import paths, so that a suite can tell when its user's code has changed."""
    digest = hashlib.sha256()
    for path in (own := [str(path) for path in paths if is_import_path(path)]):
        imported(path)
        module = path.rpartition(":" if ":" in path else ".")[0]
        source = getattr(sys.modules.get(Path(module).stem if module.endswith(".py") else module), "__file__", None)
        digest.update(Path(source).read_bytes() if source and Path(source).is_file() else b"")
    return digest.hexdigest()[:16] if own else None


def users_heuristic(method: Any) -> Heuristic:
    """A function says that it draws no random numbers by having `seeded = False`.

    With `whole_front = True`, one run of it serves every count.
    """
    function = imported(method) if isinstance(method, str) else method
    if isinstance(function, type) and _is_of_pymoo(function):
        try:
            function = function()
        except TypeError as failure:
            raise InputError(
                f"{method} needs settings, so make the algorithm in a module of your own: {failure}."
            ) from None
    if _is_of_pymoo(type(function)):
        return of_pymoo(_name_of(function), function)
    if not callable(function) or isinstance(function, type):
        raise InputError(f"{method} is not a function of a problem and a search.")
    if (name := _name_of(function)) == "milp":
        raise InputError("The name milp is that of the exact method. Give your heuristic another.")
    traits = function.func if isinstance(function, functools.partial) else function
    whole_front = getattr(function, "whole_front", getattr(traits, "whole_front", False))
    return Heuristic(name, function, getattr(function, "seeded", True), whole_front=whole_front, is_users=True)


def _name_of(function: Any) -> str:
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        settings = ", ".join(f"{name}={value!r:.20}" for name, value in function.keywords.items())
        return f"{_name_of(function.func)}({settings})"
    return getattr(function, "__name__", type(function).__name__)


def blamed(run: str, failure: BaseException) -> ExtensionError:
    return ExtensionError(Message("{run} raised {failure}", run=run, failure=described(failure)))


def described(failure: BaseException) -> str:
    """With the last line of the user's own that led to it."""
    folders = Path(__file__).parents[1], sys.prefix, sys.base_prefix
    elsewhere = (*(f"{folder}{os.sep}" for folder in folders), "<frozen", "<dynamic")
    own = [frame for frame in traceback.extract_tb(failure.__traceback__) if not frame.filename.startswith(elsewhere)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(failure).__name__}: {str(failure).rstrip('.')}{place}."
