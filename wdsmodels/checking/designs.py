"""A-, D- and V-optimal designs. A layout's information M is a sum over its sites, and each step is a tangent plane."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.site_tree import SiteTree, Step
from wdsmodels.compiled import kernel
from wdsmodels.problems.design import Design

_BUNDLES = (8, 64)  # of targets, for two quick looks at a layout before it is scored in full
_CANCELLING = 5e-16  # of the terms of ⟨C, M⟩, which nearly cancel where a design is nearly singular
_RIDGE = 1e-15  # more information than a layout has, which can only flatter it


class DesignTree(SiteTree):
    def __init__(self, problem: Design, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        super().__init__(problem, certificate, claim)
        self._information, self._scale = problem.fosm.information, problem.scale
        self._known = problem.fosm.information_of(problem.sites.existing)
        self._targets = problem.targets.rows * problem.targets.share[:, None]  # the objective adds their deviations
        self._looks = [_bundled(self._targets, count) for count in _BUNDLES if count < len(self._targets)]

    def inequality(self, step: Step, layouts: Layouts) -> tuple[Floats, float]:
        """For any positive definite C of size p, and the deviations s_t = √(x_tᵀ C x_t) of the targets:

        det(M)^(1/p) ≤ ⟨C, M⟩ / (p det(C)^(1/p)),  since a geometric mean is at most the arithmetic one;
        (Σ_t √(x_tᵀ M⁻¹ x_t))⁻² ≤ ⟨Σ_t C x_t x_tᵀ C / s_t, M⟩ / (Σ_t s_t)³,  by Cauchy-Schwarz and Hölder.
        """
        size = len(self._known)
        at = reading.numbers(step["at"], size, size)
        try:
            root = np.tril(np.linalg.inv(np.linalg.cholesky(at / np.abs(at).max())))  # C = rootᵀ root, at any scale
        except np.linalg.LinAlgError:
            raise NotShown("it takes a tangent at information that is not positive definite") from None
        if self.claim.sign > 0:
            plane = root.T @ root / (size * np.exp(2 * np.log(root.diagonal()).mean()))
            least = (max(self.claim.limit, 0) / self._scale) ** 2
        else:
            deviation = np.maximum(np.linalg.norm(whitened := self._targets @ root.T, axis=1), 1e-150)
            pulled = whitened @ root
            plane = pulled.T @ (pulled / deviation[:, None]) / deviation.sum() ** 3
            least = self.claim.limit**-2 if self.claim.limit > 0 else np.inf
        terms = np.vstack((self._known[None], self._information[layouts.sites])) * plane
        sums = terms.sum(axis=(1, 2)) + _CANCELLING * np.abs(terms).sum(axis=(1, 2))
        return sums[1:], least * (1 - ROUNDING) - sums[0]

    def suspects(self, table: Ints) -> Ints:
        """A sum of targets has no more deviation than its terms together, so a few sums give a quick bound."""
        known = self._known + _RIDGE * np.eye(len(self._known))
        for targets in (*self._looks, self._targets):
            values = _criteria(known, self._information, table, targets) * (self._scale if self.claim.sign > 0 else 1)
            table = table[~(self.claim.sign * values <= self.claim.sign * self.claim.limit)]
        return table


def _bundled(targets: Floats, count: int) -> Floats:
    """So many sums. Each target joins, with either sign, the likest of a few evenly spaced targets."""
    leaders = targets[np.linspace(0, len(targets) - 1, count).astype(int)]
    likeness = targets @ (leaders / np.maximum(np.linalg.norm(leaders, axis=1, keepdims=True), 1e-300)).T
    bundle, sums = np.abs(likeness).argmax(axis=1), np.zeros(leaders.shape)
    np.add.at(sums, bundle, targets * np.sign(likeness[np.arange(len(targets)), bundle])[:, None])
    return sums


@kernel
def _criteria(known: Floats, information: Floats, layouts: Ints, targets: Floats) -> Floats:
    """For each layout, the sum of the targets' deviations; or with no targets det(M)^(1/2p). By Cholesky's M = LLᵀ."""
    size = len(known)
    values, factor, solved = np.zeros(len(layouts)), np.empty((size, size)), np.empty(size)
    for place, layout in enumerate(layouts):
        determinant = 1.0
        for row in range(size):
            for column in range(row + 1):
                entry = known[row, column]
                for site in layout:
                    entry += information[site, row, column]
                for inner in range(column):
                    entry -= factor[row, inner] * factor[column, inner]
                factor[row, column] = entry / factor[column, column] if column < row else np.sqrt(max(entry, _RIDGE))
            determinant *= factor[row, row]
        for target in targets:
            variance = 0.0
            for row in range(size):
                solved[row] = target[row]
                for inner in range(row):
                    solved[row] -= factor[row, inner] * solved[inner]
                solved[row] /= factor[row, row]
                variance += solved[row] ** 2
            values[place] += np.sqrt(variance)
        if not len(targets):
            values[place] = determinant ** (1 / size)
    return values
