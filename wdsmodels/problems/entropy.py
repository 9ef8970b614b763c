"""Coverage with entropy: respond strongly, and evenly (Klapcsik et al. 2018, eqs. 15 and 16)."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from wdsmodels.arrays import Floats, Ints, machine_memory, require_memory
from wdsmodels.compiled import kernel
from wdsmodels.errors import InputError
from wdsmodels.messages import Message
from wdsmodels.network.model import Network
from wdsmodels.problems.coverage import linearised_loadings, network_response, response_shape
from wdsmodels.problems.options import EntropyOptions, Options, SensitivityOptions, SiteOptions, StateOptions
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites
from wdsmodels.problems.solutions import CoveringLayout
from wdsmodels.problems.streamed import StreamedResponse

DENSE_ENTRIES = 3e7  # a larger matrix is not held until a heuristic needs it


class Ideal(NamedTuple):
    """The point that eq. 16 measures from, and the weights of its two directions."""

    coverage: float  # F1 with a sensor at every junction
    entropy: float  # ln N
    coverage_weight: float
    entropy_weight: float

    def distance(self, coverage: Any, entropy: Any) -> Any:
        return np.sqrt(
            self.coverage_weight * (1 - coverage / self.coverage) ** 2
            + self.entropy_weight * (1 - entropy / self.entropy) ** 2
        )


class _Responses:
    """The responses and their surprise. A large network's are solved for row by row, until holding all would pay."""

    def __init__(self, source: Floats | StreamedResponse) -> None:
        self._source, self._streamed_rows = source, 0
        self._whole = None if isinstance(source, StreamedResponse) else (source, scipy.special.entr(source))

    def whole(self) -> tuple[Floats, Floats]:
        if self._whole is None:
            assert isinstance(self._source, StreamedResponse)
            rows, columns = self._source.shape
            require_memory(
                16 * rows * columns, f"Entropy on a {rows:,} × {columns:,} matrix", Message("Use {--method:milp}.")
            )
            self._whole = (response := self._source.rows(np.arange(rows))), scipy.special.entr(response)
        return self._whole

    def of(self, sites: Ints) -> tuple[Floats, Floats, Ints]:
        """Tables that have these sites, and their rows in them."""
        self._streamed_rows += len(sites)
        if self._whole is None and isinstance(self._source, StreamedResponse):
            rows, columns = self._source.shape
            if self._streamed_rows < rows or 32 * rows * columns > machine_memory():
                return (response := self._source.rows(sites)), scipy.special.entr(response), np.arange(len(sites))
        return *self.whole(), sites


