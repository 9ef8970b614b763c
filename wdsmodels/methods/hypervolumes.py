"""How much of the exact front a method's front attains: the area that it dominates, in counts × objective."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wdsmodels.errors import InputError
from wdsmodels.methods.fronts import COUNTS, count_of
from wdsmodels.methods.races import case_options
from wdsmodels.methods.registry import EXACT, REGISTRY
from wdsmodels.methods.result import Result

_MARGIN = 0.1  # of the front's range, so that its poorest point counts too


@dataclass(frozen=True)
class _Corner:
    """The reference point. Both coordinates are signed, so that a lower count and a higher merit are better."""

    count_sign: int
    merit_sign: int
    count: int
    merit: float

    @classmethod
    def of(cls, front: Sequence[Result]) -> Self:
        """One count past the front, and a margin below its poorest value; or for districts 0, as of no device."""
        entry, merit_sign = REGISTRY.get(front[0].problem), 1 if front[0].sense == "max" else -1
        count_sign = -1 if entry and entry.problem.wants_a_high_count else 1
        merits = [merit_sign * each.objective for each in front]
        poorest = min(merits) - _MARGIN * (max(merits) - min(merits) or abs(merits[0]) or 1.0)
        merit = 0.0 if entry and entry.problem.may_leave_count_free else poorest
        return cls(count_sign, merit_sign, max(count_sign * count_of(each) for each in front) + 1, merit)

    def area(self, front: Sequence[Result], of_bounds: bool = False) -> float:
        """Σ over the counts up to the corner's, of how far the best value with no more is above the corner's."""
        points = sorted(front, key=lambda each: self.count_sign * count_of(each))
        counts = np.minimum([self.count_sign * count_of(each) for each in points], self.count)
        values = np.array([each.bound if of_bounds else each.objective for each in points], dtype=float)
        heights = np.maximum.accumulate(np.maximum(self.merit_sign * values - self.merit, 0))
        return float(heights @ np.diff(counts, append=self.count))


def hypervolume(front: Iterable[Result], exact: Iterable[Result]) -> float:
    """The area that a front dominates, as a share of the exact front's. It is 1 where the two are as good.

    The area is that between the front and a corner: one count past the exact front, and a tenth of its range below
    its poorest value. For districts, the corner's value is 0. Where `exact` is not all proved, the share may pass 1.

    Args:
        front: From `front`, with any method. It may lack some counts.
        exact: From `front` with the exact method, on the same problem.

    Example:
        >>> exact = wdsmodels.front("net3", "pcenter", k=range(2, 6))
        >>> greedy = wdsmodels.front("net3", "pcenter", "greedy", k=range(2, 6))
        >>> wdsmodels.hypervolume(greedy, exact) <= wdsmodels.hypervolume(exact, exact) == 1
        True
    """
    front, exact = list(front), list(exact)
    if not front or not exact or not all(each.options.keys() & COUNTS for each in front + exact):
        raise InputError("A hypervolume needs two fronts, with a count at each point.")
    if any(_case_of(each) != _case_of(exact[0]) for each in front + exact):
        raise InputError("The two fronts must be of the same problem on the same network, with the same options.")
    corner = _Corner.of(exact)
    if not (whole := corner.area(exact)):
        raise InputError("The exact front dominates no area, so no share of it is defined.")
    return corner.area(front) / whole


def _case_of(result: Result) -> tuple[Any, ...]:
    options = {name: value for name, value in case_options(result).items() if name not in COUNTS}
    return result.problem, result.input_sha256, options


def hypervolumes(traced: Mapping[str, Sequence[Result]], points: int) -> list[dict[str, Any]]:
    """Each method's, and its share of the exact front's and of the bounds', where those have all the `points`."""
    exact = traced[EXACT] if len(traced.get(EXACT, ())) == points else ()
    corner = _Corner.of(exact or [result for results in traced.values() for result in results])
    whole = corner.area(exact) if exact else 0
    bounded = corner.area(exact, of_bounds=True) if whole and all(each.bound is not None for each in exact) else 0
    areas = {method: corner.area(results) for method, results in traced.items()}
    return [
        {
            "method": method,
            "hypervolume": area,
            "share_of_exact": area / whole if whole else None,
            "share_of_bounds": area / bounded if bounded else None,
        }
        for method, area in areas.items()
    ]
