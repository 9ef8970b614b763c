"""Writing down a search as it goes, for a certificate. docs/certificates.md has the format."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from wdsmodels.problems.search import ONLY_LAYOUT, Search
from wdsmodels.problems.sites import Sites

#: Of all the numbers of one certificate. So many take about 30 MB in a file, and 200 MB once they are read.
MOST_NUMBERS = 4_000_000
TOO_LARGE = {"too_large": True}


class Transcript:
    """The nodes of a tree, by number. Each has the steps that bounded it, and then perhaps a split.

    Past the limit it keeps nothing, so that a long search does not fill the memory.
    """

    def __init__(self) -> None:
        self._nodes: list[dict[str, Any]] = []
        self._numbers = 0

    @property
    def is_too_large(self) -> bool:
        return self._numbers > MOST_NUMBERS

    def root(self) -> int:
        """A new node, with nothing in it yet."""
        if self.is_too_large:
            return -1
        self._nodes.append({})
        return len(self._nodes) - 1

    def step(self, node: int, **witness: Any) -> None:
        """What gave a bound at this node."""
        if self._has_room(witness):
            self._nodes[node].setdefault("steps", []).append(witness)

    def note(self, node: int, **fields: Any) -> None:
        if self._has_room(fields):
            self._nodes[node] |= fields

    def split(self, node: int, on: Any, branches: Iterable[int]) -> dict[int, int]:
        """A new node for each branch of the split."""
        children = {branch: self.root() for branch in branches}
        self.note(node, split=on, children={str(branch): child for branch, child in children.items()})
        return children

    def certificate(self, **more: Any) -> dict[str, Any]:
        return dict(TOO_LARGE) if self.is_too_large else plain({"nodes": self._nodes, **more})

    def _has_room(self, fields: dict[str, Any]) -> bool:
        self._numbers += sum(np.size(value) for value in fields.values())
        if self.is_too_large:
            self._nodes.clear()
        return not self.is_too_large


def prove_only_layout(search: Search) -> None:
    """Where no new sensor is to be placed."""
    search.prove(search.objective, by=ONLY_LAYOUT)
    search.certificate = {"nodes": [{}]}


def every_layout_scored(sites: Sites) -> dict[str, Any]:
    """The certificate of an enumeration, which its check has to repeat."""
    layouts = sum(math.comb(len(sites.candidates), count) for count in range(sites.fewest, sites.most + 1))
    return {"nodes": [{"scored": True}]} if layouts <= MOST_NUMBERS else dict(TOO_LARGE)


def plain(value: Any) -> Any:
    """As JSON holds it."""
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def short(values: np.ndarray, digits: int = 10) -> np.ndarray:
    """A copy with so many significant digits, which is shorter to write. Any witness is valid, rounded or not."""
    exponent = np.floor(np.log10(np.abs(values), where=values != 0, out=np.zeros(values.shape)))
    scale = 10.0 ** np.clip(digits - 1 - exponent, 0, 22)  # powers of ten are exact up to there
    return np.round(values * scale) / scale
