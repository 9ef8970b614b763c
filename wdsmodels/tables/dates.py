"""Dates in any order and language, and the zones that follow a time."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from wdsmodels.messages import Message
from wdsmodels.tables.vocabulary import plain

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan|ene|gen|янв", "feb|fev|фев", "mar|mrz|maa|mrt|мар", "apr|avr|abr|апр", "may|mai|mei|mag|maj|ма[ия]",
    "jun|juin|giu|июн", "jul|juil|lug|июл", "aug|aou|ago|авг", "sep|set|сен", "oct|okt|ott|out|окт", "nov|ноя",
    "dec|dez|dic|дек",
)  # fmt: skip
_EPOCH = date(1970, 1, 1).toordinal()
_LONGEST_PAUSE = 20  # days. Read the wrong way round, the next day is a month or a year away.
# Hours ahead of UTC. CST, IST and the like name several zones, and have none here.
ZONE_OFFSETS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# Where people mean their own standard time by one of those, although the database of zones has no such name for it.
NAMESAKES = {
    "BST": ("Asia/Dhaka",),
    "EST": ("Australia/", "Africa/Cairo"),
    "MST": ("Asia/Kuala_Lumpur", "Asia/Kuching", "Asia/Yangon"),
    "PST": ("Asia/Karachi",),
}


class DateError(ValueError):
    def __init__(self, text: str, cause: str) -> None:
        super().__init__(cause)
        self.text, self.cause = text, cause


def day_of(text: str, order: str) -> int | None:
    """Days from 1970, or None where it is no date in that order. A month's name or a long year settle the order."""
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        numbers = [digits[:4], digits[4:6], digits[6:]]
    if len(numbers) == 2:
        words = re.findall(r"[^\W\d_]{3,}", plain(text))
        months = [month for word in words for month, names in enumerate(_MONTHS, start=1) if re.match(names, word)]
        if not months:
            return None
        numbers, order = [numbers[0], str(months[-1]), numbers[1]], "ymd" if order == "ymd" else "dmy"
    if len(numbers) != 3 or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if len(numbers[0]) == 4 or "年" in text:
        order = "ymd"
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        found = date(int(year) + century, int(month), int(day))
    except ValueError:
        return None
    return found.toordinal() - _EPOCH if len(year) > 1 and 1899 <= found.year < 2200 else None


def days_of(texts: Sequence[str], order: str | None, twelve_hours: bool) -> tuple[list[int], bool]:
    """The days of distinct dates in the one order that suits them all, and whether that had to be guessed.

    It is guessed only where another order would move all of them alike.
    """
    tried = {each: [day_of(text, each) for text in texts] for each in ((order,) if order else ORDERS)}
    valid = {each: [day or 0 for day in days] for each, days in tried.items() if None not in days}
    if not valid:
        nearest = min(tried.values(), key=lambda days: days.count(None))
        text = texts[nearest.index(None)]
        if any(day_of(text, each) is not None for each in ORDERS):
            raise DateError(text, "has the day and the month in another order than the rest")
        raise DateError(text, "is not a date and time")
    steady = {
        each: days for each, days in valid.items() if all(b - a < _LONGEST_PAUSE for a, b in pairwise(sorted(days)))
    }
    left = steady or valid
    if len(left) > 1:
        left.pop("ymd", None)  # few write a short year first
    if "dmy" in left and re.search(r"\d\.\d+\.\d", texts[0]):  # and none the month first, with points
        return left["dmy"], False
    first, *others = sorted(left.items(), key=lambda each: (each[0] == "mdy") != twelve_hours)
    if any([day - days[0] for day in days] != [day - first[1][0] for day in first[1]] for _, days in others):
        raise DateError(texts[0], DAY_OR_MONTH)
    return first[1], any(days != first[1] for _, days in others)


DAY_OR_MONTH = Message("may have the day or the month first. Say which with {--time-format:dmy|mdy}")
