"""What every problem has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, Literal, Self

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError
from wdsmodels.messages import Message, Notice
from wdsmodels.network.model import Network
from wdsmodels.problems.options import Options
from wdsmodels.problems.solutions import Solution

Sense = Literal["min", "max"]
DEFAULT_TIME_LIMIT = 300.0


class Problem(ABC):
    """Data and an objective. A solution is an array of integers, whose meaning the problem gives."""

    name: ClassVar[str]
    sense: Sense
    takes: ClassVar[tuple[type, ...]]  # the groups of options that it reads
    solution_type: ClassVar[type[Solution]]  # which reads what `describe` writes
    rounding: ClassVar[float] = 0.0  # the objective's absolute error, where it is a difference of larger terms
    needs_hydraulics: ClassVar[bool] = True
    may_leave_count_free: ClassVar[bool] = False  # whether the objective, and not only k, limits the devices
    wants_a_high_count: ClassVar[bool] = False  # whether a front trades the objective for more devices, not for fewer
    scores_quickly: ClassVar[bool] = True  # enough for a heuristic
    usual_time_limit: ClassVar[float] = DEFAULT_TIME_LIMIT  # seconds, unless the user gives one

    def __init__(self, network: Network | None = None) -> None:
        self.network = network  # None for a problem that was built from a matrix
        self.resolved_options: dict[str, Any] = {}  # as they were understood, defaults included, for the record
        self.warnings: list[str] = []
        self.build_seconds = 0.0

    @classmethod
    @abstractmethod
    def from_network(cls, network: Network, options: Options) -> "Problem": ...

    @classmethod
    def without_network(cls, options: Options) -> "Problem":
        raise InputError(Message("{problem} needs a network. Give it with {--instance}.", problem=cls.name))

    @abstractmethod
    def objective(self, solution: Ints, /) -> float: ...

    @abstractmethod
    def why_infeasible(self, solution: Ints) -> str | None:
        """What is wrong with a solution, as the end of a sentence; None if nothing is."""

    @abstractmethod
    def describe(self, solution: Ints) -> dict[str, Any]:
        """The solution under the user's IDs, as it stands in a result."""

    @abstractmethod
    def read(self, described: Mapping[str, Any]) -> Ints:
        """The inverse of `describe`. An InputError says why it is no solution; any other, that it is damaged."""

    def misstatements(self, solution: Ints, described: Mapping[str, Any]) -> list[str]:
        """What a description says that does not follow from its solution. By default, its numbers are checked."""
        return [
            f"Its {name} is {value:.9g}, and not {described[name]!r}."
            for name, value in self.describe(solution).items()
            if isinstance(value, float)
            and name in described
            and not (isinstance(described[name], Real) and math.isclose(value, described[name], rel_tol=1e-5))
        ]

    @abstractmethod
    def plain_data(self) -> dict[str, Any]:
        """Arrays and numbers that state the problem for another solver, the main table first."""

    @abstractmethod
    def with_count(self, count: int) -> Self:
        """The same problem for another point of its front, sharing its data."""

    def resolve_rules(self, with_fallback: Callable[..., Any]) -> None:  # noqa: B027 (only some have rules)
        """Give its sites a layout that keeps their rules. That can take a solver, so the means are handed in."""

    def weaknesses(self, solution: Ints) -> list[Notice]:
        """What is poor about a solution however good its objective, each as the end of a sentence."""
        return []

    def with_weights(self, weights: Sequence[float]) -> Self:
        raise InputError(f"Only coverage-entropy has weights to sweep, not {self.name}.")

    @property
    @abstractmethod
    def fixed_count(self) -> int | None:
        """Of new sensors, communities or groups; None where the problem does not fix it."""

    def count_in(self, solution: Ints) -> int:
        return len(solution)

    @property
    def count_is_free(self) -> bool:
        return False

    @property
    def sign(self) -> int:
        """`sign * objective` is to be maximised."""
        return 1 if self.sense == "max" else -1

    def round_bound(self, bound: float) -> float:
        """A bound moved up to the nearest value that the objective can take."""
        return bound

    def noting(self, warnings: Sequence[str], **resolved_options: Any) -> Self:
        """Record what was learned as the data was gathered."""
        self.warnings += warnings
        self.resolved_options |= resolved_options
        return self


def listed(value: Any) -> Sequence[Any]:
    """Text would pass for a list of its letters."""
    if not isinstance(value, list | tuple):
        raise TypeError(f"{value!r} is not a list")
    return value
