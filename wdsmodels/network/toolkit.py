"""An open EPANET project: the toolkit's calls, with errors raised and the user's IDs restored."""

import contextlib
import locale
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Self

import epanet
import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.network.units import PRESSURE_UNITS, Units

_FIRST_ERROR = 100  # lower codes are warnings
_NOT_CONVERGED = (1, 2, 110)  # unbalanced, unstable, ill-conditioned
_NON_ASCII_WORD = re.compile(r'(?<![^\s;"])[^\s;"]*[^\x00-\x7f][^\s;"]*', re.ASCII)
_FILE_OPTION = re.compile(r"^[ \t]*(hydr\w*[ \t]+(save|use)|file)[ \t].*", re.IGNORECASE | re.MULTILINE)
_FILE_SECTION = re.compile(r"^[ \t]*\[(options|report)\](?:(?!^[ \t]*\[).)*", re.IGNORECASE | re.M | re.S)
_OPENING = threading.Lock()


@contextlib.contextmanager
def _opening_in(folder: Path) -> Iterator[Path]:
    """The folder as EPANET can spell it. Afterwards the locale is put back, which EPANET sets for the whole process."""
    with _OPENING:
        own = locale.setlocale(locale.LC_ALL)
        try:
            if str(folder).isascii() or (os.name == "posix" and sys.getfilesystemencoding() == "utf-8"):
                yield folder
            else:  # the last resort, since every thread shares the current folder
                with contextlib.chdir(folder):
                    yield Path()
        finally:
            locale.setlocale(locale.LC_ALL, own)


