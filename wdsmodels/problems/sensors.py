"""Problems whose solution is a set of sensor sites."""

import contextlib
import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from wdsmodels.arrays import Floats, Ints, as_indices
from wdsmodels.errors import InputError
from wdsmodels.messages import Notice, some
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem, Sense, listed
from wdsmodels.problems.options import MatrixOptions, Options, SiteOptions, checked_options, declared
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites, weaknesses, with_rules
from wdsmodels.problems.solutions import Layout
from wdsmodels.tables.ids import indices_of


class SensorProblem(Problem):
    """Choose sites for sensors. Subclass it for a problem of your own, and define `objective` and `sense`.

    Such a problem gets every sensor heuristic. It is proved by a solver if it also defines `formulate`, and otherwise
    by enumeration, where that fits in the time limit.
    It takes `k`, `existing`, `candidates`, `exclude`, `costs`, `budget` and every siting rule.

    Attributes:
        name: For results. Unless it is set, the name of the class.
        sense: "min" (the default) or "max".
        network: The `Network`. Work out what the objective needs of it once, in a `functools.cached_property`.
        ids: Each site's ID. A layout is an array of indices into these, and so into the network's node arrays.
        candidates: The indices of the sites that may take a new sensor.
        k: The number of new sensors; under a budget, the most that it buys.

    Example:
        >>> class Highest(wdsmodels.SensorProblem):
        ...     sense = "max"
        ...
        ...     def objective(self, layout):
        ...         return self.network.elevation[layout].sum()
        >>> result = wdsmodels.solve("net1", Highest, k=2, exclude=["10"])
        >>> result.sensors, str(result.status)
        (['11', '32'], 'optimal')
    """

    sense: Sense = "min"
    takes: ClassVar[tuple[type, ...]] = (SiteOptions,)
    solution_type: ClassVar[type[Layout]] = Layout
    needs_hydraulics = False

    def __init_subclass__(cls) -> None:
        """A new objective makes a new problem, for which no name or short cut of its parent holds."""
        if "formulate" in vars(cls):
            cls.name = vars(cls).get("name", cls.__name__)
        if objective := vars(cls).get("objective"):
            cls.objective = _over_all_sensors(objective)  # type: ignore[method-assign]
            cls.name = vars(cls).get("name", cls.__name__)
            if "score_additions" not in vars(cls):
                cls.score_additions = SensorProblem.score_additions  # type: ignore[method-assign]

    def __init__(self, sites: Sites, network: Network | None = None) -> None:
        super().__init__(network)
        self.sites = sites
        self.noting(sites.warnings, **sites.record())

    @classmethod
    def from_network(cls, network: Network, options: Options) -> "SensorProblem":
        return cls(network_sites(network, options), network)

    @property
    def ids(self) -> tuple[str, ...]:
        return self.sites.ids

    @property
    def candidates(self) -> Ints:
        return self.sites.candidates

    @property
    def k(self) -> int:
        return self.sites.most

    @property
    def fixed_count(self) -> int | None:
        return self.sites.count

    @abstractmethod
    def objective(self, layout: Ints, /) -> float:
        """The value of a layout, in the problem's own unit.

        Args:
            layout: Indices of sites. Callers give the new sensors; your definition gets the existing ones too.
        """

    def formulate(self, m: Any, /) -> Any:
        """Define it to have the problem proved by a solver: add variables and constraints, and return the objective.

        With the sites fixed at any layout, the model's optimum must be `objective` of that layout. This is checked.

        Args:
            m: A Pyomo model that has the count or the budget, the siting rules, and a binary `m.placed[ID]` for each
                of `ids`. That is 1 at an existing sensor, and 0 where none may go.
        """
        raise NotImplementedError

    def additions(self, layout: ArrayLike) -> Ints:
        """The candidates that a partial layout may take next, within its count, its budget and the siting rules.

        Args:
            layout: The indices of the new sensors so far.
        """
        return self.sites.additions(as_indices(layout))

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        """The objective with each of some sites added in turn. Override it where they can be scored together.

        Args:
            layout: The indices of the new sensors so far.
            sites: The indices of the sites to try.
        """
        layout = as_indices(layout)
        values = np.full(len(sites), -self.sign * np.inf)
        # An objective need not be defined on a layout that is not full: one of distances has none for one sensor.
        undefined = (ArithmeticError, ValueError, LookupError) if len(layout) + 1 < self.sites.fewest else ()
        for place, site in enumerate(sites):
            with contextlib.suppress(*undefined):
                values[place] = self.objective(np.append(layout, site))
        return values

    def why_infeasible(self, solution: Ints) -> str | None:
        return self.sites.why_refused(solution)

    def why_unscored(self, layout: Ints) -> str | None:
        """Why a layout has no value worth reporting, if it has none."""
        return None if np.isfinite(self.objective(layout)) else "It is infinite."

    @property
    def count_is_free(self) -> bool:
        return self.sites.count is None and self.sites.budget == np.inf

    def required_start(self) -> Ints:
        """A partial layout of which every completion has a finite objective."""
        return np.empty(0, dtype=np.int64)

    def site_links(self) -> tuple[Ints, int]:
        """The edges of a graph whose first nodes are the sites, and its number of nodes."""
        assert self.network is not None
        return self.network.ends, len(self.network.node_ids)

    def sensors(self, layout: ArrayLike) -> Ints:
        """The existing sensors, and the layout's others."""
        existing, layout = self.sites.existing, as_indices(layout)
        return (
            np.concatenate((existing, layout[(layout[:, None] != existing).all(axis=1)])) if len(existing) else layout
        )

    def describe(self, solution: Ints) -> dict[str, Any]:
        ids = self.sites.ids
        description: dict[str, Any] = {"sensors": [ids[site] for site in np.sort(self.sensors(solution))]}
        if len(self.sites.existing):
            description["existing"] = [ids[site] for site in self.sites.existing]
        if np.isfinite(self.sites.budget):
            description["cost"] = float(self.sites.cost[solution].sum())
        return description

    def read(self, described: Mapping[str, Any]) -> Ints:
        sensors = indices_of(map(str, listed(described[f"{self.solution_type.noun}s"])), self.ids, "site")
        if len(absent := np.setdiff1d(self.sites.existing, sensors)):
            raise InputError(f"it lacks the existing sensor {self.ids[absent[0]]}")
        return sensors[~np.isin(sensors, self.sites.existing)]

    def plain_data(self) -> dict[str, Any]:
        """The arrays that `export` writes, such as `distances`. They are the problem's own, so do not change them."""
        return self._matrices() | self.sites.plain_data()

    def _matrices(self) -> dict[str, Any]:
        raise InputError(f"{self.name} has no plain data to write.")

    def resolve_rules(self, with_fallback: Callable[..., Sites]) -> None:
        if self.sites.rules and self.sites.fallback is None:
            self.sites = with_fallback(self.sites)
            self.required_start()

    def weaknesses(self, solution: Ints) -> list[Notice]:
        return list(weaknesses(self.network, self.sites, solution)) if self.network else []

    def with_count(self, count: int) -> Self:
        other = copy.copy(self)
        other.sites = self.sites.with_count(count)
        other.resolved_options = self.resolved_options | other.sites.record()
        other.required_start()
        return other


