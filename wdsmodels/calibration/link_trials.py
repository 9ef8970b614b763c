"""Links tried in a wrong state on full hydraulics, at the values of one fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.replica import Derivatives
from wdsmodels.calibration.signatures import Signatures
from wdsmodels.calibration.tuning import TRIALS
from wdsmodels.errors import InputError
from wdsmodels.estimation.alterations import Alteration, Anomalies, Anomaly, LinkState
from wdsmodels.estimation.gaussian import TINY, Gaussian
from wdsmodels.network.model import LinkKind


class LinkTrials:
    """A trial's misfit is the χ² that it leaves, allowing for any roughness. The `known` anomalies are in every one."""

    def __init__(self, base: Fit, errors: Gaussian, known: Anomalies, whitened: Floats) -> None:
        """`whitened` are the innovations with the known anomalies alone."""
        self._base, self._errors, self._known, self._whitened = base, errors, known, whitened
        self._target, self._network = base.target, base.unknowns.network
        self.misfits: dict[Anomalies, float] = {}
        self._effects: dict[Anomalies, Floats] = {}  # whitened

    def misfit(self, added: Anomalies) -> float | None:
        """None for what cannot be."""
        if added not in self.misfits:
            alteration = self._with(added)
            if alteration is None or (residuals := self._target.residuals(alteration)) is None:
                return None
            self._effects[added] = self._whitened - self._errors.whiten(residuals + self._base.explained)
            throttled = sum(each.state is LinkState.THROTTLED for each in added)
            self.misfits[added] = self._left_by(self._effects[added]) + TRIALS.throttle_price * throttled
        return self.misfits[added]

    def likeness(self, one: Anomalies, other: Anomalies) -> float:
        """The cosine between the whitened effects of two trials."""
        first, second = self._effects[one], self._effects[other]
        return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))

    def resized(self, added: Anomalies) -> Floats:
        """The innovations of a trial, with its effect at the likeliest size."""
        effect, precision = self._effects[added], TRIALS.size_error**-2
        size = (self._whitened @ effect + precision) / (effect @ effect + precision)
        return self._errors.factor @ (self._whitened - size * effect)

    def screen(self, signatures: Signatures, order: list[int], most: int, at: Fit | None = None) -> list[int]:
        """The places again, the most promising first, by one solve of each. `at` is where the signatures are from."""
        derivatives, misfits = (at or self._base).derivatives, dict[int, float]()
        for place in order:
            if len(misfits) == most or self._target.clock.stopped:
                break
            anomaly = self._switched(signatures, place)
            if anomaly is None or (alteration := self._with((anomaly,))) is None:
                continue
            shape = derivatives.by_link[:, :, anomaly.link] * signatures.causes[:, [place]]
            if (effect := self._from_one_row(alteration, derivatives, shape)) is not None:
                misfits[place] = self._left_by(self._errors.whiten(effect))
        return sorted(misfits, key=misfits.__getitem__)

    def switch(self, signatures: Signatures, order: list[int], most: int, near: float = np.inf) -> None:
        """Shut or open each link in turn, until several in a row come nowhere `near` the best."""
        since_near = 0
        for place in dict.fromkeys(order):
            if not most or since_near > TRIALS.patience or self._target.clock.stopped:
                break
            anomaly = self._switched(signatures, place)
            if anomaly is None or (misfit := self.misfit((anomaly,))) is None:
                continue
            most -= 1
            is_near = misfit < min(self.misfits.values()) + near
            since_near = 0 if is_near else since_near + 1

    def throttle(self, signatures: Signatures, place: int) -> None:
        """The flow gives way to a loss, so the linear estimate of it is corrected a few times."""
        if signatures.is_closed[place] or not signatures.effects[place]:
            return
        anomaly = signatures.throttled(place)
        for _ in range(TRIALS.resizings):
            if self.misfit((anomaly,)) is None:
                return
            effect = self._effects[anomaly,]
            wanted = float(np.clip(effect @ self._whitened / (effect @ effect + TINY), *TRIALS.resizing_range))
            if abs(wanted - 1) < TRIALS.sized:
                return
            anomaly = replace(anomaly, loss=anomaly.loss * wanted**TRIALS.giving_way)

    def throttle_each(self, signatures: Signatures, most: int, near: float) -> None:
        """The links that explain most, in turn, until several in a row come nowhere `near` the best."""
        since_near = 0
        for place in signatures.best_first()[:most]:
            if since_near > TRIALS.patience or self._target.clock.stopped:
                break
            tried = len(self.misfits)
            self.throttle(signatures, place)
            misfits = list(self.misfits.values())
            is_near = min(misfits[tried:], default=np.inf) < min(misfits, default=0) + near
            since_near = 0 if is_near else since_near + 1

    def move_loss(self, throttled: Anomaly, most: int, near: float) -> None:
        """Of a link that is throttled in the base: the same loss of head on the links that look most like it."""
        derivatives, target = self._base.derivatives, self._target
        loss = throttled.loss * derivatives.velocity_head[target.row_of, throttled.link]
        effect = derivatives.by_link[:, :, throttled.link][target.used] * loss
        barred = [each.link for each in (*self._known, throttled)]
        others, since_near = Signatures.of(target, derivatives, self._errors, effect, barred), 0
        for place in np.argsort(-others.effects * ~others.is_closed)[:most].tolist():
            is_over = since_near > TRIALS.patience or target.clock.stopped
            if is_over or others.is_closed[place] or not others.effects[place]:
                break
            misfit = self.misfit((others.throttled(place),))
            is_near = misfit is not None and misfit < min(self.misfits.values()) + near
            since_near = 0 if is_near else since_near + 1

    def together(self, signatures: Signatures, effects: Mapping[int, float]) -> None:
        """All throttled as the linear model has it; and then each shut, where that is better."""

        def states(place: int) -> Iterator[Anomaly]:
            if not signatures.is_closed[place]:
                yield signatures.throttled(place, effects[place])
            if switched := self._switched(signatures, place):
                yield switched

        choices = [list(states(place)) for place in effects]
        best = tuple(each[0] for each in choices)
        for number, own in enumerate(choices):
            options = [(*best[:number], each, *best[number + 1 :]) for each in own]
            best = min(options, key=lambda option: self.misfit(option) or np.inf)

    def _from_one_row(self, alteration: Alteration, derivatives: Derivatives, shape: Floats) -> Floats | None:
        """What an alteration adds to each reading, from a solve at the row that tells most of it; None if that fails.

        Its `shape` to first order, rows × sensors, is scaled to that solve.
        """
        target, weights = self._target, np.zeros(shape.shape)
        weights[target.used] = self._errors.precision.diagonal()
        row = int((weights * shape**2).sum(axis=1).argmax())
        try:
            change = target.replica.predict(alteration, target.rows[[row]])[0] - derivatives.modelled[row]
        except InputError:
            return None
        size = change @ (weights[row] * shape[row]) / (weights[row] @ shape[row] ** 2 + TINY)
        return size * shape[target.used] if np.isfinite(change).all() else None

    def _left_by(self, effect: Floats) -> float:
        """The deviance of what an effect e leaves, under the covariance I + σ²eeᵀ.

        Its size errs by the share σ, since it hangs on the roughness of detours, of which the base knows little.
        """
        left, variance = self._whitened - effect, TRIALS.size_error**2
        spread = variance * float(effect @ effect)
        return float(left @ left - variance * (left @ effect) ** 2 / (1 + spread) + np.log1p(spread))

    def _with(self, added: Anomalies) -> Alteration | None:
        alteration = replace(self._base.alteration, anomalies=self._known + added)
        return None if self._target.replica.cuts_off_demand(alteration) else alteration

    def _switched(self, signatures: Signatures, place: int) -> Anomaly | None:
        link = int(signatures.links[place])
        if self._network.link_kind[link] == LinkKind.CHECK_VALVE_PIPE:  # EPANET gives it no status
            return None
        return Anomaly(link, LinkState.OPEN if signatures.is_closed[place] else LinkState.CLOSED)
