"""Can the siting rules be met? If not, which of them conflict, and what is the nearest that can be?"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.errors import CountError
from wdsmodels.exact.sites.feasibility import any_ruled_layout
from wdsmodels.messages import Message, counted, joined
from wdsmodels.problems.rules import Rules
from wdsmodels.problems.search import Abandoned, Clock
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.spacing import Spacing

_SECONDS, _SECONDS_A_TRY = 60.0, 2.0  # to decide; and for each other value that is tried
_QUICK_TRIES = 20


def with_fallback(sites: Sites, advise: bool = True) -> Sites:
    """The sites, with a layout that keeps their rules."""
    if sites.rules is None or sites.fallback is not None:
        return sites
    try:
        layout = _find(sites, _SECONDS)
        cause = "No layout keeps {rules:and}{limit}."
    except Abandoned:
        layout = None
        cause = "No layout that keeps {rules:and}{limit} was found in {seconds:g} s, and there may be none."
    if layout is not None:
        return replace(sites, fallback=layout)
    rules = _conflicting(sites, sites.rules) if advise else sites.rules
    limit = (
        f"a budget of {sites.budget:g}" if sites.budget < math.inf else sites.count is not None and f"k = {sites.count}"
    )
    sentences = [Message(cause, rules=_named(rules), limit=f" with {limit}" if limit else "", seconds=_SECONDS)]
    usable = {sites.ids[site] for site in (*sites.candidates, *sites.existing)}
    if barred := sorted({site for row in rules.constraints for site in row["terms"]} - usable):
        sentences.append(
            Message(
                "No sensor may go at {sites}, by {--candidates}, {--exclude}, {--installable} or the costs.",
                sites=barred,
            )
        )
    if advise and (remedies := list(_remedies(sites, sites.rules, rules))):
        sentences.append(Message("The nearest that can be met: {remedies}.", remedies=joined(remedies, "; or ")))
    raise CountError(joined(sentences))


def _find(sites: Sites, seconds: float) -> Ints | None:
    """Most rules are kept by filling a layout in any order."""
    rng = np.random.default_rng(0)
    for _ in range(_QUICK_TRIES):
        layout = sites.candidates[:0]
        while sites.why_refused(layout) and len(options := sites.additions(layout)):
            layout = np.append(layout, rng.choice(options))
        if not sites.why_refused(layout):
            return layout
    return any_ruled_layout(sites, Clock(time_limit=seconds))


def _can_be_met(sites: Sites) -> bool | None:
    try:
        return _find(sites, _SECONDS_A_TRY) is not None
    except Abandoned:
        return None


def _conflicting(sites: Sites, rules: Rules) -> Rules:
    """Without each rule that the conflict does not need."""
    for without in (
        lambda r: replace(r, constraints=()),
        lambda r: replace(r, per_zone=0),
        lambda r: replace(r, spacing=None),
    ):
        fewer = without(rules)
        if _named(fewer) != _named(rules) and _can_be_met(replace(sites, rules=fewer)) is False:
            rules = fewer
    for row in list(rules.constraints) if len(rules.constraints) <= 30 else ():
        fewer = replace(rules, constraints=[other for other in rules.constraints if other is not row])
        if _can_be_met(replace(sites, rules=fewer)) is False:
            rules = fewer
    return rules


def _named(rules: Rules) -> list[str]:
    names: list[str] = []
    if rules.spacing:
        names.append(Message("{--spacing:{metres:g}}", metres=rules.spacing.metres))
    if rules.per_zone:
        names.append(
            Message("{--per-zone:{count}} (in {zones:# zone})", count=rules.per_zone, zones=len(rules.zones or ()))
        )
    for row in rules.constraints[:3]:
        terms = [f"{'' if a == 1 else f'{a:g} '}placed[{site}]" for site, a in row["terms"].items()]
        limits = [
            f"{word} {row[side]:g}"
            for word, side in (("at least", "lower"), ("at most", "upper"))
            if row.get(side) is not None
        ]
        names.append(
            f"the constraint that {' + '.join(terms[:4])}{' + ...' * (len(terms) > 4)} is {' and '.join(limits)}"
        )
    return names + [counted(len(rules.constraints) - 3, "more constraint")] * (len(rules.constraints) > 3)


def _remedies(sites: Sites, rules: Rules, conflicting: Rules) -> Iterator[str]:
    """Each changes one value, and has been seen to work."""
    if (spacing := rules.spacing) and conflicting.spacing:

        def spaced(metres: int) -> Sites:
            return replace(sites, rules=replace(rules, spacing=Spacing(spacing.network, metres, spacing.nodes)))

        if metres := _nearest(spaced, math.ceil(spacing.metres), 1):
            yield Message("{--spacing:{metres}}", metres=metres)
    if conflicting.per_zone > 1 and (
        count := _nearest(lambda n: replace(sites, rules=replace(rules, per_zone=n)), rules.per_zone, 1)
    ):
        yield Message("{--per-zone:{count}}", count=count)
    if sites.budget < math.inf:
        step = 10.0 ** math.floor(math.log10(max(sites.budget, sites.cost.max()) or 1) - 2)
        everything = math.ceil(sites.cost[sites.candidates].sum() / step) + 1
        if steps := _nearest(
            lambda n: replace(sites, budget=n * step * (1 + 1e-12)), int(sites.budget / step), everything
        ):
            yield Message("{--budget:{budget:g}}", budget=steps * step)
    elif sites.count is not None:
        # The counts that work lie round that of any layout which keeps the rules.
        try:
            free = _find(replace(sites, count=None), _SECONDS_A_TRY)
        except Abandoned:
            return
        if free is not None and (count := _nearest(lambda n: replace(sites, count=n), sites.count, len(free))):
            yield Message("{-k:{count}}", count=count)


def _nearest(changed: Callable[[int], Sites], failing: int, working: int) -> int | None:
    """By bisection, the value nearest to `failing` that can be met; None if not even `working` can."""
    if not _can_be_met(changed(working)):
        return None
    while abs(failing - working) > max(1, min(failing, working) // 200):
        middle = (failing + working) // 2
        failing, working = (failing, middle) if _can_be_met(changed(middle)) else (middle, working)
    return working
