"""Sensors to which leaks that are far apart do not look alike."""

from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, require_memory
from wdsmodels.compiled import kernel
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.problems.covariance import Covariance, Innovation
from wdsmodels.problems.inference import Inference, Tangent
from wdsmodels.problems.leak_sample import LeakSample
from wdsmodels.problems.options import LeakOptions, Options
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.survey import Survey

USUAL_TIME = "0:00"  # as for `locate`

# Two leaks with a separation D are alike by (1 + D / 16)⁻². That starts as Bhattacharyya's exp(−D / 8) does, and
# falls more slowly, since a real network is neither linear nor Gaussian.
ALIKE_WITHIN = 16.0
SIZE_PRECISION = 2.0  # of the relative difference between two leaks' sizes: a deviation of 70%
# A miss grows more slowly than the sum over a leak's look-alikes, of which only one is picked. Set by trials.
POWER = 2 / 3
_VISIBLE = 3.0  # standard deviations
_ALL_AT_ONCE = 1000  # readings that can be whitened together in a moment
_TINY = 1e-300


class Localisation(Inference):
    """Minimise the confusion: the distance from a leak to those that look like it, in metres.

    A leak p has the mean distance m_p to all others, and c_p if each distance is weighed by how alike the two look.
    The confusion is the mean of m_p (c_p / m_p)^POWER. A leak is sought against a baseline or against the model, so
    the objective is the geometric mean over those two `views`. Its logarithm is the convex function.
    """

    name = "localisation"
    takes = (*Inference.takes, LeakOptions)

    def __init__(
        self, survey: Survey, sites: Sites, leak_flow: float, leaks: LeakSample | None = None, failures: int = 0
    ) -> None:
        """Unless `leaks` are given, every metre of pipe is as likely as any other."""
        super().__init__(survey, sites, failures)
        self.leaks = leaks = leaks or LeakSample.of(survey, leak_flow)
        self.views = [
            Covariance(each) for each in {one.error: one for one in (survey.against_baseline(), survey)}.values()
        ]
        #: The confusion in one view is the sum of these times c_p^POWER.
        self.emphasis = leaks.share * (leaks.distance @ leaks.share) ** (1 - POWER)
        self.noting(self._too_small(leak_flow), leak_flow=leak_flow, sampled_leaks=len(leaks.pipes))

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        survey = Survey.of(network, options, USUAL_TIME, DEFAULT_ERRORS["localisation"]).with_erratic_sites(
            options.get("status")
        )
        leak_flow = survey.leak_flow(options.get("leak_flow"))
        return cls(survey, survey.sites(options), leak_flow, failures=options.get("failures") or 0)

    def value_at(self, places: Ints) -> float:
        nothing = np.zeros((1, 1, len(self.emphasis)))
        confusions = [self._confusions(self._gram(places, view), nothing) for view in self.views]
        return float(np.prod(confusions) ** (1 / len(self.views)))

    def values_with(self, places: Ints, sites: Ints) -> Floats:
        product = np.ones(len(sites))
        for view in self.views:
            seen = self.seen(places, whitener := view.whitener(places))
            product *= self._confusions(
                seen.T @ seen, self._added(seen, sites, view.innovation(places, whitener, sites))
            )
        return product ** (1 / len(self.views))

    def tangent(self, places: Ints, weight: Floats, sites: Ints) -> Tangent:
        value, gain = 0.0, np.zeros(len(sites))
        for view in self.views:
            seen = self.seen(places, whitener := view.whitener(places, weight))
            confusion, fall = self._with_slopes(seen.T @ seen)
            added = self._added(seen, sites, view.marginal_innovation(places, whitener, sites))
            value += np.log(confusion)
            gain += (np.tensordot(added, fall, 1) * added).sum(axis=(1, 2)) / confusion
        return Tangent(value / len(self.views), gain / len(self.views))

    def from_convex(self, value: float) -> float:
        return float(np.exp(value))

    def seen(self, places: Ints, whitener: Floats) -> Floats:
        """Each leak's response in standard deviations: readings × leaks."""
        return whitener @ self.leaks.responses[places].reshape(-1, len(self.emphasis))

    def describe(self, solution: Ints) -> dict[str, Any]:
        return super().describe(solution) | {"visible_share": self._visible(self._strength(self.places(solution)))}

    def _gram(self, places: Ints, view: Covariance) -> Floats:
        """Of the leaks' responses at these places. With many, the covariance is never written out."""
        if len(places) * view.loadings <= _ALL_AT_ONCE:
            seen = self.seen(places, view.whitener(places))
            return seen.T @ seen
        responses = self.leaks.responses[places].reshape(-1, len(self.emphasis))
        return responses.T @ view.survey.spread.solve(places, view.survey.own_error[places], responses)

    def _added(self, seen: Floats, sites: Ints, innovation: Innovation) -> Floats:
        """What each site adds to `seen`: sites × loadings × leaks."""
        return innovation.whiten @ (self.leaks.responses[sites] - np.tensordot(innovation.explained, seen, 1))

    def _confusions(self, gram: Floats, added: Floats) -> Floats:
        return _look_alikes(gram, added, self.leaks.distance, self.leaks.share) ** POWER @ self.emphasis

    def _with_slopes(self, gram: Floats) -> tuple[float, Floats]:
        """The confusion, and how fast it falls with each entry of the responses' Gram matrix."""
        size = gram.diagonal()
        both, uneven = size[:, None] + size, (size[:, None] - size) / 2
        resizing = uneven / (both / 4 + gram / 2 + SIZE_PRECISION)
        root = 1 / (1 + (both - 2 * gram - resizing * uneven) / ALIKE_WITHIN)
        terms = self.leaks.distance * self.leaks.share * root**2
        look_alikes = terms.sum(axis=1) + _TINY
        by_separation = (self.emphasis * POWER * look_alikes ** (POWER - 1))[:, None] * terms * root * 2 / ALIKE_WITHIN
        pair, scaled = by_separation + by_separation.T, 1 - resizing / 2
        fall = np.diag((pair * scaled**2).sum(axis=1)) - pair * scaled * scaled.T
        return float(look_alikes**POWER @ self.emphasis) + _TINY, fall

    def _strength(self, places: Ints) -> Floats:
        """The square of each leak's response against a baseline, in standard deviations."""
        return (self.seen(places, self.views[0].whitener(places)) ** 2).sum(axis=0)

    def _visible(self, strength: Floats) -> float:
        return float(self.leaks.share @ (strength >= _VISIBLE**2))

    def _too_small(self, leak_flow: float) -> list[str]:
        """No layout sees more than its sensors would with no error but their own, nor more than all sites together."""
        view, sites = self.views[0], self.sites
        alone = ((view.own_whitener(np.arange(len(self.leaks.responses))) @ self.leaks.responses) ** 2).sum(axis=1)
        most = np.sort(alone[sites.candidates], axis=0)[::-1][: sites.most].sum(axis=0)
        most += alone[self.places(sites.candidates[:0])].sum(axis=0)
        if len(everywhere := self.places(sites.candidates)) * view.loadings <= _ALL_AT_ONCE:
            most = np.minimum(most, self._strength(everywhere))
        if (hidden := 1 - self._visible(most)) < 0.5:
            return []
        return [
            Notice(
                "leak-too-small",
                "A leak of {leak_flow:g flow} is too small for any layout to see on {share:.0%} of the pipes' length: "
                "it moves the readings by under {deviations:g} standard deviations. Try a larger {--leak-flow}, "
                "another {--time}, or loggers with less {--noise}.",
                leak_flow=leak_flow,
                share=hidden,
                deviations=_VISIBLE,
            )
        ]

    def _matrices(self) -> dict[str, Any]:
        leaks, everywhere = self.leaks, np.arange(len(self.survey.unknowns))
        require_memory(48.0 * self.survey.determined.size**2, "The covariance of all readings", "Take fewer loadings.")
        covariances = np.array([view.among(everywhere) for view in self.views])
        data = {"responses": leaks.responses, "share": leaks.share, "distance": leaks.distance}
        return data | {"covariances": covariances, "instruments": self.survey.instruments}


