"""What a user can say about a problem.

An option is one line here. That makes it a typed keyword of `solve` and its kin, a flag with its help, and a key of
a suite. A problem names the groups that it `takes`. This imports nothing heavy, since `--help` needs it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Literal, TypedDict, TypeVar, cast, get_args, get_origin, get_type_hints

from wdsmodels.errors import InputError, unknown
from wdsmodels.limits import check_counts
from wdsmodels.messages import option
from wdsmodels.tables.sources import FilePath, Frame, IdSource, SeveralSources

Value = TypeVar("Value")


@dataclass(frozen=True)
class Flag:
    """An option on the command line."""

    metavar: str | None
    help: str
    repeats: bool = False
    negatable: bool = False  # whether it has a --no- form


def _ids(help_text: str) -> Flag:
    return Flag("IDS|FILE", help_text, repeats=True)


class CountOptions(TypedDict, total=False):
    k: Annotated[int | None, Flag("N", "New sensors. [default: 10; fewer on a tiny network]")]


class ExistingOptions(TypedDict, total=False):
    existing: Annotated[IdSource | None, _ids("Sensors that are there already: a,b,c or a file.")]


class CandidateOptions(TypedDict, total=False):
    candidates: Annotated[IdSource | None, _ids("The only junctions that may take a new sensor.")]
    exclude: Annotated[IdSource | None, _ids("Junctions that may not.")]


class BudgetOptions(TypedDict, total=False):
    costs: Annotated[
        FilePath | Mapping[str, float] | None, Flag("FILE", "A table of id,cost; with --budget, in place of -k.")
    ]
    budget: Annotated[float | None, Flag("B", "The most that the new sensors may cost.")]


class InstallableOptions(TypedDict, total=False):
    installable: Annotated[
        bool | None,
        Flag(
            None,
            "Only sites that can take a logger and give a meaningful reading. "
            "[default: on for localisation and calibration]",
            negatable=True,
        ),
    ]


class ZoneOptions(TypedDict, total=False):
    zones: Annotated[
        FilePath | Mapping[str, str] | None,
        Flag(
            "FILE",
            "A table of id,zone. sectorisation needs this or --districts, and also takes a result of modularity or "
            "segmentation. Without it, other problems bound zones by pumps, control valves and closed links.",
        ),
    ]


class RuleOptions(ZoneOptions, total=False):
    spacing: Annotated[float | None, Flag("METRES", "The least distance between two sensors, along the links.")]
    per_zone: Annotated[int | None, Flag("N", "At least so many sensors in each pressure zone.")]


class ConstraintOptions(TypedDict, total=False):
    constraints: Annotated[
        Callable[[Any], Any] | str | Sequence[Mapping[str, Any]] | None,
        Flag("MODULE:FUNCTION", "Of a Pyomo model m, and gives linear constraints on m.placed[ID]."),
    ]


class MatrixOptions(CountOptions, ExistingOptions, CandidateOptions, BudgetOptions, ConstraintOptions):
    """Where sensors may go, as far as that needs no network."""


class SiteOptions(MatrixOptions, RuleOptions, InstallableOptions):
    pass


class StateOptions(TypedDict, total=False):
    time: Annotated[
        str | Sequence[str] | None,
        Flag(
            "H:MM|night|peak",
            "The time in the model's own run; repeat it for several loadings. "
            "[default: 0:00; night for pcenter and dispersion; peak for calibration; the first day for sectorisation]",
            repeats=True,
        ),
    ]
    status: Annotated[
        Mapping[str, str] | None,
        Flag("LINK=open|closed", "Override a link and its controls. Repeat for several.", repeats=True),
    ]


class FailureOptions(TypedDict, total=False):
    failures: Annotated[
        int | None,
        Flag("N", "impact, coverage, pcenter, localisation, calibration: the value must hold if any N sensors fail."),
    ]


class ImpactOptions(TypedDict, total=False):
    impacts: Annotated[
        FilePath | Frame | None, Flag("FILE", "impact: a table of scenario,sensor,impact, or a file of TEVA-SPOT.")
    ]
    scenarios: Annotated[
        FilePath | Frame | None, Flag("FILE", "impact: a table of scenario,weight,unseen, if --impacts lacks those.")
    ]
    nodemap: Annotated[FilePath | None, Flag("FILE", "impact: TEVA-SPOT's map from its numbers to the nodes' IDs.")]
    risk: Annotated[
        Literal["mean", "worst", "cvar"] | None, Flag("mean|worst|cvar", "impact: what to minimise. [default: mean]")
    ]
    tail: Annotated[float | None, Flag("FRACTION", "impact: the worst share, whose mean is the CVaR. [default: 0.05]")]


class CommunityOptions(TypedDict, total=False):
    communities: Annotated[int | None, Flag("K", "modularity: fix the number of communities.")]


class SensitivityOptions(TypedDict, total=False):
    parameter: Annotated[
        Literal["roughness", "demand"] | None,
        Flag("roughness|demand", "What sensitivities are taken by. [default: roughness]"),
    ]


class EntropyOptions(TypedDict, total=False):
    weights: Annotated[
        Sequence[float] | float | None, Flag("W1[,W2]", "coverage-entropy: the weights of the two. [default: 0.5,0.5]")
    ]


class DirectionOptions(TypedDict, total=False):
    directed: Annotated[bool | None, Flag(None, "pcenter: a sensor only watches what lies downstream.")]


class DesignOptions(TypedDict, total=False):
    pipe_groups: Annotated[
        FilePath | Mapping[str, str] | None,
        Flag("roughness|diameter[:N]|tag|FILE", "a-, d-, v-optimal: pipes that share a roughness."),
    ]
    loadings: Annotated[int | None, Flag("N", "a-, d-, v-optimal: loadings to choose, without --time. [default: 5]")]
    scenario_seed: Annotated[int | None, Flag("N", "For drawn loadings. [default: 0]")]
    sigma: Annotated[float | None, Flag("METRES", "A reading's standard deviation. [default: 1]")]
    prior: Annotated[float | None, Flag("FRACTION", "How well each roughness is known already: 0.2 is within 20%.")]


class ErrorOptions(TypedDict, total=False):
    """Standard deviations of the model of error."""

    noise: Annotated[
        float | None, Flag("METRES", "Of a reading. [default: 0.02 for localisation; 0.1 for calibration]")
    ]
    offset: Annotated[float | None, Flag("METRES", "Of a logger's constant error. [default: 0]")]
    demand_error: Annotated[float | None, Flag("FRACTION", "At each junction, and in common. [default: 0.1]")]
    roughness_error: Annotated[
        float | None, Flag("FRACTION", "Of each pipe, and in common. [default: 0.1; 0.2 for calibration]")
    ]
    level_error: Annotated[float | None, Flag("METRES", "Of the level of a tank that is not read. [default: 0]")]
    flow_noise: Annotated[float | None, Flag("L/s", "Of a flow meter's reading. [default: 1]")]


class FlowMeterOptions(TypedDict, total=False):
    flow_meters: Annotated[
        IdSource | None, _ids("localisation, calibration, sectorisation: links whose flow is read already.")
    ]


class InstrumentOptions(FlowMeterOptions, total=False):
    tank_levels: Annotated[IdSource | None, _ids("localisation, calibration: tanks whose level is read already.")]


class LeakOptions(TypedDict, total=False):
    leak_flow: Annotated[float | None, Flag("L/s", "localisation: the leak to find. [default: 5% of the demand]")]


class DistrictOptions(TypedDict, total=False):
    index: Annotated[
        Literal["q", "iq", "qa", "iqa"] | None,
        Flag("q|iq|qa|iqa", "pressure-dma and segmentation: the index. [default: q]"),
    ]
    link_weights: Annotated[
        FilePath | Mapping[str, float] | None,
        Flag("NAME|FILE", "length, count, demand, diameter, elevation or a table. [default: length]"),
    ]
    min_length: Annotated[float | None, Flag("PERCENT", "iq and iqa: of a district that counts. [default: 0.05]")]
    centrality: Annotated[
        Literal["hops", "length"] | None,
        Flag("hops|length", "What paths are measured in, for central nodes. [default: hops]"),
    ]


class MeterOptions(TypedDict, total=False):
    by_degree: Annotated[bool | None, Flag(None, "pressure-dma: a meter costs its node's degree.")]


class GroupingOptions(TypedDict, total=False):
    sensors: Annotated[IdSource | None, _ids("grouping: the sensors to split. A result file will do.")]
    groups: Annotated[int | None, Flag("G", "grouping: how many groups. [default: 2]")]
    period: Annotated[float | None, Flag("MINUTES", "grouping: between two uploads of one sensor. [default: 30]")]


class SectorOptions(TypedDict, total=False):
    districts: Annotated[int | None, Flag("N", "sectorisation: draw so many districts, in place of --zones.")]
    min_demand: Annotated[float | None, Flag("L/s", "Of a district that is drawn. [default: half of the mean]")]
    max_demand: Annotated[float | None, Flag("L/s", "Of a district that is drawn. [default: 1.5 times the mean]")]
    min_pressure: Annotated[float | None, Flag("METRES", "sectorisation: that consumers must keep. [default: 20]")]
    meter_cost: Annotated[float | None, Flag("COST", "sectorisation: of a flow meter. [default: 1]")]
    valve_cost: Annotated[float | None, Flag("COST", "sectorisation: of shutting a link. [default: 0]")]
    link_costs: Annotated[
        FilePath | Mapping[str, Mapping[str, float]] | None,
        Flag("FILE", "sectorisation: a table of id,meter,valve, for links with costs of their own."),
    ]
    keep_open: Annotated[IdSource | None, _ids("sectorisation: links that may not be shut.")]
    valves: Annotated[IdSource | None, _ids("sectorisation: links that have a valve already.")]
    feeds: Annotated[
        int | None, Flag("N", "sectorisation: the least ways in from a source to a district. [default: 1]")
    ]
    fire_flow: Annotated[
        Mapping[str, float] | None,
        Flag("JUNCTION=L/s", "sectorisation: a fire that must be fed. Repeat for several, each alone.", repeats=True),
    ]
    fire_pressure: Annotated[float | None, Flag("METRES", "That consumers must keep in a fire. [default: 14]")]


class CriterionOptions(
    ExistingOptions,
    CandidateOptions,
    BudgetOptions,
    InstallableOptions,
    RuleOptions,
    ConstraintOptions,
    StateOptions,
    CommunityOptions,
    SensitivityOptions,
    EntropyOptions,
    DirectionOptions,
    DesignOptions,
    ErrorOptions,
    InstrumentOptions,
    LeakOptions,
    DistrictOptions,
    MeterOptions,
    ImpactOptions,
    FailureOptions,
):
    """Those of `evaluate`, which has `sensors` of its own."""


class FrontOptions(CriterionOptions, GroupingOptions, SectorOptions):
    """Those of `front`, which has a `k` of its own."""


class Options(CountOptions, FrontOptions):
    """All of them. None means not given."""


@cache
def declared(*groups: type) -> dict[str, tuple[Any, Flag]]:
    """Each option of these groups, with its type (None aside, and the first if it has several) and its flag."""
    hints = {name: hint for group in groups for name, hint in get_type_hints(group, include_extras=True).items()}
    return {name: (get_args(hint.__origin__)[0], hint.__metadata__[0]) for name, hint in hints.items()}


def flag_of(name: str) -> str:
    return str(option(name))


def checked_options(given: Mapping[str, Any]) -> Options:
    """Without those that are None, and with each value as one of Python's own."""
    known = declared(Options)
    for name, value in given.items():
        if name not in known:
            raise unknown("option", name, known)
        kind = known[name][0]
        if kind is int and not isinstance(value, Integral | None):
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        if kind is float and not isinstance(value, Real | None):
            raise InputError(f"{name} must be a number, not {value!r}.")
        if known[name][1].negatable and value not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {value!r}.")
        if get_origin(kind) is Literal and value not in (None, *get_args(kind)):
            raise unknown(name, str(value), get_args(kind))
    check_counts(**given)
    columns = {name: value.tolist() for name, value in given.items() if known[name][1].repeats and _is_column(value)}
    plain = {
        name: value if name in ("impacts", "scenarios") else _plain(value)  # a table may have millions of rows
        for name, value in {**given, **columns}.items()
        if value is not None
    }
    return cast(Options, plain)


def or_default(value: Value | None, default: Value) -> Value:
    return default if value is None else value


def times(options: StateOptions, default: str = "0:00") -> list[str]:
    time = options.get("time")
    if isinstance(time, list):
        return [str(each) for each in time] or [default]
    return [default if time is None else str(time)]


def one_time(options: StateOptions, problem: str, default: str = "0:00") -> str:
    if len(given := times(options, default)) > 1:
        raise InputError(f"{problem} is defined at one time, and {len(given)} were given.")
    return given[0]


def _is_column(value: Any) -> bool:
    """Whether this is a pandas Series of IDs under row numbers. In one of values by ID, the index is what is meant."""
    return hasattr(value, "iloc") and value.ndim == 1 and value.index.dtype.kind == "i" and value.dtype.kind != "f"


def _plain(value: Any) -> Any:
    """NumPy values and one-shot iterators as Python's own, which can be read twice and stored."""
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | SeveralSources):
        return [_plain(item) for item in value]
    return value
