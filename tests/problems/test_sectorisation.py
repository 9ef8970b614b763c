"""Sectorisation as a user meets it: its input, its files, and the districts that it draws."""

import csv
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sectored_towns import town
from support import network

import wdsmodels
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import snapshot

TEXT, ZONES = town(0)
SOLVE = "solve --instance town.inp --problem sectorisation"


@pytest.fixture
def files(cli):
    Path("town.inp").write_text(TEXT)
    Path("zones.csv").write_text("id,zone\n" + "".join(f"{node},{zone}\n" for node, zone in ZONES.items()))


def parts(labels):
    return {frozenset(name for name in labels if labels[name] == label) for label in labels.values()}


@pytest.mark.slow
def test_the_files_hold_the_plan_and_its_meters_enclose_its_districts(cli, files):
    (result,) = cli(f"{SOLVE} --zones zones.csv --out plan --json").json["results"]
    solution, built = result["solution"], wdsmodels.load("plan/sectorised.inp")
    changed = set(Path("plan/sectorised.inp").read_text().splitlines()) - set(TEXT.splitlines())
    assert {line.split()[0] for line in changed} == set(solution["valves"]) != set()
    with Path("plan/results-work.csv").open() as work:
        assert [row["link"] for row in csv.DictReader(work)] == solution["meters"] + solution["valves"]
    lowest = min(each["lowest_pressure_after"] for each in solution["district_figures"])
    assert lowest == pytest.approx(snapshot(built).pressure.min(), abs=1e-3)
    with Simulation(built) as simulation:
        meters = Sensors.named(built, [f"flow:{link}" for link in solution["meters"]])
        found = DistrictBalances.of(meters, simulation.never_open).of_junction
    assert parts(dict(zip(built.junction_ids, found, strict=True))) == parts({n: ZONES[n] for n in built.junction_ids})
    wdsmodels.build_problem(built, "calibration", k=1, flow_meters="plan/meters.csv")
    assert cli("verify plan").status == 0
    for zones in ("plan", "plan/results-zones.csv"):
        assert wdsmodels.solve("town.inp", "sectorization", zones=zones).solution["districts"] == ZONES


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["modularity --method spectral", "segmentation -k 9 --method greedy"])
def test_the_districts_may_come_from_a_result(problem, cli, files):
    Path("first.json").write_text(cli(f"solve --instance town.inp --problem {problem} --json").out)
    (result,) = cli(f"{SOLVE} --zones first.json --json").json["results"]
    assert result["status"] == "optimal" and len(set(result["solution"]["districts"].values())) > 1


@pytest.mark.slow
def test_wntr_agrees_over_a_day_with_pumps_and_tanks(cli):
    import wntr

    command = "solve --instance net3 --problem sectorisation --districts 4 --min-pressure 27 --time-limit 3 --out plan"
    (result,) = cli(f"{command} --json").json["results"]
    Path("own.inp").write_bytes(wdsmodels.load("net3").file)

    def run(path):
        model = wntr.network.WaterNetworkModel(path)
        model.options.time.duration = 24 * 3600
        return model, wntr.sim.WNTRSimulator(model).run_sim()

    (model, before), (_, after) = run("own.inp"), run("plan/sectorised.inp")
    consumers = [name for name, junction in model.junctions() if junction.base_demand > 0]
    was, now = before.node["pressure"], after.node["pressure"]
    assert (now[consumers] >= np.where(was[consumers].min() < 27, np.minimum(was[consumers] - 1, 27), 27) - 0.1).all(
        axis=None
    )
    for name, tank in model.tanks():
        assert now[name].iloc[-1] >= was[name].iloc[-1] - 0.1 * (tank.max_level - tank.min_level) - 0.05
    assert not after.link["flowrate"][result["solution"]["valves"]].any(axis=None)


def test_todinis_index_is_the_share_of_spare_power_that_arrives():
    net = network("[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 900 150 100\n[OPTIONS]\nUnits LPS\n")
    solution = wdsmodels.solve(net, "sectorisation", zones={"A": 1, "R": 2}).solution
    assert solution["resilience_after"] == pytest.approx((snapshot(net).pressure[0] - 20) / 30, rel=1e-4)


TWO_TANKS = """[JUNCTIONS]
A 0 1
B 0 10
[RESERVOIRS]
R 45
[TANKS]
T 40 3 0 5 30 0
[PIPES]
RA R A 100 200 120
AB A B 900 150 120
TB T B 100 200 120
[TIMES]
Duration 48:00
[OPTIONS]
Units LPS
"""


