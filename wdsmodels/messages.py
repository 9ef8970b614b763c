"""Sentences for users that keep what they were made of, so that no code ever has to read their text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from string import Formatter
from typing import Any, Self

#: The amounts that a template can state, and how each is written after its number.
SI_UNITS = {"pressure": "m", "head": "m of head", "length": "m", "diameter": "mm", "flow": "L/s"}

#: From some values of a quantity in `SI_UNITS`, the same in the reader's own unit; or None if that is SI.
Converter = Callable[[Sequence[float], str], str | None]

_PARAMETERS = {"--from": "start", "--instance": "network", "--parts": "units"}  # the others are named as their flags


class Message(str):
    """A string that remembers its template and its quantities. As a string, it names flags and is in SI.

    A template is that of `str.format`, and users' text goes in as a quantity. It has these fields too:

    ===========================  ======================================================================
    `{--fit-until}`              An option: `--fit-until`, or for Python callers `fit_until`
    `{--flow-unit:{unit}}`       With a value: `--flow-unit gpm`, or `flow_unit='gpm'`
    `{miss:.3g pressure}`        An amount of one of `SI_UNITS`. A pair of numbers is a range
    `{rows:# row}`               A count with its noun: `1 row`, `2,016 rows`
    `{names}`, `{names:8}`       Of a list, the first five or so many, and a count of the rest
    ===========================  ======================================================================

    A quantity may be a message itself.
    """

    template: str
    quantities: Mapping[str, Any]

    def __new__(cls, template: str, /, **quantities: Any) -> Self:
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


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and a count of the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter in "\n\u00a0" else repr(letter)[1:-1] for letter in text)


class _Flag(str):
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
            return _Flag(field_name), field_name
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, _Flag):
            return self._option(value, format_spec)
        if isinstance(value, Message):
            return self.of(value)
        style, _, word = format_spec.partition(" ")
        if style == "#":
            return counted(value, word)
        if word in SI_UNITS:
            return self._amount(value, style, word)
        if isinstance(value, list | tuple):
            names = [self.format_field(name, "") for name in value]
            return some(names, int(format_spec)) if format_spec else some(names)
        return format(value, format_spec)

    def _option(self, flag: str, value: str) -> str:
        if not self._names_parameters:
            return f"{flag} {value}".strip()
        if flag.startswith("--no-"):
            return f"{_parameter(flag.removeprefix('--no'))}=False"
        if not value or value in ("FILE", "DIR"):
            return f"`{_parameter(flag)}`"
        is_number = value.replace(".", "", 1).isdigit()
        return f"{_parameter(flag)}={value if is_number else repr(value)}"

    def _amount(self, value: float | Sequence[float], style: str, quantity: str) -> str:
        values = value if isinstance(value, Sequence) else [value]
        numbers = " to ".join(format(each, style) for each in values)
        own = self._convert(values, quantity) if self._convert else None
        return f"{numbers} {SI_UNITS[quantity]}" + (f" ({own})" if own else "")


def _parameter(flag: str) -> str:
    return _PARAMETERS.get(flag) or flag.lstrip("-").replace("-", "_")
