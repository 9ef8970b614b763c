"""Sentences for users that keep what they were made of, so that no code ever has to read their text."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from string import Formatter
from typing import Any, Self

#: The amounts that a template can state, and how each is written after its number.
SI_UNITS = {"pressure": "m", "head": "m of head", "length": "m", "diameter": "mm", "flow": "L/s"}

#: From some values of a quantity in `SI_UNITS`, the same in the reader's own unit; or None if that is SI.
Converter = Callable[[Sequence[float], str], str | None]

_PARAMETERS = {"--from": "start", "--instance": "network", "--parts": "units"}  # the others are named as their flags
_SWITCHES = {"--snapshot": "stationary=False", "--installable": "installable=True"}
_PLACEHOLDERS = ("FILE", "DIR", "METRES")
_SEPARATORS = {"all": ", ", "and": " and ", "or": " or ", ";": "; "}
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]\d+)?")


class Message(str):
    """A string that remembers its template and its quantities. As a string, it names flags and is in SI.

    A template is that of `str.format`, and users' text goes in as a quantity. It has these fields too:

    ===========================  ======================================================================
    `{--fit-until}`              An option: `--fit-until`, or for Python callers `fit_until`
    `{--flow-unit:{unit}}`       With a value: `--flow-unit gpm`, or `flow_unit='gpm'`
    `{--time-format:dmy|mdy}`    With a choice of values: `--time-format dmy or mdy`
    `{miss:.3g pressure}`        An amount of one of `SI_UNITS`. A pair of numbers is a range
    `{rows:# row}`               A count with its noun: `1 row`, `2,016 rows`. A list stands for its length
    `{names}`, `{names:8}`       Of a list, the first five or so many, and a count of the rest
    `{names:3 quoted}`           The same, with each in quotes
    `{names:all}`                All of a list, between commas. Or between `and`, `or` or `;`, in place of `all`
    ===========================  ======================================================================

    A quantity may be a message itself. NumPy's numbers and arrays are kept as Python's own.
    """

    template: str
    quantities: Mapping[str, Any]

    def __new__(cls, template: str, /, **quantities: Any) -> Self:
        quantities = {name: _plain(value) for name, value in quantities.items()}
        message = super().__new__(cls, _Wording().vformat(template, (), quantities))
        message.template = template
        message.quantities = quantities
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str, ...], dict[str, Any]]:
        return (self.template,), dict(self.quantities)


class Notice(Message):
    """A warning. It is a string, so it prints and is stored as one.

    Attributes:
        code: What kind of warning it is, such as "stuck-logger". Programs should test this, and not the text.
        quantities: The names and numbers that it states, by name. Amounts are in metres and L/s.
    """

    code: str

    def __new__(cls, code: str, template: str, /, **quantities: Any) -> Self:
        notice = super().__new__(cls, template, **quantities)
        notice.code = code
        return notice

    def __getnewargs_ex__(self) -> tuple[tuple[str, ...], dict[str, Any]]:
        return (self.code, self.template), dict(self.quantities)

    def to_dict(self) -> dict[str, Any]:
        """As it stands in JSON."""
        return {"code": self.code, "text": str(self), "quantities": _storable(self.quantities)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. The template is not stored, so the text stays as it is for every reader."""
        return cls(stored["code"], _literal(stored["text"]), **stored["quantities"])


def as_notice(text: str, code: str = "other") -> Notice:
    """Any text as a warning. One that is a notice already keeps its own code."""
    if isinstance(text, Notice):
        return text
    if isinstance(text, Message):
        return Notice(code, text.template, **text.quantities)
    return Notice(code, _literal(text))


def option(name: str) -> Message:
    """The field for an option whose name is known only at run time. It must be one of ours."""
    return Message(f"{{-{name}}}" if len(name) == 1 else f"{{--{name.replace('_', '-')}}}")


