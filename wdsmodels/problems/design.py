"""Calibration design by the A, D and V criteria, as Klapcsik et al. 2018 print them (eqs. 20, 21 and 24)."""

import itertools
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.errors import CountError
from wdsmodels.messages import joined
from wdsmodels.network.model import Network
from wdsmodels.problems.fosm import MEND, SINGULAR, Fosm, require_seen
from wdsmodels.problems.options import DesignOptions, Options, SiteOptions, StateOptions
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites
from wdsmodels.small_matrices import invert

_MOST_TRIED = 2000  # partial layouts, in the search for one that is not singular: a few seconds


class Targets(NamedTuple):
    """Linear functions of the parameters, whose standard deviations are averaged. None of them, for D."""

    rows: Floats
    share: Floats  # each row's weight in the mean
    products: Floats  # entries of a covariance's lower triangle × rows: its product with that is the variances

    @classmethod
    def of(cls, rows: Floats) -> "Targets":
        """Rows that repeat, as along an idle dead end, are kept once."""
        scale = np.abs(rows).max(initial=0) or 1.0
        _, first, repeats = np.unique(np.round(rows / scale, 14), axis=0, return_index=True, return_counts=True)
        i, j = np.tril_indices(rows.shape[1])
        products = rows[first][:, i] * rows[first][:, j] * np.where(i == j, 1, 2)
        return cls(rows[first], repeats / max(len(rows), 1), np.ascontiguousarray(products.T))


class Design(SensorProblem):
    """A singular layout scores the worst there is: 0 for D, and infinity for A and V."""

    takes = (SiteOptions, StateOptions, DesignOptions)
    needs_hydraulics = True

    def __init__(self, fosm: Fosm, sites: Sites) -> None:
        super().__init__(sites)
        self.fosm = fosm
        self.targets = Targets.of(self._target_rows())
        #: What D is for the identity in the basis.
        self.scale = float(np.exp(-np.linalg.slogdet(fosm.basis)[1] / len(fosm.groups)))
        if fosm.prior_deviation is None:
            allowed = fosm.jacobian[self.sensors(sites.candidates)]
            require_seen(allowed.reshape(-1, len(fosm.groups)), fosm.groups, "No allowed site's pressure")
        self.required_start()

    @abstractmethod
    def _target_rows(self) -> Floats: ...

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        fosm = Fosm.from_network(network, options)
        sites = network_sites(network, options, fosm.states)
        return cls(fosm, sites).noting(fosm.warnings, **fosm.resolved_options)

    def objective(self, sensors: Ints) -> float:
        if not self.fosm.is_regular(sensors):
            return 0.0 if self.sense == "max" else np.inf
        if self.sense == "max":
            log_determinant = np.linalg.slogdet(self.fosm.information_of(sensors))[1]
            return self.scale * float(np.exp(log_determinant / (2 * len(self.fosm.groups))))
        covariance = np.linalg.inv(self.fosm.information_of(sensors)).astype(float)
        return mean_deviation(self.targets, covariance, np.empty(len(self.targets.share)))

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        """A trace of prior ranks the singular layouts too, which a greedy start has to pass through."""
        known = self.fosm.information_of(self.sensors(layout)) + 0.1 * SINGULAR * np.eye(len(self.fosm.groups))
        values = criteria_of_additions(known, self.fosm.information, sites, self.targets)
        return values * self.scale if self.sense == "max" else values

    def why_unscored(self, layout: Ints) -> str | None:
        return None if self.fosm.is_regular(sensors := self.sensors(layout)) else self.fosm.why_singular(len(sensors))

    def required_start(self) -> Ints:
        """Nothing is required, but a layout that is not singular must be in sight."""
        if self.sites.rules and self.sites.fallback is None:  # the rules may be what fails, and that is said first
            return super().required_start()
        return self.regular_layout()[:0]

    def regular_layout(self) -> Ints:
        fosm, layout = self.fosm, super().required_start()
        no_targets, ridge = Targets.of(fosm.basis[:0]), SINGULAR * np.eye(len(fosm.groups))
        for _ in range(3 * self.sites.most + 1):  # greedy for D, and then exchanges
            if fosm.is_regular(self.sensors(layout)):
                if (filled := self._filled(layout)) is not None:
                    return filled
                break
            if not len(options := self.sites.additions(layout)):
                options = self.sites.additions(layout := layout[1:])
            if len(options):
                known = fosm.information_of(self.sensors(layout)) + ridge
                volume = criteria_of_additions(known, fosm.information, options, no_targets)
                if self.sites.count is None:  # a budget must stretch to enough readings
                    volume = np.log(volume / volume.min() * 1.001) / np.maximum(self.sites.cost[options], 1e-300)
                layout = np.append(layout, options[volume.argmax()])
        return self._regular_by_search()

    def _regular_by_search(self) -> Ints:
        """Greedy's failure proves nothing. Depth first, through the sites that each show a further direction."""
        fosm, sites, tried = self.fosm, self.sites, itertools.count()
        sensors = len(sites.existing) + sites.most

        def extended(layout: Ints, first: int) -> Ints | None:
            known = fosm.information_of(self.sensors(layout))
            rank = np.count_nonzero(np.linalg.eigvalsh(known) > SINGULAR)
            if rank == len(known) and (filled := self._filled(layout)) is not None:
                return filled
            if next(tried) > _MOST_TRIED:
                cause = "No layout was found that tells the pipe groups apart, and there may be none."
                raise CountError(joined([cause, MEND]))
            options = (options := sites.additions(layout))[options >= first]
            ranks = np.count_nonzero(np.linalg.eigvalsh(known + fosm.information[options]) > SINGULAR, axis=1)
            reach = rank + (ranks.max(initial=rank) - rank) * (sites.most - len(layout))
            deeper = (
                extended(np.append(layout, site), site + 1) for site in options[(ranks > rank) | (rank == len(known))]
            )
            return next((each for each in deeper if each is not None), None) if reach >= len(known) else None

        if (layout := extended(sites.candidates[:0], 0)) is None:
            raise CountError(fosm.why_singular(sensors))
        return layout

    def _filled(self, layout: Ints) -> Ints | None:
        """None where keeping the rules costs it a sensor that it needs."""
        while len(layout) < self.sites.fewest and len(options := self.sites.additions(layout)):
            layout = np.append(layout, options[0])
        layout = self.sites.repaired(layout)
        return layout if self.fosm.is_regular(self.sensors(layout)) else None

    def _matrices(self) -> dict[str, Any]:
        prior = {} if self.fosm.prior_deviation is None else {"prior_deviation": self.fosm.prior_deviation}
        return {"jacobian": self.fosm.jacobian, "groups": self.fosm.groups, "sigma": self.fosm.sigma} | prior

    def describe(self, solution: Ints) -> dict[str, Any]:
        description, sensors = super().describe(solution), self.sensors(solution)
        if self.fosm.is_regular(sensors):
            covariance = self.fosm.parameter_covariance(sensors)
            description["deviations"] = dict(
                zip(self.fosm.groups, np.sqrt(covariance.diagonal()).tolist(), strict=True)
            )
            description["covariance"] = covariance.tolist()
            description["largest_prediction_deviation"] = float(self.fosm.prediction_deviations(sensors).max())
        return description


