"""TEVA-SPOT's tables of impact, and their node maps.

An impact file has the number of nodes, then the number of response delays with each delay, and then lines of
`scenario node minutes impact`. Node -1 stands for going unseen. A node map has lines of `node ID`.
"""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wdsmodels.errors import InputError
from wdsmodels.tables.impact_rows import ImpactRows, line_error
from wdsmodels.tables.text import decode, read_bytes

_MEMORY_A_BYTE = 8  # the text, its lines and the arrays
_OPENING = re.compile(r"\s*\d+[ \t]*\n\s*\d+([ \t]+[\d.]+)+[ \t]*(\n|$)")


def is_impact_file(path: Path) -> bool:
    """By its first two lines, whatever it is called."""
    try:
        with path.open("rb") as file:
            return _OPENING.match(decode(file.read(400))[0]) is not None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_impact_file(path: Path, nodemap: Path | None) -> ImpactRows:
    """Without a node map, a site's ID is its number."""
    lines = _words(path)
    (_, (count,)), (second_line, delays) = next(lines), next(lines)
    if len(delays) != 2 or int(delays[0]) != 1:
        raise line_error(str(path), second_line, "only a file of one response delay can be read, as in '1 0'")
    ids = read_node_map(nodemap) if nodemap else None
    scenarios: dict[str, int] = {}
    numbers, scenario, node, impact = array("q"), array("q"), array("q"), array("d")
    for line, words in lines:
        try:
            name, node_text, _, impact_text = words
            node.append(int(node_text))
            impact.append(float(impact_text))
        except (ValueError, OverflowError):
            raise line_error(str(path), line, "a line must be 'scenario node minutes impact', in numbers") from None
        if node[-1] != -1 and not 1 <= node[-1] <= int(count):
            raise line_error(str(path), line, f"there is no node {node[-1]}: the first line says there are {count}")
        if node[-1] != -1 and ids is not None and node[-1] not in ids:
            raise line_error(str(path), line, f"node {node[-1]} is not in {nodemap}")
        scenario.append(scenarios.setdefault(name, len(scenarios)))
        numbers.append(line)
    if not scenarios:
        raise InputError(f"{path} has a heading and no rows.")
    ids = ids or {number: str(number) for number in sorted(set(node) - {-1})}
    place = {-1: -1} | {number: place for place, number in enumerate(ids)}
    site = np.array([place[number] for number in node])
    rows = np.array(numbers), list(scenarios), list(ids.values()), np.array(scenario), site, np.array(impact)
    return ImpactRows(str(path), *rows)


def read_node_map(path: Path) -> dict[int, str]:
    """The ID of each node's number."""
    ids: dict[int, str] = {}
    lines: dict[int | str, int] = {}
    for line, words in _words(path):
        if len(words) != 2 or not re.fullmatch("[0-9]{1,9}", words[0]):
            raise line_error(str(path), line, "a line of a node map must be a node's number and its ID")
        number, name = int(words[0]), words[1]
        for key, noun in ((number, "node"), (name, "the ID")):
            if lines.setdefault(key, line) != line:
                raise line_error(str(path), line, f"{noun} {key} is on line {lines[key]} already")
        ids[number] = name
    if not ids:
        raise InputError(f"{path} is empty.")
    return ids


def _words(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Of each line that has any, with its number."""
    text = decode(read_bytes(path, _MEMORY_A_BYTE))[0]
    for line, content in enumerate(text.split("\n"), start=1):
        if words := content.split():
            yield line, words
