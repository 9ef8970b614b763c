"""A copy of the user's EPANET file in which some values differ, and nothing else does."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from wdsmodels.errors import InputError
from wdsmodels.network.model import LinkKind, Network, require_hydraulics
from wdsmodels.network.reading_units import length_unit_of
from wdsmodels.tables.text import decode, rewritten

_LINE = re.compile(r"([^\r\n]*)(\r*\n|\r|$)")
_WORD = re.compile(r'"[^"]*"?|[^ \t\0\x1a]+')
_LENGTH, _ROUGHNESS, _MINOR_LOSS, _STATUS = 3, 5, 6, 7  # places in a line of [PIPES]
_DEMAND_PLACES = {"[JUNC": 2, "[DEMA": 1}
_EDITED = ("[PIPE", "[STAT", "[RESE", "[PUMP", "[CONT", *_DEMAND_PLACES)
_FACTORS_A_LINE = 6


@dataclass(frozen=True)
class Edits:
    """By ID, in the file's own units."""

    roughness: Mapping[str, float] = field(default_factory=dict)
    minor_loss: Mapping[str, float] = field(default_factory=dict)  # of pipes
    status: Mapping[str, str] = field(default_factory=dict)  # Open or Closed, or a valve's setting
    demand_factor: Mapping[str, float] = field(default_factory=dict)  # on every demand category of a junction
    head: Mapping[str, float] = field(default_factory=dict)  # of reservoirs
    patterns: Mapping[str, Iterable[float]] = field(default_factory=dict)  # new ones
    demand_patterns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # new for old; "" is the default
    head_patterns: Mapping[str, str] = field(default_factory=dict)  # of reservoirs
    #: A valve's setting from each time of day on, in seconds, in place of its controls. It starts with the first.
    timetables: Mapping[str, Sequence[tuple[int, float]]] = field(default_factory=dict)
    pump_curves: Mapping[str, tuple[str, Sequence[tuple[float, float]]]] = field(default_factory=dict)  # ID, points


def written(value: float) -> str:
    """Six digits are far more than any fit determines."""
    return f"{value:.6g}"


def edited(network: Network, edits: Edits) -> Network:
    """Its `file` has the user's comments, order, spacing, line ends and encoding."""
    original = network.file or require_hydraulics(network, "Writing a model").encode()
    file = rewritten(original, lambda text: _edited_text(text, network, edits))
    roughness, base_demand = network.roughness.copy(), network.base_demand.copy()
    for link, name in enumerate(network.link_ids):
        if name in edits.roughness:
            roughness[link] = float(written(edits.roughness[name]))
    base_demand *= [edits.demand_factor.get(name, 1.0) for name in network.node_ids]
    elevation = network.elevation.copy()
    for name, head in edits.head.items():
        elevation[network.node_ids.index(name)] = float(written(head)) * length_unit_of(network)
    changed: dict[str, Any] = {"roughness": roughness, "base_demand": base_demand, "elevation": elevation}
    return replace(network, file=file, inp=decode(file)[0], **changed)


class _Line:
    def __init__(self, text: str) -> None:
        self.text = text

    @property
    def _spans(self) -> list[re.Match[str]]:
        return list(_WORD.finditer(self.text.partition(";")[0]))

    @property
    def words(self) -> list[str]:
        return [word[0].strip('"') for word in self._spans]

    def put(self, place: int, word: str) -> None:
        """The columns after it stay where they are, if there is room."""
        start, end = self._spans[place].span()
        before, after, longer = self.text[:start], self.text[end:], len(word) - (end - start)
        if after.startswith("  "):
            gap = len(after) - len(after.lstrip(" "))
            after = " " * max(gap - longer, 1) + after[gap:]
        self.text = before + word + after

    def put_or_add(self, place: int, word: str) -> None:
        (self.put if place < len(self.words) else self.insert)(place, word)

    def insert(self, place: int, word: str) -> None:
        end = self._spans[place - 1].end()
        self.text = f"{self.text[:end]} {word}{self.text[end:]}"


