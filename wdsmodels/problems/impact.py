"""Impact: the least harm over a table of scenarios, as in TEVA-SPOT and Chama (Berry et al. 2006)."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError, unknown
from wdsmodels.messages import Message, Notice, option
from wdsmodels.network.model import Network
from wdsmodels.problems.failures import WithFailures
from wdsmodels.problems.impact_table import ImpactTable, conditional_value_at_risk, weighted_sum
from wdsmodels.problems.options import FailureOptions, ImpactOptions, Options, RuleOptions, SiteOptions, declared
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites, with_rules
from wdsmodels.problems.solutions import ImpactLayout
from wdsmodels.tables.impact_rows import ImpactRows, Scenarios, Stated
from wdsmodels.tables.teva import is_impact_file, read_impact_file

USUAL_TAIL = 0.05  # TEVA-SPOT's
_CANCELLED = 1e-6  # a difference that is so much smaller than its terms has lost digits, and is summed anew
RISKS = ("mean", "worst", "cvar")


class Impact(WithFailures):
    """Minimise the mean, the worst or the CVaR of the scenarios' impacts.

    A layout's impact on a scenario is the least of its sensors' and that of going unseen. With N `failures` it is the
    (N + 1)-th least, which holds whichever N sensors fail.
    """

    name = "impact"
    takes = (SiteOptions, ImpactOptions, FailureOptions)
    solution_type = ImpactLayout

    def __init__(
        self,
        table: ImpactTable,
        sites: Sites,
        failures: int = 0,
        risk: str = "mean",
        tail: float = USUAL_TAIL,
        scenarios: Sequence[str] = (),
    ) -> None:
        super().__init__(sites, failures=failures)
        self.table, self.risk, self.tail, self.scenarios = table, risk, tail, scenarios

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        return cls._of(network, options)

    @classmethod
    def without_network(cls, options: Options) -> Self:
        if needy := [name for name in (*declared(RuleOptions), "installable") if options.get(name)]:
            raise InputError(Message("{flag} needs the network. Give it with {--instance}.", flag=option(needy[0])))
        return cls._of(None, options)

    @classmethod
    def _of(cls, network: Network | None, options: Options) -> Self:
        risk, tail = options.get("risk") or "mean", options.get("tail", USUAL_TAIL)
        if tail is None or not 0 < tail <= 1:
            raise InputError(Message("{--tail} is a share above 0 and at most 1, as in 0.05, not {tail}.", tail=tail))
        rows, scenarios = _read(network, options)
        ids = network.node_ids if network else tuple(rows.sites)
        table = _table(rows, scenarios, ids)
        if network:
            named = [ids[site] for site in np.flatnonzero(np.isin(ids, rows.sites))]
            sites = network_sites(network, Options(candidates=named) | options, every_node=True)
        else:
            sites = with_rules(Sites.of(ids, options), options)
        problem = cls(table, sites, options.get("failures") or 0, risk, tail, scenarios.names)
        frames = {name: None for name in ("impacts", "scenarios") if hasattr(options.get(name), "columns")}
        warnings = [*rows.warnings, *scenarios.warnings, *_above_unseen(rows, scenarios)]
        return problem.noting(warnings, risk=risk, tail=tail, impacts_sha256=table.sha256, **frames)

    def impacts(self, layout: Ints) -> Floats:
        """On each scenario."""
        return self.table.least(self.sensors(layout), self.failures + 1)[-1]

    def measure(self, impacts: Floats, risk: str) -> float:
        if risk == "worst":
            return float(impacts.max())
        if risk == "cvar":
            return conditional_value_at_risk(impacts, self.table.weight, self.tail)
        return weighted_sum(self.table.weight, impacts)

    def objective(self, layout: Ints) -> float:
        return self.measure(self.impacts(layout), self.risk)

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        """A new sensor lowers a scenario's impact to its own, but not below that of the next better sensor."""
        table, least = self.table, self.table.least(self.sensors(layout), self.failures + 1)
        now, floor = least[-1], least[-2] if self.failures else np.full(table.shape[1], -np.inf)
        values, is_unsure = np.empty(len(sites)), np.ones(len(sites), dtype=bool)
        if self.risk == "mean":
            values = (mean := self.measure(now, "mean")) - table.savings(sites, now, floor)
            is_unsure = np.abs(values) < _CANCELLED * abs(mean)
        for place, site in zip(np.flatnonzero(is_unsure), sites[is_unsure].tolist(), strict=True):
            seen, impacts = table.scenario[table.entries_of(site)], now.copy()
            impacts[seen] = np.clip(table.impact[table.entries_of(site)], floor[seen], now[seen])
            values[place] = self.measure(impacts, self.risk)
        return values

    def is_seen(self, layout: Ints) -> np.ndarray:
        """Whether each scenario has a row at more of the sensors than may fail."""
        return self.table.witnesses(self.sensors(layout)) > self.failures

    def describe(self, solution: Ints) -> dict[str, Any]:
        impacts = self.impacts(solution)
        risks = {risk: self.measure(impacts, risk) for risk in RISKS}
        seen_share = min(float(self.table.weight @ self.is_seen(solution)), 1.0)
        return super().describe(solution) | risks | {"seen_share": seen_share}

    def weaknesses(self, solution: Ints) -> list[Notice]:
        """Those of pressure loggers do not apply, since the table says what a site is worth."""
        if self.risk != "worst" or self.objective(self.candidates) < self.objective(solution):
            return []
        template = (
            "has the worst case of scenario {scenario}, which no layout can lower. So many layouts tie, and this one "
            "may be poor in the other scenarios. {--risk:cvar} tells them apart."
        )
        hardest = self.scenarios[int(self.impacts(self.candidates).argmax())]
        return [Notice("worst-case-tied", template, scenario=hardest)]

    def _matrices(self) -> dict[str, Any]:
        table = self.table
        pairs = {"impact": table.impact, "impact_site": table.site, "impact_scenario": table.scenario}
        scenarios = {"scenarios": self.scenarios, "unseen": table.unseen, "weight": table.weight}
        return pairs | scenarios | {"risk": self.risk, "tail": self.tail}


