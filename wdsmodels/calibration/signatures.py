"""What each link in a wrong state would do to the readings, to first order, and the few that best explain them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration.fitting import Target
from wdsmodels.calibration.formulation import fewest_anomalies
from wdsmodels.calibration.replica import Derivatives
from wdsmodels.calibration.tuning import TRIALS
from wdsmodels.estimation.alterations import Anomaly, LinkState
from wdsmodels.estimation.gaussian import TINY, Gaussian
from wdsmodels.exact.engines.highs import Program
from wdsmodels.network.model import LinkKind

_STILL = 1e-8  # m of velocity head
_COLLINEAR = 1e-3  # of a signature's squared length, that is always taken as its own


@dataclass(frozen=True, eq=False)
class Signatures:
    """An open link is throttled, which in the end shuts it. A closed one passes water as the root of its head."""

    links: Ints
    is_closed: Mask
    """Of each of these, in the model."""
    shapes: Floats
    """These links × whitened readings, each of length 1."""
    lengths: Floats
    """Before that: for each unit of loss coefficient."""
    whitened: Floats
    """The innovations that are to be explained."""
    causes: Floats
    """Rows × these links: the disturbance of each one's equation, for each unit of loss coefficient."""

    @classmethod
    def of(
        cls, target: Target, derivatives: Derivatives, errors: Gaussian, innovations: Floats, barred: list[int]
    ) -> Self:
        replica, drop, by_link = target.replica, derivatives.head_drop, derivatives.by_link
        can_open = replica.always_closed & np.isin(replica.network.link_kind, (LinkKind.PIPE, LinkKind.TCV))
        causes = np.where(can_open, np.sign(drop) * np.sqrt(np.abs(drop)), derivatives.velocity_head)
        influence = np.maximum(by_link.max(axis=(0, 1)), -by_link.min(axis=(0, 1)))
        is_possible = (influence > TRIALS.least_influence) & (np.abs(causes).max(axis=0) > _STILL)
        is_possible[[*replica.settled, *barred]] = False
        links = np.flatnonzero(is_possible)
        shapes = by_link[:, :, links][target.used].astype(float)
        shapes *= causes[:, links][target.row_of]
        shapes = errors.whiten(shapes.T)
        lengths = np.sqrt(np.einsum("lr,lr->l", shapes, shapes)) + TINY
        shapes /= lengths[:, None]
        return cls(links, replica.always_closed[links], shapes, lengths, errors.whiten(innovations), causes[:, links])

    @cached_property
    def effects(self) -> Floats:
        """The best of each link alone, in standard deviations. Its square is what it takes off the χ²."""
        return np.maximum(self.shapes @ self.whitened, 0)

    def throttled(self, place: int, effect: float | None = None) -> Anomaly:
        """With the loss that gives this effect on the linear model, or else its best."""
        loss = (self.effects[place] if effect is None else effect) / self.lengths[place]
        return Anomaly(int(self.links[place]), LinkState.THROTTLED, float(loss))

    def best_first(self) -> list[int]:
        """The places of the links that explain anything."""
        return np.argsort(-self.effects)[: (self.effects > TRIALS.least_effect).sum()].tolist()

    def fewest(self, most: int, price: float, target: Target) -> dict[int, float]:
        """The places of the links that the Pyomo model chooses from a shortlist, with their effects."""
        if not len(shortlist := self._shortlist(most)):
            return {}
        basis, signatures = np.linalg.qr(self.shapes[shortlist].T)  # no link changes the rest of the innovations
        within_reach = self.whitened @ basis
        if within_reach @ within_reach < price:
            return {}
        model = fewest_anomalies(signatures, within_reach, most, price)
        program = Program(model, target.clock, mip_rel_gap=TRIALS.proposal_gap, mip_max_nodes=TRIALS.proposal_nodes)
        if (values := program.solve().values) is None:
            return {}
        is_chosen = values[program.columns(model.anomalous.values())] > 0.5
        effects = values[program.columns(model.effect.values())]
        return {int(shortlist[each]): float(effects[each]) for each in np.flatnonzero(is_chosen & (effects > 0))}

    def _shortlist(self, most: int) -> Ints:
        """The best unlike links alone, and then the best beside those that forward selection takes."""
        listed: list[int] = []
        taken: list[int] = []
        for _ in range(most):
            basis = np.linalg.qr(self.shapes[taken].T).Q
            own_share = np.maximum(1 - np.square(self.shapes @ basis).sum(axis=1), _COLLINEAR)
            left = self.whitened - basis @ (self.whitened @ basis)
            gains = self.shapes @ left / np.sqrt(own_share)
            if gains.max(initial=0) < TRIALS.least_effect:
                break
            taken.append(int(gains.argmax()))
            for _ in range(max(TRIALS.shortlist // most, 2)):
                if gains[best := int(gains.argmax())] >= TRIALS.least_effect:
                    listed.append(best)
                    gains[self.shapes @ self.shapes[best] > TRIALS.same_shape] = 0
        return np.unique(np.array(listed, dtype=np.int64))
