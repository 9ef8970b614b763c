"""`verify`: does a result hold? See docs/proofs.md."""

import contextlib
import json
import math
import os
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from wdsmodels.arrays import Ints
from wdsmodels.errors import CountError, InputError, unknown
from wdsmodels.messages import Message, as_sentence, joined
from wdsmodels.methods.bound_checks import SECONDS_A_BOUND, BoundCheck, checked_anew, checked_bound
from wdsmodels.methods.claims import Claim, read_claims
from wdsmodels.methods.registry import REGISTRY, Entry, ProblemKind, find_problem
from wdsmodels.methods.result import Result
from wdsmodels.methods.running import build, check_rules
from wdsmodels.methods.settings import Settings
from wdsmodels.network.catalogue import is_missing_outside, resolve
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.options import SiteOptions, checked_options, declared
from wdsmodels.problems.search import OPTIMAL_GAP, checked_time_limit, relative_gap
from wdsmodels.tables.sources import FilePath, SeveralSources


@dataclass(frozen=True)
class Finding:
    """Of one result. None means not checked, and `notes` says why."""

    instance: str | None
    problem: str
    method: str | None
    feasible: bool | None
    objective_holds: bool | None
    bound_holds: bool | None
    objective: float | None  # as it was worked out again
    faults: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Verification:
    findings: list[Finding]
    warnings: list[str] = field(default_factory=list)
    unchecked: list[int] = field(default_factory=list)  # the places of those findings whose bound was not checked
    optima: list[int] = field(default_factory=list)  # the places of those that claim an optimum
    is_strict: bool = False

    @property
    def ok(self) -> bool:
        """Whether all that could be checked holds; and if it is strict, whether every bound was checked."""
        return not any(finding.faults for finding in self.findings) and not (self.is_strict and self.unchecked)

    def __bool__(self) -> bool:
        return self.ok


class _Rigour(NamedTuple):
    seconds: float  # for each bound
    is_strict: bool


def verify(
    results: FilePath | Result | Iterable[Result],
    network: NetworkSource | Problem | None = None,
    *,
    problem: ProblemKind | None = None,
    time_limit: float | None = None,
    strict: bool = False,
) -> Verification:
    """Check that each solution is feasible and has its objective, and each bound that has a certificate.

    The answer has `ok`, and for each result one of its `findings`, with `feasible`, `objective_holds` and
    `bound_holds` (None if not checked), `faults` and `notes`. A damaged file or another network is an `InputError`.

    Args:
        results: A result file of ours or of another program, an `--out` folder, a benchmark's folder, a table of best
            known values, or results themselves.
        network: Anything that `load` takes; by default the one that each result names. Or the built problem, as one
            from a matrix must be given.
        problem: Your own subclass of `SensorProblem`, for the results of that. No code that a file names is run.
        time_limit: In seconds, for each bound: 60.
        strict: Whether a bound that was not checked makes `ok` false.

    Example:
        >>> checked = wdsmodels.verify(wdsmodels.solve("net3", "pcenter", k=5))
        >>> checked.ok, checked.findings[0].bound_holds
        (True, True)
    """
    own = [] if problem is None else [problem]
    if isinstance(results, str | os.PathLike):
        claims, warnings = read_claims(Path(results))
        return replace(verify_claims(claims, network, own, time_limit, strict=strict), warnings=warnings)
    given = [results] if isinstance(results, Result) else list(results)
    at_hand = {result.instance: result.network for result in given if result.network}
    claims = [Claim.of(result.to_dict()) for result in given]
    return verify_claims(claims, network, own, time_limit, lambda name: at_hand.get(name) or load(name), strict=strict)


