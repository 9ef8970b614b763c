"""Which links to try in a wrong state next: proposed on a linearisation, borne out by trials, and then fitted."""

from collections.abc import Iterator, Mapping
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
    for added, start in _starts(judge, best, most):
        with suppress(InputError):  # hydraulics that fail in a state which was only a guess
            account = judge.fitted(*unknowns.with_anomalies(best.anomalies + added, start))
            savings[account] = judge.saving(best, account) - judge.price * (len(added) - 1)
    chosen = max(savings, key=savings.__getitem__, default=None)
    return chosen if chosen and savings[chosen] > judge.price / 2 else None


def _starts(judge: AccountJudge, best: Account, most: int) -> list[tuple[Anomalies, Floats]]:
    """Anomalies, each with the coordinates to fit them from. Of those that differ only in their losses, the first."""
    starts: dict[frozenset[tuple[int, LinkState]], tuple[Anomalies, Floats]] = {}
    for added, coordinates in _candidates(judge, best, most):
        starts.setdefault(frozenset((each.link, each.state) for each in added), (added, coordinates))
    return list(starts.values())


def _candidates(judge: AccountJudge, best: Account, most: int) -> Iterator[tuple[Anomalies, Floats]]:
    """They are sought with no pipe's own roughness to hide them, and then past whatever else may have taken them up.

    That is a logger's wrong height; the groups' roughness; or a roughness error that the readings have widened.
    """
    unknowns, too_rough = best.fit.unknowns, _of_rough_pipes(best.fit)
    smooth = unknowns.smooth(best.fit.coordinates)
    as_in_model = unknowns.as_in_model(smooth)
    if plain := _sought(judge, best, smooth, most):
        if judge.target.is_brief:
            yield plain, best.fit.coordinates
            return
        yield plain, smooth
    unexcused = _sought(judge, best, smooth, most, excuses=False) if best.covariance.wrong_heights.any() else None
    if unexcused:
        yield unexcused, smooth
    may_hide_another = bool(best.anomalies or unknowns.heads) and best.covariance.scale("pipes") > 1
    if plain or unexcused or too_rough or may_hide_another:
        scales = SCALES.unhidden if may_hide_another else {}
        if added := _sought(judge, best, as_in_model, most, scales):
            yield added, as_in_model
    for each in too_rough:
        if not judge.target.replica.cuts_off_demand(replace(best.fit.alteration, anomalies=(*best.anomalies, each))):
            yield (each,), smooth


def _sought(
    judge: AccountJudge,
    best: Account,
    coordinates: Floats,
    most: int,
    scales: Mapping[str, float] | None = None,
    excuses: bool = True,
) -> Anomalies | None:
    """What the linearisation at these coordinates proposes, and trials there bear out.

    `scales` stand in for the account's. Without `excuses`, no logger is taken to stand at a wrong height.
    """
    target, price = judge.target, judge.price
    assumed = best.covariance if excuses else best.covariance.with_usual_offsets()
    base = target.at(best.fit.unknowns, coordinates, assumed.rescaled(scales or {}).adaptation)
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
