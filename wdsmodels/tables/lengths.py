"""The unit of length that a heading states."""

import re

from wdsmodels.tables.vocabulary import plain, unit_named

_FOOT = 0.3048
METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 0.01,
    "mm": 0.001,
    "in": _FOOT / 12,
    "ft": _FOOT,
    "yd": 3 * _FOOT,
    "mi": 5280 * _FOOT,
}
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "km": "km kms kilometer kilometers kilometre kilometres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "in": "in inch inches",
    "ft": "ft foot feet",
    "yd": "yd yds yard yards",
    "mi": "mi mile miles",
}
_UNITS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}


def length_unit_named(text: str) -> str | None:
    """Its name in `METRES`."""
    return _UNITS.get(unit_named(text) or re.sub(r"^in |\.$", "", plain(text)))


def with_length_units(*headings: str) -> dict[str, str | None]:
    """These headings as they are compared, also as in `length_km` and `Length in feet`, each with its unit."""
    stating = {
        heading + joint + word: unit for heading in headings for joint in ("", "in") for word, unit in _UNITS.items()
    }
    return {**dict.fromkeys(headings), **stating}
