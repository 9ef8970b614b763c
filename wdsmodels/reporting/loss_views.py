"""What each sensor's loss would cost, in a scorecard."""

import math

from wdsmodels.evaluation.losses import Losses
from wdsmodels.evaluation.scorecard import Scorecard
from wdsmodels.messages import printable, some
from wdsmodels.methods.result import Result
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import table
from wdsmodels.tables.listing import Listing

# The criteria that a terminal shows, of those that were scored: the nearest to what loggers are for come first.
_LEADING = ("impact", "localisation", "calibration", "coverage", "pcenter")
_MOST_COLUMNS, _MOST_ROWS = 4, 12


def worse_by(share: float) -> str:
    return "fails" if math.isinf(share) else f"{share:z.1%}"


def report_losses(report: Report, card: Scorecard) -> None:
    scored = [(run, each) for run, each in enumerate(card.results, start=1) if "without" in each.details]
    rows = [
        (run, each.problem, each.details["layout"], sensor, each.details["intact"], value)
        for run, each in scored
        for sensor, value in each.details["without"].items()
    ]
    if not rows:
        return
    report.tables["losses"] = Listing(("run", "problem", "layout", "sensor", "intact", "without"), rows)
    for name in card.layouts:
        own = {each.problem: _losses(each) for _, each in scored if each.details["layout"] == name}
        shown = sorted(own, key=lambda criterion: (*_LEADING, criterion).index(criterion))[:_MOST_COLUMNS]
        if not shown:
            continue
        first = own[shown[0]]
        sensors = sorted(first.without, key=first.share, reverse=True)
        cells = ((sensor, *(worse_by(own[each].share(sensor)) for each in shown)) for sensor in sensors[:_MOST_ROWS])
        cut = f", for the {_MOST_ROWS} that cost most (--out or --json gives all)" * (len(sensors) > _MOST_ROWS)
        key = f" Most rests on {some(first.key_sensors)}, by {shown[0]}." * bool(first.key_sensors)
        report.views.append(
            printable(f"How much worse '{name}' is with one sensor lost than with all at work{cut}.{key}")
        )
        report.views.append(table(("sensor lost", *shown), cells))


def _losses(result: Result) -> Losses:
    return Losses(1 if result.sense == "max" else -1, result.details["intact"], result.details["without"])