def test_a_tank_may_not_be_left_to_drain_over_the_day():
    zones = {"R": 1, "A": 1, "B": 2, "T": 2}
    assert wdsmodels.solve(network(TWO_TANKS), "sectorisation", zones=zones, time="0:00").solution["valves"] == ["AB"]
    problem = wdsmodels.build_problem(network(TWO_TANKS), "sectorisation", zones=zones)
    assert "tank T ends the day" in problem.why_infeasible(problem.boundary.plan(np.array([True])))


def test_links_that_a_control_sets_get_a_meter_and_closed_ones_cost_nothing():
    first = wdsmodels.solve(network(TEXT), "sectorisation", zones=ZONES).solution["valves"]
    text = TEXT + f"[CONTROLS]\nLINK {first[0]} OPEN AT TIME 3\n"
    solution = wdsmodels.solve(network(text), "sectorisation", zones=ZONES, status={first[1]: "closed"}).solution
    assert first[0] in solution["meters"] and first[1] not in solution["meters"] + solution["valves"]


def test_drawn_districts_are_connected_and_balanced_and_the_bound_says_what_it_is_for():
    net = network(TEXT)
    result = wdsmodels.solve(net, "sectorisation", districts=3, min_demand=9, max_demand=20, feeds=2, time_limit=0.5)
    graph = nx.Graph([(net.node_ids[start], net.node_ids[end]) for start, end in net.ends])
    districts = parts(result.solution["districts"])
    assert len(districts) == 3 and all(nx.is_connected(graph.subgraph(each)) for each in districts)
    assert all(9 <= 1e3 * net.base_demand[np.isin(net.node_ids, list(each))].sum() <= 20.001 for each in districts)
    assert all(each["feeds"] >= 2 for each in result.solution["district_figures"])
    assert result.bound == 2 and "any boundaries" in result.proved_by
    assert wdsmodels.verify(result).findings[0].bound_holds


@pytest.mark.slow
def test_front_and_compare(cli, files):
    front = cli("front --instance town.inp --problem sectorisation -k 2,3,40 --time-limit 0.2 --out plan --json").json
    assert [each["options"]["districts"] for each in front["results"]] == [2, 3]
    assert "Left out k = 40" in front["warnings"][0] and Path("plan/sectorised.inp").exists()
    runs = cli(
        "compare --instance town.inp --problem sectorisation --zones zones.csv --seeds 1 --workers 2 "
        "--evaluations 99 --json"
    )
    gaps = {each["method"]: each["gap"] for each in runs.json["results"]}
    assert gaps.keys() == {"milp", "ga", "sa", "greedy"} and None not in gaps.values()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zones": ZONES | {"J23": "west"}}, "south is not connected"),
        ({"zones": ZONES | {"J11": ""}}, "No district is given for 1 node: J11"),
        ({"zones": ZONES | {"J99": "west"}}, "Unknown node 'J99'"),
        ({}, "either your districts"),
        ({"zones": ZONES, "districts": 2}, "either your districts"),
        ({"zones": ZONES, "feeds": 9}, "even with nothing shut, district north has"),
        ({"zones": ZONES, "fire_flow": {"J03": 500}}, "J03 cannot give a fire flow of 500 L/s"),
        ({"zones": ZONES, "fire_pressure": 5}, "goes with"),
        ({"zones": ZONES, "min_demand": 5}, "goes with"),
        ({"zones": ZONES, "meter_cost": -1}, "must be 0 or more"),
        ({"zones": ZONES, "min_pressure": float("nan")}, "must be 0 or more"),
        ({"zones": ZONES, "link_costs": {"P1": 3}}, "costs of link P1"),
        ({"zones": ZONES, "keep_open": "P99"}, "Unknown link 'P99'"),
        ({"zones": ZONES, "meter_cost": 1e308}, "A cost must be 0, or from"),
        ({"districts": 3, "min_demand": 40}, "at least 40 L/s cannot share"),
        ({"districts": 0}, "from 1 district"),
        ({"districts": 3, "max_demand": 2}, "cannot share a demand"),
    ],
)
def test_bad_input_gets_a_plain_message(options, message):
    with pytest.raises(wdsmodels.InputError, match=message):
        wdsmodels.solve(network(TEXT), "sectorisation", **options)


def test_a_table_of_costs_may_have_empty_cells_and_names_a_bad_line(cli, files):
    Path("costs.csv").write_text("link;valve;meter\nP1;;2,5\nP2;0,5;\n")
    rules = wdsmodels.build_problem("town.inp", "sectorisation", zones=ZONES, link_costs="costs.csv").rules
    assert (rules.meter_cost[3:5].tolist(), rules.valve_cost[3:5].tolist()) == ([2.5, 1], [0, 0.5])
    Path("costs.csv").write_text("id,meter\nP1,2\nP2,-1\n")
    Path("misspelt.csv").write_text("id,meter,valv\nP1,2,1\n")
    slips = {"--link-costs costs.csv": "line 3", "--link-costs misspelt.csv": "header", "--fire-flow J03": "J5=20"}
    for flags, message in slips.items():
        run = cli(f"{SOLVE} --zones zones.csv {flags}")
        assert run.status == 2 and message in run.err


