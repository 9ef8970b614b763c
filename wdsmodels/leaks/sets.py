"""Which sets of several leaking pipes are worth weighing, by least squares on whitened signatures."""

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.leaks.tuning import FITTING

_COLLINEAR = 1e-9  # of a signature's squared length, that is always taken as its own


def promising_sets(signatures: Floats, residuals: Floats, smaller: Ints) -> Ints:
    """Sets of one pipe more than the `smaller`, which are given the best first.

    They are the best extensions of those, and then the best exchanges of one pipe in the best extensions.
    """
    smaller = smaller[: FITTING.sets_extended]
    best = _extensions(signatures, residuals, smaller)[: FITTING.sets_exchanged]
    without_one = [np.delete(best, leak, axis=1) for leak in range(best.shape[1])]
    return _extensions(signatures, residuals, np.unique(np.vstack((smaller, *without_one)), axis=0))


def _extensions(signatures: Floats, residuals: Floats, bases: Ints) -> Ints:
    """The best first, by the sum of squares that they explain.

    With Q an orthonormal basis of a base's signatures, that is ‖Qᵀr‖² + (sᵀr − sᵀQQᵀr)² / (‖s‖² − ‖Qᵀs‖²) for the
    pipe with the signature s. The second term counts only where that pipe's flow is positive.
    """
    spans = np.linalg.qr(signatures[bases].transpose(0, 2, 1)).Q  # bases × residuals × leaks
    explained, overlaps = residuals @ spans, signatures @ spans
    scores = signatures @ residuals - np.einsum("bpl,bl->bp", overlaps, explained)
    squared_lengths = np.square(signatures).sum(axis=1)
    information = squared_lengths * (1 + _COLLINEAR) - np.einsum("bpl,bpl->bp", overlaps, overlaps)
    gains = np.square(explained).sum(axis=1, keepdims=True) + np.maximum(scores, 0) ** 2 / (information + TINY)
    np.put_along_axis(gains, bases, -np.inf, axis=1)

    count = min(3 * FITTING.sets_kept, np.isfinite(gains).sum())  # a set can come from several bases
    best = np.argpartition(-gains.ravel(), count - 1)[:count]
    base, pipe = np.divmod(best[np.argsort(-gains.ravel()[best])], len(signatures))
    sets = np.sort(np.column_stack((bases[base], pipe)), axis=1)
    first_places = np.unique(sets, axis=0, return_index=True)[1]
    return sets[np.sort(first_places)][: FITTING.sets_kept]
