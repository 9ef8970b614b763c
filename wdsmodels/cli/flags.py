"""The flags that commands share. A command takes a whole group by naming it as an argument's type."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, is_typeddict

from typer import Option

from wdsmodels.errors import InputError
from wdsmodels.problems.options import checked_options, declared, flag_of
from wdsmodels.tables.sources import SeveralSources

#: The files and folders that the running command names, which a page must not give away.
given_paths: ContextVar[Sequence[str]] = ContextVar("given_paths", default=())

Instance = Annotated[
    str, Option("--instance", metavar="NAME|FILE", help="A catalogue name, an EPANET .inp file, or a CSV edge list.")
]
InstanceOrTable = Annotated[
    str | None,
    Option(
        "--instance",
        metavar="NAME|FILE",
        help="A catalogue name, an EPANET .inp file, or a CSV edge list. Only --impacts can do without.",
    ),
]
Problems = Annotated[
    list[str] | None,
    Option(
        "--problem",
        metavar="NAME",
        help="One of those listed below, or your own as module:Class. Repeat for several. "
        "[default: modularity, pcenter and coverage]",
    ),
]
Time = Annotated[str, Option(metavar="H:MM|night|peak", help="The time in the model's own run.")]
Statuses = Annotated[
    list[str] | None,
    Option("--status", metavar="LINK=open|closed", help="Override a link and its controls. Repeat for several."),
]
Workers = Annotated[int | None, Option(metavar="N", help="Processes to run in. [default: one for each core]")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else, on stdout.")]
Units = Annotated[
    str,
    Option(
        "--units",
        metavar="si|model",
        help="For what you read: model is the file's own, such as psi, gpm and feet. Flags, warnings and JSON stay SI.",
    ),
]


@dataclass
class SolverFlags:
    formulation: Annotated[
        str | None, Option(metavar="scalable|textbook", help="[default: scalable; textbook with --solver]")
    ] = None
    solver: Annotated[str | None, Option(metavar="NAME", help="Any Pyomo solver, for the textbook models.")] = None
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="For each run; inf for none. [default: 300; 50 for localisation and calibration; "
            "240 for sectorisation; 10 in a front]",
        ),
    ] = None
    gap: Annotated[float | None, Option(metavar="FRACTION", help="Stop at this gap: 0.01 is 1%.")] = None
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same result. [default: 0]")] = None
    population: Annotated[int | None, Option(metavar="N", help="ga and moga. [default: the paper's]")] = None
    generations: Annotated[int | None, Option(metavar="N", help="ga and moga. [default: the paper's]")] = None
    cooling: Annotated[
        float | None,
        Option(metavar="FACTOR", help="sa: on the temperature, at each level. [default: the paper's table]"),
    ] = None
    evaluations: Annotated[
        int | None,
        Option(metavar="N", help="For each run of a heuristic, in place of a time limit: the same on any machine."),
    ] = None


@dataclass
class OutputFlags:
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write a page, a map, GIS layers, tables and JSON to this folder.")
    ] = None
    crs: Annotated[
        str | None,
        Option(metavar="EPSG:N", help="The model's coordinate system, for GeoJSON in longitude and latitude."),
    ] = None
    tag_inp: Annotated[bool, Option("--tag-inp", help="Also write a copy of the model with the sensors tagged.")] = (
        False
    )
    as_json: AsJson = False
    units: Units = "si"


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each group as its flags, and hand the command the group: a dataclass, or a problem's options."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation
        for name, each in own.items()
        if is_dataclass(each.annotation) or is_typeddict(each.annotation)
    }
    members = {name: _flags_of(group) for name, group in groups.items()}
    flat = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, each in own.items()
        for flag in (members[name].values() if name in groups else [each])
    ]

    @functools.wraps(command)
    def flattened(**flags: Any) -> None:
        grouped = {
            name: _filled(group, {flag: flags.pop(flag) for flag in members[name]}) for name, group in groups.items()
        }
        command(**flags, **grouped)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return flattened


def _flags_of(group: type) -> Mapping[str, inspect.Parameter]:
    if not is_typeddict(group):
        return inspect.signature(group).parameters
    flags = {}
    for name, (kind, flag) in declared(group).items():
        typed: Any = list[str] if flag.repeats else kind if kind in (int, float, bool) else str
        spelling = flag_of(name) + f"/--no-{flag_of(name)[2:]}" * flag.negatable
        option = Option(spelling, metavar=flag.metavar, help=flag.help)
        flags[name] = inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[typed | None, option]
        )
    return flags


def _filled(group: type, values: dict[str, Any]) -> Any:
    if not is_typeddict(group):
        return group(**values)
    parsers: dict[str, Callable[[Any], Any]] = {
        "status": parse_statuses,
        "weights": _numbers,
        "time": list,
        "fire_flow": _fire_flows,
    }
    return checked_options(
        {name: parsers.get(name, one_or_several)(value) for name, value in values.items() if value is not None}
    )


def one_or_several(value: Any) -> Any:
    """All the values of a repeated flag of IDs count."""
    if not isinstance(value, list):
        return value
    return value[0] if len(value) == 1 else SeveralSources(value)


def parse_counts(text: str) -> list[int]:
    """From `4`, `2,4,6`, `1:20` or `5:50:5`. A range includes its end."""
    counts: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"(\d{1,5})(?::(\d{1,5})(?::([1-9]\d*))?)?", part.strip())
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"-k takes counts such as 1:20, 5:50:5 or 2,4,6, not '{text}'.")
        counts += range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
    return counts


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"'{text}' is not a list of numbers such as 0.3,0.7.") from None


def _fire_flows(fires: list[str]) -> dict[str, float]:
    flows: dict[str, float] = {}
    for fire in fires:
        junction, _, number = fire.rpartition("=")
        if not (junction and re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*", number)):
            raise InputError(f"--fire-flow takes a junction and its flow in L/s, such as J5=20, not '{fire}'.")
        if flows.setdefault(junction, float(number)) != float(number):
            raise InputError(f"--fire-flow gives two flows for {junction}.")
    return flows


def parse_statuses(statuses: list[str] | None) -> dict[str, str] | None:
    for status in statuses or ():
        if "=" not in status:
            raise InputError(f"--status takes LINK=open or LINK=closed, not '{status}'.")
    given: dict[str, str] = {}
    for link, _, word in (status.rpartition("=") for status in statuses or ()):
        if given.setdefault(link, word).lower() != word.lower():
            raise InputError(f"--status says that {link} is {given[link]}, and that it is {word}.")
    return given or None
