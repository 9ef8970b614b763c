"""`monitor` on planted leaks, on leak-free series, on real data, and against the clock. Writes reports/monitoring.md.

It needs the outside data, and some fifteen minutes of CPU. No number of the method was tuned on these seeds, but they
helped to decide which special cases it keeps.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from commands import DATA, REPORTS
from monitoring_cases import DAYS, leaky, leaky_year, quiet, town
from monitoring_ideal import ideal
from monitoring_scores import outcomes
from parallel import on_all_cores

import wdsmodels
from wdsmodels.evaluation.alarm_scores import score
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.problems.pipe_distances import SEARCHED, distances_from
from wdsmodels.reporting.markdown import markdown_table, write_page
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import day_of

SEEDS, QUIET_DAYS, TOWNS = range(4200, 4210), 45, ("L-Town", "C-Town")
HARDER = 5  # seeds that also have a leak-free series without the pumps' meters
COMMAND = "-m wdsmodels monitor --instance l-town --flow-unit L/s --json --readings"
# A small process starts the command, since a child's peak of memory begins at its parent's.
METER = """
import os, subprocess, sys
usage = os.wait4(subprocess.Popen([sys.executable, *sys.argv[1:]]).pid, 0)[2]
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
"""


def share(flags) -> str:
    return f"{sum(flags)} of {len(flags)}"


def median(values, unit: str, digits: int = 0) -> str:
    return f"{np.median(values):.{digits}f} {unit}" if len(values) else "-"


def watched(name: str, seed: int) -> tuple[list[dict], bool, list[PlantedLeak], tuple[str, float]]:
    """The events, whether a tank ran empty, and what was planted."""
    readings, *truth = leaky(name, seed)
    done = wdsmodels.monitor(town(name)[0], readings, flow_unit="L/s")
    return done.events, any("is empty" in warning for warning in done.warnings), *truth


def planted(name: str) -> dict[str, str]:
    network, found, slips, scores, others, blind = town(name)[0], [], [], [], [], 0
    for events, ran_empty, leaks, (logger, slipped) in on_all_cores(partial(watched, name), SEEDS):
        blind += ran_empty
        scores.append(score(network, events, leaks, DAYS))
        found += (own := outcomes(network, events, leaks))
        named = [e for e in events if e.get("sensor") == logger and day_of(e["detected"]) >= slipped][:1]
        slips.append(bool(named))
        expected = [*named, *(each.event for each in own), *(each.repair for each in own)]
        others += [event["kind"] for event in events if event not in expected]
    bursts, growing = ([each for each in found if bool(each.leak.growth) == grows] for grows in (False, True))
    seen, grown = ([each for each in cases if each.event] for cases in (bursts, growing))

    def timely(distance: str, cases=bursts) -> str:
        return share([each.hours <= 12 and getattr(each, distance) <= SEARCHED for each in cases])

    return {
        "Bursts detected within 12 hours": share([each.hours <= 12 for each in bursts]),
        "... and their likeliest pipe within 300 m": timely("miss"),
        "... of those with three or more leaks running": timely("miss", [each for each in bursts if each.running >= 3]),
        "... and the pipe to start at within 300 m": timely("named"),
        "... that at the alarm itself": timely("first"),
        "Bursts detected within 3 days": f"{len(seen)} of {len(bursts)}",
        "Median delay": median([each.hours for each in seen], "h", 1),
        "Median miss": median([each.miss for each in seen], "m"),
        "Median error of flow": median([abs(each.event["flow"] / each.leak.flow - 1) * 100 for each in seen], "%"),
        "Nominal flow within `flow_range`": share([each.holds_flow for each in seen]),
        "Growing leaks detected before 5 L/s": f"{len(grown)} of {len(growing)}",
        "... and placed within 300 m in the end": share([each.miss <= SEARCHED for each in growing]),
        "Median flow at their alarm": median([e.leak.flow_at(day_of(e.event["detected"])) for e in grown], "L/s", 1),
        "Detected leaks in their 90% search area": share([each.is_inside for each in seen + grown]),
        "Median search area": median([each.event["search_area"]["length"] for each in seen + grown], "m"),
        "Repairs tied to their leak within two days": share([bool(e.repair) for e in bursts if e.leak.end < DAYS]),
        "Slips of 0.3 m named": share(slips),
        "Other leak alarms: late, repeated or false": str(others.count("leak")),
        "Other events": str(len(others) - others.count("leak")),
        "Series in which a measured tank ran empty": f"{blind} of {len(SEEDS)}",
        "BattLeDIM's rule: hits": f"{sum(len(each['hits']) for each in scores)} of {len(found)}",
        "BattLeDIM's rule: false alarms": str(sum(each["false"] for each in scores)),
        "BattLeDIM's rule: mean score": f"€{np.mean([each['euros'] for each in scores]):,.0f} of "
        f"€{np.mean([each['perfect'] for each in scores]):,.0f}",
    }


def false_kinds(name: str, seed: int) -> dict[str, list[str]]:
    """Of the events in each leak-free series of this seed."""
    usual = quiet(name, seed, QUIET_DAYS)
    series = {"False events in {} leak-free years": usual}
    if seed in SEEDS[:HARDER]:
        series["... in {} with no meter on pumps and valves"] = usual.drop(
            columns=usual.filter(regex="^flow:(PU|V)").columns
        )
    series["... in {} with demands that wander for days"] = quiet(name, seed, QUIET_DAYS, hours=48, common=0.1)
    return {
        case: [event["kind"] for event in wdsmodels.monitor(town(name)[0], readings, flow_unit="L/s").events]
        for case, readings in series.items()
    }


def leak_free(name: str) -> dict[str, str]:
    seeds, rows = on_all_cores(partial(false_kinds, name), SEEDS), {}
    for case in seeds[0]:
        series = [each[case] for each in seeds if case in each]
        years, leaks = len(series) * (QUIET_DAYS - 7) / 365, sum(kinds.count("leak") for kinds in series)
        rows[case.format(f"{years:.1f}")] = f"leaks: {leaks}, other: {sum(map(len, series)) - leaks}"
    return rows


def trial() -> str:
    columns = [planted(name) | leak_free(name) for name in TOWNS]
    observers = [ideal(name) for name in TOWNS]
    return f"""## Planted leaks