def verify_claims(
    claims: list[Claim],
    network: NetworkSource | Problem | None,
    own_problems: Sequence[ProblemKind],
    time_limit: float | None,
    find: Callable[[str], Network] = load,
    announce: Callable[[str], None] = lambda _: None,
    strict: bool = False,
) -> Verification:
    rigour, named = _Rigour(checked_time_limit(time_limit, SECONDS_A_BOUND), strict), cache(find)
    entries = REGISTRY | {entry.problem.name: entry for entry in map(find_problem, own_problems)}
    given = network if network is None or isinstance(network, Problem) else load(network)

    @lru_cache(maxsize=1)
    def built(source: Network | None, name: str, options: str) -> Problem:
        problem = build(source, entries[name], checked_options(_revived(json.loads(options), source)))
        with contextlib.suppress(CountError):  # where no layout keeps the rules, the solution will say which it breaks
            check_rules(problem, advise=False)
        return problem

    findings: list[Finding] = []
    cases: dict[tuple[Network | None, str, str, int], list[int]] = {}
    for number, claim in enumerate(claims, start=1):
        announce(f"checking result {number} of {len(claims)}")
        if not given and is_missing_outside(claim.instance or ""):
            findings.append(_unchecked(claim, "Its network is outside data: set WDSMODELS_TEST_DATA to their folder."))
            continue
        source = given or _named_network(claim, named)
        notes = _same_network(claim, source.network if isinstance(source, Problem) else source)
        if not claim.solution:
            findings.append(_unchecked(claim, "It holds no solution."))
        elif isinstance(source, Problem) and source.name == claim.problem:
            findings.append(_checked(claim, source, rigour, notes))
            cases.setdefault((source.network, source.name, "", source.sign), []).append(number - 1)
        elif isinstance(source, Problem) or not (name := _known_name(claim.problem, entries)):
            findings.append(_unchecked(claim, _why_not_ours(claim)))
        else:
            options = _options_of(claim, entries[name], notes)
            problem = built(source, name, json.dumps(options))
            _require_known_options(claim, problem)
            findings.append(_checked(claim, problem, rigour, notes))
            cases.setdefault((source, name, json.dumps(options, sort_keys=True), problem.sign), []).append(number - 1)
    for (*_, sign), places in cases.items():
        _refute(claims, findings, places, sign)
        _share_checks(claims, findings, places, sign)
    if all(finding.feasible is None for finding in findings):
        raise InputError(joined(["Nothing here can be checked.", *(findings[0].notes if findings else ())]))
    stated = [place for place, claim in enumerate(claims) if claim.bound is not None]
    unchecked = [place for place in stated if findings[place].bound_holds is None]
    optima = [place for place in stated if claims[place].status == "optimal"]
    return Verification(findings, unchecked=unchecked, optima=optima, is_strict=strict)


def _named_network(claim: Claim, find: Callable[[str], Network]) -> Network | None:
    if claim.instance is None and claim.problem == Impact.name:
        return None
    if claim.instance is None:
        raise InputError(Message("The result names no network. Give it with {--instance}."))
    try:
        return find(resolve(claim.instance))
    except InputError as refusal:
        advice = Message("If the result's network lies elsewhere, give it with {--instance}.")
        raise InputError(joined([refusal.message, advice])) from None


def _same_network(claim: Claim, network: Network | None) -> list[str]:
    if network and claim.input_sha256 and claim.input_sha256.lower() != network.sha256:
        raise InputError(
            f"The result is of another network than {network.name}, or the file has changed since: "
            f"its hash starts with {claim.input_sha256[:12]}, and the network's with {network.sha256[:12]}."
        )
    return ["It has no hash, so the network is taken on trust."] if network and not claim.input_sha256 else []


def _require_same_table(claim: Claim, problem: Problem) -> None:
    stated = claim.options.get("impacts_sha256")
    if stated and stated != problem.resolved_options.get("impacts_sha256"):
        raise InputError("The result is of another table of impacts, or the table has changed since.")


def _known_name(name: str, entries: Container[str]) -> str | None:
    """Never an import path: checking a stranger's file must not run anyone's code."""
    if name in entries:
        return name
    try:
        return None if ":" in name or "." in name else find_problem(name).problem.name
    except InputError:
        return None


def _why_not_ours(claim: Claim) -> str:
    if claim.method == "given" or claim.problem == "leak-location":
        return f"{claim.problem} is not a problem of placement, and only those are checked."
    advice = Message("For a problem of your own, give its class with {--problem}.")
    return unknown("problem", claim.problem, REGISTRY, advice).message


def _require_known_options(claim: Claim, problem: Problem) -> None:
    """A misspelt rule must not pass for a kept one."""
    known = {*declared(*problem.takes), *problem.resolved_options, *vars(Settings())}
    for name in claim.options.keys() - known if claim.method != "given" else ():
        raise unknown("option", name, known, f"It is not one of {problem.name}, so the result cannot be checked.")


def _refute(claims: list[Claim], findings: list[Finding], places: list[int], sign: int) -> None:
    """Among the results of one case, a solution may beat another's bound."""
    values = [value for place in places if (value := findings[place].objective) is not None]
    best = max(values, key=lambda value: sign * value, default=None)
    for place in places:
        bound, finding = claims[place].bound, findings[place]
        if best is None or bound is None or finding.bound_holds is not None or claims[place].method == "given":
            continue
        if sign * (best - bound) > OPTIMAL_GAP * abs(best) + 1e-12:
            fault = f"Another result of the same case has {best:.9g}, which beats its bound of {bound:.9g}."
            findings[place] = replace(finding, bound_holds=False, faults=[*finding.faults, fault])


def _share_checks(claims: list[Claim], findings: list[Finding], places: list[int], sign: int) -> None:
    """A bound that was checked holds for each result of its case, as for the heuristics' runs in a comparison."""
    bounds = {place: sign * bound for place in places if (bound := claims[place].bound) is not None}
    tightest = min((bounds[place] for place in bounds if findings[place].bound_holds), default=math.inf)
    for place, bound in bounds.items():
        finding = findings[place]
        if finding.feasible and finding.bound_holds is None and bound >= tightest and claims[place].method != "given":
            findings[place] = replace(finding, bound_holds=True, notes=finding.notes[:-1])  # which said why it was not


