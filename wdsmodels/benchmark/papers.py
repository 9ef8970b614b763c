"""The page that sets each paper's published results beside ours."""

import math
import statistics
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from wdsmodels.benchmark.contests import Contest, studies
from wdsmodels.evaluation.leak_trials import LeakOutcome, summarise
from wdsmodels.methods.registry import EXACT
from wdsmodels.methods.result import Result, format_gap
from wdsmodels.methods.store import Record
from wdsmodels.network.catalogue import INSTANCES
from wdsmodels.reporting.assimilation_views import MEASURE_HEADINGS, gains_text, strategy_rows
from wdsmodels.reporting.leak_views import LEAK_TRIAL_HEADINGS, leak_trial_cells
from wdsmodels.reporting.markdown import figure_link, markdown_table
from wdsmodels.reporting.plots import draw_front
from wdsmodels.reporting.terminal import number, percent


@dataclass(frozen=True)
class StudyRecords:
    records: Sequence[Record]
    contests: Sequence[Contest]
    folder: Path

    def cases(self, instance: str, problem: str) -> list[Contest]:
        return [each for each in self.contests if (each.instance, each.problem) == (instance, problem)]


Paper = Mapping[str, Any]


def paper_blocks(evidence: StudyRecords) -> Iterator[str]:
    published = tomllib.loads((INSTANCES / "published.toml").read_text("utf-8"))
    for name, section in {"klapcsik": _klapcsik, "simone": _simone, "sousa": _sousa, "yu": _yu, "page": _page}.items():
        if blocks := list(section(published[name], evidence)):
            yield f"## {published[name]['source']}"
            yield from blocks


def _verdict(same: bool) -> str:
    return "reproduces" if same else "does NOT reproduce"


def _klapcsik(paper: Paper, evidence: StudyRecords) -> Iterator[str]:
    rows: list[tuple[object, ...]] = []
    for case in evidence.cases("eight-node", "modularity"):
        for result in case.results if case.options == {"communities": 2} else ():
            if (theirs := paper["modularity"].get(result.method)) is not None:
                same = abs(result.objective - theirs) < 5e-4
                rows.append(
                    (f"Q of two communities, by {result.method}", theirs, number(result.objective), _verdict(same))
                )
    for layout in paper["layouts"]:
        for case in evidence.cases("eight-node", layout["problem"]):
            parameter = layout.get("parameter", "roughness")
            if case.options.get("k") == 3 and case.options.get("parameter", "roughness") == parameter:
                both = [", ".join(sorted(each)) for each in (layout["sensors"], case.best.solution["sensors"])]
                rows.append((f"{case.problem}, by {parameter}", *both, _verdict(both[0] == both[1])))
    if rows:
        yield "The paper's eight-node example. Our layouts are those of the exact method."
        yield markdown_table(("result", "published", "ours", ""), rows, left=4)


def _simone(paper: Paper, evidence: StudyRecords) -> Iterator[str]:
    yield from _peaks_on_exnet(paper, evidence)
    yield from _peak_on_apulian(paper["apulian"], evidence)
    fronts: dict[str, dict[str, Any]] = {}
    for job, outcome in studies(evidence.records, "district_front"):
        fronts.setdefault(job["instance"], {})[job["method"]] = outcome
    for instance, traced in fronts.items():
        points = [
            _front_point(f"pressure-dma on {instance}", method, count, *values)
            for method, front in traced.items()
            for count, values in enumerate(zip(front["objective"], front["bound"], front["gap"], strict=True), start=1)
        ]
        name = f"front-{Path(instance).stem}.png"
        yield figure_link(evidence.folder / name, draw_front(points), f"The fronts on {instance}")
        if EXACT in traced and "moga" in traced:
            leads = [a - b for a, b in zip(traced[EXACT]["objective"], traced["moga"]["objective"], strict=False)]
            gap = statistics.median(math.inf if each is None else each for each in traced[EXACT]["gap"])
            behind, ahead = sum(lead > 1e-9 for lead in leads), sum(lead < -1e-9 for lead in leads)
            yield (
                f"Of {len(leads)} meter counts on {instance}, the MOGA is behind the exact method at {behind} "
                f"and ahead of it at {ahead}. Its largest shortfall is {max(*leads, 0):.4f}. "
                f"It took {traced['moga']['seconds']:.0f} s, and the exact front {traced[EXACT]['seconds']:.0f} s, "
                f"with a median gap of {format_gap(gap)}."
            )


