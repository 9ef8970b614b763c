"""A monitor's workings as JSON and raw numbers, so that a later job need not work them out again.

Nothing in a checkpoint is ever run. It holds numbers, text, containers, and the attributes of this package's own
classes. It mirrors their private layout, so it serves only the code that wrote it: see `fingerprint`.
"""

import hashlib
import sys
from collections import Counter, deque
from collections.abc import Mapping
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wdsmodels.estimation.replay import Replay
from wdsmodels.messages import Message, Notice

_PACKAGE = Path(__file__).parents[2]
_STORED = ("wdsmodels.leaks.monitoring.", "wdsmodels.estimation.", "wdsmodels.hydraulics.", "wdsmodels.network.")
_ALSO_STORED = ("wdsmodels.tables.timestamps",)
_SEQUENCES = {"list": list, "set": set}
_MAPPINGS = {"dict": dict, "Counter": Counter}

Node = Any
"""A number, a text, None; or a list whose first item says what the rest make."""


@cache
def fingerprint() -> str:
    """Of this package's source."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Packer:
    """An object that is met again is given by its number, so that what was shared stays shared."""

    def __init__(self, given: Mapping[str, object]) -> None:
        """What is `given` is not stored, and must be given again to unpack."""
        self._given = {id(each): name for name, each in given.items()}
        self._met: dict[int, tuple[int, object]] = {}  # the object is held, so that no other takes its id
        self.numbers = bytearray()

    def packed(self, value: Any) -> Node:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in self._given:
            return ["given", self._given[id(value)]]
        if isinstance(value, np.generic):
            return ["scalar", value.dtype.str, value.item()]
        if isinstance(value, bytes | range | tuple | Enum | Message):
            return self._of_immutable(value)
        if id(value) in self._met:
            return ["met", self._met[id(value)][0]]
        self._met[id(value)] = len(self._met), value
        return self._of_mutable(value)

    def _of_immutable(self, value: bytes | range | tuple | Enum | Message) -> Node:
        match value:
            case bytes():
                return ["bytes", value.hex()]
            case range():
                return ["range", value.start, value.stop]
            case Enum():
                return ["member", _name_of(type(value)), value.name]
            case Message():
                return ["message", getattr(value, "code", None), value.template, self.packed(dict(value.quantities))]
        return ["tuple", None if type(value) is tuple else _name_of(type(value)), *map(self.packed, value)]

    def _of_mutable(self, value: Any) -> Node:
        kind = type(value)
        if isinstance(value, np.ndarray):
            start = len(self.numbers)
            self.numbers += value.tobytes()
            return ["array", value.dtype.str, value.shape, start]
        if isinstance(value, deque):
            return ["deque", value.maxlen, *map(self.packed, value)]
        if isinstance(value, list | set):
            return ["sequence", _name_of(kind), *map(self.packed, value)]
        if isinstance(value, dict):
            return ["mapping", _name_of(kind), *(self.packed(each) for pair in value.items() for each in pair)]
        if isinstance(value, Replay):
            return ["replay", self.packed(value.saved())]
        attributes = value.__getstate__() or {}
        own = {name: each for name, each in attributes.items() if not _is_cached(kind, name)}
        return ["object", _name_of(kind), {name: self.packed(each) for name, each in own.items()}]


class Unpacker:
    def __init__(self, given: Mapping[str, Any], numbers: bytes) -> None:
        self._given, self._numbers = given, numbers
        self._met: list[Any] = []

    def unpacked(self, node: Node) -> Any:
        match node:
            case ["given", name]:
                return self._given[name]
            case ["met", number]:
                return self._met[number]
            case ["scalar", dtype, value]:
                return np.dtype(dtype).type(value)
            case ["bytes", digits]:
                return bytes.fromhex(digits)
            case ["range", start, stop]:
                return range(start, stop)
            case ["member", kind, name]:
                return _class_named(kind, Enum)[name]
            case ["message", code, template, quantities]:
                quantities = self.unpacked(quantities)
                return Message(template, **quantities) if code is None else Notice(code, template, **quantities)
            case ["tuple", kind, *items]:
                return tuple.__new__(_class_named(kind, tuple) if kind else tuple, [*map(self.unpacked, items)])
            case [*_]:
                return self._mutable(node)
        return node

    def _mutable(self, node: Node) -> Any:
        """Each is numbered before it is filled, since what it holds may hold it."""
        match node:
            case ["array", dtype, shape, start]:
                values = np.frombuffer(self._numbers, dtype, int(np.prod(shape)), start)
                return self._numbered(values.reshape(shape).copy())
            case ["deque", most, *items]:
                made = self._numbered(deque(maxlen=most))
                made.extend([*map(self.unpacked, items)])
            case ["sequence", kind, *items]:
                made = self._numbered(_SEQUENCES[kind]() if kind in _SEQUENCES else _class_named(kind, list)())
                (made.update if isinstance(made, set) else made.extend)([*map(self.unpacked, items)])
            case ["mapping", kind, *items]:
                made = self._numbered(_MAPPINGS[kind]() if kind in _MAPPINGS else _class_named(kind, dict)())
                items = [*map(self.unpacked, items)]
                dict.update(made, zip(items[::2], items[1::2], strict=True))
            case ["replay", saved]:
                made = self._numbered(Replay(self._given["network"]))
                made.go_on_from(self.unpacked(saved))
            case ["object", kind, attributes]:
                made = self._numbered(object.__new__(_class_named(kind, object)))
                vars(made).update({name: self.unpacked(each) for name, each in attributes.items()})
            case _:
                raise ValueError("not a part of a checkpoint")
        return made

    def _numbered(self, made: Any) -> Any:
        self._met.append(made)
        return made


def _is_cached(kind: type, name: str) -> bool:
    return isinstance(getattr(kind, name, None), cached_property)


def _name_of(kind: type) -> str:
    if kind in (*_SEQUENCES.values(), *_MAPPINGS.values()):
        return kind.__name__
    if not kind.__module__.startswith((*_STORED, *_ALSO_STORED)):
        raise TypeError(f"A checkpoint cannot hold a {kind.__name__}.")
    return f"{kind.__module__}:{kind.__name__}"


def _class_named(name: str, base: type) -> Any:
    """Only from our own modules, and from none that is not loaded already."""
    module, _, own_name = name.partition(":")
    kind = getattr(sys.modules[module], own_name)
    if not (issubclass(kind, base) and _name_of(kind) == name):
        raise ValueError(f"{name} is no part of a checkpoint")
    return kind
