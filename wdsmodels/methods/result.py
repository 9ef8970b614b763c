"""What a method found, and what it proved."""

import contextlib
import json
import math
import os
import platform
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from enum import StrEnum
from functools import cache
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Any, get_args, get_origin

from wdsmodels import __version__
from wdsmodels.drawing.layers import Atlas, Layer
from wdsmodels.drawing.units import DisplayUnits, Unit, rounded
from wdsmodels.errors import InputError
from wdsmodels.estimation.findings import Ranking
from wdsmodels.messages import Notice, as_notice
from wdsmodels.methods.certificate_files import fetched
from wdsmodels.network.model import Network
from wdsmodels.problems.search import OPTIMAL_GAP
from wdsmodels.problems.solutions import (
    SOLUTION_TYPES,
    Communities,
    CoveringLayout,
    CutDistricts,
    Groups,
    Layout,
    LeakRanking,
    MeteredDistricts,
    Solution,
)
from wdsmodels.problems.words import LEAK_MISFIT, PROBLEMS, SCORES, Measure, objective_measure
from wdsmodels.tables.listing import Listing
from wdsmodels.tables.text import decode, read_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SCHEMA = 1
RESULTS_FILE = "results.json"
GAP_TO_BEST = "gap_to_best_found"  # in the details of a comparison's run, where the problem has no bound
_SUMMARY = ("problem", "method", "seed", "status", "sense", "objective", "bound", "gap", "seconds")
_FIRST_KINDS: dict[str, type[Solution]] = {
    "coverage": CoveringLayout,
    "coverage-entropy": CoveringLayout,
    "modularity": Communities,
    "pressure-dma": MeteredDistricts,
    "segmentation": CutDistricts,
    "grouping": Groups,
    "leak-location": LeakRanking,
}