class CoverageEntropy(SensorProblem):
    """Minimise f, the weighted distance of the coverage F1 and the entropy F2 from their ideals.

    With a_j the strongest response to j, F1 = Σ a_j and F2 = ln F1 + T / F1, where T = −Σ a_j ln a_j.
    """

    name = "coverage-entropy"
    sense = "min"
    rounding = 1e-12
    takes = (SiteOptions, StateOptions, SensitivityOptions, EntropyOptions)
    solution_type = CoveringLayout
    needs_hydraulics = True

    def __init__(
        self,
        response: Floats | StreamedResponse,
        sites: Sites,
        outcomes: int,
        weights: Sequence[float] | float | None = None,
    ) -> None:
        """`outcomes` is the paper's N."""
        super().__init__(sites)
        if outcomes < 2:
            raise InputError("Entropy needs at least two parameters to spread over.")
        self._responses, everywhere = _Responses(response), np.arange(response.shape[0])
        self.stream = response if isinstance(response, StreamedResponse) else None
        if isinstance(response, StreamedResponse):
            totals, ceiling = response.row_sums, response.strongest(everywhere)
        else:
            totals, ceiling = response.sum(axis=1), response.max(axis=0)
        if not totals[self.sensors(sites.candidates)].any():
            raise InputError("None of the allowed sites responds to any parameter.")
        self.ideal = Ideal(float(ceiling.sum()), math.log(outcomes), *_checked(weights))
        self.resolved_options["weights"] = list(self.ideal[2:])

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        weights = _checked(options.get("weights"))
        loadings, warnings, resolved = linearised_loadings(network, options)
        sites = network_sites(network, options, [loading.state for loading in loadings])
        is_large = math.prod(response_shape(network, options)) > DENSE_ENTRIES
        response = (StreamedResponse if is_large else network_response)(loadings, resolved["parameter"])
        outcomes = response.shape[1]
        if resolved["parameter"] == "demand":  # the paper counts tanks and reservoirs too
            outcomes = len(network.node_ids) * len(resolved["model_times"])
        return cls(response, sites, outcomes, weights).noting(warnings, **resolved)

    @property
    def response(self) -> Floats:
        return self._responses.whole()[0]

    @property
    def surprise(self) -> Floats:
        """−S ln S."""
        return self._responses.whole()[1]

    def on_rows(self, rows: Ints, sites: Sites) -> Self:
        """On a shortlist of a large network's sites, with the ideal of the whole."""
        assert self.stream is not None
        other = copy.copy(self)
        other.sites, other.stream, other._responses = sites, None, _Responses(self.stream.rows(rows))
        return other

    def with_weights(self, weights: Sequence[float]) -> Self:
        other = copy.copy(self)
        other.ideal = Ideal(self.ideal.coverage, self.ideal.entropy, *_checked(weights))
        other.resolved_options = self.resolved_options | {"weights": list(other.ideal[2:])}
        return other

    def totals(self, layout: Ints) -> tuple[float, float]:
        """F1 and T."""
        response, surprise = _held(*self._responses.of(self.sensors(layout)))
        return float(response.sum()), float(surprise.sum())

    def objective(self, layout: Ints) -> float:
        coverage, surprise = self.totals(layout)
        return float(self.ideal.distance(coverage, entropy(coverage, surprise)))

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        sensors = self.sensors(layout)
        *tables, rows = self._responses.of(np.append(sensors, sites))
        coverage, surprise = _totals_of_additions(tables[0], tables[1], rows[: len(sensors)], rows[len(sensors) :])
        return self.ideal.distance(coverage, entropy(coverage, surprise))

    def _matrices(self) -> dict[str, Any]:
        ideal = {"ideal_coverage": self.ideal.coverage, "ideal_entropy": self.ideal.entropy, "weights": self.ideal[2:]}
        return {"sensitivities": self.response} | ideal

    def describe(self, solution: Ints) -> dict[str, Any]:
        coverage, surprise = self.totals(solution)
        return super().describe(solution) | {"coverage": coverage, "entropy": float(entropy(coverage, surprise))}


def entropy(coverage: Any, surprise: Any) -> Any:
    """F2 from F1 and T; 0 for sensors that respond to nothing."""
    coverage = coverage + (coverage == 0)
    return np.log(coverage) + surprise / coverage


def _checked(weights: Sequence[float] | float | None) -> tuple[float, float]:
    """One weight w stands for w and 1 − w."""
    given = [0.5] if weights is None else np.ravel(weights).tolist()
    if len(given) in (1, 2) and all(isinstance(weight, int | float) and 0 <= weight <= 1 for weight in given):
        first, second = given[0], given[1] if len(given) == 2 else 1 - given[0]
        if first + second > 0:
            return float(first), float(second)
    raise InputError(f"The weights must be one or two numbers from 0 to 1, not both 0; these are {given}.")


@kernel
def _held(response: Floats, surprise: Floats, sensors: Ints) -> tuple[Floats, Floats]:
    """For each parameter, the strongest response and its surprise."""
    most, its = np.zeros(response.shape[1]), np.zeros(response.shape[1])
    for sensor in sensors:
        for column in range(len(most)):
            value, other = response[sensor, column], surprise[sensor, column]
            its[column] = other if value > most[column] else its[column]
            most[column] = max(value, most[column])
    return most, its


@kernel
def _totals_of_additions(response: Floats, surprise: Floats, sensors: Ints, sites: Ints) -> tuple[Floats, Floats]:
    most, its = _held(response, surprise, sensors)
    coverages, surprises = np.empty(len(sites)), np.empty(len(sites))
    for index, site in enumerate(sites):
        coverage = total = 0.0
        for column in range(len(most)):
            value, other, held = response[site, column], surprise[site, column], its[column]
            coverage += max(value, most[column])
            total += other if value > most[column] else held
        coverages[index], surprises[index] = coverage, total
    return coverages, surprises
