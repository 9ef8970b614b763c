"""The flags of every command that takes readings."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated

from typer import Option

from wdsmodels.errors import InputError
from wdsmodels.network.reading_settings import ReadingSettings


@dataclass
class ReadingFlags:
    readings: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A logger export: CSV or a workbook. Repeat for several.")
    ] = None
    loggers: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your names for the loggers: logger,id and optionally unit,elevation,offset."),
    ] = None
    start: Annotated[str | None, Option("--from", metavar="TIME", help="The first reading to use.")] = None
    until: Annotated[str | None, Option(metavar="TIME", help="The last. A time of day holds on every day.")] = None
    model_start: Annotated[
        str | None,
        Option(metavar="DATE|WEEKDAY", help="When the model's run starts. [default: that day; for a week, Monday]"),
    ] = None
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The network's own, such as Europe/Lisbon: converts stamps in UTC.")
    ] = None
    time_format: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Where stamps are ambiguous: dmy, mdy, ymd, seconds, minutes, hours or days."),
    ] = None
    pressure_unit: Annotated[
        str | None,
        Option(metavar="UNIT", help="m, ft, psi, kPa, bar, head-m... where a column has none. [default: the model's]"),
    ] = None
    flow_unit: Annotated[str | None, Option(metavar="UNIT", help="L/s, m3/h, gpm... likewise.")] = None

    def settings(self) -> ReadingSettings:
        return ReadingSettings(**{each.name: getattr(self, each.name) for each in fields(ReadingSettings)})

    def require_readings_for(self, **others: object) -> None:
        """Refuse these flags, and the group's own, where there are no readings for them to be about."""
        given = [name for name, value in (vars(self) | others).items() if value is not None]
        if given and not self.readings:
            raise InputError(f"--{given[0].replace('_', '-') if given[0] != 'start' else 'from'} goes with --readings.")
