"""The noise-aware leak fit: a probability for each pipe.

Pressures move with demand too, and a plain fit takes that for a leak. Here the misfit is weighed by the covariance
that the model itself implies. A set of pipes is likely a priori as the product of their lengths, and each number of
leaks is as likely as any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.evidence import Evidence, Fits
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.hypotheses.leak import FlowPrior, log_priors_of_pipes
from wdsmodels.leaks import covariance
from wdsmodels.leaks.fitting import LeakFitter
from wdsmodels.leaks.loadings import Loadings
from wdsmodels.leaks.positions import fit_one_leak
from wdsmodels.leaks.rivals import FaultySensor, weigh_rivals
from wdsmodels.leaks.sets import promising_sets
from wdsmodels.leaks.tuning import FITTING, VERDICTS

MOST_LEAKS = 4


class _Sets(NamedTuple):
    """Of one size."""

    pipes: Ints
    fits: Fits


@dataclass(frozen=True)
class LeakPosterior:
    """All but `explanations` and `faulty` suppose that there is a leak."""

    probability: Floats
    """That each pipe leaks."""
    flow: Floats
    """In L/s, if it does."""
    count_probability: Floats
    """Of 1, 2, ... leaks."""
    best: dict[int, float]
    """The likeliest set of the likeliest size."""
    explanations: dict[str, float] = field(default_factory=dict)
    """The probability of a leak, and of each of its rivals."""
    faulty: list[FaultySensor] = field(default_factory=list)
    """The sensors that were set aside as off, and then the likeliest of the rest."""


def fit_leaks(
    loadings: Loadings,
    residuals: Floats,
    errors: ErrorModel,
    leak_flow: float | None,
    most_leaks: int,
    stopped: Callable[[], bool] = lambda: False,
) -> LeakPosterior:
    """A sensor that is surely off is set aside, and the rest are fitted again."""
    loggers = len(set(loadings.sensor_of[loadings.is_pressure].tolist()))
    most_aside = min(loggers // VERDICTS.loggers_for_one_aside, VERDICTS.most_aside)
    aside: list[FaultySensor] = []
    while True:
        posterior = _fit(loadings, residuals, errors, leak_flow, most_leaks, stopped)
        (likeliest,) = posterior.faulty
        if not likeliest.is_sure or len(aside) >= most_aside:
            break
        aside.append(likeliest)
        others = loadings.sensor_of != likeliest.column
        loadings, residuals = loadings.only(others), residuals[others]
    chances = posterior.explanations
    if aside:  # then "nothing more" is a logger's fault too
        chances = chances | {"none": 0.0, "logger": chances["logger"] + chances["none"]}
    return replace(posterior, explanations=chances, faulty=[*aside, likeliest])


def fit_linear_leak(
    loadings: Loadings, residuals: Floats, errors: ErrorModel, leak_flow: float | None = None
) -> LeakPosterior:
    """One leak, on the linear model, with the errors as they are stated and no rival."""
    of_network = covariance.of_network(loadings, errors).matrix()
    evidence = Evidence(residuals, of_network, covariance.of_sensors(loadings, errors), adaptive=False)
    fitter = _fitter(loadings, evidence, errors, leak_flow)
    fits = fitter.weigh(loadings.by_leak[:, None], log_priors_of_pipes(loadings.network))
    return _posterior([_Sets(np.arange(len(loadings.by_leak))[:, None], fits)], leak_flow)


def _fit(
    loadings: Loadings,
    residuals: Floats,
    errors: ErrorModel,
    leak_flow: float | None,
    most_leaks: int,
    stopped: Callable[[], bool],
) -> LeakPosterior:
    of_network, of_sensors = covariance.of_network(loadings, errors).matrix(), covariance.of_sensors(loadings, errors)
    first_guess = fit_linear_leak(loadings, residuals, errors, leak_flow).best
    of_network += covariance.of_distortion(loadings, errors, first_guess, of_network + of_sensors)
    evidence = Evidence(residuals, of_network, of_sensors, adaptive=True, noise=errors.noise)
    fitter = replace(_fitter(loadings, evidence, errors, leak_flow), stopped=stopped)

    pipes = len(loadings.by_leak)
    found = [_Sets(np.arange(pipes)[:, None], fit_one_leak(fitter, FITTING.passes, FITTING.work))]
    while len(found) < min(most_leaks, pipes):
        found.append(_one_leak_more(fitter, found[-1]))
    of_leaks = logsumexp([logsumexp(sets.fits.log_evidence) for sets in found]) - np.log(len(found))
    explanations, faulty = weigh_rivals(loadings, evidence, of_leaks)
    return replace(_posterior(found, leak_flow), explanations=explanations, faulty=[faulty])


def _fitter(loadings: Loadings, evidence: Evidence, errors: ErrorModel, leak_flow: float | None) -> LeakFitter:
    flow_prior = FlowPrior.of(loadings.usual_demand, leak_flow, errors.roughness_error)
    return LeakFitter(loadings, evidence, flow_prior, loadings.by_leak)


def _one_leak_more(fitter: LeakFitter, smaller: _Sets) -> _Sets:
    evidence, best_first = fitter.evidence, np.argsort(-smaller.fits.log_evidence)
    whitening = np.sqrt(evidence.precisions[smaller.fits.inflations[best_first[0]]])
    signatures = evidence.rotated(fitter.by_leak) * whitening
    sets = promising_sets(signatures, evidence.residuals * whitening, smaller.pipes[best_first])
    orders = lgamma(sets.shape[1] + 1)  # in which the pipes of a set could be drawn
    log_priors = log_priors_of_pipes(fitter.hydraulics.network)[sets].sum(axis=1) + orders
    fits, _ = fitter.corrected(sets, log_priors, FITTING.passes, FITTING.work)
    return _Sets(sets, fits)


def _with_total(sets: _Sets, leak_flow: float) -> _Sets:
    """With flows that add up to a known total exactly. A fit meets it only to within the error of roughness."""
    flows = sets.fits.sizes + TINY
    shares = flows / flows.sum(axis=1, keepdims=True)
    return _Sets(sets.pipes, sets.fits._replace(sizes=leak_flow * shares))


def _posterior(found: list[_Sets], leak_flow: float | None) -> LeakPosterior:
    """A pipe's probability is the sum over the sets that hold it, and its flow is the mean over those."""
    if leak_flow:
        found = [_with_total(sets, leak_flow) for sets in found]
    pipes = len(found[0].pipes)
    by_count = np.array([logsumexp(sets.fits.log_evidence) for sets in found])
    total = logsumexp(by_count)
    probability, weighted_flow = np.zeros((2, pipes))
    for sets, fits in found:
        weights = np.exp(fits.log_evidence - total).repeat(sets.shape[1]) + TINY
        probability += sum_by(sets.ravel(), weights, pipes)
        weighted_flow += sum_by(sets.ravel(), weights * fits.sizes.ravel(), pipes)
    sets, fits = found[int(by_count.argmax())]
    best = fits.log_evidence.argmax()
    return LeakPosterior(
        probability=np.minimum(probability, 1),
        flow=weighted_flow / probability,
        count_probability=np.exp(by_count - total),
        best=dict(zip(sets[best].tolist(), fits.sizes[best].tolist(), strict=True)),
    )