def restated(text: str, **changes: Any) -> str:
    """With other values for the quantities of these names, also in the messages that it is made of."""
    if not isinstance(text, Message):
        return text
    quantities = {name: changes.get(name, restated(value, **changes)) for name, value in text.quantities.items()}
    if isinstance(text, Notice):
        return Notice(text.code, text.template, **quantities)
    return Message(text.template, **quantities)


def as_sentence(text: str) -> str:
    """With a full stop, unless it is closed already."""
    return text if text.endswith((".", "?")) else Message("{text}.", text=text)


def code_of(warning: str) -> str:
    """A plain string, as from a stored result, has the code "other"."""
    return warning.code if isinstance(warning, Notice) else "other"


def joined(parts: Iterable[str], separator: str = " ") -> Message:
    """As `str.join`, which would forget what the parts were made of. Empty parts are left out."""
    named = {f"part_{number}": part for number, part in enumerate(parts) if part}
    return Message(separator.join(f"{{{name}}}" for name in named), **named)


def for_python(text: str) -> str:
    """With parameters in place of flags."""
    return _Wording(names_parameters=True).of(text)


def with_own_units(text: str, convert: Converter) -> str:
    """With the reader's own unit in brackets after each amount. The SI stays, since flags take it."""
    return _Wording(convert=convert).of(text)


def some(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """The first few names, and a count of the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter in "\n\u00a0" else repr(letter)[1:-1] for letter in text)


def _literal(text: str) -> str:
    """The template that gives just this text."""
    return str.replace(text, "{", "{{").replace("}", "}}")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value


def _storable(value: Any) -> Any:
    """What JSON can hold. A number that is not finite is null, and anything unknown is its text."""
    value = _plain(value)
    if isinstance(value, Mapping):
        return {str(name): _storable(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


class _OptionField(str):
    """The field of a template that names an option."""


class _Wording(Formatter):
    """Fills a template in for one kind of reader."""

    def __init__(self, names_parameters: bool = False, convert: Converter | None = None) -> None:
        self._names_parameters = names_parameters
        self._convert = convert

    def of(self, text: str) -> str:
        return self.vformat(text.template, (), text.quantities) if isinstance(text, Message) else text

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if field_name.startswith("-"):
            return _OptionField(field_name), field_name
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, _OptionField):
            return self._option(value, format_spec)
        if isinstance(value, Message):
            return self.of(value)
        style, _, word = format_spec.partition(" ")
        if style == "#":
            return counted(len(value) if isinstance(value, list | tuple) else value, word)
        if word in SI_UNITS:
            return self._amount(value, style, word)
        if isinstance(value, list | tuple):
            return self._list(value, style, word == "quoted")
        return format(value, format_spec)

    def _list(self, values: Sequence[Any], style: str, is_quoted: bool) -> str:
        names = [self.format_field(value, "") for value in values]
        if is_quoted:
            names = [f"'{name}'" for name in names]
        if style in _SEPARATORS:
            return _SEPARATORS[style].join(names)
        return some(names, int(style)) if style else some(names)

    def _option(self, flag: str, value: str) -> str:
        choices = value.split("|")
        if not self._names_parameters:
            return f"{flag} {_one_of(choices)}".strip()
        if flag in _SWITCHES:
            return _SWITCHES[flag]
        if flag.startswith("--no-"):
            return f"{_parameter(flag.removeprefix('--no'))}=False"
        if not value or value in _PLACEHOLDERS:
            return f"`{_parameter(flag)}`"
        literals = [choice if _NUMBER.fullmatch(choice) else repr(choice) for choice in choices]
        return f"{_parameter(flag)}={_one_of(literals)}"

    def _amount(self, value: float | Sequence[float], style: str, quantity: str) -> str:
        values = value if isinstance(value, Sequence) else [value]
        numbers = " to ".join(format(each, style) for each in values)
        own = self._convert(values, quantity) if self._convert else None
        return f"{numbers} {SI_UNITS[quantity]}" + (f" ({own})" if own else "")


def _one_of(choices: Sequence[str]) -> str:
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def _parameter(flag: str) -> str:
    return _PARAMETERS.get(flag) or flag.lstrip("-").replace("-", "_")
