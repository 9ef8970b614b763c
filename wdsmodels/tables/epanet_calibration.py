"""EPANET's own calibration file: a place, a time and a value on each line, with the place named only once."""

import re

_ROW = re.compile(r"(?:(?P<place>\S+)\s+)?(?P<time>\d+(?::\d\d){1,2}|\d*\.?\d+)\s+(?P<value>[-+]?\d*\.?\d+\.?)")
_DATE = re.compile(r"\d+([-/.])\w+\1\d+,?|(19|20)\d{6}")
HEADINGS = ("location", "elapsed", "value")


def calibration_rows(text: str) -> dict[int, tuple[str, str, str]] | None:
    """Each line's cells, by its number; or None if the text is any other table. Times count from the model's start."""
    rows: dict[int, tuple[str, str, str]] = {}
    place, is_plain_table = "", True
    for number, line in enumerate(text.split("\n"), start=1):
        content = line.partition(";")[0].strip()
        if not content:
            is_plain_table &= not line.strip()
            continue
        row = _ROW.fullmatch(content)
        if row is None or not (place := row["place"] or place) or _DATE.fullmatch(place):
            return None
        if not row["place"] and re.fullmatch(r"[^\t]+\t[^\t]+\t", line):  # a table with a numbered place and a gap
            return None
        is_plain_table &= bool(row["place"]) and "\t" in content
        rows[number] = place, _as_clock(row["time"]), row["value"]
    return None if is_plain_table else rows or None


def _as_clock(time: str) -> str:
    """Decimal hours too."""
    if ":" in time:
        return time
    minutes, seconds = divmod(round(3600 * float(time)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
