"""What every problem has in common."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Self

from wdsmodels.arrays import Ints
from wdsmodels.network.model import Network
from wdsmodels.problems.options import Options

Sense = Literal["min", "max"]


class Problem(ABC):
    """Data and an objective. A solution is an array of integers, whose meaning the problem gives."""

    name: ClassVar[str]
    sense: Sense
    uses: ClassVar[frozenset[str]]  # the options that it reads
    needs_hydraulics: ClassVar[bool] = True

    #: The options as they were understood, defaults included, for the record.
    settled: dict[str, Any]
    warnings: list[str]

    def __init__(self) -> None:
        self.settled, self.warnings = {}, []

    @classmethod
    @abstractmethod
    def from_network(cls, network: Network, options: Options) -> "Problem": ...

    @abstractmethod
    def objective(self, solution: Ints) -> float: ...

    @abstractmethod
    def is_feasible(self, solution: Ints) -> bool: ...

    @abstractmethod
    def describe(self, solution: Ints) -> dict[str, Any]:
        """The solution under the user's IDs, as it stands in a result."""

    @abstractmethod
    def with_count(self, count: int) -> Self:
        """The same problem for another point of its front, sharing its data."""

    @property
    def sign(self) -> int:
        """`sign * objective` is to be maximised."""
        return 1 if self.sense == "max" else -1

    def round_bound(self, bound: float) -> float:
        """A bound moved up to the nearest value that the objective can take."""
        return bound