class AOptimal(Design):
    """Minimise the mean standard deviation of the calibrated roughnesses."""

    name = "a-optimal"
    sense = "min"

    def _target_rows(self) -> Floats:
        return self.fosm.basis


class DOptimal(Design):
    """Maximise det(Cov⁻¹) to the power 1 / (2 × groups)."""

    name = "d-optimal"
    sense = "max"

    def _target_rows(self) -> Floats:
        return self.fosm.basis[:0]


class VOptimal(Design):
    """Minimise the mean standard deviation of the pressures that the calibrated model predicts."""

    name = "v-optimal"
    sense = "min"

    def _target_rows(self) -> Floats:
        return self.fosm.predictions


@kernel
def mean_deviation(targets: Targets, covariance: Floats, deviation: Floats) -> float:
    """Also leaves each target's own in `deviation`."""
    products, share, total = targets.products, targets.share, 0.0
    for start in range(0, len(share), 512):  # in pieces that stay in the fastest cache
        piece = deviation[start : start + 512]
        piece[:] = 0.0
        entry = 0
        for row in range(len(covariance)):
            for column in range(row + 1):
                factor, product = covariance[row, column], products[entry, start : start + 512]
                for target in range(len(piece)):
                    piece[target] += factor * product[target]
                entry += 1
        weight = share[start : start + 512]
        for target in range(len(piece)):
            piece[target] = np.sqrt(max(piece[target], 0.0))
            total += weight[target] * piece[target]
    return total


@kernel
def criteria_of_additions(known: Floats, information: Floats, sites: Ints, targets: Targets) -> Floats:
    """The mean deviation of the targets, or with none det^(1/2G), with each site's information added."""
    size, values = len(known), np.empty(len(sites))
    total, covariance, work = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    deviation = np.empty(len(targets.share))
    for index, site in enumerate(sites):
        for row in range(size):
            for column in range(size):
                total[row, column] = known[row, column] + information[site, row, column]
        log_determinant = invert(total, covariance, work)
        values[index] = (
            mean_deviation(targets, covariance, deviation) if len(deviation) else np.exp(log_determinant / (2 * size))
        )
    return values