def warnings_of(text, **options):
    result = wdsmodels.solve(network(text), "sectorisation", zones={"R": 1, "A": 1, "B": 2, "T": 2}, **options)
    return {each.code: str(each) for each in result.warnings}


@pytest.mark.parametrize("time", [None, "0:00"])
def test_a_tank_that_is_cut_off_and_empties_after_the_first_day_is_named(time):
    text = TWO_TANKS.replace("B 0 10", "B 0 3").replace("R 45", "R 43")
    long = warnings_of(text.replace("48:00", "240:00"), time=time)
    assert "tank T is empty at 196:2" in long["fails-in-whole-run"] and "junction B" in long["fails-in-whole-run"]
    assert "(T)" in long["tank-cut-off"]
    assert warnings_of(text.replace("48:00", "0:00"), time=time).keys() == {"tank-cut-off"}
    assert not warnings_of(text.replace("48:00", "240:00"), time=time, keep_open="AB")


CHAIN = """[JUNCTIONS]
A 0 1
B 0 1
C 0 0
[RESERVOIRS]
R 50
[PIPES]
RA R A 100 200 120
AB A B 100 200 120
BA B A 100 200 120
BC B C 100 200 120
[OPTIONS]
Units LPS
"""
CHAIN_ZONES = {"R": 1, "A": 1, "B": 2, "C": 2}


def test_the_bound_for_any_boundaries_allows_for_districts_with_no_demand():
    net = network(CHAIN)
    result = wdsmodels.solve(net, "sectorisation", districts=2, min_demand=0, max_demand=2, time_limit=0.05)
    assert result.bound == 0 == wdsmodels.solve(net, "sectorisation", zones=CHAIN_ZONES | {"B": 1}).objective
    assert wdsmodels.verify(replace(result, bound=1.0)).findings[0].bound_holds is False


def test_a_meter_that_leads_to_no_source_is_no_feed():
    solution = wdsmodels.solve(network(CHAIN), "sectorisation", zones=CHAIN_ZONES, keep_open=["AB", "BA"]).solution
    assert [each["feeds"] for each in solution["district_figures"]] == [1, 2]
    with pytest.raises(wdsmodels.InputError, match="district 1 has 1 feed"):
        wdsmodels.solve(network(CHAIN), "sectorisation", zones=CHAIN_ZONES, feeds=2)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [("work", "link", "RA"), ("work", "cost", "1"), ("district_figures", "lowest_pressure_after", float("nan"))],
)
def test_an_edited_table_is_a_misstatement(table, key, value):
    problem = wdsmodels.build_problem(network(CHAIN), "sectorisation", zones=CHAIN_ZONES)
    stated = problem.describe(plan := problem.boundary.plan(problem.boundary.all_open))
    assert not problem.misstatements(plan, stated)
    stated[table][0][key] = value
    assert f"{table}[0].{key}" in problem.misstatements(plan, stated)[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["", " 0 CV"])
def test_a_boundary_link_that_a_status_closes_is_in_the_model_and_the_work_list(kind, cli):
    Path("town.inp").write_text(CHAIN.replace("AB A B 100 200 120", "AB A B 100 200 120" + kind))
    Path("zones.csv").write_text("id,zone\nR,west\nA,west\nB,east\nC,east\n")
    assert cli(f"{SOLVE} --zones zones.csv --status AB=closed --out plan").status == 0
    with Simulation(wdsmodels.load("plan/sectorised.inp")) as simulation:
        assert simulation.never_open.tolist() == [False, True, False, False]
    assert "AB,valve" in Path("plan/results-work.csv").read_text() and cli("verify plan").status == 0
    assert "district east" in Path("plan/results.html").read_text()


@pytest.mark.slow
def test_a_plan_outlasts_the_runs_that_use_it(cli, files):
    assert cli(f"{SOLVE} --zones zones.csv --out plan").status == 0
    for flags in ("--zones plan/results-zones.csv", "--zones zones.csv --flow-meters plan/meters.csv"):
        run = cli(f"{SOLVE} {flags} --out plan")
        assert run.status == 2 and "is an input" in run.err
    follow_up = "solve --instance plan/sectorised.inp --problem localisation -k 2 --flow-meters plan/meters.csv"
    assert cli(f"{follow_up} --out plan").status == 0
    assert Path("plan/kept-1/results-work.csv").exists() and Path("plan/meters.csv").exists()
    assert cli("verify plan").status == 0