**This is our own simulation, and not BattLeDIM's data**, so the scores cannot be set beside the contest's. EPANET
solves a network whose roughness and demands are off by up to 10% and diameters by 5%. Each demand wanders by 20%, all
together by 5%, and by 10% over the seasons. 33 loggers have 2 cm of noise and offsets of 15 cm; tanks, pumps and
inlets are metered.

Each of {len(SEEDS)} seeds has {DAYS} days at 15 minutes: four bursts of 4 to 6 L/s that pile up, one repair, a logger
that slips up or down, and a leak that grows to 5 L/s in 10 to 16 days, linearly or quadratically. It grows among the
bursts in half of the seeds, and after them in the rest. Leaks are orifices or fixed demands, anywhere along pipes that
are drawn by length. A third are at a junction, and those count as in the search area if any pipe that meets there is.
Each seed also has {QUIET_DAYS} leak-free days at 30 minutes. Demands have a memory of 1 to 8 hours; where they wander
for days it is 48 hours, and all together wander by 10%. BattLeDIM's rule is applied to the pipe named at the alarm.

The likeliest pipe is the first of the ranking. The pipe to start at has the most probability within 300 m.

{markdown_table(("", *TOWNS), [(key, *(column[key] for column in columns)) for key in columns[0]])}

What could be reached: the share of lone bursts of 5 L/s that are detected within 12 hours at the monitor's threshold,
and the share whose pipe to start at is within 300 m too. The ideal observer has the true model in linear form, an exact
baseline, the true covariance, and the burst's start and flow. Each later row takes one more of those away. None of them
meets a leak that runs already, or a tank that it drains.

