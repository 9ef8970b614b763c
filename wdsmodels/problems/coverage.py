"""Coverage: let some sensor respond strongly to each parameter (Klapcsik et al. 2018, eq. 13)."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wdsmodels.arrays import Floats, Ints, require_memory
from wdsmodels.compiled import kernel
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.linearisation import Linearisation, column_ids
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.model import Network
from wdsmodels.problems.options import SITE_OPTIONS, STATE_OPTIONS, Options
from wdsmodels.problems.sensors import SensorProblem, matrix_and_sites, network_sites
from wdsmodels.problems.sites import Sites


class Coverage(SensorProblem):
    """Maximise F1: the sum, over the parameters, of the strongest response of any sensor."""

    name = "coverage"
    sense = "max"
    uses = SITE_OPTIONS | STATE_OPTIONS | {"parameter"}

    def __init__(self, response: Floats, sites: Sites) -> None:
        super().__init__(sites)
        self.response = response  # sites × parameters, from 0 to 1

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        sites = network_sites(network, options)
        response, warnings, settled = network_response(network, options)
        return cls(response, sites).on(network, warnings, **settled)

    @classmethod
    def from_matrix(cls, sensitivities: ArrayLike, ids: Sequence[str] | None = None, **options: Any) -> Self:
        """From the sensitivity of each site (row) to each parameter (column). IDs default to row numbers."""
        matrix, sites = matrix_and_sites(sensitivities, ids, options, SITE_OPTIONS)
        return cls(normalise(matrix, "Every entry of the matrix is 0."), sites)

    def objective(self, solution: Ints) -> float:
        return float(strongest(self.response, self.sensors(solution)).sum())

    def with_each(self, layout: Ints, sites: Ints) -> Floats:
        covered = strongest(self.response, self.sensors(layout))
        return covered.sum() + excess(self.response, sites, covered)


def network_response(network: Network, options: Options) -> tuple[Floats, list[str], dict[str, Any]]:
    """The normalised sensitivities, their warnings and their settled options.

    Each loading brings its own columns, scaled by its own largest entry: on one scale, the night's
    small head losses would count for nothing beside the peak's.
    """
    parameter, times = options.parameter or "roughness", options.times()
    shape = len(network.junction_ids), len(column_ids(network, parameter)) * len(times)
    require_memory(
        16 * shape[0] * shape[1],
        f"Work on a {shape[0]:,} × {shape[1]:,} sensitivity matrix",
        "Skeletonise the model, or take one zone at a time.",
    )
    loadings = [Linearisation(snapshot(network, time, options.status)) for time in times]
    blocks = [
        normalise(
            loading.rows(parameter),
            f"At {loading.state.time}, no pressure in {network.name} depends on any {parameter}: "
            "no water flows, or only in laminar flow. Try another time or the other parameter.",
        )
        for loading in loadings
    ]
    settled = {"parameter": parameter, "time": options.time or times[0]}
    settled["model_times"] = [loading.state.time for loading in loadings]
    warnings = [warning for loading in loadings for warning in loading.warnings]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks), warnings, settled


def normalise(matrix: Floats, if_all_zero: str) -> Floats:
    """Absolute values over the largest of them, in place."""
    largest = np.abs(matrix, out=matrix).max(initial=0)
    if largest == 0:
        raise InputError(if_all_zero)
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
