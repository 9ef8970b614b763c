"""What `verify` does with a result's bound: find its certificate, and hand that to the checker."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from wdsmodels.arrays import Ints
from wdsmodels.checking.bounds import check_bound
from wdsmodels.checking.claim import NotSettled, NotShown
from wdsmodels.errors import InputError
from wdsmodels.methods.running import Watch, run
from wdsmodels.methods.settings import Settings
from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import OPTIMAL_GAP

SECONDS_A_BOUND = 60.0  # a round figure. A check that runs out leaves its bound unchecked, and says so


class BoundCheck(NamedTuple):
    holds: bool | None  # None if it was not checked
    why: str = ""  # unless it holds


def checked_bound(problem: Problem, bound: float, certificate: Mapping[str, Any] | None, seconds: float) -> BoundCheck:
    if certificate is None:
        return _unchecked("it has no certificate")
    if certificate.get("too_large"):
        return _unchecked(f"its certificate was too large to write. {certificate.get('advice', '')}".rstrip(". "))
    if "file" in certificate:
        return _unchecked(f"its certificate, {certificate['file']}, is not beside the result")
    try:
        check_bound(problem, certificate, bound, seconds)
    except NotSettled:
        return _unchecked(f"its certificate was not settled within {seconds:g} s")
    except NotShown as cause:
        return BoundCheck(False, f"Its certificate does not give the bound of {bound:.9g}: {cause}.")
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"The certificate of {problem.name} is damaged.") from None
    return BoundCheck(True)


def checked_anew(problem: Problem, bound: float, solution: Ints, seconds: float) -> BoundCheck:
    """For a table, which has no room for certificates. The method finds one, and the checker judges it."""
    proof = run(problem, Settings(time_limit=seconds), Watch(), prepare=lambda search: search.offer(solution))
    if problem.sign * (proof.objective - bound) > OPTIMAL_GAP * abs(bound) + problem.rounding:
        return BoundCheck(False, f"A solution of {proof.objective:.9g} beats its bound of {bound:.9g}.")
    check = checked_bound(problem, bound, proof.certificate, seconds)
    return _unchecked(f"no certificate for it was found within {seconds:g} s") if check.holds is False else check


def _unchecked(reason: str) -> BoundCheck:
    return BoundCheck(None, f"The bound is not checked: {reason}.")