def _peaks_on_exnet(paper: Paper, evidence: StudyRecords) -> Iterator[str]:
    rows = []
    for case in evidence.cases("exnet", "pressure-dma"):
        index, exact, by_degree = case.options.get("index", "q"), case.exact, case.options.get("by_degree")
        if exact and (peak := paper["peaks_by_degree" if by_degree else "peaks"].get(index)):
            count = "as at the paper's peak" if "k" in case.options else "free"
            ours = exact.solution["devices"], exact.solution["parts"], number(exact.objective), format_gap(exact.gap)
            rows.append((10 if by_degree else 5, index, count, peak["meters"], peak["districts"], *ours))
    if rows:
        yield (
            "Where the paper's fronts on Exnet peak, beside the exact method. A peak is not reproduced if a free count "
            "scores higher than the paper's count. Eq. 10 counts a meter as its node's degree. For IQ by eq. 5, the "
            "paper says 101 meters and 205 districts in one place, and 103 and 203 in another. Its copy of Exnet has a "
            "few more nodes and pipes."
        )
        counts = ("published meters", "and districts", "our meters", "and districts")
        yield markdown_table(("eq.", "index", "meters", *counts, "value", "gap"), sorted(rows), left=3)


def _peak_on_apulian(peak: Paper, evidence: StudyRecords) -> Iterator[str]:
    exacts = [case.exact for case in evidence.cases("apulian", "pressure-dma") if case.exact and not case.options]
    fronts = [
        outcome["objective"]
        for job, outcome in studies(evidence.records, "district_front")
        if (job["instance"], job["method"]) == ("apulian", EXACT)
    ]
    if not (exacts and fronts):
        return
    exact, best_so_far = exacts[0], set(accumulate([0.0, *(round(value, 9) for value in fronts[0])], max))
    compared = (
        ("meters, with one at the reservoir", peak["meters"], exact.solution["devices"] + 1),
        ("districts", peak["districts"], exact.solution["parts"]),
        ("Pareto points, with that of no meter", peak["pareto_points"], len(best_so_far)),
    )
    yield (
        f"The peak of Q on the Apulian network, which is {number(exact.objective)} with a gap of "
        f"{format_gap(exact.gap)}. The paper takes the reservoir's level as measured, so one meter is added to ours."
    )
    rows = ((name, theirs, ours, _verdict(theirs == ours)) for name, theirs, ours in compared)
    yield markdown_table(("at the peak", "published", "ours", ""), rows)


def _front_point(title: str, method: str, k: int, objective: float, bound: float | None, gap: float | None) -> Result:
    stored = {"problem": title, "method": method, "objective": objective, "bound": bound, "gap": gap}
    return Result.from_dict(
        stored | {"status": "feasible", "sense": "max", "seconds": 0, "seed": None, "solution": {}, "options": {"k": k}}
    )


