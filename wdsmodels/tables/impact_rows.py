"""The rows of a table of impacts, in whatever format they came, and the checks that make one table of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.messages import Message, Notice

_WORDS = {"weight": "weight", "unseen": "impact if unseen"}


class Stated(NamedTuple):
    """What one line says of a scenario."""

    scenario: str
    what: str  # "weight", "unseen", or only that it is "listed"
    value: float
    file: str
    line: int


class Scenarios(NamedTuple):
    names: tuple[str, ...]
    weight: Floats  # as given, or 1
    unseen: Floats
    warnings: list[str]


@dataclass(frozen=True)
class ImpactRows:
    """Row r says that `sites[site[r]]` sees `scenarios[scenario[r]]` at `impact[r]`. A site of -1 is no sensor."""

    file: str
    lines: Ints
    scenarios: list[str]
    sites: list[str]
    scenario: Ints
    site: Ints
    impact: Floats
    stated: list[Stated] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return line_error(self.file, int(self.lines[row]), cause)

    def check_pairs(self) -> None:
        """Each impact is a number of 0 or more, and no scenario has a sensor twice."""
        if (is_missing := np.isnan(self.impact)).any():
            raise self.error(is_missing.argmax(), "the impact is missing")
        if (is_bad := (self.impact < 0) | np.isinf(self.impact)).any():
            row = is_bad.argmax()
            raise self.error(row, f"an impact must be a finite number of 0 or more, and this is {self.impact[row]:g}")
        pairs = self.scenario.astype(np.int64) * (len(self.sites) + 1) + self.site + 1
        order = np.argsort(pairs, kind="stable")
        if len(repeats := np.flatnonzero(np.diff(pairs[order]) == 0)):
            earliest = repeats[order[repeats + 1].argmin()]
            first, again = order[earliest], order[earliest + 1]
            sensor = "no sensor" if self.site[first] < 0 else f"sensor {self.sites[self.site[first]]}"
            pair = f"scenario {self.scenarios[self.scenario[first]]} with {sensor}"
            raise self.error(again, f"{pair} is on line {self.lines[first]} already")

    def settled(self, elsewhere: Sequence[Stated]) -> Scenarios:
        """Each scenario's weight and impact if unseen, from these rows and from a table of scenarios.

        One that only that table has is a scenario that no site sees. It comes after the others.
        """
        in_rows = [
            Stated(self.scenarios[self.scenario[row]], "unseen", self.impact[row], self.file, int(self.lines[row]))
            for row in np.flatnonzero(self.site < 0)
        ]
        said = _agreed([*in_rows, *self.stated, *elsewhere])
        first_rows = np.unique(self.scenario, return_index=True)[1]
        origins = {
            name: (self.file, int(self.lines[row])) for name, row in zip(self.scenarios, first_rows, strict=True)
        }
        for each in elsewhere:
            origins.setdefault(each.scenario, (each.file, each.line))
        is_weighted = any(what == "weight" for _, what in said)
        for name, (file, line) in origins.items():
            if (name, "unseen") not in said:
                advice = "Give it a row with no sensor, or a value in a column 'unseen'"
                raise line_error(file, line, f"scenario {name} has no impact for going unseen. {advice}")
            if is_weighted and (name, "weight") not in said:
                raise line_error(file, line, f"scenario {name} has no weight, and others have")
        weight = np.array([said[name, "weight"].value if is_weighted else 1.0 for name in origins])
        if not weight.any():
            raise InputError(f"Every weight of the scenarios of {self.file} is 0.")
        warnings = list[str]()
        if never_seen := list(origins)[len(self.scenarios) :]:
            template = "No row of {file} has {scenarios:# scenario} ({scenarios}), so no layout sees those."
            warnings.append(Notice("scenarios-without-rows", template, file=self.file, scenarios=never_seen))
        return Scenarios(tuple(origins), weight, np.array([said[name, "unseen"].value for name in origins]), warnings)


def line_error(file: str, line: int, cause: str) -> InputError:
    return InputError(Message("{file}, line {line}: {cause}.", file=file, line=line, cause=cause))


def _agreed(stated: Sequence[Stated]) -> dict[tuple[str, str], Stated]:
    """By scenario and kind. A value may be said again, but not otherwise."""
    said: dict[tuple[str, str], Stated] = {}
    for each in stated:
        if each.what == "listed":
            continue
        subject = f"the {_WORDS[each.what]} of scenario {each.scenario}"
        if not 0 <= each.value < np.inf:
            cause = f"{subject} must be a finite number of 0 or more, and is {each.value:g}"
            raise line_error(each.file, each.line, cause)
        first = said.setdefault((each.scenario, each.what), each)
        if first.value != each.value:
            raise line_error(each.file, each.line, f"{subject} is {_disagreement(first, each)}")
    return said


def _disagreement(first: Stated, later: Stated) -> str:
    if (first.file, first.line) == (later.file, later.line):
        return f"both {first.value:g} and {later.value:g}, since the row has no sensor. If it holds totals, delete it"
    where = f"line {first.line}" + f" of {first.file}" * (first.file != later.file)
    return f"{later.value:g} here, and {first.value:g} on {where}"
