"""Leak location by the sum of absolute pressure differences (Sousa et al. 2015, eq. 1)."""

from collections import Counter

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.probe import Leaks
from wdsmodels.leaks.loadings import Loadings

Assignment = tuple[int, ...]  # the pipe of each unit of leak flow, sorted

_MOST_REMEMBERED = 2_000_000


class LeakFit:
    """Share a known leak flow out among the pipes, in equal units, to explain an observed change of pressure."""

    def __init__(self, model: Loadings, observed: Floats, leak_flow: float, units: int, most_pipes: int | None) -> None:
        self.model, self.observed = model, observed
        self.units, self.unit_flow = units, leak_flow / units
        self.most_pipes = most_pipes or units
        self.pipes = len(model.ends)
        self._remembered: dict[Assignment, float] = {}

    def leaks(self, assignment: Assignment) -> dict[int, float]:
        return {pipe: units * self.unit_flow for pipe, units in Counter(assignment).items()}

    def likeliest_first(self) -> list[int]:
        """The pipes by the linear model's misfit: the order to try them in, should time run out."""
        whole = self.model.by_leak * self.unit_flow * self.units
        return list(np.abs(whole - self.observed).sum(axis=1).argsort().tolist())

    def objective(self, assignment: Assignment) -> float:
        """On full hydraulics; a state that was solved before is not solved again."""
        value = self._remembered.get(assignment)
        if value is None:
            if len(self._remembered) > _MOST_REMEMBERED:
                self._remembered.clear()
            # Rounded well below a reading's precision, so that it does not depend on the solve before.
            value = self._remembered[assignment] = round(misfit(self.model, self.observed, self.leaks(assignment)), 6)
        return value


def misfit(model: Loadings, observed: Floats, leaks: Leaks) -> float:
    return float(np.abs(model.change(leaks) - observed).sum())
