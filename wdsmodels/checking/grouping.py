"""Grouping: the objective is a constant plus a sum of squares, and no split keeps that sum under the bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotShown
from wdsmodels.problems.grouping import Grouping

_BATCH = 5000  # partial splits that are extended together


def check_grouping(problem: Grouping, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    """With the sensors in the certificate's order, one more square is known with each that is placed.

    So every partial split is extended for as long as its squares leave it under the bound. Nothing is chosen here.
    """
    sensors, groups = len(problem.ids), problem.groups
    size, larger = divmod(sensors, groups)
    pairs = groups * size * (size - 1) // 2 + larger * size
    if not claim.is_beaten_by(np.sort(problem.correlation[np.triu_indices(sensors, 1)])[:pairs].sum()):
        return
    if "simple" in certificate:
        raise NotShown("the simple bound is not so high")
    factor, constant = _as_squares(problem, certificate)
    waiting = [(np.zeros((1, 0), dtype=np.int64), np.array([constant]))]
    while waiting:
        claim.seconds_left()
        labels, bounds = waiting.pop()
        is_open = ~(bounds >= claim.limit)
        labels, bounds = labels[is_open], bounds[is_open]
        if len(labels) and labels.shape[1] == sensors:
            raise NotShown("some split is better")
        for first in range(0, len(labels), _BATCH):
            waiting.append(_extended(labels[first : first + _BATCH], bounds[first : first + _BATCH], factor, groups))


def _as_squares(problem: Grouping, certificate: Mapping[str, Any]) -> tuple[Floats, float]:
    """A lower triangle R and a constant, such that the objective is that + Σ_g |R x_g|².

    x_g marks group g, less 1/G. Adding a diagonal, or one number, to the correlations C changes only the constant of
    ½ Σ_g x_gᵀ C x_g, since each sensor is in one group and the groups' sizes are fixed.
    """
    sensors, groups = len(problem.ids), problem.groups
    diagonal, shift = reading.numbers(certificate["diagonal"], sensors), reading.number(certificate["shift"])
    if len(order := reading.indices(certificate["order"], sensors)) < sensors:
        raise NotShown("its order leaves out a sensor")
    matrix = (problem.correlation + shift + np.diag(diagonal))[np.ix_(order, order)]
    try:
        factor = np.linalg.cholesky(matrix[::-1, ::-1] / 2)[::-1, ::-1].T
    except np.linalg.LinAlgError:
        raise NotShown("its diagonal does not make the correlations positive definite") from None
    imbalance = (sensors % groups) * (1 - sensors % groups / groups)  # Σ_g (size of g − the mean size)²
    constant = (problem.correlation.sum() / groups - diagonal.sum() * (1 - 1 / groups) - shift * imbalance) / 2
    return factor.astype(float), constant - ROUNDING * (np.abs(diagonal).sum() + sensors * (abs(shift) + 1))


def _extended(labels: Ints, bounds: Floats, factor: Floats, groups: int) -> tuple[Ints, Floats]:
    """With the next sensor in each group that has room. Groups are alike, so they are opened in order."""
    sensors, placed = len(factor), labels.shape[1] + 1
    labels = np.column_stack((labels.repeat(groups, axis=0), np.tile(np.arange(groups), len(labels))))
    is_member = labels[:, None, :] == np.arange(groups)[:, None]
    sizes, (size, larger) = is_member.sum(axis=2), divmod(sensors, groups)
    fits = (sizes.max(axis=1) <= size + 1) & ((sizes > size).sum(axis=1) <= larger)
    is_in_order = labels[:, -1] <= labels[:, :-1].max(axis=1, initial=-1) + 1
    squares = (((is_member - 1 / groups) @ factor[placed - 1, :placed]) ** 2).sum(axis=1)
    return labels[fits & is_in_order], (bounds.repeat(groups) + squares)[fits & is_in_order]
