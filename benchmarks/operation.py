"""Calibration on the Bristol Field Lab's five weeks, and with two throttled valves. Writes reports/operation.md."""

import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from calibration_cases import named_links
from commands import DATA, REPORTS, measure
from parallel import on_all_cores

import wdsmodels
from wdsmodels.calibration.departures import departing
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.inp_edits import Edits, edited
from wdsmodels.network.units import GRAVITY
from wdsmodels.reporting.markdown import markdown_table, write_page
from wdsmodels.synthetic.surveys import SurveyErrors, survey

BRISTOL = DATA / "bristol"
WEEKS = ("2024-02-27", "2024-03-22", "2024-05-23", "2024-06-07", "2024-08-20")
FULLY_LOGGED = ("2024-05-23",)  # in the others, Lodge Causeway's outlet is dead for half of the week or all of it
FITTED_HOURS = 72
THROTTLE_CASES = range(16, 36)  # the search was mended on the seeds before these
THROTTLED = 2.0  # m by which each valve is to move some logger, at the peak


def rms(misses: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.sqrt(np.nanmean(misses**2, axis=axis))


def week(first_day: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Its row in each of the two tables."""
    last = pd.Timestamp(first_day) + pd.Timedelta(hours=FITTED_HOURS, seconds=-1)
    files = {"loggers": BRISTOL / "loggers.csv", "pipe_groups": BRISTOL / "materials.csv"}
    done = wdsmodels.calibrate(BRISTOL / "model.inp", BRISTOL / f"{first_day}.csv", fit_until=last, **files)
    series, is_later = done.series, done.series.hours >= FITTED_HOURS
    names, of_boundaries = np.array(series.sensors), [each.sensor for each in done.boundaries]
    judged = np.isin(names, list(done.offsets)) & ~np.isin(names, of_boundaries)
    judged &= np.isfinite(series.measured[is_later]).any(axis=0)
    before, after = ((series.measured - modelled)[:, judged] for modelled in (series.before, series.after))
    by_offsets = (before - np.nanmean(before[~is_later], axis=0))[is_later]
    by_fit, days = after[is_later], series.hours[is_later] // 24

    said = {each.code: each.quantities for each in done.warnings}
    departures = said.get("later-departures", {"count": 0, "readings": 1, "sensors": []})
    is_usual = ~departing(by_fit, earlier=after[~is_later])
    unused = [name for code in ("far-logger", "stray-logger") for name in said.get(code, {}).get("sensors", ())]
    offsets = np.array([done.offsets[name] for name in names[judged]])
    of_later_days = (
        first_day,
        "yes" if first_day in FULLY_LOGGED else "no",
        *(f"{rms(each):.2f}" for each in (by_offsets, by_fit)),
        " ".join(f"{rms(by_fit[days == day]):.2f}" for day in np.unique(days)),
        f"{departures['count'] / departures['readings']:.1%}",
        ", ".join(departures["sensors"][:2]),
        *(f"{rms(each[is_usual]):.2f}" for each in (by_offsets, by_fit)),
    )
    of_the_fit = (
        first_day,
        f"{judged.sum()} ({len(unused)})",
        f"{done.validation.loggers.after.rmse:.2f}",
        f"{rms(offsets):.2f}",
        f"{done.validation.alone.after.rmse:.2f}",
        f"{done.fit['errors']['roughness_error']:.2f}",
        str(len(done.suspects)),
    )
    return of_later_days, of_the_fit


def bristol() -> Iterator[str]:
    of_later_days, of_the_fit = zip(*on_all_cores(week, WEEKS), strict=True)
    yield "## The Bristol Field Lab"
    yield (
        "Data of Imperial College London and Bristol Water, through B. Jenks. Each week is fitted to its first three "
        "days, from the files as they stand and with default settings. Errors are root mean squares in metres, on the "
        "next four days, at the loggers that show no boundary. *Offsets alone* is the uncalibrated model under the "
        "same boundaries and balances, less each logger's mean miss on the three days. All five weeks were in view "
        "while the method was made, and the sharing of a district's balance was chosen on May and June."
    )
    yield (
        "*Departures* are the later readings that `calibrate` names, since they miss by over 1 m and by over six times "
        "their logger's error on the fitted days. The last two columns leave the same readings out of both errors. "
        "They are chosen by the calibrated model's misses, which favours it. May's are a real leak, which begins on "
        "the last day and takes over 8 m from one logger: no fit to the days before can predict it."
    )
    errors = ("offsets alone", "calibrated")
    headings = ("week", "all boundaries logged", *errors, "day by day", "departures", "chiefly at")
    yield markdown_table((*headings, *(f"{each}, without" for each in errors)), of_later_days)
    yield (
        "*Left out* is each logger's error from a fit to the others, with no offset, and *offsets* is the size of the "
        "fitted ones: no other logger can tell a logger's own height. *EPANET alone* runs `calibrated.inp` through "
        "the later days. In brackets are the loggers that were named as following no model, and not used."
    )
    headings = ("week", "loggers", "left out", "offsets", "EPANET alone", "roughness error", "suspects")
    yield markdown_table(headings, of_the_fit)


def speed() -> Iterator[str]:
    command = (
        f"calibrate --instance model.inp --loggers loggers.csv --readings {WEEKS[2]}.csv --pipe-groups materials.csv"
    )
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        run = measure(f"{command} --out {Path(folder).as_posix()}", BRISTOL)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    yield f"`wdsmodels {command} --out fit` takes {run.seconds:.0f} s, {used:.0f} s of CPU and {run.gigabytes:.2f} GB."


class ThrottleOutcome(NamedTuple):
    named: int  # of the two
    has_inlet: bool  # whether one is on the main that feeds every logger
    others: int  # suspects
    error: float  # m, at unseen times


def throttled(case: int) -> ThrottleOutcome:
    model, rng = wdsmodels.load(DATA / "stoke-lane/model.inp"), np.random.default_rng(case)
    names = pd.read_csv(DATA / "stoke-lane/pressures.csv", index_col=0).columns
    loggers = np.array([model.node_ids.index(name) for name in names])
    peak, losses, effects = snapshot(model, "peak"), {}, []
    for pipe in rng.permutation(model.pipes[np.abs(peak.flow[model.pipes]) > 1e-3]).tolist():
        velocity = peak.flow[pipe] / (np.pi / 4 * model.diameter[pipe] ** 2)
        loss = {model.link_ids[pipe]: 1.5 * THROTTLED * 2 * GRAVITY / velocity**2}
        effect = (peak.pressure - snapshot(edited(model, Edits(minor_loss=loss)), "peak").pressure)[loggers]
        size = np.linalg.norm(effect)
        if effect.max() >= THROTTLED and all(effect @ other < 0.8 * size for other in effects):
            losses |= loss
            effects.append(effect / size)
        if len(losses) == 2:
            break
    truth = survey(edited(model, Edits(minor_loss=losses)), loggers, SurveyErrors(demand_error=0.1), rng)
    done = wdsmodels.calibrate(model, truth.readings)
    others = sum(not losses.keys() & {each.link, *each.alike} for each in done.suspects)
    has_inlet = any(effect.min() > effect.max() / 2 for effect in effects)
    return ThrottleOutcome(len(losses.keys() & named_links(done)), has_inlet, others, done.validation.times.after.rmse)


def throttle_row(title: str, outcomes: list[ThrottleOutcome]) -> tuple[object, ...]:
    named, _, others, errors = np.transpose(outcomes)
    counts = (int((named == count).sum()) for count in (2, 1, 0))
    return title, len(outcomes), *counts, int(others.sum()), f"{np.median(errors):.2f}"


def throttles() -> Iterator[str]:
    outcomes = on_all_cores(throttled, THROTTLE_CASES)
    yield "## Two throttled valves"
    yield (
        f"Planted in Stoke Lane's model, on random pipes. Each alone lowers some logger by {THROTTLED:g} m or more at "
        "the peak, and the two do not move the same loggers alike. Each demand, and all together, is off by 10% anew "
        "each hour, and no meter is read. The other errors are those of [the calibration trials](calibration.md). "
        "A valve on the inlet main lowers all loggers together, as a rougher main would."
    )
    rows = [
        throttle_row("both inside the zone", [each for each in outcomes if not each.has_inlet]),
        throttle_row("one on the inlet main", [each for each in outcomes if each.has_inlet]),
    ]
    headings = ("valves", "cases", "both named", "one", "neither", "other suspects")
    yield markdown_table((*headings, "error at unseen times, median (m)"), rows)


if __name__ == "__main__":
    blocks = [*bristol(), *speed(), *throttles()]
    write_page(REPORTS / "operation.md", "Networks as they are run", "python benchmarks/operation.py", blocks)
