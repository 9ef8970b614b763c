"""Stored runs, gathered by the instance and problem that they competed on."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from wdsmodels.benchmark.store import Record
from wdsmodels.benchmark.suites import OUTSIDE
from wdsmodels.messages import Notice
from wdsmodels.methods.comparison import against
from wdsmodels.methods.registry import EXACT
from wdsmodels.methods.result import Result


@dataclass(frozen=True)
class Contest:
    instance: str
    problem: str
    options: dict[str, Any]
    nodes: int
    results: list[Result]  # with the exact method's bound, where it ran
    explicit_options: dict[str, Any] | None = None  # the first release stored none

    @property
    def exact(self) -> Result | None:
        return next((result for result in self.results if result.method == EXACT), None)

    @property
    def best(self) -> Result:
        """Of equals, the exact method's."""
        sign = 1 if self.results[0].sense == "max" else -1
        return max(self.results, key=lambda result: sign * float(f"{result.objective:.10g}"))

    @property
    def label(self) -> str:
        given = ", ".join(f"{name} = {value}" for name, value in self.options.items())
        return self.instance.removeprefix(OUTSIDE) + (f" ({given})" if given else "")

    def fair(self) -> "Contest":
        """Without the heuristics that got neither their own whole budget nor the exact method's time."""
        least = 0.9 * self.exact.seconds if self.exact else 0.0  # a clock is not stopped to the instant
        short = {result.method for result in self.results if result.stopped_by and result.seconds < least}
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
        return [result for result in self.results if result.method == method]


def contests(records: Sequence[Record]) -> list[Contest]:
    groups: dict[tuple[str, str, str], list[Record]] = {}
    for record in records:
        if (job := record["job"])["kind"] == "run":
            groups.setdefault((job["instance"], job["problem"], json.dumps(job["options"])), []).append(record)
    found = []
    for (instance, _, options), group in groups.items():
        results = [Result.from_dict(each["outcome"]) for each in group]
        methods = list(dict.fromkeys([EXACT, *(result.method for result in results)]))
        results.sort(key=lambda result: methods.index(result.method))  # a store has them as they finished
        if results[0].method == EXACT:
            results = [against(results[0], result) for result in results]
        explicit = next(
            (each["outcome"]["explicit_options"] for each in group if "explicit_options" in each["outcome"]), None
        )
        found.append(
            Contest(instance, results[0].problem, json.loads(options), group[0]["outcome"]["nodes"], results, explicit)
        )
    return sorted(found, key=lambda contest: contest.nodes)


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
