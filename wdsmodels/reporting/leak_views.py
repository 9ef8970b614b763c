"""Leak searches and their trials, in sentences and tables."""

from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

from rich.table import Table

from wdsmodels.drawing.units import SI, DisplayUnits, whole_chance
from wdsmodels.estimation.hypotheses.rivals import explanations
from wdsmodels.leaks.verdicts import format_chance, headline
from wdsmodels.messages import counted, printable, some
from wdsmodels.methods.result import Result, format_gap
from wdsmodels.reporting.boundary_views import about_boundaries
from wdsmodels.reporting.terminal import percent, table

_MOST_LOGGERS = 10


def leak_summary(result: Result, units: DisplayUnits) -> str:
    solution, sentences = result.solution, []
    if "leak_detected" in solution:
        chance = solution["leak_probability"]
        sentences.append(f"{headline(solution)} (probability {format_chance(chance)}).")
    if not solution.get("leak_detected", True):
        rival = explanations()[solution["explanation"]]
        sentences.append(f"Other than a leak, the likeliest explanation is: {rival.words}.")
        if solution["leak_probability"] <= 0.5:
            return " ".join(sentences)
    fitted = some([f"{units.flow.text(flow)} on pipe {pipe}" for pipe, flow in solution["leaks"].items()], 3)
    sentences.append(f"By {result.method}, the best fit is {fitted or 'no leak'}.")
    if area := solution.get("search_area"):
        size = f"{counted(len(area['pipes']), 'pipe')}, {units.length.text(area['length'])} in all"
        sentences.append(f"For a {whole_chance(area['probability'])} chance of finding it, search {size}.")
    return printable(" ".join(sentences))


def leak_views(result: Result, units: DisplayUnits) -> Iterator[Table | str]:
    """The evidence, and last the pipes to go to."""
    solution, details, pressure = result.solution, result.details, units.pressure
    facts = [f"{counted(len(details['loggers']), 'logger')}, read in {result.options['pressure_unit']}."]
    facts.append(
        f"The fit by {result.method} leaves {pressure.text(result.objective)} unexplained, summed over the readings"
        + ", which is proved the least" * (result.status == "optimal")
        + f", and took {result.seconds:.1f} s."
    )
    if "single_leak_optimum" in details:
        gap = details["gap_to_single_leak"]
        lead = "" if gap is None else f"; this is {format_gap(abs(gap))} {'below' if gap < 0 else 'above'} it"
        facts.append(
            f"The best single leak, by enumeration, leaves {pressure.text(details['single_leak_optimum'])}{lead}."
        )
    if details.get("linear_bound") is not None:
        facts.append(f"On the linearised model alone, the bound is {pressure.text(details['linear_bound'])}.")
    yield printable(" ".join([*facts, details.get("clock", "")]).strip())
    yield from about_boundaries(details.get("boundaries", []))
    if residuals := details.get("residuals"):
        yield _residual_table(residuals, {each["sensor"] for each in solution.get("faulty_loggers", ())}, units)
    if chances := solution.get("explanations"):
        likeliest = sorted(chances, key=chances.__getitem__, reverse=True)
        yield table(
            ("explanation", "probability"),
            ((explanations()[name].words, format_chance(chances[name])) for name in likeliest),
            title="What could explain the readings",
        )
    rows = (
        (row["pipe"], units.flow.fixed(row["flow"], 2), percent(row["probability"])) for row in solution["ranking"][:10]
    )
    chance = "share of runs" if result.method == "sa" else "probability"
    title = f"Likeliest pipes, by {result.method}" if solution.get("leak_detected", True) else "If there were a leak"
    yield table(("pipe", units.flow.heading("leak"), chance), rows, title=title)
    if area := solution.get("search_area"):
        size = f"{counted(len(area['pipes']), 'pipe')}, {units.length.text(area['length'])}"
        pipes = some(area["pipes"], 40 if solution["leak_detected"] else 5)
        yield printable(f"Search area for {whole_chance(area['probability'])}: {size}: {pipes}")


def _residual_table(residuals: Sequence[Mapping[str, Any]], faulty: Set[str], units: DisplayUnits) -> Table:
    shown = sorted(residuals, key=lambda row: (row["sensor"] not in faulty, row["unit"] == "m", -abs(row["before"])))
    rows = []
    for row in shown[:_MOST_LOGGERS]:
        unit = units.pressure if row["unit"] == "m" else units.flow
        values = (unit.fixed(row[when], 3, "+") for when in ("before", "after"))
        rows.append((row["sensor"], unit.full_name, *values, "off" * (row["sensor"] in faulty)))
    title = "Read less expected" + f": the largest {_MOST_LOGGERS} of {len(shown)}" * (len(shown) > _MOST_LOGGERS)
    return table(("logger", "unit", "with no leak", "with the fit", ""), rows, left=2, title=title)


LEAK_TRIAL_HEADINGS = (
    "leaks",
    "on the pipe",
    "a neighbour",
    "one further",
    "median miss (m)",
    "in the area",
    "pipe in it (m)",
)


def leak_trial_cells(summary: Mapping[str, Any], units: DisplayUnits = SI) -> tuple[str, ...]:
    hits = (percent(summary[name]) for name in ("on_the_pipe", "on_a_neighbour", "one_further"))
    area = percent(summary["in_search_area"]), units.length.fixed(summary["median_search_length"], 0)
    return str(summary["leaks"]), *hits, units.length.fixed(summary["median_distance"], 0), *area


def leak_trial_summary(trial: Mapping[str, Any], sensors: int, units: DisplayUnits) -> str:
    summary = trial["summary"]
    near = summary["on_the_pipe"] + summary["on_a_neighbour"]
    return (
        f"Of {counted(summary['leaks'], 'planted leak')}, with {counted(sensors, 'sensor')}, {trial['method']} "
        f"names the right pipe for {summary['on_the_pipe']:.0%}, and that or its neighbour for {near:.0%}. "
        f"The median miss is {units.length.text(summary['median_distance'])} along the pipes."
    )


def leak_trial_table(trials: Sequence[Mapping[str, Any]], units: DisplayUnits) -> Table:
    rows = ((trial["method"], *leak_trial_cells(trial["summary"], units)) for trial in trials)
    headings = (heading.replace("(m)", f"({units.length.name})") for heading in LEAK_TRIAL_HEADINGS)
    return table(("method", *headings), rows, title=f"Planted leaks of {units.flow.text(trials[0]['flow'])} in all")