def _edited_text(text: str, network: Network, edits: Edits) -> str:
    body = text.rstrip("\0\x1a")
    first_settings = {name: written(timetable[0][1]) for name, timetable in edits.timetables.items()}
    edits = replace(edits, status={**edits.status, **first_settings})
    lines, ends = map(list, zip(*_LINE.findall(body), strict=True))
    link_of = {name: link for link, name in enumerate(network.link_ids)}
    section, last, missing, unset = "", len(lines), {*edits.roughness, *edits.minor_loss}, dict(edits.status)
    for number, content in enumerate(lines):
        if content.lstrip(" \t").startswith("["):
            if (section := content.lstrip(" \t")[:5].upper()) == "[END]":
                last = number
                break
            continue
        if section not in _EDITED or not (words := (line := _Line(content)).words):
            continue
        name = words[0]
        if section == "[PIPE" and name in link_of:
            _edit_pipe(line, network, link_of[name], edits)
            missing.discard(name)
            unset.pop(name, None)
        elif section == "[STAT" and len(words) == 2 and name in edits.status:
            line.put(1, edits.status[name])
            unset.pop(name, None)
        elif section == "[STAT" and len(words) > 2:  # a range of links, which only a later line overrules
            unset = dict(edits.status)
        else:
            _edit_other(line, section, edits)
        lines[number] = line.text
    if missing:
        raise InputError(f"Cannot find the line of the pipe {min(missing)} in {network.name}.")
    whole = [content + end for content, end in zip(lines, ends, strict=True)]
    if added := list(_new_sections(unset, edits)):
        is_open_ended = last == len(lines) and not body.endswith(("\n", "\r"))
        whole.insert(last, "".join(each + (ends[0] or "\n") for each in [""] * is_open_ended + added))
    return "".join(whole) + text[len(body) :]


def _edit_other(line: _Line, section: str, edits: Edits) -> None:
    name, *others = words = line.words
    if section == "[RESE" and others:
        if name in edits.head:
            line.put(1, written(edits.head[name]))
        if name in edits.head_patterns:
            line.put_or_add(2, edits.head_patterns[name])
    elif section == "[PUMP" and name in edits.pump_curves:
        keyword = next(place for place in range(3, len(words)) if words[place].upper().startswith("HEAD"))
        line.put(keyword + 1, edits.pump_curves[name][0])
    elif section == "[CONT" and others and others[0] in edits.timetables:
        line.text = f";{line.text}"
    elif len(words) > (place := _DEMAND_PLACES.get(section, len(words))) and (demand := float(words[place])):
        if name in edits.demand_factor:
            line.put(place, written(demand * edits.demand_factor[name]))
        pattern = words[place + 1] if len(words) > place + 1 else ""
        if pattern in edits.demand_patterns.get(name, {}):
            line.put_or_add(place + 1, edits.demand_patterns[name][pattern])


def _new_sections(statuses: Mapping[str, str], edits: Edits) -> Iterator[str]:
    """Their lines. EPANET takes a section in several parts."""
    patterns = {name: [*map(written, factors)] for name, factors in edits.patterns.items()}
    sections = {
        "[STATUS]": [f"{_quoted(name)} {status}" for name, status in statuses.items()],
        "[PATTERNS]": [
            " ".join([name, *factors[first : first + _FACTORS_A_LINE]])
            for name, factors in patterns.items()
            for first in range(0, len(factors), _FACTORS_A_LINE)
        ],
        "[CURVES]": [f"{name} {x:.9g} {y:.9g}" for name, points in edits.pump_curves.values() for x, y in points],
        "[CONTROLS]": [
            f"LINK {_quoted(name)} {written(setting)} AT CLOCKTIME {seconds // 3600}:{seconds // 60 % 60:02}"
            for name, timetable in edits.timetables.items()
            for seconds, setting in timetable
            if len(timetable) > 1
        ],
    }
    for heading, lines in sections.items():
        yield from [heading, *lines, ""] if lines else ()


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def _edit_pipe(line: _Line, network: Network, link: int, edits: Edits) -> None:
    """EPANET lets a line stop early, and lets the status stand in place of the minor loss."""
    name = network.link_ids[link]
    values = {_ROUGHNESS: edits.roughness.get(name), _MINOR_LOSS: edits.minor_loss.get(name)}
    words = {place: written(value) for place, value in values.items() if value is not None}
    if name in edits.status and network.link_kind[link] == LinkKind.PIPE:
        words[_STATUS] = edits.status[name]
    if not words:
        return
    if max(words) > _ROUGHNESS and len(line.words) == _STATUS and line.words[-1][:1].isalpha():
        line.insert(_MINOR_LOSS, "0")
    unit = length_unit_of(network)
    size = network.length[link] / unit, network.diameter[link] / (1e-3 if unit == 1 else 0.0254)
    implied = [*map(written, (*size, network.roughness[link], 0)), "Open"]
    for place in range(len(line.words), max(words) + 1):
        line.insert(place, implied[place - _LENGTH])
    for place, word in words.items():
        line.put(place, word)
