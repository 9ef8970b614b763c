"""Which sensor a heading means, by the model's IDs and the utility's own names for its loggers."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from wdsmodels.tables import vocabulary
from wdsmodels.tables.cells import BRACKETS
from wdsmodels.tables.spellings import as_seen
from wdsmodels.tables.vocabulary import FLOW_UNIT_NAMES, QUANTITIES, unit_named, words_of

# The code pages in which two files can hold one ID and still not agree on it.
_CODE_PAGES = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "gbk", "cp932", "cp949")
_TOKEN = re.compile(r"[一-鿿]+|[^一-鿿\s_.:;,/\\|()\[\]=-]+")  # Chinese words stand beside an ID with no space
_MOST_TOKENS = 12


class Logger(NamedTuple):
    target: str  # an ID of the model, or nothing for a logger to leave out
    unit: str | None = None
    elevation: float | None = None  # m
    offset: float = 0.0  # m: its reading less the true pressure
    shows: str | None = None  # the ID of a boundary to take from it; "" for none, and None to go by where it is


class Prefix(NamedTuple):
    """Of a kind of sensor, as in `flow:P1`."""

    first: int  # the number of the sensor on the first link, or at the first node
    is_on_link: bool


@dataclass(frozen=True)
class Channel:
    """One series of a file. `node` and `link` are the numbers of the sensors that its name could mean."""

    name: str
    node: int | None = None
    link: int | None = None
    unit: str | None = None
    quantity: str | None = None
    elevation: float | None = None
    offset: float = 0.0
    is_flag: bool = False
    is_other: bool = False
    is_unwanted: bool = False
    has_prefix: bool = False  # such as `flow:`, which settles the kind of sensor. Its number is then in `link`
    clarity: int = 0  # of two channels of one sensor, the one that says more plainly that it is the reading

    @property
    def is_named(self) -> bool:
        return self.node is not None or self.link is not None or self.is_unwanted

    @property
    def sensor(self) -> int | None:
        if self.is_other or self.is_flag:
            return None
        if self.has_prefix or self.quantity == "flow" or self.unit in FLOW_UNIT_NAMES:
            return self.link
        return self.node if self.node is not None or self.quantity or self.unit else self.link


class SensorNames:
    """An ID is taken as written, then in another letter case or code page where only one ID could be meant."""

    def __init__(
        self,
        nodes: Sequence[str],
        links: Sequence[str],
        code_page: str | None,
        loggers: Mapping[str, Logger],
        prefixes: Mapping[str, Prefix],
    ) -> None:
        """The sensors are numbered: first the nodes, then the links' flows, and then any other of the `prefixes`."""
        self._prefixes = prefixes
        self.nodes, self.links, self.has_loggers = nodes, links, bool(loggers)
        self._nodes = _Spellings(nodes, code_page)
        self._links = _Spellings(links, code_page, first=len(nodes))
        self._loggers, self._logger_names = list(loggers.values()), _Spellings(list(loggers), None)
        self._seen: dict[str, Channel] = {}

    def of_model(self, text: str) -> Channel:
        prefix, _, name = (part.strip() for part in text.partition(":"))
        if name and (kind := self._prefixes.get(prefix.lower())) and text not in self._nodes.exact:
            ids, first = (self._links, len(self.nodes)) if kind.is_on_link else (self._nodes, 0)
            number = None if (found := ids.find(name)) is None else kind.first + found - first
            return Channel(text, link=number, quantity=prefix.lower(), has_prefix=True)
        if text in self._nodes.exact or text in self._links.exact:
            return Channel(text, self._nodes.exact.get(text), self._links.exact.get(text))
        if text.casefold() in vocabulary.TIME_WORDS or unit_named(text):
            return Channel(text)
        return Channel(text, self._nodes.find(text), self._links.find(text))

    def heading(self, text: str) -> Channel:
        """An ID, alone or among words that say what is measured: `J2`, `J2 (bar)`, `Pressure_J2`, `J2.Battery`."""
        if text not in self._seen:
            self._seen[text] = self._heading(text)
        return self._seen[text]

    def knows(self, text: str) -> bool:
        return self.heading(text).is_named

    def within(self, text: str) -> list[Channel]:
        """The IDs that stand among any other words, as in a file's name."""
        return [found for found, _ in self._spans(text)]

    def renamed(self, name: str) -> str | None:
        """The one ID that differs from this name only by a prefix, or that is a part of its path."""
        if len(parts := [each.name for each in self.within(name) if not each.name.isdigit()]) == 1:
            return parts[0]
        ids, folded = [*self.nodes, *self.links], name.casefold()
        number = re.search(r"(?<!\d)0*(\d+)$", name)
        tests = [
            lambda each: re.search(rf"(?<![^\W_]){re.escape(each)}$", folded),
            lambda each: folded.endswith(each) and not each[0].isdigit(),
            lambda each: number and re.fullmatch(rf"\D*0*{number[1]}", each),
        ]
        for test in tests:
            for among in (self.nodes, ids):
                alike = {each for each in among if each[-1:].casefold() == folded[-1:] and test(each.casefold())}
                if len(alike) == 1:
                    return alike.pop()
        return None

    def _whole(self, text: str) -> Channel:
        if (place := self._logger_names.find(text)) is None:
            return self.of_model(text)
        target, unit, elevation, offset, _ = self._loggers[place]
        found = self.of_model(target) if target else Channel(text, is_unwanted=True)
        return replace(found, name=text, unit=unit, elevation=elevation, offset=offset)

    def _heading(self, text: str) -> Channel:
        if (whole := self._whole(text)).is_named:
            return whole
        for found, rest in self._spans(text):
            if not _meaning(rest).unknown or _meaning(rest).is_other:
                return replace(described(found, [rest]), name=text)
        return described(Channel(text), [text])

    def _spans(self, text: str) -> Iterator[tuple[Channel, str]]:
        """Each ID in a text, the longest first, and the rest of the text."""
        tokens = list(_TOKEN.finditer(text))[:_MOST_TOKENS]
        spans = [(first.start(), last.end()) for place, first in enumerate(tokens) for last in tokens[place:]]
        spans += [(0, len(text[: unit.start()].rstrip())) for unit in BRACKETS.finditer(text) if unit.start()]
        for start, end in sorted(dict.fromkeys(spans), key=lambda span: span[0] - span[1]):
            if (found := self._whole(text[start:end])).is_named:
                yield found, f"{text[:start]} {text[end:]}"