def _sousa(paper: Paper, evidence: StudyRecords) -> Iterator[str]:
    rows = [
        _protocol_cells(job["method"], f"one of {job['flow']:g} L/s", paper["single"].get(str(job["flow"])), outcome)
        for job, outcome in studies(evidence.records, "single_leaks")
    ]
    paired = paper["paired"]["found"] / paper["paired"]["planted"]
    rows += [
        _protocol_cells(job["method"], "pairs", paired, outcome)
        for job, outcome in studies(evidence.records, "leak_pairs")
    ]
    if rows:
        yield (
            "The paper's protocol, with exact readings and the flow known. Its network is not public, so this is "
            "`night-100`, generated to the same size. The published shares are of annealing. Every method is told "
            "the flow and may share its units of 0.5 L/s among as many pipes; none is told the number of leaks."
        )
        yield markdown_table(("method", "planted", "published rate", *LEAK_TRIAL_HEADINGS[:5], "a case"), rows, left=3)
    noisy: dict[str, list[LeakOutcome]] = {}
    for job, outcome in studies(evidence.records, "noisy_leaks"):
        label = f"{job['instance']}, {job['sensors']} sensors, {job['flow']:g} L/s"
        noisy.setdefault(label, []).extend(LeakOutcome(**case) for case in outcome["cases"])
    if noisy:
        yield "Beyond the paper: `bayes` with noisy loggers and demands, the flow unknown, and the truth from WNTR."
        yield markdown_table(
            ("", *LEAK_TRIAL_HEADINGS), ((name, *leak_trial_cells(summarise(own))) for name, own in noisy.items())
        )
    for _, outcome in studies(evidence.records, "bursts"):
        yield (
            "Bursts of the BattLeDIM data set (Vrachimis et al. 2022), from the half hours before and after. `milp` "
            "minimises the paper's objective and is told the flow; `bayes` is not."
        )
        headings = ("pipe", "L/s", "milp: miss (m)", "bayes: miss (m)", "its L/s", "its area (m)", "in the area")
        yield markdown_table(headings, map(_burst_cells, outcome["bursts"]))


def _protocol_cells(method: str, planted: str, published: float | None, ours: Mapping[str, Any]) -> tuple[str, ...]:
    verdict = "reached" if ours["summary"]["on_the_pipe"] >= (published or 0) else "NOT reached"
    rate = "" if published is None else f"{percent(published)}: {verdict}"
    return method, planted, rate, *leak_trial_cells(ours["summary"])[:5], f"{ours['seconds']:.2f} s"


def _burst_cells(burst: Mapping[str, Any]) -> tuple[str, ...]:
    fit = burst["bayes"]
    misses = (f"{burst[method]['miss']:,.0f}" for method in ("milp", "bayes"))
    area = f"{fit['area']:,.0f}", "yes" if fit["in_area"] else "no"
    return burst["pipe"], f"{burst['flow']:.1f}", *misses, f"{fit['flow']:.1f}", *area


def _yu(paper: Paper, evidence: StudyRecords) -> Iterator[str]:
    for job, trial in studies(evidence.records, "assimilation"):
        yield (
            f"{Path(job['instance']).stem}, {job['sensors']} sensors, {job['hours']} hours: mean absolute errors over "
            f"{trial['seeds']} seeds, with 95% intervals. The published errors are on a network that is not public."
        )
        rows = ((name, paper["errors"].get(name, ""), *cells) for name, *cells in strategy_rows(trial))
        yield markdown_table(("strategy", "published (m)", *MEASURE_HEADINGS), rows)
        gain = trial["gain_over_random"]["clustered"]
        shown = gain["half_width"] is not None and gain["mean"] > gain["half_width"]
        yield f"{gains_text(trial)} The paper's gain of clustered over random groups {_verdict(shown)}."


def _page(paper: Paper, evidence: StudyRecords) -> Iterator[str]:
    for job, study in studies(evidence.records, "page"):
        ours = {row["parameter"]: row["derivative_at_step"] or 0.0 for row in study["parameters"]}
        yield f"The paper's network is not public; `{job['instance']}` has its pumps, its demand and a floating tank."
        rows = (
            (name, theirs, f"{ours[name]:z.2f}", _verdict(abs(ours[name] - theirs) <= 0.05))
            for name, theirs in paper["derivatives"].items()
            if name in ours
        )
        yield markdown_table(("parameter", "published D (m)", "ours", ""), rows)
