"""The continuous relaxation of a calibration design.

Let Φ(M) be D², A⁻² or V⁻² at the information M. It is concave, and doubles when M does, so it lies under its
tangent plane through the origin: Φ(M') ≤ ⟨∇Φ(M), M'⟩ for every M'. That is a sum over a layout's sites. Any M
gives a valid bound, and the best comes from the M that mixes layouts best. See docs/methods/design-relaxation.md.
"""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.compiled import kernel
from wdsmodels.exact.sites.choices import Choices, Pick, best_pick
from wdsmodels.problems.design import Targets, mean_deviation
from wdsmodels.small_matrices import invert

_RIDGE = 1e-9  # of the mean information, so that a mixture can always be inverted


class Relaxed(NamedTuple):
    bound: float  # on Φ
    pick: Pick  # at the tangent that gave the bound
    tangent: Floats
    touched: Floats  # the M at which that tangent was taken
    mixture: Floats  # the best M found
    share: Floats  # of each site in it


@kernel
def relax(
    information: Floats,
    known: Floats,
    targets: Targets,
    choices: Choices,
    first: Floats,
    enough: float,
    rounds: int,
) -> Relaxed:
    """Simplicial decomposition from the tangent at `first`, until the bound is `enough` or plainly cannot be.

    Each round adds the layout that is best on the tangent, and mixes all those added so far anew.
    """
    size, count = len(known), len(choices.sites)
    layouts, shares, blend = np.zeros((rounds, size, size)), np.zeros((rounds, count)), np.zeros(rounds)
    gain, mixture, weights = np.empty(count), np.zeros((size, size)), np.zeros((size, size))
    deviation = np.empty(len(targets.share))
    best_bound, reached = np.inf, 0.0
    at = first.copy()
    tangent = _tangent(at, targets, weights, deviation)[1]
    best_tangent, best_at = tangent, at
    best = Pick(0.0, gain, gain)
    for step in range(rounds):
        for index, site in enumerate(choices.sites):
            gain[index] = _inner(tangent, information[site])
        pick = best_pick(choices, gain)
        bound = _inner(tangent, known) + pick.total
        if bound < best_bound:
            best_bound, best, best_tangent, best_at = bound, pick, tangent, at
        if best_bound <= enough or best_bound - reached < max(0.1 * (reached - enough), 1e-9 * reached):
            break
        shares[step] = pick.share
        _add(layouts[step], known, 1.0)
        for picked in np.flatnonzero(pick.share):
            _add(layouts[step], information[choices.sites[picked]], pick.share[picked])
        if step == 0:
            blend[0] = 1.0
            _add(mixture, layouts[0], 1.0)
            ridge = _RIDGE * np.trace(mixture) / size + 1e-20
            for group in range(size):
                mixture[group, group] += ridge
        else:
            _mix(layouts[: step + 1], blend[: step + 1], mixture, weights, len(deviation) > 0)
        at = mixture.copy()
        reached, tangent = _tangent(at, targets, weights, deviation)
    share = np.zeros(count)
    for step in range(rounds):
        for index in range(count if blend[step] else 0):
            share[index] += blend[step] * shares[step, index]
    return Relaxed(best_bound, best, best_tangent, best_at, mixture, share)


@kernel
def _tangent(mixture: Floats, targets: Targets, weights: Floats, deviation: Floats) -> tuple[float, Floats]:
    """Φ and its gradient. Leaves in `weights` the W for which tr(W M⁻¹) has the same minimiser nearby."""
    size = len(mixture)
    covariance, tangent = np.empty((size, size)), np.zeros((size, size))
    log_determinant = invert(mixture, covariance, np.empty((size, size)))
    if not len(deviation):
        value = np.exp(log_determinant / size)
        _add(tangent, covariance, value / size)
        return value, tangent
    mean = mean_deviation(targets, covariance, deviation)
    for target in range(len(deviation)):
        deviation[target] = targets.share[target] / max(deviation[target], 1e-150)
    entry = 0
    for row in range(size):
        for column in range(row + 1):
            total = 0.0
            for target in range(len(deviation)):
                total += targets.products[entry, target] * deviation[target]
            weights[row, column] = weights[column, row] = total if row == column else total / 2
            entry += 1
    _add(tangent, _product(covariance, _product(weights, covariance)), mean**-3)
    return mean**-2, tangent


@kernel
def _mix(layouts: Floats, blend: Floats, mixture: Floats, weights: Floats, by_trace: bool) -> None:
    """Newton steps that shift weight from the worst layout in use to the best, on tr(W M⁻¹) or −ln det M."""
    size = len(mixture)
    covariance, work = np.empty((size, size)), np.empty((size, size))
    for _ in range(4 + len(blend)):
        invert(mixture, covariance, work)
        slope = _product(covariance, _product(weights, covariance)) if by_trace else covariance
        best, worst, most, least = 0, 0, -np.inf, np.inf
        for layout in range(len(blend)):
            gain = _inner(slope, layouts[layout])
            if gain > most:
                best, most = layout, gain
            if gain < least and blend[layout] > 0:
                worst, least = layout, gain
        if most - least <= 1e-10 * most:
            return
        shift = layouts[best].copy()
        _add(shift, layouts[worst], -1.0)
        curvature = (1 + by_trace) * _inner(_product(shift, _product(covariance, shift)), slope)
        # Newton is slow to leave a nearly singular mixture, and must not step onto one.
        step = max((most - least) / max(curvature, 1e-300), 0.2 * (most > 8 * least) * blend[worst])
        if step >= blend[worst]:
            step = blend[worst] * (1.0 if blend[worst] < 0.02 else 0.9)
        blend[best] += step
        blend[worst] -= step
        _add(mixture, shift, step)


@kernel
def _inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for row in range(len(a)):
        for column in range(len(a)):
            total += a[row, column] * b[row, column]
    return total


@kernel
def _add(total: Floats, matrix: Floats, factor: float) -> None:
    for row in range(len(total)):
        for column in range(len(total)):
            total[row, column] += factor * matrix[row, column]


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    product = np.zeros(a.shape)
    for row in range(len(a)):
        for inner in range(len(a)):
            for column in range(len(a)):
                product[row, column] += a[row, inner] * b[inner, column]
    return product