def _over_all_sensors(objective: Callable[[Any, Ints], float]) -> Callable[..., float]:
    """So that no objective can forget the existing sensors, and NaN cannot pass for a value."""

    @functools.wraps(objective)
    def of_layout(problem: SensorProblem, layout: ArrayLike) -> float:
        sensors = problem.sensors(layout)
        if math.isnan(value := float(objective(problem, sensors))):
            raise InputError(f"The objective of {problem.name} is NaN at {some([problem.ids[i] for i in sensors])}.")
        return value

    return of_layout


def matrix_and_sites(matrix: ArrayLike, ids: Sequence[str] | None, options: Mapping[str, Any]) -> tuple[Floats, Sites]:
    """A user's own matrix, with a row for each site, checked."""
    if extra := sorted(options.keys() - declared(MatrixOptions).keys()):
        raise InputError(f"A problem built from a matrix takes no '{extra[0]}'.")
    try:
        values = np.array(matrix, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("The matrix must be a rectangle of numbers.") from None
    if values.ndim != 2 or values.size == 0 or not np.isfinite(values).all():
        raise InputError("The matrix must have two dimensions, a row for each site, and finite entries.")
    names = [str(name) for name in (range(len(values)) if ids is None else ids)]
    if not len(set(names)) == len(names) == len(values):
        raise InputError(f"The matrix has {len(values)} rows, so it needs that many distinct IDs.")
    given = checked_options(options)
    return values, with_rules(Sites.of(names, given), given)
