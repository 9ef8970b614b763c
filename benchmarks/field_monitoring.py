"""`monitor` beside the night-flow rule and a regression between loggers. Writes reports/field-monitoring.md.

It needs the outside data, and some twelve minutes of CPU. No seed here was used in making the method.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import monitoring_bristol as bristol
import monitoring_real_demand as driven
import numpy as np
import pandas as pd
from commands import REPORTS, measure
from monitoring_rivals import USUAL_THRESHOLD, alarms, is_found, night_flow_scores, pair_scores, threshold_for
from parallel import on_all_cores

import wdsmodels
from wdsmodels.problems.pipe_distances import SEARCHED, distances_from
from wdsmodels.reporting.markdown import markdown_table, write_page
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import FIRST_DAY

BRISTOL_SEEDS, BRISTOL_FLOWS = range(200, 224), (1.0, 2.0)
REAL_EVENTS = ("2024-05-29", "2024-08-23")  # from which on the weeks of May and August hold a real event
DRIVEN_SEEDS, DRIVEN_FLOWS, DRIVEN_DAYS = range(500, 510), (1.0, 2.0, 4.0), 35
DAY = pd.Timedelta(days=1)


class Scores(NamedTuple):
    nights: pd.DataFrame
    pairs: pd.DataFrame


class Case(NamedTuple):
    flow: float
    start: pd.Timestamp
    district: int
    scores: Scores
    without: Scores
    hours: float = np.inf  # until the monitor's alarm
    miss: float = np.inf
    is_inside: bool = False
    estimate: float = np.nan


def scored(rows: pd.DataFrame, balances: pd.DataFrame, pressures: list[str], since: pd.Timestamp) -> Scores:
    return Scores(night_flow_scores(balances, since), pair_scores(rows[pressures], balances.sum(axis=1), since))


def with_alarm(case: Case, network: wdsmodels.Network, pipe: str, events: list) -> Case:
    """The first leak in its district that is raised in time and still runs at the end."""
    for event in events:
        delay = pd.Timestamp(event.detected) - case.start
        if event.kind == "leak" and event.district == case.district + 1 and not event.end and delay > 0 * DAY:
            miss, is_inside = distances_from(network, pipe)[event.pipe], pipe in event.search_area.pipes
            return case._replace(hours=delay / DAY * 24, miss=miss, is_inside=is_inside, estimate=event.flow)
    return case


def comparison(groups: dict[str, list[Case]], leak_free: list[Scores], false_alarms: int) -> str:
    """The bursts that each method finds in time, with the rivals held to the monitor's number of false alarms."""
    nights, pairs = ([each[place] for each in leak_free] for place in range(2))

    def row(name: str, scores: list[pd.DataFrame], place: int, threshold: float) -> tuple[str, ...]:
        def finds(case: Case) -> bool:
            hours, column = (case.start, case.start + bristol.ALLOWED), case.district if place == 0 else 0
            return is_found(case.scores[place], case.without[place], threshold, column, hours)

        raised = sum(len(alarms(each, threshold)) for each in scores)
        return f"{name}, at {threshold:.1f}", str(raised), *(str(sum(map(finds, each))) for each in groups.values())

    rows = [
        (
            "`monitor`",
            str(false_alarms),
            *(str(sum(np.isfinite(case.hours) for case in each)) for each in groups.values()),
        ),
        row("Night flows", nights, 0, threshold_for(nights, false_alarms)),
        row("Pairs of loggers", pairs, 1, threshold_for(pairs, false_alarms)),
        row("Night flows as usual", nights, 0, USUAL_THRESHOLD),
    ]
    return markdown_table(
        ("method", "false alarms", *(f"of {len(each)}: {name}" for name, each in groups.items())), rows
    )


def placing(cases: list[Case]) -> str:
    found = [case for case in cases if np.isfinite(case.hours)]
    return (
        f"Of the {len(found)} that `monitor` finds, the median delay is {np.median([e.hours for e in found]):.0f} h. "
        f"The pipe to start at misses by a median of {np.median([each.miss for each in found]):.0f} m, and the flow by "
        f"{np.median([abs(each.estimate / each.flow - 1) for each in found]):.0%}. "
        f"{sum(each.is_inside for each in found)} are in their 90% search area."
    )


# Bristol


def bristol_scores(week: str, rows: pd.DataFrame) -> Scores:
    pressures = [name for name in rows if bristol.loggers()["unit"][name] == "m"]
    return scored(rows, bristol.balances(week, rows), pressures, bristol.learnt_until(week))


