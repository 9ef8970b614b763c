"""Stored runs, gathered by the instance and problem that they competed on."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from wdsmodels.messages import Notice
from wdsmodels.methods.races import Race, with_one_bound
from wdsmodels.methods.registry import EXACT
from wdsmodels.methods.result import Result
from wdsmodels.methods.store import NO_PROOF, Record
from wdsmodels.network.catalogue import OUTSIDE


@dataclass(frozen=True)
class Contest(Race):
    """A race of a suite. Its results have the exact method's bound, where that ran."""

    instance: str
    options: dict[str, Any]
    nodes: int
    explicit_options: dict[str, Any] | None = None  # the first release stored none
    is_checked: bool = False  # whether its optimum passed the check of its certificate

    def fair(self) -> "Contest":
        """Without the heuristics that got neither their own whole budget nor the exact method's time."""
        least = 0.9 * self.exact.seconds if self.exact else 0.0  # a clock is not stopped to the instant
        short = {each.method for each in self.results if each.stopped_by == "time-limit" and each.seconds < least}
        return replace(self, results=[result for result in self.results if result.method not in short])

    def measured(self) -> "Contest":
        """Grouping's objective can be near 0, so its gap is a share of the way from the bound to a random split."""
        if self.problem != "grouping" or not self.exact or self.exact.bound is None:
            return self
        bound, chance = self.exact.bound, self.exact.solution.get("random_objective", -math.inf)
        shares = [
            max(each.objective - bound, 0) / (chance - bound) if chance > bound else None for each in self.results
        ]
        return replace(self, results=[replace(each, gap=gap) for each, gap in zip(self.results, shares, strict=True)])

    def of(self, method: str) -> list[Result]:
        return self.by_method.get(method, [])


def contests(records: Sequence[Record]) -> list[Contest]:
    groups: dict[tuple[str, str, str], list[Record]] = {}
    for record in records:
        if (job := record["job"])["kind"] == "run" and NO_PROOF not in record["outcome"]:
            groups.setdefault((job["instance"], job["problem"], json.dumps(job["options"])), []).append(record)
    return sorted(map(_contest, groups.values()), key=lambda contest: contest.nodes)


def _contest(records: Sequence[Record]) -> Contest:
    instance, options = records[0]["job"]["instance"], records[0]["job"]["options"]
    budgets = {each["job"].get("evaluations") for each in records if each["outcome"]["method"] != EXACT}
    results = []
    for record in records:
        result = Result.from_dict(record["outcome"])
        if budget := record["job"].get("evaluations"):
            method = f"{result.method} (evaluations = {budget})" if len(budgets) > 1 else result.method
            result = replace(result, method=method, options={"evaluations": budget})
        results.append(result)
    methods = list(dict.fromkeys([EXACT, *(result.method for result in results)]))
    results.sort(key=lambda result: methods.index(result.method))  # a store has them as they finished
    given = ", ".join(f"{name} = {value}" for name, value in options.items())
    label = instance.removeprefix(OUTSIDE) + (f" ({given})" if given else "")
    outcomes = [record["outcome"] for record in records]
    explicit = next((each["explicit_options"] for each in outcomes if "explicit_options" in each), None)
    is_checked = any(each.get("checked") for each in outcomes)
    return Contest(label, with_one_bound(results), instance, options, outcomes[0]["nodes"], explicit, is_checked)


def unbounded(records: Sequence[Record]) -> Iterator[str]:
    """A warning for each case of a user's own problem that the exact method was asked for and did not bound."""
    template = "On {instance}, gaps are to the best value found. {cause}"
    for job, outcome in studies(records, "run"):
        if NO_PROOF in outcome:
            yield Notice("no-bound", template, instance=job["instance"], cause=outcome[NO_PROOF])
    for contest in contests(records):
        for warning in contest.exact.warnings if contest.exact else ():
            yield Notice("no-bound", template, instance=contest.label, cause=warning)


def unfair(records: Sequence[Record]) -> list[str]:
    """A warning, if the reports leave out some heuristics."""
    short = [
        f"{method} on {contest.problem} of {contest.label}"
        for contest in contests(records)
        for method in dict.fromkeys(result.method for result in contest.results)
        if not contest.fair().of(method)
    ]
    if not short:
        return []
    return [
        Notice(
            "heuristics-stopped-sooner",
            "Stopped sooner than the exact method ended, and so left out of the reports: {runs:3}. "
            "Give a longer heuristic_time_limit.",
            runs=short,
        )
    ]


def studies(records: Sequence[Record], kind: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each job of this kind, with its outcome."""
    return ((record["job"], record["outcome"]) for record in records if record["job"]["kind"] == kind)
