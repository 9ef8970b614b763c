"""A hypothesis is a signature and a prior. It is weighed on a comparison of readings with the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.gaussian import log_mean
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.sensors.kinds import Sensors


class Comparison(Protocol):
    """Residuals from several states of the network. `locate` sets them end to end, and `monitor` averages them."""

    @property
    def sensors(self) -> Sensors: ...

    @property
    def jacobians(self) -> Sequence[Jacobian]:
        """Of each state."""

    @property
    def usual_demand(self) -> float:
        """In L/s."""

    @property
    def by_leak(self) -> Floats:
        """Pipes × residuals: the effect of each L/s of a leak."""

    def combined(self, effects: Callable[[Jacobian], Floats]) -> Floats:
        """From causes × sensors in each state, to causes × residuals."""

    def switch_effects(self) -> Floats:
        """Causes × residuals: the effects of switches that could have been in their other state."""


class Explanation(NamedTuple):
    """What users are told. Several hypotheses may share one."""

    name: str
    """Its key in `explanations`."""
    words: str
    """Completes "The likeliest explanation is ..."."""
    advice: str = ""
    """What `locate` adds to its warning, where this is the likeliest."""


class Hypothesis(ABC):
    """A new one sets `explanation`, `prior` and `scales`, and defines `signatures`."""

    explanation: ClassVar[Explanation]
    prior: ClassVar[float]
    """Its weight beside the others, before any reading. That of a leak is 1."""
    scales: ClassVar[tuple[float, ...]] = (1.0,)
    """Standard deviations of a cause's size, in the unit of its signature. They are equally likely."""
    is_positive: ClassVar[bool] = False
    """Whether a cause can only have the sign of its signature."""
    is_an_event: ClassVar[bool] = True
    """Whether `monitor` weighs it. What happens every day is in the covariance that the monitor learns."""

    @abstractmethod
    def signatures(self, comparison: Comparison) -> Floats:
        """Causes × residuals: what one unit of each cause would do. `comparison.combined` makes them."""

    def log_evidence(self, comparison: Comparison, evidence: Evidence) -> float:
        """For one of the causes, which are equally likely. With none that shows, the hypothesis is ruled out."""
        signatures = np.atleast_2d(self.signatures(comparison))
        signatures = signatures[signatures.any(axis=1)]
        if not len(signatures):
            return -np.inf
        return log_mean(evidence.of_each(signatures, self.scales, self.is_positive).log_evidence)
