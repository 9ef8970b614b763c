"""What a layout for leaks would achieve, in terms that an engineer can judge. Its objective only ranks layouts."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import cast

from wdsmodels.errors import InputError
from wdsmodels.messages import Notice
from wdsmodels.methods.result import Result
from wdsmodels.network.model import Network
from wdsmodels.problems.options import Options
from wdsmodels.problems.sites import junction_indices
from wdsmodels.reporting.report import Report

_MOST_SECONDS = 20.0  # for the trials, which in a city take longer than the answer is worth waiting for


def add_forecasts(report: Report, busy: Callable[[str], AbstractContextManager[object]]) -> None:
    """Open the summary with trials of each layout for leaks, as `evaluate` runs them."""
    for result in report.results:
        if not (report.network and result.problem == "localisation") or result.stopped_by == "interrupt":
            continue
        try:
            with busy("trying the layout on simulated leaks"):
                _add_forecast(report, report.network, result)
        except (InputError, KeyboardInterrupt):
            template = "The trials of the layout were not finished. `evaluate` gives the share of leaks that it finds."
            report.warnings.append(Notice("no-forecast", template))


def _add_forecast(report: Report, network: Network, result: Result) -> None:
    from wdsmodels.evaluation.sizing import TRIAL_OPTIONS  # no other problem waits for these
    from wdsmodels.evaluation.trials import Trials
    from wdsmodels.reporting.sizing_views import leak_forecast

    deadline = time.monotonic() + _MOST_SECONDS
    options = cast(Options, {name: value for name, value in result.options.items() if name in TRIAL_OPTIONS})
    trial = Trials(network, options, stopped=lambda: time.monotonic() > deadline).giving("found")
    figures = trial.estimates(junction_indices(result.sensors, network.junction_ids, ()))
    conditions = trial.record()
    report.more["forecast"] = {"conditions": conditions} | {name: each._asdict() for name, each in figures.items()}
    report.summary.insert(0, leak_forecast(len(result.sensors), figures, conditions, report.units))
