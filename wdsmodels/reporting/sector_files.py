"""The files from which a plan of sectorisation is built and used."""

from wdsmodels.messages import Notice
from wdsmodels.methods.fronts import count_of
from wdsmodels.network.inp_edits import Edits, edited
from wdsmodels.problems.solutions import SectorPlan
from wdsmodels.reporting.files import listing_bytes
from wdsmodels.reporting.report import Report
from wdsmodels.tables.listing import Listing

SECTORISED_MODEL, METERS = "sectorised.inp", "meters.csv"


def add_plan_files(report: Report) -> None:
    """Of the plan on the first map: the cheapest, or on a front that of the knee, and with no knee the first."""
    plans = [result for result in report.results if result.solution_kind == SectorPlan.kind]
    if not plans or report.network is None:
        return
    if report.is_front:
        plan = next((each for each in plans if count_of(each) == report.knee), plans[0])
        report.advice.append(f"With --out, {SECTORISED_MODEL} and {METERS} are of the plan for k = {count_of(plan)}.")
    else:
        plan = min(plans, key=lambda each: each.objective)
    model = edited(report.network, Edits(status=dict.fromkeys(plan.solution["valves"], "Closed")))
    report.files[SECTORISED_MODEL] = model.file or b""
    report.files[METERS] = listing_bytes(Listing(("id",), [(link,) for link in plan.solution["meters"]]))
    if plan.options.get("status"):
        template = "The plan holds with the links of {--status} set, and {file} has only the plan's own closures."
        report.warnings.append(Notice("status-not-written", template, file=SECTORISED_MODEL))
