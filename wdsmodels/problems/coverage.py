"""Coverage: let some sensor respond strongly to each parameter (Klapcsik et al. 2018, eq. 13)."""

import math
from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from wdsmodels.arrays import Floats, Ints, machine_memory, require_memory
from wdsmodels.compiled import kernel
from wdsmodels.errors import StillWaterError
from wdsmodels.hydraulics.linearisation import Linearisation, column_ids
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Sense
from wdsmodels.problems.failures import WithFailures
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import ImpactTable
from wdsmodels.problems.options import (
    FailureOptions,
    MatrixOptions,
    Options,
    SensitivityOptions,
    SiteOptions,
    StateOptions,
    times,
)
from wdsmodels.problems.sensors import SensorProblem, matrix_and_sites
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites
from wdsmodels.problems.solutions import CoveringLayout
from wdsmodels.problems.streamed import StreamedResponse

_DOMINANT, _MANY = 0.25, 40  # one parameter's share of F1 that is worth a warning, among at least so many
DENSE_BYTES = 2.2e9  # a larger matrix is not held


class Coverage(WithFailures):
    """Maximise F1: the sum, over the parameters, of the strongest response of any sensor.

    With N `failures`, that is the (N + 1)-th strongest.

    Build one with `from_matrix`, or with `build_problem`. Responses are shares of the largest, so F1 has no unit.

    Example:
        >>> wdsmodels.Coverage.from_matrix([[2, 0], [0, 1]], k=1).objective([1])
        0.5
    """

    name = "coverage"
    sense: Sense = "max"
    takes = (SiteOptions, StateOptions, SensitivityOptions, FailureOptions)
    solution_type = CoveringLayout
    needs_hydraulics = True

    def __init__(self, response: Floats, sites: Sites, failures: int = 0) -> None:
        super().__init__(sites, failures=failures)
        self.response = response  # sites × parameters, from 0 to 1

    @classmethod
    def from_network(cls, network: Network, options: Options) -> SensorProblem:
        loadings, warnings, resolved = linearised_loadings(network, options)
        sites = network_sites(network, options, [loading.state for loading in loadings])
        size = 8 * math.prod(response_shape(network, options))
        if failures := options.get("failures"):  # the matrix is held twice more, as a table of impacts
            require_memory(4 * size, "Coverage with failures", "Take fewer loadings, or a part of the network.")
            return cls(network_response(loadings, resolved["parameter"]), sites, failures).noting(warnings, **resolved)
        if size <= min(DENSE_BYTES, machine_memory() / 4) or cls is not Coverage:
            return cls(network_response(loadings, resolved["parameter"]), sites).noting(warnings, **resolved)
        return StreamedCoverage(StreamedResponse(loadings, resolved["parameter"]), sites).noting(warnings, **resolved)

    @classmethod
    def from_matrix(
        cls,
        sensitivities: ArrayLike,
        ids: Sequence[str] | None = None,
        *,
        failures: int = 0,
        **options: Unpack[MatrixOptions],
    ) -> Self:
        """A problem with no network, to give to `solve`.

        Args:
            sensitivities: Of each site (row) to each parameter (column), in any one unit. Signs are dropped.
            ids: A name for each row. Row numbers unless given.
            failures: The number of sensors that may fail.
            **options: `k`, `existing`, `candidates`, `exclude`, `costs`, `budget` and `constraints`, as for `solve`.

        Example:
            >>> problem = wdsmodels.Coverage.from_matrix([[2, 0], [0, 1], [1, 0.5]], ["a", "b", "c"], k=2)
            >>> wdsmodels.solve(problem).sensors
            ['a', 'b']
        """
        matrix, sites = matrix_and_sites(sensitivities, ids, options)
        response = normalise(matrix, "Every entry of the matrix is 0.")
        return cls(response, sites, failures) if failures else cls(response, sites)

    def objective(self, layout: Ints) -> float:
        return float(self._ranked(layout)[-1].sum())

    def _ranked(self, sensors: Ints) -> Floats:
        """Each parameter's strongest responses, in falling order, down to the one that counts."""
        if not self.failures:
            return strongest(self.response, sensors)[None]
        responses = np.vstack((self.response[sensors], np.zeros((self.failures + 1, self.response.shape[1]))))
        return -np.sort(-responses, axis=0)[: self.failures + 1]

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        """A new sensor raises a response to its own, but not above that of the next stronger sensor."""
        *stronger, covered = self._ranked(self.sensors(layout))
        gains = excess(self.response, sites, covered)
        return covered.sum() + gains - (excess(self.response, sites, stronger[-1]) if stronger else 0)

    def weaknesses(self, solution: Ints) -> list[Notice]:
        covered, found = self._ranked(self.sensors(solution))[-1], super().weaknesses(solution)
        if self.network and len(covered) >= _MANY and (share := covered.max() / (covered.sum() or 1)) > _DOMINANT:
            parameter = self.resolved_options["parameter"]
            names = column_ids(self.network, parameter)
            found.append(
                Notice(
                    "dominant-parameter",
                    "owes {share:.0%} of its objective to the {kind} {id}. "
                    "{--problem:coverage-entropy} evens that out.",
                    share=share,
                    kind="pipe" if parameter == "roughness" else "demand at",
                    id=names[covered.argmax() % len(names)],
                )
            )
        return found

    def _matrices(self) -> dict[str, Any]:
        return {"sensitivities": self.response}