@kernel
def _look_alikes(gram: Floats, added: Floats, distance: Floats, share: Floats) -> Floats:
    """c_p, with what each site adds put into the Gram matrix of the responses: sites × leaks.

    For the difference δ and the mean m of two responses, the separation is δ·δ − (δ·m)² / (m·m + SIZE_PRECISION).
    """
    sites, loadings, leaks = added.shape
    sums, size, product = np.zeros((sites, leaks)), np.empty((sites, leaks)), np.empty(leaks)
    for site in range(sites):
        for leak in range(leaks):
            size[site, leak] = gram[leak, leak]
            for at in range(loadings):
                size[site, leak] += added[site, at, leak] ** 2
    for first in range(0, sites, 4):  # a few sites share each row while it is in the fastest cache
        for one in range(leaks):
            for site in range(first, min(first + 4, sites)):
                for at in range(loadings):
                    so_far, new = gram[one] if at == 0 else product, added[site, at, one]
                    for other in range(one):
                        product[other] = so_far[other] + new * added[site, at, other]
                own_size, own_share, total = size[site, one], share[one], 0.0
                for other in range(one):
                    both, uneven = own_size + size[site, other], 0.5 * (own_size - size[site, other])
                    mean = 0.25 * both + 0.5 * product[other] + SIZE_PRECISION
                    root = ALIKE_WITHIN * mean / ((ALIKE_WITHIN + both - 2 * product[other]) * mean - uneven * uneven)
                    term = distance[one, other] * root * root
                    total += share[other] * term
                    sums[site, other] += own_share * term
                sums[site, one] += total
    return sums