def _read(network: Network | None, options: Options) -> tuple[ImpactRows, Scenarios]:
    source, nodemap, stated = options.get("impacts"), options.get("nodemap"), list[Stated]()
    if source is None:
        raise InputError(Message("impact needs a table of scenario,sensor,impact. Give it with {--impacts:FILE}."))
    for name in ("impacts", "scenarios"):
        if not (isinstance(given := options.get(name, ""), str | os.PathLike) or hasattr(given, "columns")):
            raise InputError(f"{name} must be a file or a DataFrame, and is a {type(given).__name__}.")
    if isinstance(source, str | os.PathLike) and is_impact_file(Path(source)):
        if network and nodemap is None:
            raise InputError(
                Message("{file} numbers its nodes. Give their IDs with {--nodemap:FILE}.", file=str(source))
            )
        rows = read_impact_file(Path(source), None if nodemap is None else Path(nodemap))
    elif nodemap is not None:
        raise InputError(Message("{--nodemap} goes with an impact file of TEVA-SPOT, and these impacts are not one."))
    else:
        from wdsmodels.tables.impacts import read_pairs_table  # pandas takes long to load

        rows = read_pairs_table(source, set(network.node_ids) if network else ())
    rows.check_pairs()
    if not (rows.site >= 0).any():
        raise InputError(f"No row of {rows.file} has a sensor.")
    if options.get("scenarios") is not None:
        from wdsmodels.tables.impacts import read_scenarios_table

        stated, warnings = read_scenarios_table(options.get("scenarios"))
        rows.warnings.extend(warnings)
    return rows, rows.settled(stated)


def _table(rows: ImpactRows, scenarios: Scenarios, ids: Sequence[str]) -> ImpactTable:
    """With a row for each of `ids`, and weights that add up to 1."""
    index = {name: place for place, name in enumerate(ids)}
    has_sensor = rows.site >= 0
    site = np.array([index.get(name, -1) for name in rows.sites])[rows.site[has_sensor]]
    if (site < 0).any():
        row = np.flatnonzero(has_sensor)[(site < 0).argmax()]
        cause = unknown("site", rows.sites[rows.site[row]], ids, "It is no node of the network").message
        raise rows.error(row, "u" + cause[1:])
    weight = scenarios.weight / scenarios.weight.max()  # first, so that the sum cannot overflow
    pairs = site, rows.scenario[has_sensor], rows.impact[has_sensor]
    return ImpactTable.of_pairs(len(ids), *pairs, scenarios.unseen, weight / weight.sum())


def _above_unseen(rows: ImpactRows, scenarios: Scenarios) -> list[str]:
    if not len(lines := rows.lines[rows.impact > scenarios.unseen[rows.scenario]]):
        return []
    template = (
        "In {file}, the impact of {rows:# row} is above that of going unseen, which counts in its place. "
        "The first is on line {line}."
    )
    return [Notice("impact-above-unseen", template, file=rows.file, rows=len(lines), line=lines[0])]
