"""Sets of leaking pipes: screened on the linear model, and the likely ones corrected on full hydraulics."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.evidence import Evidence, Fits
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.hypotheses.leak import FlowPrior
from wdsmodels.estimation.probe import MIDDLE, Leaks
from wdsmodels.leaks.tuning import FITTING
from wdsmodels.network.model import Network

_HAZEN_WILLIAMS = 1.85  # the power of the flow that head loss goes with


class LeakHydraulics(Protocol):
    """What a fit tries leaks in: the loadings of `locate`, or the states of a monitor's stretch of hours."""

    network: Network
    states: int
    """How many are solved for each trial."""

    def change(self, leaks: Leaks, position: float = MIDDLE) -> Floats:
        """What the leaks add to each residual. It is infinite where there is no solution."""

    def by_position(self, leaks: Leaks | None) -> Floats:
        """Pipes × residuals: for each L/s that moves from a pipe's start to its end, beside these leaks."""


@dataclass(frozen=True, eq=False)
class LeakFitter:
    hydraulics: LeakHydraulics
    evidence: Evidence
    flow_prior: FlowPrior
    by_leak: Floats
    """Pipes × residuals, for each L/s, on the linear model."""
    stopped: Callable[[], bool] = lambda: False

    def weigh(self, signatures: Floats, log_priors: Floats) -> Fits:
        """`signatures` is sets × leaks × residuals. The evidence includes each set's prior."""
        fits = self.flow_prior.weigh(self.evidence, signatures)
        return fits._replace(log_evidence=fits.log_evidence + log_priors)

    def show_a_leak(self, fits: Fits) -> bool:
        return bool(logsumexp(fits.log_evidence) > self.evidence.of_nothing)

    def corrected(self, sets: Ints, log_priors: Floats, passes: int, work: float) -> tuple[Fits, Floats]:
        """The fits of sets × leaks, and each set's correction: what its signatures lack for each L/s.

        Each pass solves the likeliest sets at their fitted flows, makes the signatures meet that solution, and fits
        them again. `work` is in solves × links, and each pass gets half as much as the one before.
        """
        fits = self.weigh(self.by_leak[sets], log_priors)
        corrections = np.zeros((len(sets), self.by_leak.shape[1]))
        solved_at, elasticities = np.zeros(sets.shape), np.ones((len(sets), 1))
        solves = int(np.clip(work / len(self.hydraulics.network.link_ids), *FITTING.solves)) // self.hydraulics.states
        for done in range(passes):
            is_leaking = self.show_a_leak(fits)  # if not, the flows are too small to be far from linear
            if done and not is_leaking:
                break
            due = self._due(fits, solved_at, solves >> done if is_leaking else 0)
            if not len(due):
                break
            # Pressures fall faster than in proportion to a leak, so going all the way to the fit would overshoot.
            solved_at[due] += (fits.sizes[due] - solved_at[due]) / elasticities[due]
            for index in due.tolist():
                if not self.stopped() and (solution := self._solved(sets[index], solved_at[index])):
                    corrections[index], elasticities[index] = solution
            signatures = self.by_leak[sets[due]] + corrections[due, None]
            fits.update(due, self.weigh(signatures, log_priors[due]))
        return fits, corrections

    def _due(self, fits: Fits, solved_at: Floats, most: int) -> Ints:
        """The likeliest of the sets whose flows have moved since they were solved."""
        flows, log_evidence = fits.sizes, fits.log_evidence
        has_moved = np.abs(flows - solved_at) > FITTING.settled_flow * flows.sum(axis=1, keepdims=True)
        due = np.flatnonzero(has_moved.any(axis=1) & flows.any(axis=1))
        due = due[np.argsort(-log_evidence[due])]
        if flows.shape[1] == 1:
            most = min(most, int(np.count_nonzero(log_evidence[due] > log_evidence.max() - FITTING.reach)))
        fewest = max(FITTING.fewest_solves // self.hydraulics.states, FITTING.fewest_sets)
        return due[: max(most, fewest)]

    def _solved(self, pipes: Ints, flows: Floats) -> tuple[Floats, float] | None:
        """A set's correction, and its elasticity: the power of the flow that its effect goes with.

        That is 1 while the linear part is all of the effect, and that of the head loss once it is none of it.
        """
        change = self.hydraulics.change(dict(zip(pipes.tolist(), flows.tolist(), strict=True)))
        if not np.isfinite(change).all():
            return None
        linear = flows @ self.by_leak[pipes]
        linear_size, size = np.linalg.norm(self.evidence.rotated(np.array([linear, change])), axis=1)
        linear_share = min(linear_size / (size + TINY), 1)
        return (change - linear) / flows.sum(), linear_share + (1 - linear_share) * _HAZEN_WILLIAMS
