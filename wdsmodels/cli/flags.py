"""The flags that commands share. A command takes a whole group by naming it as an argument's type."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from wdsmodels.errors import InputError

Instance = Annotated[
    str, Option("--instance", metavar="NAME|FILE", help="A catalogue name, an EPANET .inp file, or a CSV edge list.")
]
Problems = Annotated[
    list[str] | None,
    Option("--problem", metavar="NAME", help="Repeat for several. [default: modularity, pcenter and coverage]"),
]
Time = Annotated[str, Option(metavar="H:MM|night|peak", help="The time in the model's own run.")]
Times = Annotated[
    list[str] | None,
    Option(
        "--time",
        metavar="H:MM|night|peak",
        help="The time in the model's own run; repeat it for several loadings. "
        "[default: 0:00; night for pcenter and dispersion]",
    ),
]
Statuses = Annotated[
    list[str] | None,
    Option("--status", metavar="LINK=open|closed", help="Override a link and its controls. Repeat for several."),
]
Count = Annotated[int | None, Option("-k", metavar="N", help="New sensors. [default: 10; fewer on a tiny network]")]
Workers = Annotated[int | None, Option(metavar="N", help="Processes to run in. [default: one for each core]")]
PressureUnit = Annotated[
    str | None, Option(metavar="UNIT", help="m, ft, psi, kPa, bar, head-m or head-ft. [default: the model's]")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else, on stdout.")]


def _ids(help_text: str) -> Any:
    return Option(metavar="IDS|FILE", help=help_text)


@dataclass
class CriterionFlags:
    existing: Annotated[str | None, _ids("Sensors that are there already: a,b,c or a file.")] = None
    candidates: Annotated[str | None, _ids("The only junctions that may take a new sensor.")] = None
    exclude: Annotated[str | None, _ids("Junctions that may not.")] = None
    costs: Annotated[Path | None, Option(metavar="FILE", help="A table of id,cost; with --budget, in place of -k.")] = (
        None
    )
    budget: Annotated[float | None, Option(metavar="B", help="The most that the new sensors may cost.")] = None
    communities: Annotated[int | None, Option(metavar="K", help="modularity: fix the number of communities.")] = None
    parameter: Annotated[
        str | None, Option(metavar="roughness|demand", help="What sensitivities are taken by. [default: roughness]")
    ] = None
    weights: Annotated[
        str | None, Option(metavar="W1[,W2]", help="coverage-entropy: the weights of the two. [default: 0.5,0.5]")
    ] = None
    directed: Annotated[bool, Option("--directed", help="pcenter: a sensor only watches what lies downstream.")] = False
    pipe_groups: Annotated[
        str | None,
        Option(metavar="roughness|diameter[:N]|tag|FILE", help="a-, d-, v-optimal: pipes that share a roughness."),
    ] = None
    loadings: Annotated[
        int | None, Option(metavar="N", help="a-, d-, v-optimal: loadings to choose, without --time. [default: 5]")
    ] = None
    scenario_seed: Annotated[int | None, Option(metavar="N", help="For drawn loadings. [default: 0]")] = None
    sigma: Annotated[float | None, Option(metavar="METRES", help="A reading's standard deviation. [default: 1]")] = None
    prior: Annotated[
        float | None, Option(metavar="FRACTION", help="How well each roughness is known already: 0.2 is within 20%.")
    ] = None
    index: Annotated[
        str | None, Option(metavar="q|iq|qa|iqa", help="pressure-dma and segmentation: the index. [default: q]")
    ] = None
    by_degree: Annotated[bool, Option("--by-degree", help="pressure-dma: a meter costs its node's degree.")] = False
    link_weights: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="length, count, demand, diameter, elevation or a table. [default: length]"),
    ] = None
    min_length: Annotated[
        float | None, Option(metavar="PERCENT", help="iq and iqa: of a district that counts. [default: 0.05]")
    ] = None
    centrality: Annotated[
        str | None, Option(metavar="hops|length", help="What paths are measured in, for central nodes. [default: hops]")
    ] = None
    time: Times = None
    status: Statuses = None

    def options(self, k: int | None = None) -> dict[str, Any]:
        given = {"k": k} | vars(self) | {"status": parse_statuses(self.status), "weights": _numbers(self.weights)}
        return {name: value for name, value in given.items() if value is not None and value is not False}


@dataclass
class GroupingFlags:
    sensors: Annotated[str | None, _ids("grouping: the sensors to split. A result file will do.")] = None
    groups: Annotated[int | None, Option(metavar="G", help="grouping: how many groups. [default: 2]")] = None
    period: Annotated[
        float | None, Option(metavar="MINUTES", help="grouping: between two uploads of one sensor. [default: 30]")
    ] = None


@dataclass
class ProblemFlags(GroupingFlags, CriterionFlags):
    """`evaluate` has its own --sensors, and so takes only the second half."""


@dataclass
class SolverFlags:
    formulation: Annotated[
        str | None, Option(metavar="scalable|textbook", help="[default: scalable; textbook with --solver]")
    ] = None
    solver: Annotated[str | None, Option(metavar="NAME", help="Any Pyomo solver, for the textbook models.")] = None
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each run; inf for none. [default: 300; 10 in a front]")
    ] = None
    gap: Annotated[float | None, Option(metavar="FRACTION", help="Stop at this gap: 0.01 is 1%.")] = None
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same result. [default: 0]")] = None


@dataclass
class OutputFlags:
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write JSON, CSV, GeoJSON, a map and a page to this folder.")
    ] = None
    crs: Annotated[
        str | None,
        Option(metavar="EPSG:N", help="The model's coordinate system, for GeoJSON in longitude and latitude."),
    ] = None
    tag_inp: Annotated[bool, Option("--tag-inp", help="Also write a copy of the model with the sensors tagged.")] = (
        False
    )
    as_json: AsJson = False


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass argument as its fields, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, each in own.items()
        for flag in (members[name].values() if name in groups else [each])
    ]

    @functools.wraps(command)
    def flattened(**flags: Any) -> None:
        grouped = {name: group(**{flag: flags.pop(flag) for flag in members[name]}) for name, group in groups.items()}
        command(**flags, **grouped)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return flattened


def parse_counts(text: str) -> list[int]:
    """From `4`, `2,4,6`, `1:20` or `5:50:5`. A range includes its end."""
    counts: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"(\d{1,5})(?::(\d{1,5})(?::([1-9]\d*))?)?", part.strip())
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"-k takes counts such as 1:20, 5:50:5 or 2,4,6, not '{text}'.")
        counts += range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
    return counts


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"'{text}' is not a list of numbers such as 0.3,0.7.") from None


def parse_statuses(statuses: list[str] | None) -> dict[str, str] | None:
    for status in statuses or ():
        if "=" not in status:
            raise InputError(f"--status takes LINK=open or LINK=closed, not '{status}'.")
    return {link: word for link, _, word in (status.rpartition("=") for status in statuses or ())} or None
