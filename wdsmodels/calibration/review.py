"""Each proposed anomaly is put in its best place beside the others, and dropped if it is not needed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.judging import Account, AccountJudge
from wdsmodels.calibration.link_trials import LinkTrials
from wdsmodels.calibration.proposals import screened_links
from wdsmodels.calibration.signatures import Signatures
from wdsmodels.calibration.tuning import SUSPECTS, TRIALS
from wdsmodels.errors import InputError
from wdsmodels.estimation.alterations import Anomalies, Anomaly, LinkState

Lags = dict[Anomaly, float]
"""The deviance by which each anomaly would be worse in the place of one. It is negative where it would be better."""


class NamedLink(NamedTuple):
    anomaly: Anomaly
    evidence: float
    """The deviance that it saves."""
    effect: float
    """The most that it moves a logger, in metres."""
    alike: tuple[int, ...]
    """Links, each of which would do as well in its place."""
    is_weak: bool


def review(
    judge: AccountJudge, account: Account, before: Account, placed: Sequence[Lags] = ()
) -> tuple[Account, list[NamedLink]]:
    """`before` is the account that stands if nothing is left of the proposal. Its first anomalies may be `placed`."""
    every_lags = list(placed)
    for number in range(len(placed), len(account.anomalies)):
        account, lags = _best_placed(judge, account, number)
        every_lags.append(lags)
    named, in_all = [], judge.saving(judge.plain, account)
    correlation_time = account.explained.correlation_time
    for number, (anomaly, lags) in enumerate(zip(account.anomalies, every_lags, strict=True)):
        others = _without(account.anomalies, number)
        without = before if others == before.anomalies else judge.refitted(account, others)
        evidence, effect = judge.evidence(without, account), _effect(account.fit, others)
        lags = {each: max(lag, 0) / correlation_time for each, lag in _best_of_each_link(lags).items()}
        places = sum(np.exp(-lag / 2) for lag in lags.values())  # the more it could have, the likelier that it has one
        margin = evidence + 2 * np.log(places) - judge.price
        if margin < 0 or effect < SUSPECTS.least_effect or evidence < SUSPECTS.nearly_all * in_all:
            placed = every_lags[:number] + every_lags[number + 1 :] if judge.target.is_brief else []
            return review(judge, without, before, placed) if len(others) > len(before.anomalies) else (before, [])
        close = sorted((each for each in lags if lags[each] < SUSPECTS.alike), key=lags.__getitem__)
        alike = dict.fromkeys(each.link for each in close if each.link != anomaly.link)
        named.append(NamedLink(anomaly, evidence, effect, tuple(alike), bool(margin < SUSPECTS.strong)))
    return account, named


def _best_placed(judge: AccountJudge, account: Account, number: int) -> tuple[Account, Lags]:
    """With the lags of its rivals there. Those are taken at values that suit one anomaly, so some are fitted anew."""
    anomalies, lags = account.anomalies, _lags(account, number)
    is_shut = anomalies[number].state is LinkState.CLOSED

    def handicap(rival: Anomaly) -> float:
        return SUSPECTS.throttle_lead * (is_shut and rival.state is LinkState.THROTTLED)

    leader = min(lags, key=lambda each: lags[each] + handicap(each))
    better = [leader] if lags[leader] + handicap(leader) < -SUSPECTS.better else []
    switched = [each for each in sorted(lags, key=lags.__getitem__) if each.state is not LinkState.THROTTLED]
    near = [each for each in switched if SUSPECTS.alike <= lags[each] < SUSPECTS.near]
    near = [] if judge.target.is_brief else near[: SUSPECTS.refits]
    accounts = {anomalies[number]: account}
    for each in better + near:
        with suppress(InputError):
            accounts[each] = judge.refitted(account, (*anomalies[:number], each, *anomalies[number + 1 :]))
    savings = {each: judge.saving(account, its_account) for each, its_account in accounts.items()}
    chosen = max(savings, key=lambda each: savings[each] - handicap(each))
    if accounts[chosen] is not account:  # the first one's rivals stay rivals, behind by what it is
        earlier = {each: max(lag, 0) + savings[chosen] for each, lag in lags.items()}
        lags = _lags(accounts[chosen], number)
        lags |= {each: min(lag, lags.get(each, np.inf)) for each, lag in earlier.items()}
    for each in accounts.keys() - {chosen}:
        lags[each] = min(lags.get(each, np.inf), savings[chosen] - savings[each])
    return accounts[chosen], lags


def _lags(account: Account, number: int) -> Lags:
    target, anomaly, others = account.fit.target, account.anomalies[number], _without(account.anomalies, number)
    unknowns, coordinates = account.fit.unknowns.with_anomalies(account.anomalies, account.fit.coordinates)
    held = replace(unknowns, loss_error=0.0)  # or a loss that is free to change would stand in for every rival
    fitted = Fit(target, held, coordinates, account.fit.derivatives, account.covariance.adaptation)
    errors = fitted.covariance_as_given.gaussian
    lifted = target.at(*unknowns.with_anomalies(others, coordinates))
    barred = [each.link for each in others]
    signatures = Signatures.of(target, lifted.derivatives, errors, lifted.residuals + fitted.explained, barred)

    trials, screened = LinkTrials(fitted, errors, others, signatures.whitened), screened_links(unknowns.network)
    own, solved = trials.misfit((anomaly,)), int(TRIALS.share_solved * screened)
    order = np.flatnonzero(signatures.links == anomaly.link).tolist()
    order += trials.screen(signatures, signatures.best_first(), screened, lifted)
    trials.switch(signatures, order, solved, SUSPECTS.alike)
    if anomaly.state is LinkState.THROTTLED:
        trials.move_loss(anomaly, solved, SUSPECTS.alike)
    elif anomaly.state is LinkState.CLOSED:
        trials.throttle_each(signatures, solved, SUSPECTS.alike)
    if own is None:
        return {each: -np.inf for (each,) in trials.misfits} | {anomaly: 0.0}
    # A link that explains quite other readings stands for a second fault, and is no rival of this one.
    rivals = [added for added in trials.misfits if trials.likeness(added, (anomaly,)) > SUSPECTS.least_likeness]
    return {each: trials.misfits[each,] - own for (each,) in rivals} | {anomaly: 0.0}


def _best_of_each_link(lags: Lags) -> Lags:
    """A link that was tried in several states, or with several losses, is still one place."""
    worst_first = sorted(lags, key=lags.__getitem__, reverse=True)
    best = {each.link: each for each in worst_first}
    return {each: lags[each] for each in best.values()}


def _effect(fitted: Fit, others: Anomalies) -> float:
    residuals = fitted.target.residuals(replace(fitted.alteration, anomalies=others))
    if residuals is None:
        return 0.0
    return float(np.abs(residuals - fitted.residuals)[fitted.target.is_pressure].max(initial=0))


def _without(anomalies: Anomalies, number: int) -> Anomalies:
    return anomalies[:number] + anomalies[number + 1 :]
