"""What a check sets out to show, and the two ways in which it can fail to."""

import time
from dataclasses import dataclass

from wdsmodels.problems.base import Problem

TOLERANCE = 1e-6  # relative, as that of `optimal`
#: Of the sizes of its terms, added to each sum. A double errs by 1e-16 at each step, so this allows 10,000 steps
#: that all err the same way, and any number that we could take where their errors fall as they may.
ROUNDING = 1e-12


class NotShown(Exception):
    """The certificate does not give the bound. The text says where it fails, as the end of a sentence."""


class NotSettled(Exception):
    """Time ran out, or a solver's tolerance is all that is left. Nothing is known."""


@dataclass(frozen=True)
class BoundClaim:
    """That no solution is better than `limit`: the stated bound, moved by the tolerance."""

    limit: float
    sign: int  # 1 for a maximum
    deadline: float

    @classmethod
    def of(cls, problem: Problem, bound: float, seconds: float) -> "BoundClaim":
        slack = TOLERANCE * abs(bound) + problem.rounding
        return cls(bound + problem.sign * slack, problem.sign, time.perf_counter() + seconds)

    def is_beaten_by(self, objective: float) -> bool:
        return not self.sign * objective <= self.sign * self.limit  # so that NaN proves nothing

    def seconds_left(self) -> float:
        if (seconds := self.deadline - time.perf_counter()) <= 0:
            raise NotSettled
        return seconds