class Status(StrEnum):
    OPTIMAL = "optimal"  # proved, to a gap of 1e-6
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, kw_only=True)
class Result:
    """What one method found on one problem, and what it proved. docs/results.md has every field.

    Attributes:
        status: "optimal" (proved to a gap of 1e-6) or "feasible".
        objective: In the problem's own unit, as is `bound`: SI, whatever the model's. `summary()` names it.
        bound: No solution is better. None where nothing is proved.
        proved_by: What gave the bound, in words.
        gap: |bound − objective| / |objective|, as a fraction.
        seconds: That the run took.
        solution: A plain dictionary, under the network's IDs.

    Example:
        >>> result = wdsmodels.solve("eight-node", "coverage-entropy", k=3)
        >>> result.sensors, round(result.objective, 3)
        (['2', '5', '8'], 0.108)
        >>> result.to_frame()
          sensor  existing
        0      2     False
        1      5     False
        2      8     False
    """

    problem: str
    method: str
    status: Status
    sense: str
    objective: float
    bound: float | None
    gap: float | None
    seconds: float
    seed: int | None
    solution: dict[str, Any] = field(repr=False)
    solution_kind: str = field(default="", repr=False)
    proved_by: str | None = field(default=None, repr=False)  # what gave the bound
    certificate: dict[str, Any] | None = field(default=None, repr=False)  # from which `verify` can check it
    stopped_by: str | None = None  # "time-limit", "evaluations" or "interrupt", if one cut the run short
    evaluations: int | None = field(default=None, repr=False)  # by a heuristic
    history: list[list[float]] = field(default_factory=list, repr=False)  # [seconds, best objective]
    history_evaluations: list[int] = field(default_factory=list, repr=False)  # by a heuristic, at each of those
    details: dict[str, Any] = field(default_factory=dict, repr=False)  # what a command adds of its own
    instance: str | None = None
    input_sha256: str | None = field(default=None, repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    network: Network | None = field(default=None, repr=False, compare=False)  # to draw on; it is not stored

    def __post_init__(self) -> None:
        if not self.solution_kind:  # the first release stored none, and its scorecards' layouts were "given"
            kind = Layout if self.method == "given" else _FIRST_KINDS.get(self.problem, Layout)
            object.__setattr__(self, "solution_kind", kind.kind)

    @property
    def sensors(self) -> list[str]:
        """The IDs of the nodes with a sensor, existing ones included."""
        return solution_of(self).sensors

    @property
    def ranking(self) -> Ranking:
        """Of `locate`: the pipes that could be leaking, each with its `pipe`, `flow` and `probability`. Else empty."""
        return Ranking(self.solution.get("ranking", ()))

    def to_frame(self) -> "DataFrame":
        """The solution as a table: a row for each sensor, or for each node, link or pipe that it speaks of."""
        return next(iter(solution_of(self).tables().values())).to_frame()

    def summary(self, units: str = "si") -> str:
        """What was found, the figures, the sensors and the warnings, as lines of text.

        Args:
            units: "si", or "model" for those of the network's file, such as psi and feet.
        """
        shown = DisplayUnits.of(self.network, units)
        unit = unit_of(self, shown)
        proof = "no bound" if self.bound is None else f"bound {unit.number(self.bound, 7)}, gap {format_gap(self.gap)}"
        outcome = f"{self.status}, {unit.text(self.objective, 7)} ({proof}) in {self.seconds:.2f} s"
        lines = [finding(self, shown), f"{self.problem} by {self.method}: {outcome}"]
        if self.proved_by:
            lines.append(f"bound from {self.proved_by}")
        if sensors := self.sensors:
            lines.append(f"sensors: {', '.join(sensors)}")
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """As it stands in JSON."""
        stored = asdict(replace(self, network=None, certificate=None)) | {"status": str(self.status)}
        stored["certificate"] = json.loads(json.dumps(self.certificate))  # a copy, ten times as fast as by `asdict`
        del stored["network"]
        stored["warnings"] = [str(warning) for warning in self.warnings]
        return stored

    def plot(self, network: Network | None = None, units: str = "si") -> "Figure":
        """The solution on a map.

        Args:
            network: To draw on. Only a result that was read from a file needs it.
            units: "si", or "model" for those of the network's file, such as psi and feet.
        """
        from wdsmodels.drawing.geometry import geometry
        from wdsmodels.drawing.maps import draw_map  # matplotlib takes long to load

        if (network := network or self.network) is None:
            raise InputError("This result has no network to be drawn on: give one to plot().")
        shown = DisplayUnits.of(network, units)
        try:
            layer = layer_of(self, Atlas(network, shown), f"{self.problem} {self.method}")
        except KeyError as name:
            raise InputError(f"This result is not of {network.name}, which has no {name}.") from None
        return draw_map(network, geometry(network), [layer], shown)

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        """What a notebook shows."""
        from wdsmodels.drawing.figures import png

        picture = {"image/png": b64encode(png(self.plot(), dpi=80)).decode()} if self.network else {}
        return {"text/plain": self.summary()} | picture

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Result":
        """The inverse of `to_dict`.

        Args:
            stored: One of the `results` of a JSON document.
        """
        needed = [each.name for each in fields(cls) if each.default is each.default_factory is MISSING]
        known = {each.name: stored[each.name] for each in fields(cls) if each.name in stored or each.name in needed}
        _require_types(known)
        known["status"] = Status(stored["status"])
        known["warnings"] = [as_notice(text) for text in stored.get("warnings") or ()]
        return cls(**known)


def _require_types(stored: Mapping[str, Any]) -> None:
    """Raises TypeError, so that a damaged result is refused where it is read and not where it is used."""
    for name, value in stored.items():
        if not _is_of(value, _STORED_TYPES.get(name, Any)):
            raise TypeError(f"'{name}' cannot be {value!r:.40}")
    if stored.get("solution_kind", "") not in ("", *SOLUTION_TYPES) or stored["sense"] not in ("min", "max"):
        raise TypeError("its sense or its kind of solution is unknown")
    if not _is_of(stored.get("warnings") or [], list[str]):
        raise TypeError("its warnings are not a list of texts")
    if not all(len(step) == 2 for step in stored.get("history", ())):
        raise TypeError("a step of its history is not a time and an objective")
    for name in ("sensors", "existing", "cuts"):
        if not _is_of(stored["solution"].get(name, []), list[str]):
            raise TypeError(f"its {name} are not a list of IDs")


def _is_of(value: Any, kind: Any) -> bool:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return any(_is_of(value, part) for part in parts)
    if origin is list:
        return isinstance(value, list | tuple) and all(_is_of(each, parts[0]) for each in value)
    if kind is float:
        return isinstance(value, Real) and not math.isnan(value)
    return kind is Any or isinstance(value, origin or kind)


_STORED_TYPES = {each.name: each.type for each in fields(Result) if each.name not in ("status", "warnings", "network")}


class Results(list[Result]):
    """A list that can show itself as a table."""

    def to_frame(self) -> "DataFrame":
        """A row for each result, with its objective, bound, gap (a fraction) and seconds.

        Under a budget it has the `evaluations` too; and for a problem with no bound, the `gap_to_best_found`.
        """
        return self.listing().to_frame()

    def listing(self) -> Listing:
        rows = [
            (*(getattr(each, name) for name in _SUMMARY), each.options.get("k"), each.details.get("layout"))
            for each in self
        ]
        columns: dict[str, list[Any]] = {}
        if any("evaluations" in each.options for each in self):
            columns["evaluations"] = [each.evaluations for each in self]
        if any(GAP_TO_BEST in each.details for each in self):
            columns[GAP_TO_BEST] = [each.details.get(GAP_TO_BEST) for each in self]
        rows = [(*row, *more) for row, *more in zip(rows, *columns.values(), strict=True)]
        return Listing((*_SUMMARY, "k", "layout", *columns), rows)


def solution_of(result: Result) -> Solution:
    return SOLUTION_TYPES[result.solution_kind](result.solution, result.options, result.details)


def measure_of(result: Result) -> Measure:
    """What its objective is."""
    if result.solution_kind == LeakRanking.kind:
        return LEAK_MISFIT
    if result.method == "given" and result.problem in SCORES:
        return SCORES[result.problem]
    return objective_measure(result.problem, result.options)


def unit_of(result: Result, units: DisplayUnits) -> Unit:
    return units[measure_of(result).quantity]


def finding(result: Result, units: DisplayUnits) -> str:
    """What was found and what it means, in a sentence or two."""
    solution, value = solution_of(result), unit_of(result, units).text(result.objective)
    if isinstance(solution, LeakRanking):
        return f"Pipes that could be leaking, {solution.sentence()}."
    terms = solution.terms(units)
    with contextlib.suppress(KeyError):  # a user's own problem, or a result that has only its sensors
        return PROBLEMS[result.problem].finding.format(value=value, **terms)
    better = "More" if result.sense == "max" else "Less"
    return f"With {terms['devices']}, the {measure_of(result).name} is {value}. {better} is better."


def assurance(result: Result, units: DisplayUnits) -> str:
    """How far from the best possible it can be, in a sentence."""
    if result.status == Status.OPTIMAL:
        return "This is proved to be the best possible."
    if _reaches_its_bound(result):
        return "It reaches the proved bound, so nothing is better."
    if result.bound is None:
        return f"It was found by {result.method}, with no proof of how near the best it is."
    limit = f"{'above' if result.sense == 'max' else 'below'} {unit_of(result, units).text(result.bound, 4)}"
    across_zero = result.objective * result.bound < 0  # where a percentage means nothing
    gap = "" if result.gap is None or across_zero else f", which is {rough_gap(result.gap)} better"
    return f"It is not proved the best, but nothing can get {limit}{gap}."


def layer_of(result: Result, atlas: Atlas, key: str) -> Layer:
    solution = solution_of(result)
    layer = solution.layer(atlas)
    if layer.title:
        return replace(layer, key=key, title=f"{layer.title}, by {result.method}")
    proof = "" if result.gap is None else f", not proved (gap {rough_gap(result.gap)})"
    if _reaches_its_bound(result):
        proof = ", which reaches the proved bound"
    name = measure_of(result).name
    outcome = f"{name[0].upper()}{name[1:]}: {unit_of(result, atlas.units).text(result.objective, 4)}"
    terms = solution.terms(atlas.units)
    facts = [terms["devices"]] * (not terms["devices"].startswith("0")) + [terms.get("parts")]
    if "weights=" in key:
        facts.append(f"{result.options['weights'][0]:.0%} weight on coverage")
    return replace(
        layer,
        key=key,
        title=f"{result.problem}{f' by {result.method}' * (result.method != 'milp')}: {', '.join(filter(None, facts))}",
        caption=outcome + (", proved optimal" if result.status == Status.OPTIMAL else proof),
    )


def _reaches_its_bound(result: Result) -> bool:
    """As a heuristic's run may, in a comparison."""
    return result.gap is not None and result.gap <= OPTIMAL_GAP


def rough_gap(gap: float) -> str:
    """For a sentence."""
    return f"{rounded(100 * gap, 2)}%" if gap >= 1e-5 else format_gap(gap)


def format_gap(gap: float | None) -> str:
    if gap is None:
        return "-"
    return "0%" if gap == 0 else "<0.0001%" if gap < 1e-6 else f"{100 * gap:.4f}%" if gap < 1e-3 else f"{gap:.2%}"


@cache
def versions() -> dict[str, str]:
    packages = ("epanet-plus", "highspy", "numba", "numpy", "pyomo", "scipy")
    return {"wdsmodels": __version__, "python": platform.python_version()} | {name: version(name) for name in packages}


def read_results(path: str | os.PathLike[str]) -> Results:
    """The results that a command stored, in this release or an earlier one.

    Args:
        path: A JSON document, or the folder that `--out` wrote.

    Example:
        >>> import json, pathlib
        >>> stored = {"schema": 1, "results": [wdsmodels.solve("net1", "pcenter", k=2).to_dict()]}
        >>> _ = pathlib.Path("results.json").write_text(json.dumps(stored))
        >>> wdsmodels.read_results("results.json")[0].problem
        'pcenter'
    """
    path = Path(path)
    if path.is_dir():
        path /= RESULTS_FILE
    text = decode(read_bytes(path))[0]
    try:
        content = json.loads(text)
        if content["schema"] <= SCHEMA:
            notices = {each["text"]: Notice.from_dict(each) for each in content.get("notices", ())}
            return Results(_with_notices(_whole(stored, path), notices) for stored in content["results"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a result file of wdsmodels.") from None
    raise InputError(f"{path} has schema {content['schema']}, from a later wdsmodels. Upgrade to read it.")


def _whole(stored: dict[str, Any], path: Path) -> Result:
    try:
        result = Result.from_dict(stored)
        return replace(result, certificate=fetched(result.certificate, path.parent))
    except InputError:
        raise
    except KeyError as name:
        raise InputError(f"{path} is not a result file of wdsmodels: a result has no {name}.") from None
    except (TypeError, ValueError) as damage:
        raise InputError(f"{path} is not a result file of wdsmodels: {damage}.") from None


def _with_notices(result: Result, notices: dict[str, Notice]) -> Result:
    """A result stores only the texts of its warnings. Their codes and quantities are in the document."""
    return replace(result, warnings=[notices.get(text, text) for text in result.warnings])
