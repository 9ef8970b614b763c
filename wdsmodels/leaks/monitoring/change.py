"""The change between two stretches of hours, and how far chance could move it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.estimation.covariance import CovarianceModel
from wdsmodels.estimation.gaussian import Gaussian, gram
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.leaks.monitoring.events import UNSEEN, KnownLeak, Likeness
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.tuning import ALARMS, DRIFT, NIGHTS
from wdsmodels.leaks.monitoring.twin import LinearState
from wdsmodels.leaks.tuning import VERDICTS

_WEEK = 168  # hours


def middle(hours: range) -> float:
    return (hours.start + hours.stop - 1) / 2


class Change:
    """A `Comparison` of two means. It has a residual for each sensor that was mostly present in both stretches."""

    def __init__(self, history: History, before: range, after: range, own: KnownLeak | None = None) -> None:
        """The leak `own` is put back in, so that it can be fitted again. Other known steps are cut out."""
        self.history, self.before, self.after, self._own = history, before, after, own
        self.sensors, self.usual_demand = history.twin.sensors, history.twin.usual_demand
        self._earlier, self.rows = history.usable(before), history.usable(after)
        self.states = history.state[self.rows]
        self.others = [leak for leak in history.leaks if leak is not own and leak.flow]
        self._steps = history.known_steps(before.stop, after.start, but_for=own)
        stretches = [self.rows, self._earlier, *(rows for step in self._steps for rows in step.sides)]
        presence = np.min([history.present[rows].mean(axis=0) for rows in stretches], axis=0)
        self.kept = (presence >= ALARMS.least_presence) & ~history.is_relearnt
        #: At all sensors.
        self.everywhere = self._difference(history.left) - sum(map(history.size_of, self._steps))
        if own is not None:
            self.everywhere += history.effect(own, self.rows).mean(axis=0)
            self.everywhere -= history.effect(own, self._earlier).mean(axis=0)
        self.residuals = self.everywhere[self.kept]

    # As a comparison

    @property
    def jacobians(self) -> list[Jacobian]:
        return [self.history.twin.states[state].jacobian for state in np.unique(self.states)]

    def combined(self, effects: Callable[[Jacobian], Floats]) -> Floats:
        return self._mean(lambda state: effects(state.jacobian))[..., self.kept]

    @cached_property
    def by_leak(self) -> Floats:
        return self._by_leak_everywhere[:, self.kept]

    def switch_effects(self) -> Floats:
        return self.by_leak[:0]

    # Its errors

    @cached_property
    def covariance(self) -> CovarianceModel:
        """The part "sensors" is what each sensor has on its own. All the others come through the network."""
        history, normal = self.history, self.history.normal
        of_demands = history.of_demands(self.states)
        weeks = float(np.clip((middle(self.after) - middle(self.before)) / _WEEK, *DRIFT.weeks))
        scatter = normal.of_mean(len(self.rows), of_demands) + normal.of_mean(len(self._earlier))
        white = normal.noise * (1 / len(self.rows) + 1 / len(self._earlier)) / 2  # half, so that the rest is positive
        drift = np.where(self.sensors.is_flow, DRIFT.meter * self.usual_demand, DRIFT.logger)
        unseen = history.balances.hours_unseen(int(middle(self.before)), int(middle(self.after))) / _WEEK
        in_gaps = unseen * (unseen > DRIFT.weeks[0]) * DRIFT.unseen_logger**2 * self.sensors.is_pressure
        nothing = np.zeros(scatter.shape)
        parts = {
            "sensors": white + weeks * drift**2 + in_gaps,
            "scatter": scatter - np.diag(white),
            "slopes": normal.of_slopes(self._difference(history.features)),
            "drift": self._of_drift(weeks, of_demands["demand"]),
            "boundaries": gram(self._mean(lambda state: state.boundaries)),
            "unwatched": self._of_unwatched(),
            "unmodelled": self._of_unmodelled() + nothing,
            "known steps": sum((step.covariance for step in self._steps), nothing),
            "known leaks": sum(map(self._of_known, self.others), nothing),
        }
        return CovarianceModel(parts).only(self.kept)

    @property
    def errors(self) -> Gaussian:
        return self.covariance.gaussian

    @cached_property
    def chi_square(self) -> float:
        return self.errors.chi_square(self.residuals)

    def misfit_of(self, leak: KnownLeak) -> Floats:
        """The covariance of what may be left at all sensors when it is taken out. It may be twice as far off."""
        return _roughly(leak.flow * self.effect_of(leak)) + (2 * leak.flow) ** 2 * self._spread(leak)

    def _of_drift(self, weeks: float, of_demand: Floats) -> Floats:
        """Demands that have moved for good, as a random walk; and those that wander for days."""
        history = self.history
        common = self._mean(lambda state: state.common_demand)
        walk = weeks * (DRIFT.own_demand**2 * of_demand + DRIFT.common_demand**2 * np.outer(common, common))
        wander = 2 * history.daily_wander * min(weeks / DRIFT.wander_weeks, 1) * of_demand
        # Where all demands have moved, as with the seasons, so has the effect of every error in the model.
        weights = history.normal.hourly.precision @ common
        deviations = float(abs(weights @ self.everywhere) / (weights @ common + 1))
        moved = min(deviations * history.twin.errors.common_demand_error, DRIFT.unseen_share)
        return walk + wander + moved**2 * (of_demand + self._mean(lambda state: state.of_roughness))

    def _of_unwatched(self) -> Floats:
        """Tanks and switches that have no sensor, or whose sensor was silent."""
        unknown = self.history.unknown
        covariance = self._mean(lambda state: state.of_unwatched)
        silent = np.maximum(unknown[self.rows].mean(axis=0), unknown[self._earlier].mean(axis=0))
        if silent.any():
            effects = self._mean(lambda state: state.swings) * silent[:, None]
            covariance += gram(effects) + np.diag(DRIFT.misfit**2 * np.square(effects).sum(axis=0))
        return covariance

    def _of_unmodelled(self) -> Floats | float:
        """Changes that are in neither the model nor what is normal. They vary with the state in a way yet unlearnt."""
        history = self.history
        effects = [share * effect for hour, effect in history.unmodelled if (share := history.unlearnt(hour))]
        if len(self._earlier) < 24:  # part of a day averages none of that away
            effects.append(history.last_change)
        return sum(map(_roughly, effects), 0.0)

    def _of_known(self, leak: KnownLeak) -> Floats:
        """What is not known of a leak that is taken out: its effect in other states, and how it has grown."""
        now, then = self.effect_of(leak), self.history.effect(leak, self._earlier, flow=1.0).mean(axis=0)
        covariance = (DRIFT.unseen_share * leak.flow) ** 2 * np.outer(now - then, now - then)
        if leak.is_growing:
            last_fit = leak.hours[-1]
            rate = abs(leak.flow - leak.flow_at(last_fit - DRIFT.growth_hours)) / DRIFT.growth_hours
            unseen = rate * max(middle(self.after) - max(last_fit, middle(self.before)), DRIFT.least_unseen_hours)
            grown = abs(leak.flow_at(middle(self.after)) - leak.flow_at(middle(self.before)))
            covariance += (DRIFT.unseen_share * grown + unseen) ** 2 * np.outer(now, now)
            covariance += (grown + unseen) ** 2 * (self._spread(leak) + np.diag((self._misfit * now) ** 2))
        return covariance

    @property
    def _misfit(self) -> float:
        """The share of a known leak that may show as a change. Whole days average out most of it."""
        return DRIFT.known_misfit_in_hours if len(self.rows) < 24 else DRIFT.known_misfit_in_days

    def _spread(self, leak: KnownLeak) -> Floats:
        """The covariance of its effect over the pipes that it may be on, for each L/s."""
        probability, by_leak = leak.place.probability, self._by_leak_everywhere
        likely = probability > VERDICTS.negligible
        return gram((by_leak[likely] - probability @ by_leak) * np.sqrt(probability[likely, None]))

    # Its test

    @cached_property
    def filters(self) -> Floats:
        """Causes × all sensors: the matched filter of a leak on each pipe, of each sensor's fault and of each head.

        A signature s with the information I = sᵀC⁻¹s has the filter C⁻¹s / √(I + (I · least)² / threshold). Without the
        second term, that gives the cause's size in its own standard deviations. With it, a cause under its least size
        raises no alarm, however exact the readings.
        """
        heads = self.combined(lambda jacobian: jacobian.by_head)
        least_flow = ALARMS.least_flow * self.usual_demand
        is_flow = self.sensors.is_flow[self.kept]
        least_faults = np.where(is_flow, ALARMS.least_meter_slip * least_flow, ALARMS.least_head)
        signatures = np.vstack((self.by_leak, np.eye(len(self.residuals)), heads))
        least = np.concatenate(([least_flow] * len(self.by_leak), least_faults, [ALARMS.least_head] * len(heads)))
        weights = signatures @ self.errors.precision
        information = (weights * signatures).sum(axis=1) + UNSEEN
        filters = np.zeros((len(signatures), len(self.kept)))
        filters[:, self.kept] = weights / np.sqrt(information + (information * least) ** 2 / ALARMS.threshold)[:, None]
        return filters

    def statistic_by(self, filters: Floats) -> float:
        """The largest squared output of these filters, which may be those of a like change."""
        return float(np.square(filters @ (self.everywhere * self.kept)).max())

    @property
    def statistic(self) -> float:
        """The generalised likelihood ratio, in squared standard deviations, to be set against the threshold."""
        return self._strongest[0] if self.kept.any() else 0.0

    @property
    def direction(self) -> Floats:
        """The weights of all sensors that give that statistic."""
        return self._strongest[1]

    @cached_property
    def _strongest(self) -> tuple[float, Floats]:
        outputs = self.filters @ self.everywhere
        best = np.abs(outputs).argmax()
        statistic = outputs[best] ** 2
        weights = self.filters[best] * np.sign(outputs[best])
        return float(statistic), weights

    def least_flows(self) -> Floats:
        """In L/s, on each pipe: the leak that would just raise an alarm."""
        outputs = (self.filters[: len(self.by_leak), self.kept] * self.by_leak).sum(axis=1)
        return np.sqrt(ALARMS.threshold) / np.maximum(outputs, UNSEEN)

    def clearest(self, count: int = 4) -> list[int]:
        """The sensors that moved most, for their own scatter."""
        moved = np.abs(self.everywhere) / np.sqrt(self.history.normal.covariance.diagonal()) * self.kept
        return np.argsort(-moved)[: min(count, self.kept.sum())].tolist()

    def has_moved(self) -> Mask:
        """Each sensor that has, on its own or against what the others say."""
        alone = self.residuals / np.sqrt(self.covariance.matrix().diagonal())
        moved = np.zeros(len(self.kept), dtype=bool)
        moved[self.kept] = np.maximum(np.abs(alone), np.abs(self.errors.studentised(self.residuals))) > ALARMS.moved
        return moved

    def likeness(self) -> Likeness:
        if not self.kept.any():
            return Likeness(self.kept, self.residuals, np.empty((0, 0)), self.states, 0.0)
        likeness = Likeness(self.kept, self.residuals, self.errors.precision, self.states, 0.0)
        return likeness._replace(best_gain=likeness.gain_by(np.vstack((self.by_leak, np.eye(len(self.residuals))))))

    # What the districts' balances say of it

    def are_denied(self, flows: Floats) -> Mask:
        """Whether each pipe's district shows nothing of this change in its leak's flow, and surely would."""
        rises, deviations = self._rises
        shown = np.sign(flows) * rises
        shortfall = (1 - 2 * DRIFT.misfit) * np.abs(flows) - shown
        return (shown < deviations) & (shortfall > NIGHTS.denied * deviations)

    @cached_property
    def _rises(self) -> tuple[Floats, Floats]:
        """Of each pipe's district, with its deviation. That is infinite where there is no balance."""
        balances, pipes = self.history.balances, len(self.by_leak)
        rises, deviations = np.zeros(pipes), np.full(pipes, np.inf)
        rows = np.arange(self.after.start, self.after.stop)
        for district in balances.districts(rows) if self.after.start - self.before.stop < 24 else ():
            if rise := balances.rise(district, rows, self.before.stop, self._own):
                rises[district.share == 1] = rise.flow
                deviations[district.share == 1] = balances.deviation_with_leaks(district, rows, rise)
        return rises, deviations

    # What it says of the known leaks

    def effect_of(self, leak: KnownLeak) -> Floats:
        """On all sensors, for each L/s."""
        return leak.effect(self._by_leak_everywhere)

    def flows_of(self, leaks: Sequence[KnownLeak]) -> Floats:
        """The change in the flow of each, in L/s, by generalised least squares."""
        effects = self.errors.whiten(np.array([self.effect_of(leak)[self.kept] for leak in leaks]))
        information = effects @ effects.T + UNSEEN * np.eye(len(leaks))
        return np.linalg.solve(information, effects @ self.errors.whiten(self.residuals)).astype(float)

    def deviation_of(self, leak: KnownLeak) -> float:
        """Of the change in its flow, in L/s."""
        return (self.errors.chi_square(self.effect_of(leak)[self.kept]) + UNSEEN) ** -0.5

    def course_of(self, leak: KnownLeak) -> Floats:
        """What the sensors say of its flow, to scale, in each hour of the baseline and from its start on."""
        history = self.history
        rows = np.append(self._earlier, history.usable(range(leak.start, self.after.stop)))
        # The first hour after a step may have been passed over as a spike.
        spikes = np.nan_to_num(history.reading[rows] - history.twin.offset - history.residual[rows])
        with_leak = history.left[rows] + history.effect(leak, rows) + spikes
        return with_leak[:, self.kept] @ self.errors.weigh(self.effect_of(leak)[self.kept])

    def _difference(self, hourly: Floats) -> Floats:
        return hourly[self.rows].mean(axis=0) - hourly[self._earlier].mean(axis=0)

    def _mean(self, of_state: Callable[[LinearState], Floats]) -> Floats:
        return self.history.twin.mean(of_state, self.states)

    @cached_property
    def _by_leak_everywhere(self) -> Floats:
        return self._mean(lambda state: state.jacobian.by_leak)


def _roughly(effect: Floats) -> Floats:
    """The covariance of an effect whose size is known roughly, and its shape as well as the model knows any."""
    return DRIFT.unseen_share**2 * np.outer(effect, effect) + np.diag((DRIFT.misfit * effect) ** 2)