class StreamedCoverage(SensorProblem):
    """The same problem, where the matrix does not fit. Only the exact method can work without it."""

    name, sense, takes, solution_type = Coverage.name, Coverage.sense, Coverage.takes, Coverage.solution_type
    scores_quickly = False

    def __init__(self, stream: StreamedResponse, sites: Sites) -> None:
        super().__init__(sites)
        self.stream = stream

    def on_rows(self, rows: Ints, sites: Sites) -> Coverage:
        return Coverage(self.stream.rows(rows), sites)

    def objective(self, layout: Ints) -> float:
        return float(self.stream.rows(layout).max(axis=0, initial=0).sum())

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        covered = self.stream.rows(self.sensors(layout)).max(axis=0, initial=0)
        return covered.sum() + np.asarray(self.stream.excess(sites, covered, lambda: False))


def turned_over(problem: Coverage) -> Impact:
    """The problem whose sum of impacts is minus the coverage."""
    return Impact(ImpactTable.of_matrix(-problem.response, unseen=0.0), problem.sites, problem.failures)


def response_shape(network: Network, options: Options) -> tuple[int, int]:
    parameters = column_ids(network, options.get("parameter") or "roughness")
    return len(network.junction_ids), len(parameters) * len(times(options))


def network_response(loadings: Sequence[Linearisation], parameter: str) -> Floats:
    """The normalised sensitivities.

    Each loading brings its own columns, scaled by its own largest entry: on one scale, the night's
    small head losses would count for nothing beside the peak's.
    """
    blocks = [
        normalise(
            loading.rows(parameter),
            f"At {loading.state.time}, no pressure in {loading.state.network.name} depends on any {parameter}: "
            "no water reaches a junction, or only in laminar flow. Try another time or the other parameter.",
        )
        for loading in loadings
    ]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def linearised_loadings(network: Network, options: Options) -> tuple[list[Linearisation], list[str], dict[str, Any]]:
    loadings = [Linearisation(snapshot(network, time, options.get("status"))) for time in times(options)]
    resolved: dict[str, Any] = {
        "parameter": options.get("parameter") or "roughness",
        "time": options.get("time") or "0:00",
    }
    resolved["model_times"] = [loading.state.time for loading in loadings]
    if still := [loading.state.time for loading in loadings if loading.state.is_still]:
        raise StillWaterError(f"At {still[0]}, no water flows in {network.name}, so there is nothing to measure.")
    return loadings, [warning for loading in loadings for warning in loading.warnings], resolved


def normalise(matrix: Floats, if_all_zero: str) -> Floats:
    """Absolute values over the largest of them, in place."""
    largest = np.abs(matrix, out=matrix).max(initial=0)
    if largest == 0:
        raise StillWaterError(if_all_zero)
    matrix /= largest
    return matrix


@kernel
def strongest(response: Floats, sites: Ints) -> Floats:
    """The largest entry of each column among the rows of `sites`; 0 with no sites."""
    largest = np.zeros(response.shape[1])
    for site in sites:
        for column in range(len(largest)):
            largest[column] = max(largest[column], response[site, column])
    return largest


@kernel
def excess(response: Floats, sites: Ints, level: Floats) -> Floats:
    """For each site, the sum of the amounts by which its row passes `level`."""
    totals = np.empty(len(sites))
    for index, site in enumerate(sites):
        total = 0.0
        for column in range(len(level)):
            total += max(response[site, column] - level[column], 0.0)
        totals[index] = total
    return totals
