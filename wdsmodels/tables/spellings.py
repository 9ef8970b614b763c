"""Names that a table makes up itself, such as nodes, zones and groups, and that people type in several ways."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path

from wdsmodels.messages import Notice
from wdsmodels.tables.remarks import remark

_NO_WIDTH = dict.fromkeys(map(ord, "\0\u00ad\u200b\u2060\ufeff"))
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type ASCII
_AS_SEEN = _NO_WIDTH | _FULL_WIDTH
_WORD = re.compile(r"[^\W\d_]{3}")


def as_seen(name: str) -> str:
    """The same for names that look the same: without odd spaces, and with each accent joined to its letter."""
    return " ".join(unicodedata.normalize("NFC", name.translate(_AS_SEEN)).split())


def first_spellings(path: Path, names: Iterable[str], distinct: Collection[tuple[str, str]] = ()) -> dict[str, str]:
    """For each name, the first spelling of the same name.

    Letter case, or a full stop at the end, is a slip in a word. But it may be meant in a code such as `a` and `A`, and
    is in the pairs that are known to be `distinct`. Either way, a remark says how it was taken.
    """
    by_look: dict[str, str] = {}
    first = {name: by_look.setdefault(as_seen(name), name) for name in dict.fromkeys(names)}
    by_letters: dict[str, list[str]] = {}
    for look, name in by_look.items():
        by_letters.setdefault(_letters(look), []).append(name)
    meant = {_letters(one) for one, other in distinct if _differ_in_case(one, other)}
    alike = {letters: spellings for letters, spellings in by_letters.items() if len(spellings) > 1}
    slips = {letters: each for letters, each in alike.items() if _WORD.search(letters) and letters not in meant}
    _remark_on(path, slips.values(), "one name")
    _remark_on(path, (each for letters, each in alike.items() if letters not in slips), "different names")
    merged = {name: spellings[0] for spellings in slips.values() for name in spellings}
    return {name: merged.get(spelling, spelling) for name, spelling in first.items()}


def _letters(name: str) -> str:
    return as_seen(name).casefold().removesuffix(".")


def _differ_in_case(one: str, other: str) -> bool:
    return as_seen(one) != as_seen(other) and _letters(one) == _letters(other)


def _remark_on(path: Path, spellings: Iterable[list[str]], taken_as: str) -> None:
    if names := [" and ".join(f"'{name}'" for name in each) for each in spellings]:
        template = "In {file}, {names:3} differ only in letter case or a full stop, and are taken as {taken_as}."
        remark(Notice("letter-case", template, file=str(path), names=names, taken_as=taken_as))
