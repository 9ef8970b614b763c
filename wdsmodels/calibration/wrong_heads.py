"""A reservoir's head or a valve's setting that is off would distort the roughness, or pass for a shut link."""

from contextlib import suppress

import numpy as np

from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.judging import Account, AccountJudge
from wdsmodels.calibration.tuning import PRIORS, SUSPECTS
from wdsmodels.calibration.unknowns import plausible_rise
from wdsmodels.errors import InputError
from wdsmodels.estimation.alterations import Head
from wdsmodels.estimation.gaussian import bayes_factor


def with_wrong_heads(judge: AccountJudge, best: Account, most: int) -> Account:
    """One at a time, a head is fitted if the readings speak as strongly against it as they must against a link."""
    while len(best.fit.unknowns.heads) < most and not judge.target.clock.stopped:
        unknowns, better = best.fit.unknowns, best
        for head in _questioned(judge, best):
            with suppress(InputError):  # hydraulics that fail in a state which was only a guess
                account = judge.fitted(*unknowns.with_heads((*unknowns.heads, head), best.fit.coordinates))
                is_plausible = all(_is_plausible(account.fit, each) for each in account.fit.unknowns.heads)
                if is_plausible and judge.saving(better, account) > (judge.price if better is best else 0):
                    better = account
        if better is best:
            break
        best = better
    return best


def _is_plausible(fitted: Fit, head: Head) -> bool:
    """A large rise needs a logger that it does not move, to show that the pressures are not absolute ones."""
    target, rise = fitted.target, fitted.alteration.rises[head]
    effects = fitted.derivatives.by_head[target.used][target.is_pressure, target.replica.heads.index(head)]
    if rise >= PRIORS.most_rise and not (np.abs(effects) < SUSPECTS.unmoved).any():
        return False
    least, most = plausible_rise(head)
    return least < rise < most


def _questioned(judge: AccountJudge, account: Account) -> list[Head]:
    """The few that save most on the linearisation, with no logger excused by a wrong height."""
    fitted, heads = account.fit, judge.target.replica.heads
    usual = {part: min(account.covariance.scale(part), 1.0) for part in ("offset", "pipes", "common")}
    errors = account.covariance.with_usual_offsets().rescaled(usual).gaussian
    signatures = errors.whiten(fitted.derivatives.by_head[judge.target.used].T)
    scores, information = signatures @ errors.whiten(fitted.innovations), np.square(signatures).sum(axis=1)
    savings = 2 * bayes_factor(scores, information, PRIORS.head_error)
    rises = scores / (information + PRIORS.head_error**-2)
    is_likely = (savings > judge.price / 2) & (np.abs(rises) > SUSPECTS.least_rise)
    likely = [heads[each] for each in np.argsort(-savings) if is_likely[each]]
    return [head for head in likely if head not in fitted.unknowns.heads][: SUSPECTS.head_trials]