def bristol_week(folder: str, week: str) -> list:
    """Its events as it stands. What was learnt is saved, for its bursts."""
    settings = {"loggers": bristol.FOLDER / "loggers.csv", "learn_until": bristol.learnt_until(week)}
    rows = bristol.readings(week)
    live = wdsmodels.monitor(
        bristol.model(), rows[: bristol.LEARNT.days * 96 + 1], state=Path(folder, week), **settings
    )
    live.update(rows)
    return live.events


def bristol_case(folder: str, burst: bristol.Burst) -> Case:
    week, rows = burst.week, bristol.with_burst(burst)[: burst.start + bristol.ALLOWED]
    live = wdsmodels.Monitor(bristol.model(), loggers=bristol.FOLDER / "loggers.csv", state=Path(folder, week))
    live.update(rows[bristol.LEARNT.days * 96 + 1 :])
    scores = bristol_scores(week, rows), bristol_scores(week, bristol.readings(week))
    case = Case(burst.flow, burst.start, bristol.district_of(week, burst.pipe), *scores)
    return with_alarm(case, bristol.model(), burst.pipe, live.events)


def forecast(case: tuple[str, float]) -> list[float]:
    """The shares that are detected, and placed within 300 m."""
    week, flow = case
    rows = bristol.readings(week)[: bristol.learnt_until(week)]
    layout = [name for name in bristol.loggers()["id"][rows.columns] if name in bristol.model().junction_ids]
    files = {"readings": rows, "loggers": bristol.FOLDER / "loggers.csv"}
    card = wdsmodels.evaluate(bristol.model(), layout, criteria=["detected", "found"], leak_flow=flow, **files)
    return [card.value("detected"), card.value("found")]


def forecasts(cases: dict[bristol.Burst, Case]) -> Iterator[str]:
    asked = list(product(bristol.WEEKS, BRISTOL_FLOWS))
    foreseen = dict(zip(asked, on_all_cores(forecast, asked), strict=True))

    def row(name: str, bursts: list[bristol.Burst]) -> tuple[str, ...]:
        promised = np.mean([foreseen[each.week, each.flow] for each in bursts], axis=0)
        found = np.mean([(np.isfinite(cases[each].hours), cases[each].miss <= SEARCHED) for each in bursts], axis=0)
        return name, str(len(bursts)), *(f"{share:.0%}" for share in np.column_stack((promised, found)).ravel())

    rows = [row(week, [each for each in cases if each.week == week]) for week in bristol.WEEKS]
    rows += [row(f"all, {flow:g} L/s", [each for each in cases if each.flow == flow]) for flow in BRISTOL_FLOWS]
    yield (
        "What `evaluate --readings` forecasts from each week's first four days, beside what `monitor` then finds. "
        "The bursts beside a dead meter count here, as they do in a forecast."
    )
    headings = ("week", "bursts", "detected: forecast", "by `monitor`", "within 300 m: forecast", "by `monitor`")
    yield markdown_table(headings, rows)


def listed(events: list) -> str:
    def words(event) -> str:
        what = f"{event.flow:.1f} L/s in district {event.district}" if event.flow else event.sensor or ""
        until = f" to {event.end[5:16].replace('T', ' ')}" if event.end else ""
        return f"{event.fault or event.kind} {what}".strip() + f", {event.start[5:16].replace('T', ' ')}{until}"

    return "; ".join(words(event) for event in events if event.fault not in ("silent", "stuck")) or "none"


def on_bristol() -> Iterator[str]:
    bursts = [burst for week in bristol.WEEKS for burst in bristol.bursts(week, BRISTOL_SEEDS)]
    with tempfile.TemporaryDirectory() as folder:
        events = dict(zip(bristol.WEEKS, on_all_cores(partial(bristol_week, folder), bristol.WEEKS), strict=True))
        cases = dict(zip(bursts, on_all_cores(partial(bristol_case, folder), bursts), strict=True))
    metered = [case for burst, case in cases.items() if burst.is_metered]
    groups = {f"{flow:g} L/s": [case for case in metered if case.flow == flow] for flow in BRISTOL_FLOWS}

    def until(week: str) -> str | None:
        return next((day for day in REAL_EVENTS if day[:7] == week[:7]), None)

    leak_free = [
        bristol_scores(week, bristol.readings(week)[: until(week) and until(week) + " 12:00"]) for week in events
    ]
    false_alarms = sum(
        event.kind == "leak" and event.start[:10] not in REAL_EVENTS for each in events.values() for event in each
    )
    yield """## The Bristol Field Lab

Data of Imperial College London and Bristol Water, through B. Jenks: the model and each of five weeks as they stand,
with four days of learning. Bursts are added to the real readings from a time on the fifth day, on pipes drawn by
length. Their effect is EPANET's, with each district's demand as metered, and with roughness off by 10% in each pipe and
10% in common. A burst is found if it is raised in its own district within 46 hours, and still runs then; the pairs of
loggers need name no district. The five weeks were in view while the method was made, and these bursts were not.

False alarms are leaks raised in the weeks as they stand, before the real events of 29 May and 23 August. There are no
repair records, so some may be true. Each rival's threshold is the lowest that raises no more than `monitor` does.
`benchmarks/monitoring_rivals.py` states both."""
    dead = [case for burst, case in cases.items() if not burst.is_metered]
    yield comparison(groups | {"beside a dead meter": dead}, leak_free, false_alarms)
    yield placing(metered) + " Those beside a dead meter are not counted here."
    yield from forecasts(cases)
    yield "All events of the weeks as they stand, but for silent and stuck loggers:"
    yield "\n".join(f"- {week}: {listed(each)}." for week, each in events.items())


