"""Columns of units in a table that has a column for each sensor."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from wdsmodels.arrays import Ints
from wdsmodels.tables.layouts import SheetLayout
from wdsmodels.tables.sensor_names import Channel
from wdsmodels.tables.sheets import Sheet
from wdsmodels.tables.vocabulary import FLOW_UNIT_NAMES, UNIT_WORDS, is_gap, unit_named, words_of


def with_units_of_columns(
    sheet: Sheet, layout: SheetLayout, lines: pd.Index, worded: Mapping[int, tuple[Ints, list[str]]]
) -> tuple[SheetLayout, list[int]]:
    """The layout with the units that such columns state, and those of them that were used.

    Each is about the sensors since the last one; or where the table opens with one, about those up to the next.
    """
    units = {column: unit for column in worded if (unit := _unit_of(sheet, layout, lines, column, *worded[column]))}
    sensors = [column for column, each in layout.channels.items() if column not in worded and each.sensor is not None]
    if not units or not sensors:
        return layout, []
    side = 1 if min(sensors) < min(units) else -1
    nearest = {
        each: min((at for at in units if side * (at - each) > 0), key=side.__mul__, default=-1) for each in sensors
    }
    channels, used = dict(layout.channels), []
    for column, unit in units.items():
        own = {each: channels[each] for each in sensors if nearest[each] == column}
        if unit == "other" or not own:
            continue
        is_flow, meters = unit in FLOW_UNIT_NAMES, {each for each in own if _is_meter(own[each])}
        if is_flow and not meters:  # their IDs may be those of nodes too
            if node := next((each.name for each in own.values() if each.link is None and not each.unit), None):
                raise sheet.error(lines[0], f"{node} is in {unit}, but it is a node, and flows are read in links")
            meters = set(own)
        for each in meters if is_flow else own.keys() - meters:
            channels[each] = replace(own[each], unit=own[each].unit or unit)
        used.append(column)
    return replace(layout, channels=channels), used


def _is_meter(channel: Channel) -> bool:
    return channel.sensor == channel.link


def _unit_of(
    sheet: Sheet, layout: SheetLayout, lines: pd.Index, column: int, codes: Ints, texts: list[str]
) -> str | None:
    """None for a column of anything else. A lone letter may be a flag, so it counts only under a heading of units."""
    is_headed = bool(UNIT_WORDS.intersection(words_of(layout.heading(column))))
    present = {code: texts[code] for code in pd.unique(codes).tolist() if not is_gap(texts[code])}
    units = {code: unit_named(text) if is_headed or len(text) > 1 else None for code, text in present.items()}
    if layout.channels[column].is_flag or not units or None in units.values():
        return None
    first = next(iter(units))
    for code in units:
        if units[code] != units[first]:
            cause = f"the unit changes from {texts[first]} to {texts[code]}. Give each unit its own column or file"
            raise sheet.error(lines[(codes == code).argmax()], cause)
    return units[first]
