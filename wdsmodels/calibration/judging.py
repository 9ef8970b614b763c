"""Rival accounts of the readings, judged by their deviance: −2 ln of the likelihood, over all plausible roughness."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.calibration.fitting import Fit, fit
from wdsmodels.calibration.lasting_demand import lasting_demand
from wdsmodels.calibration.tuning import SCALES, SUSPECTS
from wdsmodels.calibration.unknowns import Unknowns
from wdsmodels.estimation.alterations import Anomalies
from wdsmodels.estimation.covariance import ScaleLimits
from wdsmodels.estimation.robust import RobustCovariance


class Explained(NamedTuple):
    """Some innovations, with the errors that are likeliest for them."""

    covariance: RobustCovariance
    innovations: Floats

    @property
    def correlation_time(self) -> float:
        return self.covariance.correlation_time(self.innovations)


@dataclass(frozen=True, eq=False)
class Account:
    fit: Fit
    explained: Explained

    @property
    def anomalies(self) -> Anomalies:
        return self.fit.alteration.anomalies

    @property
    def covariance(self) -> RobustCovariance:
        return self.explained.covariance


class AccountJudge:
    """`limits` are those of the errors that the user did not give. Each account may take its own likeliest."""

    def __init__(self, plain: Fit, limits: ScaleLimits) -> None:
        self.target, self._limits, self._plain_fit = plain.target, limits, plain
        #: The deviance that one link must save. Each of n links has the prior 1/n, and is named at some odds.
        self.price = float(2 * np.log(SUSPECTS.odds * len(plain.unknowns.network.link_ids)))
        self._by_demand: dict[Account, float] = {}
        self.plain = self.account(plain)

    def explained(self, covariance: RobustCovariance, innovations: Floats) -> Explained:
        return Explained(covariance.adapted(innovations, self._limits), innovations)

    def account(self, fitted: Fit) -> Account:
        return Account(fitted, self.explained(fitted.covariance, fitted.innovations))

    def fitted(self, unknowns: Unknowns, start: Floats) -> Account:
        return self.account(fit(self.target, unknowns, start, self._plain_fit if self.target.is_brief else None))

    def refitted(self, near: Account, anomalies: Anomalies) -> Account:
        return self.fitted(*near.fit.unknowns.with_anomalies(anomalies, near.fit.coordinates))

    def saving(self, without: Account, with_it: Account) -> float:
        return saving(without.explained, with_it.explained)

    def evidence(self, without: Account, with_it: Account) -> float:
        """The saving that is left where each account may also blame the demands, at the price of a link."""
        if (saved := self.saving(without, with_it)) <= 0:
            return saved
        before = max(self._saved_by_demand(without) - self.price, 0)
        after = max(self._saved_by_demand(with_it) - self.price, 0)
        return saved - max(before - after, 0)

    def blames_demand(self, account: Account) -> bool:
        """Whether demands that are off throughout explain what is left.

        They are tried in a suspect's place, and where roughness is driven to its limit.
        """
        is_strained = account.fit.unknowns.at_limit(account.fit.coordinates).any() and not self.target.is_brief
        return (is_strained or account in self._by_demand) and self._saved_by_demand(account) > self.price

    def _saved_by_demand(self, account: Account) -> float:
        if account not in self._by_demand:
            innovations, limits = account.fit.innovations, {**self._limits, "lasting demand": SCALES.lasting_demand}
            wider = account.covariance.with_parts({"lasting demand": self._lasting_demand})
            explained = Explained(wider.adapted(innovations, limits), innovations)
            self._by_demand[account] = saving(account.explained, explained)
        return self._by_demand[account]

    @cached_property
    def _lasting_demand(self) -> Floats:
        return lasting_demand(self.plain.fit)


def saving(without: Explained, with_it: Explained) -> float:
    """Of deviance. Residuals that last from row to row are fewer readings than they seem, as if with more noise.

    So it is also taken with the errors of each row widened by the root of the correlation time, and the less counts.
    """
    widening = np.sqrt(with_it.correlation_time)
    wider = {part: widening * with_it.covariance.scale(part) for part in ("noise", "meters", "demand", "common")}

    def deviances(each: Explained) -> Floats:
        return np.array([own.deviance(each.innovations) for own in (each.covariance, each.covariance.rescaled(wider))])

    return float((deviances(without) - deviances(with_it)).min())