{markdown_table(("", *TOWNS), [(key, *(each[key] for each in observers)) for key in observers[0]])}"""


def real_flows() -> str:
    network, folder = wdsmodels.load("l-town"), DATA / "battledim"
    flows = pd.read_csv(folder / "2019_flows_m3h.csv", index_col=0).add_prefix("flow:")
    leaks = pd.read_csv(folder / "2019_leaks.csv", parse_dates=["start", "end", "peak"])
    bursts = leaks[(leaks["type"] == "abrupt") & (leaks["start"].dt.year == 2019)]
    with Simulation(network) as simulation:
        simulation.solve()
        pressures = simulation.everywhere()[network.ends[list(map(network.link_ids.index, bursts["pipe"]))]].mean(
            axis=1
        )
    sizes = 0.75 * np.pi / 4 * bursts["diameter_m"] ** 2 * np.sqrt(2 * 9.81 * pressures) * 1e3
    columns = [bursts["pipe"], bursts["start"].dt.strftime("%Y-%m-%d"), [f"{size:.1f} L/s" for size in sizes]]
    rest = []

    def after(events: list[dict], kind: str, since: pd.Timestamp) -> tuple[dict, float] | None:
        """The first such event within three days, which is taken off the list, and its delay in hours."""
        for event in events:
            if (
                event["kind"] == kind
                and 0 <= (hours := (pd.Timestamp(event["detected"]) - since) / pd.Timedelta("1h")) <= 72
            ):
                events.remove(event)
                return event, hours
        return None

    for error in (0.1, 0.02):
        readings = [flows, folder / "2019_level_m.csv"]
        events = wdsmodels.monitor(network, readings, flow_unit="m3/h", demand_error=error).events
        alarms = [after(events, "leak", start) for start in bursts["start"]]
        columns.append([f"after {alarm[1]:.0f} h" if alarm else "missed" for alarm in alarms])
        repaired = [bool(after(events, "repair", end)) for end in leaks["end"] if end < leaks["end"].max()]
        words = ", ".join(
            f"{'growing ' * e.get('growing', False)}{e['kind']} {e.get('sensor', '')}".strip()
            + f" on {e['detected'][5:10]}"
            for e in events
        )
        rest.append(
            f"- At {error}: {share(repaired)} repairs were seen within three days. Other events: {words or 'none'}."
        )
    rest_lines = "\n".join(rest)
    return f"""## BattLeDIM's flows of 2019, without pressures

Two inlets, the pump and the tank's level, as the contest published them (Vrachimis et al., KIOS, CC BY 4.0).
{len(leaks)} leaks ran in that year, of which {len(bursts)} were bursts and the rest grew slowly. A burst's flow is
that of its orifice at the model's pressure, with a coefficient of 0.75. An alarm counts within three days.

Without pressures, a leak that both inlets feed looks like more demand. `--demand-error` sets how much lasting change
is put down to demand: at 0.1, one deviation is 5% in a week, which is 2.5 L/s here.

{markdown_table(("burst", "began", "flow", "at 0.1, the default", "at 0.02"), zip(*columns, strict=True))}

