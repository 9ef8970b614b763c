"""Calibration on a real zone, at city scale and on planted truths. Writes reports/calibration.md.

`python benchmarks/calibration.py FOLDER` keeps each part's tables there, and runs only the parts that it lacks.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from calibration_cases import named_links, telling_closures
from calibration_observer import noticed
from commands import DATA, REPORTS, measure
from parallel import on_all_cores

import wdsmodels
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.reporting.markdown import markdown_table, write_page
from wdsmodels.synthetic.surveys import SurveyErrors, survey

STOKE = DATA / "stoke-lane/model.inp", DATA / "stoke-lane/pressures.csv"
TRUTH = SurveyErrors()
TOLD = {name: value for name, value in vars(TRUTH).items() if name != "flow_noise"}
# The network, its loggers, and the cases with a closed pipe and without.
ANOMALY_TRIALS = {
    "Net3": ("net3", 10, 30, 20),
    "Modena": (DATA / "networks/modena.inp", 12, 40, 20),
    "ky3": ("ky3", 12, 16, 10),
    "L-Town": ("l-town", 20, 10, 6),
}
GRAVE = {"Net3": ("40", "321", "123")}  # these fill or drain the tanks, and are always among the cases
ANOMALY_SEED = 8000
ANOMALY_HEADINGS = (
    *("network", "loggers", "closed pipe named", "of those over 2 m", "links listed, median", "a false suspect"),
    *("misses among the 10 likeliest", "misses ruled out", "none named, with no anomaly", "CPU a case"),
)


def loggers_of(network: wdsmodels.Network, count: int) -> np.ndarray:
    """Random junctions with a demand and a working pressure."""
    pressure = snapshot(network).pressure
    usable = np.flatnonzero((network.base_demand[: len(pressure)] > 0) & (pressure > 10))
    return np.sort(np.random.default_rng(0).choice(usable, count, replace=False))


def error_row(name: str, check: dict) -> tuple[str, ...]:
    shares = (
        f"{check['before']['within'][band]:.0%} → {after:.0%}" for band, after in check["after"]["within"].items()
    )
    return name, f"{check['before']['rmse']:.2f} → {check['after']['rmse']:.3f}", *shares


def real_zone() -> Iterator[str]:
    network = wdsmodels.load(STOKE[0])
    fit = partial(wdsmodels.calibrate, network, STOKE[1], fit_until="23", until="95")
    done = fit()
    names = {"fitted": "hours 0 to 23, fitted", "times": "hours 24 to 95", "loggers": "loggers left out, linearised"}
    refits = [fit(validate=name, suspects=0).validation["held_out"]["after"]["rmse"] for name in done.offsets]
    yield "## Stoke Lane"
    yield "A real zone (Waldron, Pecci and Stoianov 2019), 14 loggers, fitted to 24 hours with default settings."
    rows = (error_row(name, done.validation[key]) for key, name in names.items())
    yield markdown_table(("readings", "rms error (m)", "within 0.5 m", "0.75 m", "2 m"), rows)
    yield (
        f"With a fit of its own for each logger left out, their error over hours 0 to 95 is "
        f"{np.sqrt(np.mean(np.square(refits))):.3f} m, with no offset. Suspects named: {len(done.suspects)}."
    )


def genetic() -> Iterator[str]:
    rows = []
    for name, options in (("pipe by pipe", {}), ("4 groups", {"roughness_error": 0})):
        ga = wdsmodels.calibrate(*STOKE, until="23", suspects=0, ga=30, **options).genetic or {}
        fit = f"{ga['fit_objective']:.1f}", f"{ga['fit_seconds']:.1f} s"
        rows.append(
            (name, *fit, f"{ga['objective']:.1f}", f"{ga['seconds']:.0f} s", ga["evaluations"], f"{ga['gap']:z.1%}")
        )
    yield "## Against a genetic algorithm"
    yield "On Stoke Lane, with the same objective and the same hydraulics. One seed; times are by the clock."
    yield markdown_table(("unknowns", "Gauss-Newton", "in", "GA", "in", "evaluations", "gap"), rows)


def speed() -> Iterator[str]:
    def row(name: str, arguments: str) -> tuple[str, ...]:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run = measure(f"calibrate {arguments}")
        used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return name, f"{used:.1f} s", f"{run.seconds:.1f} s", f"{run.gigabytes:.2f} GB"

    city = wdsmodels.load("bwsn2")
    with tempfile.TemporaryDirectory() as folder:
        readings = survey(city, loggers_of(city, 50), TRUTH, np.random.default_rng(0)).readings
        readings.set_axis(range(24)).rename_axis("hour").to_csv(path := Path(folder, "city.csv"))
        rows = [
            row("Stoke Lane, 14 loggers, 24 times", f"--instance {STOKE[0]} --readings {STOKE[1]} --until 23"),
            row("BWSN 2, 50 loggers, 24 times", f"--instance bwsn2 --readings {path}"),
        ]
    yield "## Speed"
    yield "The whole command with default settings, from starting Python."
    yield markdown_table(("survey", "CPU", "clock", "memory"), rows)


def holding(network: wdsmodels.Network, loggers: np.ndarray, seed: int) -> list[list[bool]]:
    """Whether each interval holds the truth: of the pipes, of those called determined, of groups and of offsets."""
    truth = survey(network, loggers, TRUTH, np.random.default_rng(seed))
    done = wdsmodels.calibrate(network, truth.readings, suspects=0, **TOLD)
    pipes = done.to_frame().assign(truth=truth.roughness)
    inside = pipes["truth"].between(pipes["low"], pipes["high"])
    means = np.exp(np.log(pipes["truth"]).groupby(pipes["group"]).mean())
    groups = [each["low"] <= means[each["group"]] <= each["high"] for each in done.groups]
    offsets = [
        abs(each["offset"] - truth.offsets[each["sensor"]]) <= 1.645 * each["offset_deviation"]
        for each in done.sensors
        if each["offset"] is not None
    ]
    return [[*inside], [*inside[pipes["determined"]]], groups, offsets]


def intervals() -> Iterator[str]:
    rows = []
    for name, cases in (("Net3", 120), ("Modena", 40)):
        network = wdsmodels.load(ANOMALY_TRIALS[name][0])
        case = partial(holding, network, loggers_of(network, ANOMALY_TRIALS[name][1]))
        held = map(np.concatenate, zip(*on_all_cores(case, range(3000, 3000 + cases)), strict=True))
        rows.append((name, cases, *(f"{each.mean():.1%} of {len(each):,}" if len(each) else "-" for each in held)))
    yield "## Intervals"
    yield (
        "Planted truths: roughness off by 10% in each pipe, 5% in each group and 10% in common; demands off by 5% at "
        "each junction and in common, anew each hour; 5 cm of noise and 10 cm offsets. Loggers stand at random, and "
        "tanks and pumps are read, for 24 hours. The fit is told these errors. "
        "The share of 90% intervals that hold the truth:"
    )
    yield markdown_table(("network", "cases", "pipes", "pipes called determined", "groups", "offsets"), rows)


def anomalies(name: str) -> Iterator[str]:
    source, count, closed, sound = ANOMALY_TRIALS[name]
    network = wdsmodels.load(source)
    loggers, rng = loggers_of(network, count), np.random.default_rng(ANOMALY_SEED)
    closures = telling_closures(network, loggers, closed, rng, first=GRAVE.get(name, ()))

    def tried(case: tuple[int, str | None]) -> dict[str, float]:
        started, (seed, pipe) = time.process_time(), case
        truth = survey(network, loggers, TRUTH, np.random.default_rng(seed), [pipe] if pipe else [])
        outcome = {"move": closures.get(pipe, 0.0)} | verdict(network, truth.readings, pipe)
        print(name, pipe, outcome, flush=True)
        return outcome | {"seconds": time.process_time() - started}

    table = pd.DataFrame(on_all_cores(tried, enumerate([*closures, *[None] * sound], start=ANOMALY_SEED)))
    shut, others = table[: len(closures)], table[len(closures) :]
    missed = shut[~shut["right"]]
    cells = (
        *(name, str(count), share(shut["right"]), share(shut["right"][shut["move"] > 2])),
        *(f"{shut['listed'][shut['right']].median():g}", share(shut["false"])),
        *(
            share(missed["likely"]),
            share(missed["ruled out"]),
            share(others["right"]),
            f"{table['seconds'].mean():.1f} s",
        ),
    )
    yield "\t".join(cells)


def verdict(network: wdsmodels.Network, readings: pd.DataFrame, shut: str | None) -> dict[str, int]:
    try:
        done = wdsmodels.calibrate(network, readings)
    except wdsmodels.InputError:  # a refusal counts as a failure either way
        return {"right": False, "listed": 0, "false": False, "likely": False, "ruled out": False}
    named = named_links(done)
    return {
        "right": shut in named if shut else not named,
        "listed": len(named),
        "false": any(shut not in (each["link"], *each["alike"]) for each in done.suspects),
        "likely": any(each["link"] == shut for each in done.closures[:10]),
        "ruled out": any(each["link"] == shut and each["ruled_out"] for each in done.closures),
    }


def share(cases: pd.Series) -> str:
    return f"{cases.sum()} of {len(cases)}"


def observer() -> Iterator[str]:
    source, count = ANOMALY_TRIALS["Modena"][:2]
    network = wdsmodels.load(source)
    seen, moves = noticed(network, loggers_of(network, count), TRUTH)
    yield (
        "Modena has one loading, so a closure and rough pipes look alike. A likelihood-ratio test of the day's mean "
        "readings, which is told the true errors and allowed 5% of false alarms, "
        f"notices {seen.mean():.0%} of {len(seen)} such closures, and {seen[moves > 2].mean():.0%} of those over 2 m. "
        "It does not have to name the pipe."
    )


def main(folder: Path) -> None:
    def kept(name: str, blocks: Iterator[str]) -> str:
        if not (path := folder / f"{name}.md").exists():
            path.write_text("\n\n".join(blocks), "utf-8")
        return path.read_text("utf-8")

    blocks = [
        kept("real", real_zone()),
        kept("genetic", genetic()),
        kept("speed", speed()),
        kept("intervals", intervals()),
        "## Closed pipes",
        "The same kind of truth, with default settings: the fit is told nothing. The closed pipe is a random one that "
        "cuts nobody off and moves some logger by 0.5 m or more at some hour. "
        "It is named if it is a suspect or is listed as alike. Net3's cases include the three that fill or drain its "
        "tanks. A false suspect is one, in a case with a closed pipe, that does not list that pipe. "
        "A miss is looked up in `closures`.",
        markdown_table(ANOMALY_HEADINGS, [kept(name, anomalies(name)).split("\t") for name in ANOMALY_TRIALS]),
        kept("observer", observer()),
    ]
    write_page(REPORTS / "calibration.md", "Calibration", "python benchmarks/calibration.py", blocks)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
