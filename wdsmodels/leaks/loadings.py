"""Several states of a network in which the same leaks run, with their residuals end to end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.probe import MIDDLE, Leaks, Probe


@dataclass(frozen=True, eq=False)
class Loading:
    """The rows of readings that found the network in much the same state."""

    probe: Probe
    baseline: Probe | None = None
    """The state of the baseline's rows that are most like them."""
    hours: int = 1
    """That the rows cover, in each of which the demands are off anew."""
    standard_errors: Floats | float = 0.0
    """Of each tank's mean inflow, as its rows tell."""
    wander: Floats | None = None
    """Causes × sensors: how the residuals were seen to move from hour to hour."""
    switch_effects: Floats | None = None
    """Switches × sensors: what the other state of each unmetered one would do."""


class Loadings:
    """A `Comparison` with one residual for each sensor in each loading. All the probes have the same sensors."""

    def __init__(self, each: Sequence[Loading], kept: Mask | None = None) -> None:
        """`kept` is loadings × sensors, and says which of those have a residual."""
        self.each = each
        first = each[0].probe
        self.sensors, self.network, self.ends = first.sensors, first.network, first.ends
        self.states = len(each)
        self._kept = np.ones((len(each), len(self.sensors)), dtype=bool) if kept is None else kept
        #: For each residual, its loading and its sensor.
        self.loading_of, self.sensor_of = np.nonzero(self._kept)

    @property
    def has_baseline(self) -> bool:
        return self.each[0].baseline is not None

    @property
    def is_pressure(self) -> Mask:
        return self.sensors.is_pressure[self.sensor_of]

    @property
    def jacobians(self) -> list[Jacobian]:
        return [loading.probe.jacobian() for loading in self.each]

    @cached_property
    def usual_demand(self) -> float:
        return float(np.mean([jacobian.total_demand for jacobian in self.jacobians]))

    @cached_property
    def by_leak(self) -> Floats:
        return self.combined(lambda jacobian: jacobian.by_leak)

    def only(self, residuals: Mask) -> "Loadings":
        kept = self._kept.copy()
        kept[kept] = residuals
        return Loadings(self.each, kept)

    def end_to_end(self, parts: Sequence[Floats]) -> Floats:
        """From a part for each loading, with the sensors along its last axis."""
        return np.concatenate(parts, axis=-1)[..., self._kept.ravel()]

    def combined(self, effects: Callable[[Jacobian], Floats], leaks: Leaks | None = None) -> Floats:
        """In the states with these leaks, if any are given."""
        return self.end_to_end([effects(loading.probe.jacobian(leaks)) for loading in self.each])

    def lasting_switch_effects(self) -> Floats:
        """Of each unmetered switch being in its other state in all the loadings."""
        none = np.empty((0, len(self.sensors)))
        return self.end_to_end([none if each.switch_effects is None else each.switch_effects for each in self.each])

    def switch_effects(self) -> Floats:
        """The same, and then in each loading alone."""
        lasting = self.lasting_switch_effects()
        return np.vstack([lasting, *(lasting * (self.loading_of == each) for each in range(self.states))])

    def change(self, leaks: Leaks, position: float = MIDDLE) -> Floats:
        return self.end_to_end([loading.probe.change(leaks, position) for loading in self.each])

    def by_position(self, leaks: Leaks | None) -> Floats:
        return self.combined(Jacobian.by_leak_position, leaks)
