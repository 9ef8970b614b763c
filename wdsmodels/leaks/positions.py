"""One leak, anywhere along its pipe. Held to the middle, sharp readings of one near an end would rule its pipe out."""

import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.evidence import Fits
from wdsmodels.estimation.hypotheses.leak import log_priors_of_pipes
from wdsmodels.estimation.probe import MIDDLE
from wdsmodels.leaks.fitting import LeakFitter
from wdsmodels.leaks.tuning import FITTING

_POSITIONS = np.linspace(0, 1, FITTING.positions)
_CHANCES = (1 - FITTING.middle_share) / len(_POSITIONS) + FITTING.middle_share * (_POSITIONS == MIDDLE)


def fit_one_leak(fitter: LeakFitter, passes: int, work: float, log_priors: Floats | None = None) -> Fits:
    """Of each pipe, with its prior: corrected on full hydraulics at its middle, and then tried all along it."""
    log_priors = log_priors_of_pipes(fitter.hydraulics.network) if log_priors is None else log_priors
    fits, corrections = fitter.corrected(np.arange(len(log_priors))[:, None], log_priors, passes, work)
    likely = np.argsort(-fits.log_evidence)[: FITTING.pipes_along]
    along = _AlongPipes(fitter, likely, (fitter.by_leak + corrections)[likely], fits.of(likely), log_priors[likely])
    fits.update(likely, along.fitted())
    return fits


class _AlongPipes:
    """At the position x, a pipe's signature is that at its middle, plus (x − ½) times its derivative by x."""

    def __init__(self, fitter: LeakFitter, pipes: Ints, midway: Floats, fits: Fits, log_priors: Floats) -> None:
        """The likeliest pipe is the first. `midway` and `fits` are those at each one's middle."""
        self._fitter, self._pipes, self._midway, self._fits, self._log_priors = fitter, pipes, midway, fits, log_priors
        hydraulics, likeliest = fitter.hydraulics, {int(pipes[0]): float(fits.sizes[0, 0])}
        is_solvable = np.isfinite(hydraulics.change(likeliest)).all()
        self._by_position = hydraulics.by_position(likeliest if is_solvable else None)[pipes]
        self._ends = hydraulics.network.ends[hydraulics.network.pipes[pipes]]
        self._positions = np.full(len(pipes), MIDDLE)

    def fitted(self) -> Fits:
        self._weigh(np.arange(len(self._pipes)))
        for done in range(FITTING.passes_along if self._fitter.show_a_leak(self._fits) else 0):
            due = np.argsort(-self._fits.log_evidence)[: FITTING.pipes_solved_along]
            flows = self._fits.sizes[:, 0].copy()
            if done == 1:
                due = np.union1d(due, self._meeting_at_its_junction(due[0], flows))
            for index in due.tolist():
                self._correct(index, float(flows[index]))
            self._weigh(due)
        return self._fits

    def _weigh(self, due: Ints) -> None:
        """A pipe's evidence is the mean over its positions. Its flow is that at the likeliest."""
        offsets = _POSITIONS[:, None, None] - MIDDLE
        signatures = self._midway[due] + offsets * self._by_position[due]  # positions × pipes × residuals
        log_priors = (np.log(_CHANCES)[:, None] + self._log_priors[due]).ravel()
        fits = self._fitter.weigh(signatures.reshape(len(log_priors), 1, -1), log_priors)
        log_evidence = fits.log_evidence.reshape(len(_POSITIONS), len(due))
        likeliest = log_evidence.argmax(axis=0)
        best = fits.of(likeliest * len(due) + np.arange(len(due)))
        self._fits.update(due, best._replace(log_evidence=logsumexp(log_evidence, axis=0)))
        self._positions[due] = _POSITIONS[likeliest]

    def _meeting_at_its_junction(self, best: int, flows: Floats) -> Ints:
        """Where the best leak is near a junction, each pipe that meets there is given that leak, to be solved for."""
        if abs(self._positions[best] - MIDDLE) <= FITTING.near_junction:
            return np.empty(0, dtype=np.int64)
        junction = self._ends[best, round(self._positions[best])]
        meeting, end = np.nonzero(self._ends == junction)
        self._positions[meeting] = np.where(meeting == best, self._positions[best], end)
        flows[meeting] = flows[best]
        return meeting

    def _correct(self, index: int, flow: float) -> None:
        """Make a pipe's signature meet full hydraulics at its likeliest position."""
        if not flow:
            return
        position = float(self._positions[index])
        change = self._fitter.hydraulics.change({int(self._pipes[index]): flow}, position)
        if np.isfinite(change).all():
            self._midway[index] = change / flow - (position - MIDDLE) * self._by_position[index]
