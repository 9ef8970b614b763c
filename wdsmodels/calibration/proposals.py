"""Which links to try in a wrong state next: proposed on a linearisation, borne out by trials, and then fitted."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.judging import Account, AccountJudge, saving
from wdsmodels.calibration.link_trials import LinkTrials
from wdsmodels.calibration.signatures import Signatures
from wdsmodels.calibration.tuning import SCALES, SUSPECTS, TRIALS
from wdsmodels.errors import InputError
from wdsmodels.estimation.alterations import Anomalies, Anomaly, LinkState
from wdsmodels.network.model import HeadLossFormula, LinkKind, Network


def screened_links(network: Network) -> int:
    """How many are each solved at one row."""
    return int(np.clip(TRIALS.screening_work / len(network.link_ids), *TRIALS.screened))


def propose(judge: AccountJudge, best: Account, most: int) -> Account | None:
    """The most promising anomalies to add, fitted. Half the price will do, since the review comes after."""
    unknowns, savings = best.fit.unknowns, {}
    for added, start in _starts(judge, best, most).items():
        with suppress(InputError):  # hydraulics that fail in a state which was only a guess
            account = judge.fitted(*unknowns.with_anomalies(best.anomalies + added, start))
            savings[account] = judge.saving(best, account) - judge.price * (len(added) - 1)
    chosen = max(savings, key=savings.__getitem__, default=None)
    return chosen if chosen and savings[chosen] > judge.price / 2 else None


def _starts(judge: AccountJudge, best: Account, most: int) -> dict[Anomalies, Floats]:
    """Anomalies, each with the coordinates to fit them from. They are sought with no pipe's own roughness to hide them.

    The groups have taken up a part of any anomaly too, so the model's own roughness is a second place to look from.
    """
    unknowns, starts = best.fit.unknowns, dict[Anomalies, Floats]()
    smooth, too_rough = unknowns.smooth(best.fit.coordinates), _of_rough_pipes(best.fit)
    if added := _sought(judge, best, smooth, most):
        if judge.target.is_brief:
            return {added: best.fit.coordinates}
        starts[added] = smooth
    if best.covariance.wrong_heights.any() and (added := _sought(judge, best, smooth, most, excuses=False)):
        starts.setdefault(added, smooth)
    as_in_model = unknowns.as_in_model(smooth)
    if (starts or too_rough) and (added := _sought(judge, best, as_in_model, most)):
        starts.setdefault(added, as_in_model)
    for each in too_rough:
        if not judge.target.replica.cuts_off_demand(replace(best.fit.alteration, anomalies=(*best.anomalies, each))):
            starts.setdefault((each,), smooth)
    return starts


def _sought(
    judge: AccountJudge, best: Account, coordinates: Floats, most: int, excuses: bool = True
) -> Anomalies | None:
    """What the linearisation at these coordinates proposes, and trials there bear out.

    Without `excuses`, no logger is taken to stand at a wrong height.
    """
    target, price = judge.target, judge.price
    adaptation = (best.covariance if excuses else best.covariance.with_usual_offsets()).adaptation
    base = target.at(best.fit.unknowns, coordinates, adaptation)
    covariance = base.covariance_as_given.adapted(base.innovations, SCALES.away_from_a_fit, sets_aside=False)
    known, errors = base.alteration.anomalies, covariance.gaussian
    signatures = Signatures.of(target, base.derivatives, errors, base.innovations, [each.link for each in known])
    chosen, order = signatures.fewest(most - len(known), price / 2, target), signatures.best_first()

    trials = LinkTrials(base, errors, known, signatures.whitened)
    for place in dict.fromkeys([*chosen, *order[: TRIALS.throttled]]):
        trials.throttle(signatures, place)
    if len(chosen) > 1:
        trials.together(signatures, chosen)
    screened = trials.screen(signatures, order, screened_links(base.unknowns.network))
    trials.switch(signatures, screened, TRIALS.switched)
    if not trials.misfits:
        return None

    added = min(trials.misfits, key=lambda each: trials.misfits[each] + price / 2 * len(each))
    if not excuses:  # behind a shut link a logger also swings more with demand, as only a fit shows
        return added if signatures.whitened @ signatures.whitened - trials.misfits[added] > price else None
    saved = saving(judge.explained(covariance, base.innovations), judge.explained(covariance, trials.resized(added)))
    return added if saved > price / 2 else None


def _of_rough_pipes(fitted: Fit) -> list[Anomaly]:
    """A pipe that a fit has made far rougher than its group is what a shut or throttled one looks like."""
    unknowns, network, derivatives = fitted.unknowns, fitted.unknowns.network, fitted.derivatives
    sign = -1 if unknowns.formula is HeadLossFormula.HAZEN_WILLIAMS else 1
    rougher = sign * fitted.coordinates[: unknowns.pipes]
    barred = {*fitted.target.replica.settled, *(each.link for each in unknowns.anomalies)}
    anomalies: list[Anomaly] = []
    for pipe in np.argsort(-rougher)[: SUSPECTS.rough_pipes]:
        link = int(network.pipes[pipe])
        if rougher[pipe] <= SUSPECTS.too_rough or link in barred:
            continue
        if not anomalies and (velocity_head := np.abs(derivatives.velocity_head[:, link]).sum()):
            loss = np.abs(derivatives.head_drop[:, link]).sum() / velocity_head
            anomalies.append(Anomaly(link, LinkState.THROTTLED, float(loss)))
        if network.link_kind[link] == LinkKind.PIPE:
            anomalies.append(Anomaly(link, LinkState.CLOSED))
    return anomalies
