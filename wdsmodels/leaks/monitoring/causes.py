"""What could have caused a change: the core's hypotheses, and those that only a monitor can have."""

from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence, Fits
from wdsmodels.estimation.gaussian import TINY, log_mean
from wdsmodels.estimation.hypotheses.base import Comparison
from wdsmodels.estimation.hypotheses.leak import Leak, Repair, log_priors_of_pipes
from wdsmodels.estimation.hypotheses.logger import SensorFault
from wdsmodels.estimation.hypotheses.rivals import RIVALS, log_weights, probabilities
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.events import KnownLeak
from wdsmodels.leaks.monitoring.placing import Placing, correction_of_repair, place
from wdsmodels.leaks.monitoring.tuning import ALARMS, DRIFT, LEAKS, NIGHTS

_RULED_OUT = -1e3  # in log evidence. It is finite, since every pipe may be denied and one must still be named


class NewCause(StrEnum):
    LEAK = "leak"
    REPAIR = "rise"  # of a leak that was never seen
    LOGGER = "logger"
    BOTH = "logger and leak"
    UNEXPLAINED = "unexplained"  # every other hypothesis


Cause = NewCause | KnownLeak
"""A known leak is the cause if it has ended or grown."""


class Slip(SensorFault):
    """A tank's level that slips hardly changes the rate at which it fills. It gives the model the wrong head."""

    def units(self, comparison: Comparison) -> Floats:
        return np.where(comparison.sensors.is_tank, 1.0, super().units(comparison))

    def signatures(self, comparison: Comparison) -> Floats:
        sensors, signatures = comparison.sensors, super().signatures(comparison)
        tanks = sensors.elements[sensors.is_tank]
        signatures[sensors.is_tank] = -comparison.combined(lambda jacobian: jacobian.by_level(tanks))
        return signatures


class Culprit(NamedTuple):
    """The sensor that is likeliest to be off."""

    column: int
    offset: float
    probability: float
    """That it is this one, if it is any."""


