"""The files from which a plan of sectorisation is built and used."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.messages import Notice
from wdsmodels.methods.fronts import count_of
from wdsmodels.network.inp_edits import Edits, edited
from wdsmodels.network.model import LinkKind, Network
from wdsmodels.problems.solutions import SectorPlan
from wdsmodels.reporting.files import listing_bytes
from wdsmodels.reporting.report import Report
from wdsmodels.tables.listing import Listing

SECTORISED_MODEL, METERS = "sectorised.inp", "meters.csv"
#: What a plan writes, beside the files of any result.
PLAN_FILES = (SECTORISED_MODEL, METERS, "results-work.csv", "results-sectors.csv", "results-zones.csv")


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
    status = _given_statuses(report, report.network, plan.options.get("status") or {})
    kinds = report.network.link_kind  # a check valve takes no status, so one that is given one is written as a pipe
    network = replace(report.network, link_kind=np.where(kinds == LinkKind.CHECK_VALVE_PIPE, LinkKind.PIPE, kinds))
    model = edited(network, Edits(status=status | dict.fromkeys(plan.solution["valves"], "Closed")))
    report.files[SECTORISED_MODEL] = model.file or b""
    report.files[METERS] = listing_bytes(Listing(("id",), [(link,) for link in plan.solution["meters"]]))


def _given_statuses(report: Report, network: Network, status: Mapping[str, str]) -> dict[str, str]:
    """The plan holds with these, so the file has them too. A warning names those that the file's controls can undo."""
    if not (overrides := parse_overrides(network, status)):
        return {}
    with Simulation(network) as unchanged:
        is_shut, controlled = unchanged.never_open, set(unchanged.controlled_links())
        controlled |= set(np.flatnonzero(unchanged.project.link_values(EN.EN_LINKPATTERN)).tolist())
    if undone := [network.link_ids[link] for link in overrides if link in controlled]:
        template = (
            "The plan holds with {links} as {--status} has it. In {file} the model's controls, rules or patterns "
            "can still change that: take them out before you use it."
        )
        report.warnings.append(Notice("status-not-written", template, links=undone, file=SECTORISED_MODEL))
    return {
        network.link_ids[link]: "Open" if is_open else "Closed"
        for link, is_open in overrides.items()
        if not (is_open and network.link_kind[link] == LinkKind.PUMP and not is_shut[link])  # it keeps its speed
    }