def _options_of(claim: Claim, entry: Entry, notes: list[str]) -> dict[str, Any]:
    taken = declared(*entry.problem.takes)
    options = {option: value for option, value in claim.options.items() if option in taken and value is not None}
    if claim.method == "given":  # a scorecard's layout may stand anywhere
        options = {option: value for option, value in options.items() if option not in declared(SiteOptions)}
        options |= {"installable": False} if "installable" in taken else {}
    if "impacts_sha256" in claim.options and "impacts" not in options:
        raise InputError("The result is of a DataFrame. Give `verify` the problem, as `build_problem` makes it.")
    if isinstance(options.get("constraints"), str):
        raise InputError("The result gives its constraints as code, which is not run. Give them as rows.")
    if "existing" in taken and "existing" not in options and claim.solution.get("existing"):
        options["existing"] = claim.solution["existing"]
    counted = "k" in taken and not entry.problem.may_leave_count_free
    if counted and not {"k", "budget"} & options.keys() and isinstance(claim.solution.get("sensors"), list):
        options["k"] = len(claim.solution["sensors"]) - len(claim.solution.get("existing", ()))
        notes += [] if claim.method == "given" else [f"It gives no k, so that is taken as {options['k']}."]
    return options


def _revived(options: dict[str, Any], network: Network | None) -> dict[str, Any]:
    """A repeated flag is stored as the list of its values, each of which may itself be a list or a file."""
    several = {
        name: SeveralSources(value)
        for name, value in options.items()
        if name in ("existing", "candidates", "exclude", "sensors")
        and isinstance(value, list)
        and all(isinstance(each, str) for each in value)
        and not set(value) <= set(network.node_ids if network else ())
    }
    return options | several


def _unchecked(claim: Claim, reason: str) -> Finding:
    return Finding(claim.instance, claim.problem, claim.method, None, None, None, None, [], [reason])


def _checked(claim: Claim, problem: Problem, rigour: _Rigour, notes: list[str]) -> Finding:
    about = claim.instance, claim.problem, claim.method
    _require_same_table(claim, problem)
    try:
        solution = problem.read(claim.solution)
        reason = problem.why_infeasible(solution)
    except InputError as refusal:
        reason = refusal.message
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError(f"The solution of {claim.problem} is damaged. docs/results.md has its keys.") from None
    if reason:
        return Finding(*about, False, None, None, None, [f"The solution is infeasible: {as_sentence(reason)}"], notes)
    objective, faults = problem.objective(solution), []
    if not (holds := math.isclose(objective, claim.objective, rel_tol=OPTIMAL_GAP, abs_tol=problem.rounding)):
        faults.append(f"The objective is {objective:.9g}, and not {claim.objective:.9g}.")
    faults += problem.misstatements(solution, claim.solution)
    objections = list(_contradictions(claim, problem, objective))
    bound_holds, why = BoundCheck(False) if objections else _bound_check(claim, problem, solution, rigour)
    if why and bound_holds is None:
        notes.append(why)
    elif why:
        objections.append(why)
    value = objective if math.isfinite(objective) else None
    return Finding(*about, True, holds, bound_holds, value, faults + objections, notes)


def _contradictions(claim: Claim, problem: Problem, objective: float) -> Iterator[str]:
    gap = relative_gap(claim.objective, claim.bound)
    if claim.sense not in (None, problem.sense):
        yield f"The sense of {problem.name} is {problem.sense}, and not {claim.sense}."
    slack = OPTIMAL_GAP * abs(objective) + problem.rounding
    if claim.bound is not None and problem.sign * (objective - claim.bound) > slack:
        yield f"Its own solution is better than its bound of {claim.bound:.9g}."
    if claim.status == "optimal" and (gap is None or gap > OPTIMAL_GAP):
        yield "It is called optimal, but " + ("has no bound." if gap is None else f"has a gap of {gap:.4%}.")
    if claim.gap is not None and (gap is None or not math.isclose(claim.gap, gap, rel_tol=1e-3, abs_tol=OPTIMAL_GAP)):
        yield f"Its gap of {claim.gap:.6g} does not follow from its objective and its bound."


def _bound_check(claim: Claim, problem: Problem, solution: Ints, rigour: _Rigour) -> BoundCheck:
    if claim.bound is None:
        return BoundCheck(None)
    if claim.method == "given":  # its problem was built without the siting rules, which a bound may rest on
        return checked_bound(problem, claim.bound, None, rigour.seconds)
    if claim.certificate is None and claim.checked:
        if rigour.is_strict:
            return checked_anew(problem, claim.bound, solution, rigour.seconds)
        return BoundCheck(None, Message("The bound is not checked: only {--strict} makes its certificate again."))
    return checked_bound(problem, claim.bound, claim.certificate, rigour.seconds)