class Causes:
    """Each is weighed on the linear model; or given a `placing`, with a leak's effect as full hydraulics have it."""

    def __init__(self, change: Change, placing: Placing | None = None, within: Floats | None = None) -> None:
        """`within` is the share of each pipe that a leak may be on, where a balance has told its district."""
        self._change, self._placing = change, placing
        self._log_priors = log_priors_of_pipes(change.sensors.network) + (
            0 if within is None else np.log(within + TINY)
        )
        self._trust = 1.0 if within is None else NIGHTS.trust
        widening = _widening(change.chi_square, len(change.residuals))
        of_network = widening * change.covariance.matrix(without=["sensors"]) + (placing.distortion if placing else 0)
        of_sensors = widening * np.diag(change.covariance.parts["sensors"])
        self._evidence = Evidence(change.residuals, of_network, of_sensors, adaptive=False)
        self._by_leak = self._corrected(placing.corrections) if placing else change.by_leak

    def place(self, sign: float = 1.0) -> Placing:
        """Of a new leak, or with the sign -1 of one that has ended."""
        rough = self._of_pipes(self._change.by_leak, sign)
        pipe = int((rough.log_evidence + self._log_priors).argmax())
        log_priors = self._log_priors + self._by_balances(rough, sign)
        return place(self._change, pipe, float(rough.sizes[pipe]), sign, log_priors, self._trust)

    def chances(self, is_sudden: bool) -> dict[Cause, float]:
        change = self._change
        rivals = [each for each in RIVALS if each.is_an_event and type(each) not in (SensorFault, Repair)]
        others = log_weights(rivals, change, self._evidence)
        of_leaks, of_repairs = self._of_pipes(self._by_leak), self._of_pipes(change.by_leak, sign=-1)
        weights: dict[Cause, float] = {
            NewCause.LEAK: np.log(Leak.prior) + logsumexp(of_leaks.log_evidence + self._log_priors),
            NewCause.REPAIR: np.log(Repair.prior) + logsumexp(of_repairs.log_evidence + self._log_priors),
            NewCause.LOGGER: np.log(Slip.prior) + log_mean(self._of_slips.log_evidence),
            NewCause.BOTH: np.log(LEAKS.slip_and_leak_prior) + log_mean(self._of_slips_beside_a_leak.log_evidence),
            NewCause.UNEXPLAINED: logsumexp(list(others.values())),
        }
        for leak in change.others:
            weights[leak] = np.log(LEAKS.known_leak_prior) + self._of_known(leak, is_sudden)
        return probabilities(weights)

    def culprit(self, beside_a_leak: bool = False) -> Culprit:
        fits = self._of_slips_beside_a_leak if beside_a_leak else self._of_slips
        column = int(fits.log_evidence.argmax())
        offset = fits.sizes[column] * Slip().units(self._change)[column]
        return Culprit(column, float(offset), float(softmax(np.nan_to_num(fits.log_evidence))[column]))

    def _corrected(self, corrections: Floats) -> Floats:
        return self._change.by_leak + corrections[..., self._change.kept]

    def _of_pipes(self, signatures: Floats, sign: float = 1.0) -> Fits:
        """Of a leak that begins on each, or with the sign -1 of one that ends."""
        fits = Leak().of_pipes(self._change, self._evidence, sign * signatures)
        return fits._replace(log_evidence=fits.log_evidence + self._by_balances(fits, sign))

    def _by_balances(self, fits: Fits, sign: float) -> Floats:
        return np.where(self._change.are_denied(sign * fits.sizes), _RULED_OUT, 0.0)

    def _of_known(self, leak: KnownLeak, is_sudden: bool) -> float:
        """The log evidence that a known leak has ended, or has grown."""
        log_priors = np.log(leak.place.probability + TINY)
        (flow,) = self._change.flows_of([leak])
        if -LEAKS.most_ended * leak.flow < flow < 0:
            fits = self._of_pipes(self._corrected(correction_of_repair(self._change, leak)), sign=-1)
            is_whole = np.exp(-0.5 * ((fits.sizes / leak.flow - 1) / LEAKS.flow_misjudged) ** 2)
            by_flow = LEAKS.partial_repair + LEAKS.whole_repair * is_whole
            return float(logsumexp(fits.log_evidence + log_priors + np.log(by_flow)))
        if flow <= 0 or not self._may_have_grown(leak, flow, is_sudden):
            return -np.inf
        fits = self._of_pipes(self._by_leak if self._placing else self._corrected(leak.place.correction))
        odds = LEAKS.burst_grows if leak.is_burst or is_sudden else 1.0
        return float(logsumexp(fits.log_evidence + log_priors) + np.log(odds))

    def _may_have_grown(self, leak: KnownLeak, by_flow: float, is_sudden: bool) -> bool:
        now = self._change.after.stop
        is_young = now - leak.start < LEAKS.young_hours
        if leak.is_burst and not is_sudden and not is_young:
            return False  # beside a burst that has been steady, more water is a new event, from the same hole or not
        is_unsettled = not leak.is_burst and (leak.is_growing or is_young)
        is_slow = not is_sudden and now - self._change.before.stop >= 24
        # A large rise within hours, beside a settled leak, is another burst.
        return by_flow <= LEAKS.most_corrected * leak.flow or is_unsettled or is_slow

    @cached_property
    def _of_slips(self) -> Fits:
        fits = Slip().of_sensors(self._change, self._evidence)
        return fits._replace(log_evidence=fits.log_evidence - self._hidden_by_slips() / 2)

    def _hidden_by_slips(self) -> Floats:
        """The χ² of a change at the other sensors that each logger's slip would hide, by widening their errors.

        That widening is for the model's error in an effect, and a slip's effect has none.
        """
        change, count = self._change, len(self._change.residuals)
        left = change.chi_square - change.errors.studentised(change.residuals) ** 2
        hidden = np.zeros(len(change.kept))
        hidden[change.kept] = left / _widening(left, count) - left / _widening(change.chi_square, count)
        return np.maximum(hidden - 2 * (count + ALARMS.threshold), 0) * change.sensors.is_pressure

    @cached_property
    def _of_slips_beside_a_leak(self) -> Fits:
        fits = Slip().beside_a_leak(self._change, self._evidence, self._by_leak)
        is_slip = self._change.sensors.is_pressure
        return fits._replace(log_evidence=np.where(is_slip, fits.log_evidence, -np.inf))


def _widening(chi_square: float | Floats, count: int) -> float | Floats:
    """Of the errors' variance, for what the model may fail to explain of a change this large at so many sensors."""
    return 1 + DRIFT.misfit**2 * chi_square / count