class Project:
    """EPANET's indices start at 1; the arrays returned here start at 0."""

    def __init__(self, inp: str, name: str) -> None:
        self._name = name
        self._lines = inp.split("\n")
        self._originals: dict[str, str] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="wdsmodels-")
        Path(self._folder.name, "model.inp").write_text(self._safe_copy(inp), encoding="ascii")
        with _opening_in(Path(self._folder.name)) as folder:
            self._handle = epanet.EN_createproject()[1]
            code = epanet.EN_open(self._handle, str(folder / "model.inp"), str(folder / "model.rpt"), "")[0]
        if code < _FIRST_ERROR:
            code = epanet.EN_openH(self._handle)[0]  # checks connections, curves and tank levels
        if code >= _FIRST_ERROR:
            raise self._rejection(code)
        self.call("setstatusreport", 0)
        self.call("setreport", "MESSAGES NO")
        self.own_pressure_unit = list(PRESSURE_UNITS)[int(self.call("getoption", EN.EN_PRESS_UNITS))]
        self.call("setoption", EN.EN_PRESS_UNITS, EN.EN_METERS)
        self.units = Units.of(self.call("getflowunits"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._handle is not None:
            epanet.EN_closeH(self._handle)
            epanet.EN_deleteproject(self._handle)
            self._handle = None
        self._folder.cleanup()

    def call(self, function: str, *arguments: object) -> Any:
        """What EN_`function` returns, without its error code."""
        code, *values = getattr(epanet, f"EN_{function}")(self._handle, *arguments)
        self._check(code)
        return values[0] if len(values) == 1 else values

    def set_each(self, function: str, *columns: Iterable[object]) -> None:
        """As `call` with each row of arguments, in a third of the time."""
        setter = partial(getattr(epanet, f"EN_{function}"), self._handle)
        self._check(max(map(setter, *columns), default=(0,))[0])

    def balance(self, accuracy: float, trials: int) -> bool:
        """Solve the present time, and say whether that converged."""
        self.call("setoption", EN.EN_ACCURACY, accuracy)
        self.call("setoption", EN.EN_TRIALS, trials)
        code = epanet.EN_runH(self._handle)[0]  # the binding's EN_getstatistic, which says more, crashes
        if code in _NOT_CONVERGED:
            return False
        self._check(code)
        return True

    def text(self, function: str, *arguments: object) -> str:
        """An ID or a tag, as the user wrote it."""
        return self._restore(self.call(function, *arguments))

    def indices(self, count: int) -> range:
        return range(1, self.call("getcount", count) + 1)

    def node_values(self, quantity: int) -> Floats:
        return np.array(self.call("getnodevalues", quantity))  # its NumPy twin leaks

    def link_values(self, quantity: int) -> Floats:
        return np.array(self.call("getlinkvalues", quantity))

    def coordinates(self, node: int) -> tuple[float, float]:
        code, x, y = epanet.EN_getcoord(self._handle, node)
        return (np.nan, np.nan) if code else (x, y)

    def curve(self, index: int) -> Floats:
        """A curve's points, in the file's units."""
        points = range(1, self.call("getcurvelen", index) + 1)
        return np.array([self.call("getcurvevalue", index, point) for point in points])

    def demands(self, node: int) -> list[tuple[float, int]]:
        """Each demand category's base demand, in the file's unit, and its pattern."""
        return [
            (self.call("getbasedemand", node, category), self.call("getdemandpattern", node, category))
            for category in range(1, self.call("getnumdemands", node) + 1)
        ]

    def _check(self, code: int) -> None:
        if code >= _FIRST_ERROR:
            raise InputError(f"EPANET fails on {self._name}. {epanet.EN_geterror(code)[1]}.")

    def _safe_copy(self, inp: str) -> str:
        """The input, line for line, in ASCII and without the options that name other files.

        The binding crashes on an ID that is not UTF-8, and UTF-8 can push an ID past 31 bytes,
        so each word with other letters goes in under a short alias.
        """
        inp = _FILE_SECTION.sub(lambda section: _FILE_OPTION.sub("", section[0]), inp)
        if inp.isascii():
            return inp
        mark = "~"
        while re.search(rf"{mark}\d+{mark}", inp):
            mark += "~"
        aliases: dict[str, str] = {}
        inp = _NON_ASCII_WORD.sub(lambda word: aliases.setdefault(word[0], f"{mark}{len(aliases)}{mark}"), inp)
        self._originals = {alias: word for word, alias in aliases.items()}
        return inp

    def _restore(self, text: str) -> str:
        if not self._originals:
            return text
        return re.sub(r"~+\d+~+", lambda alias: self._originals.get(alias[0], alias[0]), text)

    def _rejection(self, code: int) -> InputError:
        """EPANET's own errors, each with the line of the file that it is about."""
        epanet.EN_close(self._handle)  # flushes the report
        report = self._restore(Path(self._folder.name, "model.rpt").read_text("ascii", "replace")).split("\n")
        self.close()
        causes = []
        for message, following in zip(report, [*report[1:], ""], strict=True):
            message = " ".join(message.split())
            if message.startswith("Error") and not message.startswith(f"Error {code}:"):
                causes.append(message.rstrip(":") + self._locate(message, following))
        causes = list(dict.fromkeys(causes)) or [epanet.EN_geterror(code)[1]]
        if len(causes) > 5:
            causes[5:] = [f"and {len(causes) - 5} more"]
        return InputError("\n  ".join([f"EPANET rejects {self._name}:", *causes]))

    def _locate(self, message: str, following: str) -> str:
        """EPANET echoes the line under a syntax error, and ends other errors with an ID."""
        echoed = message.endswith(":")
        named = re.findall(r"\[.*?\]", message)[:1] or message.split()[-1:]
        wanted = following.split(";")[0].split() if echoed else named
        section = re.search(r"\[\w+\]", message)
        start = next((n for n, line in enumerate(self._lines) if section and section[0] in line.upper()), 0)
        matches = [
            (number, " ".join(words))
            for number, line in enumerate(self._lines[start:], start=start + 1)
            if (words := line.split(";")[0].split()) and (words if echoed else words[:1]) == wanted
        ]
        if not matches:
            return f": {following.strip()}" if echoed else ""
        number, line = matches[-1 if "duplicate" in message else 0]
        return f", line {number}: {line}"
