"""The roughness that each group of pipes can plausibly have: by its material, or as the user says."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from wdsmodels.calibration.tuning import Range
from wdsmodels.errors import InputError, unknown
from wdsmodels.messages import as_notice
from wdsmodels.network.model import HeadLossFormula, Network
from wdsmodels.network.pipe_groups import PipeGroups
from wdsmodels.network.reading_units import length_unit_of
from wdsmodels.tables.cells import read_table
from wdsmodels.tables.remarks import remark
from wdsmodels.tables.sources import FilePath
from wdsmodels.tables.vocabulary import words_of

RangeSource = FilePath | Mapping[str, Range]
_HEADINGS = {"group": ("group", "material", "class"), "low": ("low", "min", "least"), "high": ("high", "max", "most")}


class _Material(NamedTuple):
    words: str
    """One of which a group's name has."""
    hazen_williams: Range
    darcy_weisbach: Range
    """In millimetres."""


# Round figures from the usual design tables, from old to new, and widened for fittings and for bores that are off.
_MATERIALS = (
    _Material("pe hdpe hppe ldpe mdpe polyethylene pvc upvc pvcu mopvc grp plastic", (110, 155), (0.001, 0.5)),
    _Material("ac asbestos concrete", (90, 150), (0.01, 3)),
    _Material("di ductile", (70, 150), (0.01, 8)),
    _Material("st steel", (55, 150), (0.01, 15)),
    _Material("ci si cast spun", (30, 140), (0.1, 25)),
)
# A range that lies wholly outside these is of another formula.
_ANY_PIPE = {
    HeadLossFormula.HAZEN_WILLIAMS: ("Hazen-Williams's C", 20, 200),
    HeadLossFormula.DARCY_WEISBACH: ("Darcy-Weisbach's ε", 0, 60),
    HeadLossFormula.CHEZY_MANNING: ("Manning's n", 0.004, 0.1),
}


def ranges_of_materials(network: Network, groups: PipeGroups, formula: HeadLossFormula) -> dict[str, Range]:
    """By the group's name, in the file's unit. A group whose name is no material has none."""
    ranges = {}
    for name in groups.names if formula is not HeadLossFormula.CHEZY_MANNING else ():
        words = {word.rstrip("0123456789") for word in words_of(name)}
        if material := next((each for each in _MATERIALS if words & set(each.words.split())), None):
            low, high = material.darcy_weisbach
            of_heights = low / length_unit_of(network), high / length_unit_of(network)
            ranges[name] = material.hazen_williams if formula is HeadLossFormula.HAZEN_WILLIAMS else of_heights
    return ranges


def given_ranges(given: RangeSource | None, groups: PipeGroups, formula: HeadLossFormula) -> dict[str, Range]:
    """The same, of those that the user gave."""
    symbol, least, most = _ANY_PIPE[formula]
    own = _read(Path(given)) if isinstance(given, str | os.PathLike) else dict(given or {})
    for name, (low, high) in own.items():
        if name not in groups.names:
            raise unknown("group of pipes", name, groups.names)
        if not 0 < low < high < float("inf"):
            raise InputError(f"The roughness of {name} needs a range from above 0 upwards, not {low:g} to {high:g}.")
        if high < least or low > most:
            raise InputError(
                f"The model's roughness is {symbol}, and no pipe has {low:g} to {high:g}, as {name} is to."
            )
    return own


def _read(path: Path) -> dict[str, Range]:
    if not (found := read_table(path, _HEADINGS).under_header(_HEADINGS)) or not found[0].rows:
        raise InputError(f"{path} needs the header 'group,low,high', and a row for each group.")
    body, column = found
    for warning in body.unused_columns(column.values(), "group, low and high"):
        remark(as_notice(warning))
    ranges: dict[str, Range] = {}
    lows, highs = (body.numbers(column[end], f"{end} end") for end in ("low", "high"))
    for row, low, high in zip(body.rows, lows, highs, strict=True):
        if not (name := row[column["group"]]):
            raise body.error(row, "the group is missing")
        if name in ranges:
            raise body.error(row, f"{name} is there already")
        ranges[name] = low, high
    return ranges