{rest_lines}"""


def stoke_lane() -> str:
    network = wdsmodels.load(DATA / "stoke-lane/model.inp")
    readings = pd.read_csv(DATA / "stoke-lane/pressures.csv", index_col=0)
    loggers, length = [network.node_ids.index(name) for name in readings], network.length[network.pipes]

    def pressures(pipe: str, flow: float) -> np.ndarray:
        extra, rows = np.zeros(len(network.node_ids)), []
        extra[network.ends[network.link_ids.index(pipe)]] = flow / 2e3
        with Simulation(network) as simulation:
            simulation.set_extra_demand(extra[: len(network.junction_ids)])
            for hour in range(132, 192):
                simulation.advance(hour * 3600)
                simulation.project.balance(1e-4, 40)
                rows.append(simulation.everywhere()[loggers])
        return np.array(rows)

    as_they_are = [wdsmodels.monitor(network, readings, learn_until=until).events for until in (None, "95")]
    words = [", ".join(f"{e['kind']} at {e['detected']}" for e in events) or "no alarm" for events in as_they_are]
    rows, without = [], pressures(network.pipe_ids[0], 0)
    for pipe in np.random.default_rng(100).choice(network.pipe_ids, 5, replace=False, p=length / length.sum()).tolist():
        row = [pipe, "none up to 4 L/s", "", "", ""]
        for flow in (0.25, 0.5, 1, 2, 4):
            leaking = readings.copy()
            leaking.iloc[132:] += pressures(pipe, flow) - without
            events = wdsmodels.monitor(network, leaking, learn_until="95").events
            if alarms := [e for e in events if e["kind"] == "leak" and int(e["detected"].split(":")[0]) > 132]:
                miss = distances_from(network, pipe)[alarms[0]["ranking"][0]["pipe"]]
                delay = int(alarms[0]["detected"].split(":")[0]) - 132
                row[1:] = f"{flow:g} L/s", f"{delay} h", f"{alarms[0]['flow']:.2f} L/s", f"{miss:,.0f} m"
                break
        rows.append(row)
    return f"""## Stoke Lane

192 hours of 14 field loggers in Bristol (Waldron, Pecci and Stoianov 2019). As they are, after a week of learning:
{words[0]}. After four days of learning: {words[1]}. Then the model's effect of a leak from hour 132 on is added to
the readings, at 0.25, 0.5, 1, 2 and 4 L/s, on five pipes drawn by length. That effect has no error of the model in
it.

{markdown_table(("pipe", "smallest found", "delay", "estimate", "miss"), rows)}"""


def speed() -> str:
    year, rows = leaky_year(), []
    year = year.resample("5min").ffill()
    year.iloc[:, :33] += np.random.default_rng(0).normal(0, 0.005, (len(year), 33)).round(3)
    for days in (91, 365):
        with tempfile.TemporaryDirectory() as folder:
            year[: days * 288].round(3).to_csv(path := Path(folder, "year.csv"))
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-c", METER, *COMMAND.split(), path], capture_output=True, check=True
            )
            clock = time.perf_counter() - started
        seconds, peak = map(float, done.stderr.split()[-2:])
        kinds = Counter(event["kind"] for event in json.loads(done.stdout)["events"])
        events = ", ".join(f"{kind}: {count}" for kind, count in kinds.items()) or "none"
        megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
        rows.append((days, f"{clock:.0f} s", f"{seconds:.0f} s", f"{megabytes:.0f} MB", events))
    return f"""## Speed

The whole command, on a file of L-Town with 33 loggers and 4 meters at 5 minutes (simulated at 30, and each
row repeated with 5 mm more of noise). The year has eight bursts and two growing leaks, of which nine are repaired.

{markdown_table(("days", "clock", "CPU", "memory", "events"), rows)}"""


PARTS = {"trial": trial, "flows": real_flows, "stoke-lane": stoke_lane, "speed": speed}


def main(asked: list[str]) -> None:
    """Some parts may be named. The others then stay as they are."""
    path = REPORTS / "monitoring.md"
    old = path.read_text("utf-8").partition("\nGenerated by")[0].split("\n## ")[1:] if asked else []
    parts = [
        make() if not asked or name in asked else f"## {old[n]}".strip() for n, (name, make) in enumerate(PARTS.items())
    ]
    write_page(path, "Monitoring", "python benchmarks/monitoring.py", parts)
    print(path.read_text("utf-8"))


if __name__ == "__main__":
    main(sys.argv[1:])
