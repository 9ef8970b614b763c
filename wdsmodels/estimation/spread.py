"""The covariance of a reading at every junction, for planning layouts. It is `covariance.py` without the matrices."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import block_array, block_diag, coo_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.linalg import splu

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.hydraulics.block_solves import BlockSolver
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.network.model import NodeKind

_LANES = 32  # right-hand sides that are solved for together


def _disturbances(errors: ErrorModel, linear: Linearisation) -> tuple[Floats, Floats]:
    """What one standard deviation does to each equation: of its own element's error, and of the two in common.

    The equations are the nodes' and then the links'. Demand and tank levels disturb only the first, and roughness only
    the second.
    """
    state, network = linear.state, linear.state.network
    junctions, nodes = len(state.demand), len(network.node_ids)
    outflow = np.abs(state.demand) * state.outflows.by_demand * linear.determined[:junctions] / LITRE
    levels = errors.level_error * (network.node_kind[junctions:] == NodeKind.TANK)
    losses = errors.roughness_error * state.links.by_log_roughness
    own = np.concatenate((errors.demand_error * outflow, levels, losses))
    common = np.zeros((len(own), 2))
    common[:junctions, 0] = errors.common_demand_error * outflow
    common[nodes:, 1] = losses
    return own, common


class Spread:
    """The covariance of some heads and flows over several loadings, through products with it: it is too large to hold.

    Roughness is the same at every loading. Demands and tank levels are off anew at each.
    Arrays have the axes unknowns × loadings × columns.
    """

    def __init__(self, error: ErrorModel, linears: Sequence[Linearisation], unknowns: Ints) -> None:
        self._unknowns, self._nodes = unknowns, len(linears[0].state.network.node_ids)
        self._linears = linears
        self._forwards = [BlockSolver(linear.factors) for linear in linears]
        self._backwards = [BlockSolver(linear.factors, transposed=True) for linear in linears]
        own, common = zip(*(_disturbances(error, linear) for linear in linears), strict=True)
        self._own, self._common = np.array(own), np.array(common)

    def times(self, weights: Floats) -> Floats:
        """The covariance of every unknown with each column's weighted sum of them."""
        nodes, product = self._nodes, np.empty(weights.shape)
        shares = [self._shares(at, self._unknowns, weights[:, at]) for at in range(len(self._own))]
        of_roughness = sum(own[nodes:] + common[1] for own, common in shares)
        for at, (disturbance, common) in enumerate(shares):
            disturbance[nodes:] = of_roughness
            disturbance *= self._own[at, :, None]
            disturbance[:nodes] += self._common[at, :nodes, :1] * common[0]
            product[:, at] = self._forwards[at].solve(disturbance)[self._unknowns]
        return product

    def columns(self, places: Ints) -> Floats:
        """The covariance with the unknowns at these places, at each loading in turn."""
        loadings = len(self._own)
        weights = np.zeros((len(self._unknowns), loadings, len(places), loadings))
        weights[places, :, np.arange(len(places))] = np.eye(loadings)
        return self.times(weights.reshape(len(self._unknowns), loadings, -1))

    def variances(self, places: Ints) -> Floats:
        """Of each of these unknowns with itself: places × loadings × loadings."""
        nodes, loadings = self._nodes, len(self._own)
        shares = [self._shares(at, self._unknowns[places], np.eye(len(places))) for at in range(loadings)]
        variances = np.empty((len(places), loadings, loadings))
        for at, (own, common) in enumerate(shares):
            for other, (its_own, its_common) in enumerate(shares[: at + 1]):
                lasting = np.einsum("ei,ei->i", own[nodes:], its_own[nodes:]) + common[1] * its_common[1]
                variances[:, at, other] = variances[:, other, at] = lasting
            variances[:, at, at] += np.einsum("ei,ei->i", own[:nodes], own[:nodes]) + common[0] ** 2
        return variances

    def solve(self, places: Ints, own_error: Floats, right: Floats) -> Floats:
        """Σ⁻¹ × `right` for the readings at these places, however many, whose instruments have this `own_error` N.

        With the equations H, the unknowns S that are read and the disturbances B, Σ = N + S H⁻¹ B Bᵀ H⁻ᵀ Sᵀ. So the
        answer u is part of the solution of a sparse system:  N u + S x = right,  Hᵀ p = Sᵀ u,  z = Bᵀ p,  H x = B z.
        """
        loadings, size = self._own.shape
        columns = (self._unknowns[places, None] + size * np.arange(loadings)).ravel()
        read = coo_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), loadings * size))
        equations, disturbances = block_diag([each.jacobian() for each in self._linears]), self._disturbance_matrix()
        system = block_array(
            [
                [block_diag(list(own_error)), read, None, None],
                [read.T, None, -equations.T, None],
                [None, -equations, None, disturbances],
                [None, None, disturbances.T, -eye_array(disturbances.shape[1])],
            ],
            format="csc",
        )
        solver, solved = BlockSolver(splu(system)), np.empty(right.shape)
        for first in range(0, right.shape[1], _LANES):
            block = np.pad(right[:, first : first + _LANES], ((0, system.shape[0] - len(right)), (0, 0)))
            solved[:, first : first + _LANES] = solver.solve(block)[: len(right)]
        return solved

    def _disturbance_matrix(self) -> coo_array:
        """The equations of all loadings × the independent errors: first each loading's own, and then the lasting."""
        is_node = np.arange(self._own.shape[1]) < self._nodes
        anew, lasting = [], []
        for own, common in zip(self._own, self._common, strict=True):
            anew.append(hstack((diags_array(own).tocsc()[:, is_node], coo_array(common[:, :1]))))
            lasting.append(hstack((diags_array(own).tocsc()[:, ~is_node], coo_array(common[:, 1:]))))
        return hstack((block_diag(anew), vstack(lasting)))

    def _shares(self, loading: int, unknowns: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """What one deviation does to each weighted sum: of each equation's own error, and of the two in common."""
        right = np.zeros((self._own.shape[1], weights.shape[1]))
        right[unknowns] = weights
        influence = self._backwards[loading].solve(right)
        common = self._common[loading].T @ influence
        influence *= self._own[loading, :, None]
        return influence, common
