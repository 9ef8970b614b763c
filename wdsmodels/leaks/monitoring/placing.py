"""Where a change puts a leak: the fit of `locate`, under the covariance that the monitor has learnt."""

from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from wdsmodels.arrays import Floats, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.gaussian import across, gram
from wdsmodels.estimation.hypotheses.leak import FlowPrior
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.probe import MIDDLE, Leaks
from wdsmodels.leaks.fitting import LeakFitter
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.events import KnownLeak, Place
from wdsmodels.leaks.monitoring.tuning import LEAKS
from wdsmodels.leaks.monitoring.twin import Twin
from wdsmodels.leaks.positions import fit_one_leak
from wdsmodels.leaks.ranking import ranked
from wdsmodels.leaks.tuning import VERDICTS
from wdsmodels.network.model import Network
from wdsmodels.problems.pipe_distances import PipeDistances


class Placing(NamedTuple):
    place: Place
    corrections: Floats
    """Pipes × all sensors, for each L/s: what the linear model misses."""
    distortion: Floats
    """The covariance that wrong roughness puts in the leak's effect."""


class Stretch:
    """The `LeakHydraulics` of a change's later hours, with the known leaks running. It takes over the twin's probes.

    Signatures are the linear model's mean over all those hours. A few of their states are solved, for the correction:
    pressures fall faster than in proportion to a leak, and the more so while others run.
    """

    def __init__(self, change: Change, sign: float = 1.0) -> None:
        """With the sign -1, a leak is one that has ended."""
        twin = change.history.twin
        self._change, self._sign, self.network = change, sign, twin.network
        running: dict[int, float] = {}
        for leak in change.others:
            running[leak.pipe] = running.get(leak.pipe, 0) + leak.flow
        by_demand = sorted((twin.states[state] for state in change.states), key=lambda each: each.jacobian.total_demand)
        quantiles = (np.arange(LEAKS.solved_states) + 0.5) / LEAKS.solved_states
        chosen = Counter(by_demand[int(quantile * len(by_demand))] for quantile in quantiles)
        self.states = len(chosen)
        self._each = [
            (
                probe.stand_at(state.point, running, state.extra_demand),
                state.jacobian.by_leak,
                count / LEAKS.solved_states,
            )
            for probe, (state, count) in zip(twin.probes(len(chosen)), chosen.items(), strict=True)
        ]
        #: Pipes × all sensors, for each L/s: what the linear model misses, as each pipe was last tried.
        self.corrections = np.zeros((len(change.by_leak), len(change.kept)))

    def correction(self, pipe: int, flow: float, position: float = MIDDLE) -> Floats:
        """For each L/s. It is not finite where there is no solution."""
        misses = [
            share * (probe.change({pipe: flow}, position) / flow - linear[pipe]) for probe, linear, share in self._each
        ]
        return np.sum(misses, axis=0)

    def change(self, leaks: Leaks, position: float = MIDDLE) -> Floats:
        ((pipe, flow),) = leaks.items()
        linear = self._change.by_leak[pipe]
        tried = max(flow, LEAKS.least_tried * self._change.usual_demand)
        correction = self.correction(pipe, self._sign * tried, position)
        if not np.isfinite(correction).all():
            return np.full(len(linear), np.inf)
        self.corrections[pipe] = correction
        return self._sign * flow * (linear + correction[self._change.kept])

    def by_position(self, leaks: Leaks | None) -> Floats:
        return self._sign * self._change.combined(Jacobian.by_leak_position)

    def correct_all_as_for(self, pipe: int, flow: float) -> Floats:
        """By the trapezoid rule, between the states without and with this leak.

        Gives links × residuals: how each link's roughness, for each unit of its logarithm, changes that leak's effect.
        """
        by_roughness = np.zeros((len(self.network.link_ids), len(self._change.kept)))
        for probe, linear, share in self._each:
            with suppress(InputError):  # a state with no solution corrects nothing
                without, leaking = probe.jacobian(), probe.jacobian({pipe: self._sign * flow})
                self.corrections += share * ((without.by_leak + leaking.by_leak) / 2 - linear)
                by_roughness += share * (leaking.by_roughness_share() - without.by_roughness_share())
        return by_roughness[:, self._change.kept]


def place(change: Change, pipe: int, flow: float, sign: float, log_priors: Floats, trust: float) -> Placing:
    """From a first guess at its pipe and flow. With the sign -1, of a leak that has ended.

    The likelihood is raised to the power `trust`.
    """
    twin, stretch = change.history.twin, Stretch(change, sign)
    by_roughness = twin.errors.roughness_error * stretch.correct_all_as_for(pipe, flow)
    distortion = gram(across(change.by_leak[pipe], by_roughness, change.errors))
    of_network = change.covariance.matrix(without=["sensors"]) + distortion
    of_sensors = np.diag(change.covariance.parts["sensors"])
    evidence = Evidence(change.residuals, of_network, of_sensors, adaptive=True)
    by_leak = sign * (change.by_leak + stretch.corrections[:, change.kept])
    fitter = LeakFitter(stretch, evidence, FlowPrior.of(twin.usual_demand), by_leak)
    fits = fit_one_leak(fitter, 1, 0, log_priors)  # the least work, since all are corrected for a leak like this
    probability, flows = softmax(log_priors + trust * (fits.log_evidence - log_priors)), fits.sizes[:, 0]
    ranking, area = ranked(twin.network, probability, flows)
    centre = _centre(twin.network, probability, np.isin(twin.network.pipe_ids, area.pipes))
    start_at, correction = twin.network.pipe_ids[centre], probability @ stretch.corrections
    found = Place(probability, ranking[0].flow, start_at, float(flows[centre]), ranking, area, correction)
    return Placing(found, stretch.corrections, distortion)


def anywhere_in(twin: Twin, share: Floats) -> Place:
    """Where no sensor can say more than the district, which has this share of each pipe. It has no flow."""
    network = twin.network
    lengths = share * network.length[network.pipes]
    probability = lengths / lengths.sum()
    ranking, area = ranked(network, probability, np.zeros(len(share)))
    start_at = network.pipe_ids[_centre(network, probability, np.isin(network.pipe_ids, area.pipes))]
    return Place(probability, 0.0, start_at, 0.0, ranking, area, np.zeros(len(twin.sensors)))


def _centre(network: Network, probability: Floats, is_in_area: Mask) -> int:
    """Where to begin the search: in the area, the likeliest pipe with about the most probability within reach."""
    likely = np.flatnonzero(probability > VERDICTS.negligible * probability.max())
    likely = likely[np.argsort(-probability[likely], kind="stable")][: LEAKS.most_centres]
    nearby = np.where(is_in_area, probability[likely] @ PipeDistances(network).within_reach(likely), -1)
    return int(np.where(nearby > nearby.max() - LEAKS.as_good, probability, -1).argmax())


def correction_of_repair(change: Change, leak: KnownLeak) -> Floats:
    """What the linear model misses of the end of a known leak, among those that run now."""
    correction = Stretch(change).correction(leak.pipe, -leak.flow)
    return correction if np.isfinite(correction).all() else leak.place.correction
