"""The search for links in a wrong state and for wrong heads. One is named only where roughness does far worse."""

from collections.abc import Callable

from wdsmodels.calibration.judging import Account, AccountJudge
from wdsmodels.calibration.proposals import propose
from wdsmodels.calibration.review import NamedLink, review
from wdsmodels.calibration.tuning import SUSPECTS
from wdsmodels.calibration.wrong_heads import with_wrong_heads
from wdsmodels.errors import InputError


def search_suspects(judge: AccountJudge, most: int, progress: Callable[[str], None]) -> tuple[Account, list[NamedLink]]:
    """A wrong head can pass for a wrong link, and the reverse. Where both could be, the likelier account wins."""
    plain = judge.plain
    by_heads = with_wrong_heads(judge, plain, most)
    if judge.target.is_brief:
        return _with_wrong_links(judge, by_heads, most, progress)
    best, named = _with_wrong_links(judge, plain, most, progress)
    if by_heads is plain or judge.saving(plain, best) >= SUSPECTS.outdone * judge.saving(plain, by_heads):
        return best, named
    rival, its_named = _with_wrong_links(judge, by_heads, most, progress)
    more = len(rival.fit.unknowns.heads) + len(its_named) - len(named)
    return (rival, its_named) if judge.saving(best, rival) > more * judge.price else (best, named)


def _with_wrong_links(
    judge: AccountJudge, best: Account, most: int, progress: Callable[[str], None]
) -> tuple[Account, list[NamedLink]]:
    """Forward selection, which ends when a round names no more links than the last."""
    named: list[NamedLink] = []
    while len(named) < most and not judge.target.clock.stopped:
        progress("looking for links in a wrong state")
        try:
            if (proposal := propose(judge, best, most)) is None:
                break
            if judge.target.is_brief:  # a review costs more than a proposal, so there is just one
                proposal = _extended(judge, proposal, most)
            progress("checking suspects on full hydraulics")
            account, found = review(judge, proposal, best)
        except InputError:  # hydraulics that fail in a state which was only a guess
            break
        if len(found) <= len(named) or judge.saving(best, account) <= 0:
            break
        best, named = account, found
        if judge.target.is_brief:
            break
    return best, named


def _extended(judge: AccountJudge, proposal: Account, most: int) -> Account:
    """With each further proposal that is worth its whole price."""
    while len(proposal.anomalies) < most and not judge.target.clock.stopped:
        further = propose(judge, proposal, most)
        if further is None or judge.saving(proposal, further) < judge.price:
            break
        proposal = further
    return proposal
