"""Problems whose solution gives each member a part, and whose objective adds up over the pairs that share one."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from wdsmodels.arrays import Floats, Ints, as_indices
from wdsmodels.errors import InputError
from wdsmodels.problems.base import Problem


class PartitionProblem(Problem):
    """The objective is a constant plus Σ b_ij over the pairs i < j of one part. A solution is a label for each ID.

    The *tie* t(i, p) is Σ b_ij over the members j ≠ i of the part p.
    """

    ids: tuple[str, ...]

    def score_moves(self, labels: ArrayLike, members: ArrayLike, parts: ArrayLike) -> Floats:
        """The objective after each of some moves, made alone. A move of i from p to q adds t(i, q) − t(i, p).

        Args:
            labels: Each member's part, from 0 up.
            members: The index of the member to move: one, or one for each move.
            parts: The label that it takes: one, or one for each move. It may be one that nobody has yet.
        """
        labels = as_indices(labels)
        members, parts = self._pairs(members, parts, most=2 * len(self.ids))
        gains = self._ties(labels, members, parts) - self._ties(labels, members, labels[members])
        return self.objective(labels) + gains

    def score_swaps(self, labels: ArrayLike, members: ArrayLike, others: ArrayLike) -> Floats:
        """The objective after each of some swaps, made alone. A swap of i and j adds what both moves do, less 2 b_ij.

        Args:
            labels: Each member's part, from 0 up.
            members: The index of a member: one, or one for each swap.
            others: That of the member with which it changes places: one, or one for each swap.
        """
        labels = as_indices(labels)
        members, others = self._pairs(members, others, most=len(self.ids) - 1)
        own, theirs = labels[members], labels[others]
        gains = self._ties(labels, members, theirs) - self._ties(labels, members, own)
        gains += self._ties(labels, others, own) - self._ties(labels, others, theirs)
        gains -= 2 * self._pair_values(members, others) * (own != theirs)
        return self.objective(labels) + gains

    def count_in(self, solution: Ints) -> int:
        return len(set(solution.tolist()))

    def _pairs(self, members: ArrayLike, targets: ArrayLike, most: int) -> tuple[Ints, Ints]:
        first, second = np.broadcast_arrays(as_indices(np.atleast_1d(members)), as_indices(np.atleast_1d(targets)))
        if len(first) and not (min(first.min(), second.min()) >= 0 and first.max() < len(self.ids)):
            raise InputError(f"Members are numbered from 0 to {len(self.ids) - 1}, and parts from 0 up.")
        if len(second) and second.max() > most:
            raise InputError(f"A move cannot be to {second.max()}: the most is {most}.")
        return first, second

    @abstractmethod
    def _ties(self, labels: Ints, members: Ints, parts: Ints) -> Floats:
        """t(i, p) of each member and the part beside it."""

    @abstractmethod
    def _pair_values(self, members: Ints, others: Ints) -> Floats:
        """b_ij of each member and the other beside it."""
