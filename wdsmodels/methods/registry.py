"""Every problem, and the methods that fit it. A new problem is a line here."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

from wdsmodels.errors import InputError, unknown
from wdsmodels.exact.design import branching, inference
from wdsmodels.exact.partitions import districts, grouping, modularity, sectorisation
from wdsmodels.exact.sites import coverage, dispersion, entropy, enumeration, impact, own_model, pcenter
from wdsmodels.heuristics.traits import FOR_CLOSURES, FOR_COMMUNITIES, FOR_DISTRICTS, FOR_GROUPS, FOR_SENSORS, Heuristic
from wdsmodels.messages import Message, option
from wdsmodels.methods.extensions import imported, is_import_path, is_users, users_heuristic
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem
from wdsmodels.problems.calibration import Calibration
from wdsmodels.problems.coverage import Coverage
from wdsmodels.problems.design import AOptimal, DOptimal, VOptimal
from wdsmodels.problems.dispersion import Dispersion
from wdsmodels.problems.districts import PressureDma, Segmentation
from wdsmodels.problems.entropy import CoverageEntropy
from wdsmodels.problems.grouping import Grouping
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.localisation import Localisation
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.options import Options
from wdsmodels.problems.pcenter import PCenter
from wdsmodels.problems.search import Search
from wdsmodels.problems.sectorisation import Sectorisation
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.words import ALIASES, problem_list


class PymooAlgorithm(Protocol):
    def setup(self, problem: Any, **settings: Any) -> Any: ...


Method = str | Callable[[Any, Search], object] | PymooAlgorithm  # a string is a name of ours, or an import path
ProblemKind = str | type[Problem]  # a name of ours, an import path, or a user's class

EXACT = "milp"
_METHODS = "a name, a function of a problem and a search, or a pymoo algorithm"
_EXACT_NAMES = (EXACT, "exact", "minlp")


class ExactMethods(Protocol):
    """What a module of `wdsmodels.exact` provides for its problem."""

    PROOF: str  # what gives the scalable method's bound, unless it says otherwise as it runs

    def textbook_model(self, problem: Any) -> Any: ...

    def solve_textbook(self, problem: Any, search: Search, solver: str) -> None: ...

    def solve_scalable(self, problem: Any, search: Search) -> None: ...


@dataclass(frozen=True)
class Entry:
    problem: type[Problem]
    exact: ExactMethods
    heuristics: Sequence[Heuristic] = FOR_SENSORS
    linear: bool | None = True  # whether the textbook model is; None for a user's, which is then the default
    count: str = "k"  # the option that a front sets

    def at_count(self, options: Options, count: int | None) -> Options:
        """The options of one point of a front."""
        if self.count != "k" and (fixed := [name for name in (self.count, "zones") if name in options]):
            template = "A front runs over the number of {things}, which {-k} gives. Leave out {flag}."
            raise InputError(Message(template, things=self.count, flag=option(fixed[0])))
        return cast(Options, {**options, self.count: count})

    @property
    def method_names(self) -> list[str]:
        return [EXACT, *(heuristic.name for heuristic in self.heuristics)]

    def fits(self, method: Method) -> bool:
        return is_users(method) or str(method).lower() in (*_EXACT_NAMES, *self.method_names)

    def heuristic(self, method: Method) -> Heuristic | None:
        """None for the exact method."""
        if is_users(method):
            return users_heuristic(method)
        if not isinstance(method, str):
            raise InputError(f"A method is {_METHODS}, not {method!r}.")
        if self.fits(method):
            return next((each for each in self.heuristics if each.name == method.lower()), None)
        if any(other.fits(method) for other in REGISTRY.values()):
            choices = ", ".join(self.method_names)
            raise InputError(f"The method {method} does not fit {self.problem.name}. Choose from: {choices}.")
        advice = f"Choose from: {', '.join(self.method_names)}; or give your own as module:function."
        raise unknown("method", method, self.method_names, advice)


REGISTRY = {
    entry.problem.name: entry
    for entry in (
        Entry(Modularity, modularity, FOR_COMMUNITIES),
        Entry(PCenter, pcenter),
        Entry(Impact, impact),
        Entry(Dispersion, dispersion),
        Entry(Coverage, coverage),
        Entry(CoverageEntropy, entropy, linear=False),
        Entry(AOptimal, branching, linear=False),
        Entry(DOptimal, branching, linear=False),
        Entry(VOptimal, branching, linear=False),
        Entry(Localisation, inference, linear=False),
        Entry(Calibration, inference, linear=False),
        Entry(PressureDma, districts, FOR_DISTRICTS),
        Entry(Segmentation, districts, FOR_DISTRICTS),
        Entry(Sectorisation, sectorisation, FOR_CLOSURES, linear=False, count="districts"),
        Entry(Grouping, grouping, FOR_GROUPS),
    )
}
_CORE_PROBLEMS = ("modularity", "pcenter", "coverage")


def find_problem(kind: ProblemKind) -> Entry:
    if is_import_path(kind):
        return _of_class(imported(str(kind)))
    if not isinstance(kind, str):
        return _of_class(kind)
    spelled = kind.lower().replace("_", "-")
    if (spelled := ALIASES.get(spelled, spelled)) not in REGISTRY:
        raise unknown("problem", kind, REGISTRY, "\n  ".join(["Choose from:", *problem_list()]))
    return REGISTRY[spelled]


def _of_class(kind: Any) -> Entry:
    """Our exact methods hold for our objectives alone, so a class with another needs a model, or is enumerated."""
    ours = REGISTRY.get(getattr(kind, "name", ""))
    if ours and kind.objective.__module__ == ours.problem.objective.__module__:
        return ours
    if not (inspect.isclass(kind) and issubclass(kind, SensorProblem)) or inspect.isabstract(kind):
        raise InputError(f"A problem is a name, or a subclass of SensorProblem with an objective, not {kind!r}.")
    if ours:
        raise InputError(f"The name {kind.name} is taken by a problem of wdsmodels. Give {kind.__name__} another.")
    if kind.sense not in ("min", "max"):
        raise InputError(f"The sense of {kind.name} must be 'min' or 'max', not {kind.sense!r}.")
    has_a_model = kind.formulate is not SensorProblem.formulate
    return Entry(kind, own_model, linear=None) if has_a_model else Entry(kind, enumeration)


def obstacle(problem: Problem, heuristic: Heuristic) -> str | None:
    """What a heuristic needs that this problem lacks."""
    if not problem.scores_quickly:
        return "more memory: use milp"
    return "a number of devices: give k, or use moga" if heuristic.needs_count and problem.count_is_free else None


def default_problems(network: Network | None, method: Method, options: Options) -> list[Entry]:
    """Those of the core problems that the network has the data for, and that the method fits. A table has its own."""
    if "impacts" in options:
        return [REGISTRY[Impact.name]]
    if network is None:
        raise InputError(Message("Give a network with {--instance}, or a table with {--impacts:FILE}."))
    possible = [REGISTRY[name] for name in _CORE_PROBLEMS if network.inp or not REGISTRY[name].problem.needs_hydraulics]
    if is_import_path(method):
        raise InputError(
            Message("Name a problem for the method {method}, such as {--problem:coverage}.", method=method)
        )
    if fitting := [entry for entry in possible if entry.fits(method)]:
        return fitting
    if others := [name for name, entry in REGISTRY.items() if entry.fits(method)]:
        raise InputError(f"Name a problem for the method {method}: {', '.join(others)}.")
    raise unknown("method", str(method), [name for entry in REGISTRY.values() for name in entry.method_names])