def speed() -> Iterator[str]:
    command = "monitor --instance model.inp --loggers loggers.csv"
    files = [f"--readings {week}.csv" for week in bristol.WEEKS]
    with tempfile.TemporaryDirectory() as folder:
        whole = measure(f"{command} {' '.join(files)}", bristol.FOLDER)
        measure(f"{command} {' '.join(files)} --until 2024-08-25 --state {folder}/state", bristol.FOLDER)
        day = measure(f"{command} {files[-1]} --from 2024-08-25 --state {folder}/state", bristol.FOLDER)
        size = Path(folder, "state").stat().st_size
    paths = [bristol.FOLDER / f"{week}.csv" for week in bristol.WEEKS]
    events = wdsmodels.monitor(bristol.model(), paths, loggers=bristol.FOLDER / "loggers.csv").events
    yield f"- All five as one series, with a week of learning: {listed(events)}."
    yield (
        f"That command takes {whole.seconds:.0f} s and {1e3 * whole.gigabytes:.0f} MB. Its last day alone, from a "
        f"state of {size / 1e6:.0f} MB, takes {day.seconds:.1f} s and {1e3 * day.gigabytes:.0f} MB."
    )


# L-Town under real demands


def driven_scores(rows: pd.DataFrame) -> Scores:
    return scored(rows, driven.balances(rows), driven.SENSORS[:33], FIRST_DAY + 7 * DAY)


def driven_seed(seed: int) -> tuple[int, Scores, list[Case]]:
    """The leaks that are raised with none planted, the rivals' scores then, and the bursts."""
    network, rng, quiet = driven.NETWORK, np.random.default_rng(seed), driven.series(seed, DRIVEN_DAYS)
    raised = sum(event.kind == "leak" for event in wdsmodels.monitor(network, quiet, flow_unit="L/s").events)
    without, cases, length = driven_scores(quiet), [], network.length[network.pipes]
    for flow in DRIVEN_FLOWS:
        leak = PlantedLeak(str(rng.choice(network.pipe_ids, p=length / length.sum())), flow, rng.uniform(10, 12))
        start = FIRST_DAY + leak.start * DAY
        rows = driven.series(seed, 14, (leak,))[: start + bristol.ALLOWED]
        case = Case(flow, start, driven.district_of(leak.pipe), driven_scores(rows), without)
        cases.append(with_alarm(case, network, leak.pipe, wdsmodels.monitor(network, rows, flow_unit="L/s").events))
    return raised, without, cases


def under_real_demands() -> Iterator[str]:
    raised, leak_free, cases = zip(*on_all_cores(driven_seed, DRIVEN_SEEDS), strict=True)
    every = [case for each in cases for case in each]
    yield f"""## L-Town under real demands

Our own simulation, with the errors of [the planted leaks](monitoring.md) and one more meter, on PRV-3. Each of the
three districts follows the hourly inflow of a real one (the Battle of the Water Demand Forecasting, Alvisi et al. 2025,
CC BY 4.0), which the model's patterns know nothing of. Each of {len(DRIVEN_SEEDS)} seeds draws its own weeks and
districts. False alarms are counted in {len(DRIVEN_SEEDS) * (DRIVEN_DAYS - 7)} days with nothing planted. The real
series have bursts of their own, which count as false for all."""
    groups = {f"{flow:g} L/s": [case for case in every if case.flow == flow] for flow in DRIVEN_FLOWS}
    yield comparison(groups, list(leak_free), sum(raised))
    yield placing(every)


def main() -> None:
    path = REPORTS / "field-monitoring.md"
    parts = [*on_bristol(), *speed(), *under_real_demands()]
    write_page(path, "Monitoring on field data", "python benchmarks/field_monitoring.py", parts)
    print(path.read_text("utf-8"))


if __name__ == "__main__":
    main()