class _Meaning(NamedTuple):
    unit: str | None
    quantity: str | None
    is_flag: bool
    is_other: bool
    is_value: bool
    unknown: bool  # whether it has words of none of these kinds


def _meaning(text: str) -> _Meaning:
    unit = None
    tail = [text[space.end() :] for space in re.finditer(r"[\s_.,/-]+", text)]
    for piece in (text, *BRACKETS.findall(text), *tail, *re.split(r"[\s_]+", text)):
        if unit := unit_named(piece):
            text = " ".join(text.rsplit(piece, 1))
            break
    words = words_of(text)
    quantities = [QUANTITIES[word] for word in words if word in QUANTITIES]
    known = (QUANTITIES, vocabulary.VALUE_WORDS, vocabulary.FILLER_WORDS, vocabulary.QUALITY_WORDS)
    return _Meaning(
        unit=None if unit == "other" else unit,
        quantity="flow" if "q" in words else next(iter(quantities), None),
        is_flag=any(word in vocabulary.QUALITY_WORDS for word in words),
        is_other=unit == "other" or any(map(vocabulary.is_other_channel, words)),
        is_value=any(word in vocabulary.VALUE_WORDS or word == "p" for word in words),
        unknown=any(all(word not in kind for kind in known) for word in words),
    )


def described(channel: Channel, texts: Iterable[str]) -> Channel:
    """With what other cells say of it: a row of units, a column of parameters, the heading of the values."""
    for text in texts:
        meaning = _meaning(text)
        channel = replace(
            channel,
            unit=channel.unit or meaning.unit,
            quantity=channel.quantity or meaning.quantity,
            is_flag=channel.is_flag or meaning.is_flag,
            is_other=channel.is_other or meaning.is_other,
            clarity=channel.clarity + 4 * bool(meaning.quantity) + 2 * meaning.is_value + bool(meaning.unit),
        )
    return channel


def says_what_is_measured(text: str) -> bool:
    """Whether a cell is a unit or a parameter, as against a remark."""
    meaning = _meaning(text)
    return (bool(meaning.unit or meaning.quantity or meaning.is_other) and not meaning.unknown) or (
        meaning.is_other and len(words_of(text)) == 1
    )


class _Spellings:
    def __init__(self, ids: Sequence[str], code_page: str | None, first: int = 0) -> None:
        self.exact = {name: place for place, name in enumerate(ids, start=first)}
        self._alike: dict[str, set[int]] = {}
        for name, place in self.exact.items():
            for spelling in (name,) if name.isascii() else _misreadings(name, code_page):
                self._alike.setdefault(_folded(spelling), set()).add(place)

    def find(self, name: str) -> int | None:
        if name in self.exact:
            return self.exact[name]
        alike = self._alike.get(_folded(name), ())
        return next(iter(alike)) if len(alike) == 1 else None


def _misreadings(name: str, guessed: str | None) -> Iterator[str]:
    """The ID as it would be had the model's code page been guessed wrongly, or that of the readings."""
    yield name
    for page in _CODE_PAGES:
        for written, read in (
            (guessed or page, page),
            (page, "cp1252"),
            ("latin-1", page),
            (page, "latin-1"),
            (page, "cp1251"),
            (page, "gbk"),
        ):
            with contextlib.suppress(UnicodeError):
                yield name.encode(written).decode(read)


def _folded(name: str) -> str:
    return as_seen(name).casefold()
