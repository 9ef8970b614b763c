import csv
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import LOOP, network, random_network

import wdsmodels
from wdsmodels.evaluation.field_sheet import NEARBY, field_sheet
from wdsmodels.evaluation.site_facts import SiteFacts
from wdsmodels.hydraulics.snapshot import snapshot

TOWN = random_network(3, junctions=14, loops=5)
FACTS = SiteFacts.of(TOWN)
PROBLEMS = [
    "pcenter",
    "dispersion",
    "coverage",
    "coverage-entropy",
    "pressure-dma",
    "a-optimal",
    "d-optimal",
    "v-optimal",
    "localisation",
    "calibration",
]


def sheet_of(name, method="greedy", seconds=20, **options):
    problem = wdsmodels.build_problem(TOWN, name, **options)
    result = wdsmodels.solve(problem, method=method)
    return problem, result, field_sheet(problem, result, FACTS, seconds)


def walk(node):
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*TOWN.ends.T.tolist(), TOWN.length, strict=True))
    return nx.single_source_dijkstra_path_length(graph, node)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_order_and_the_stand_ins_are_those_of_direct_scoring(name):
    problem, result, sheet = sheet_of(name, k=4, existing=["J2"], exclude=["J5"], spacing=300)
    (old, *stops), sign = sheet.stops, problem.sign
    layout = [stop.node for stop in stops]
    assert (TOWN.node_ids[old.node], old.order, old.stand_ins) == ("J2", None, [])
    assert sorted(TOWN.node_ids[node] for node in (old.node, *layout)) == sorted(result.sensors)
    assert stops[-1].value == pytest.approx(result.objective)
    for place, (before, stop) in enumerate(zip(sheet.stops, stops, strict=False)):
        if stop.value is not None:
            assert stop.value == pytest.approx(problem.objective(layout[: place + 1]))
            assert sign * stop.value == pytest.approx(
                max(sign * problem.objective([*layout[:place], other]) for other in layout[place:])
            )
        if before.value is not None:
            assert stop.adds == pytest.approx(sign * (stop.value - before.value))

        others, distance = [node for node in layout if node != stop.node], walk(stop.node)
        allowed = [site for site in problem.candidates.tolist() if site not in layout and site not in sheet.unfit]
        allowed = sorted(
            (site for site in allowed if not problem.why_infeasible(np.array([*others, site]))), key=distance.get
        )
        nearby = allowed[: max(sum(distance[site] <= NEARBY for site in allowed), 3)]
        values = {site: problem.objective([*others, site]) for site in nearby}
        assert [each.value for each in stop.stand_ins] == pytest.approx(sorted(values.values())[::-sign][:3])
        for each in stop.stand_ins:
            assert (each.value, each.distance) == pytest.approx((values[each.node], distance[each.node]))
            assert each.loss == pytest.approx(sign * (result.objective - each.value) / result.objective, abs=1e-9)
    assert any(stop.stand_ins for stop in stops)


def test_zones_are_served_first_and_a_stand_in_keeps_its_zone_served():
    unwanted = [name for name in TOWN.junction_ids if name not in sheet_of("coverage", k=4)[1].sensors]
    zones = dict.fromkeys(unwanted[:2], "dull")
    first = sheet_of("coverage", "milp", k=4, zones=zones)[2].stops[0]
    assert {TOWN.node_ids[each.node] for each in (first, *first.stand_ins)} == zones.keys()


def test_a_sensor_that_needs_another_comes_after_it():
    first, *_, last = (TOWN.node_ids[stop.node] for stop in sheet_of("coverage", "milp", k=3)[2].stops)
    sheet = sheet_of("coverage", "milp", k=3, constraints=lambda m: [m.placed[first] <= m.placed[last]])[2]
    order = [TOWN.node_ids[stop.node] for stop in sheet.stops]
    assert order.index(last) < order.index(first)
    assert sheet.stops[order.index(last)].stand_ins == []


def test_a_stand_in_keeps_to_the_budget():
    costs = {name: 1 + number % 3 for number, name in enumerate(TOWN.junction_ids)}
    _, result, sheet = sheet_of("coverage", "milp", costs=costs, budget=5)
    totals = [
        result.solution["cost"] - stop.cost + costs[TOWN.node_ids[each.node]]
        for stop in sheet.stops
        for each in stop.stand_ins
    ]
    assert max(totals) == 5


def test_communities_come_by_size_and_have_their_own_stand_ins():
    _, result, sheet = sheet_of("modularity", "milp")
    community, sums = pd.Series(result.solution["communities"]), np.abs(wdsmodels.sensitivity(TOWN).matrix).sum(axis=1)
    assert [stop.adds for stop in sheet.stops] == pytest.approx(community.value_counts(normalize=True).tolist())
    for stop in sheet.stops:
        assert {community.iloc[each.node] for each in stop.stand_ins} == {community.iloc[stop.node]}
        assert [each.loss for each in stop.stand_ins] == pytest.approx(
            [1 - sums[each.node] / sums[stop.node] for each in stop.stand_ins], abs=1e-8
        )


def test_an_objective_that_needs_a_full_layout():
    class Triple(wdsmodels.SensorProblem):
        def objective(self, layout):
            assert len(layout) == 3
            return self.network.elevation[layout].sum()

    _, result, sheet = sheet_of(Triple, "random", k=3)
    assert [stop.value for stop in sheet.stops] == [None, None, pytest.approx(result.objective)]


def test_a_sheet_that_runs_out_of_time_lists_every_sensor_and_says_so():
    sheet = sheet_of("coverage", seconds=0, k=3)[2]
    assert ([stop.order for stop in sheet.stops], "cut short" in sheet.warnings[0]) == ([1, None, None], True)


def test_the_range_of_pressure_is_that_of_the_models_run():
    net1 = wdsmodels.load("net1")
    pressures, facts = np.array([snapshot(net1, f"{hour}:00").pressure for hour in range(25)]), SiteFacts.of(net1)
    assert facts.period == "0:00 to 24:00"
    assert facts.lowest[:9] == pytest.approx(pressures.min(axis=0), abs=0.01)
    assert facts.highest[:9] == pytest.approx(pressures.max(axis=0), abs=0.01)


def test_a_run_of_very_many_steps_is_cut_short_and_says_where(monkeypatch):
    net1 = wdsmodels.load("net1")
    monkeypatch.setattr("wdsmodels.evaluation.site_facts._MOST_STEP_WORK", 2 * len(net1.link_ids))
    pressures, facts = np.array([snapshot(net1, f"{hour}:00").pressure for hour in range(4)]), SiteFacts.of(net1)
    assert facts.period == "0:00 to 3:00"
    assert facts.highest[:9] == pytest.approx(pressures.max(axis=0), abs=0.01)


def test_a_junction_that_is_cut_off_has_no_pressure():
    facts = SiteFacts.of(network(LOOP), {"BD": "closed", "CD": "closed"})
    assert (np.isnan(facts.lowest[:4]).tolist(), list(facts.unfit)) == ([False, False, False, True], [3])


def test_the_file_in_the_models_units_serves_as_a_layout(cli):
    command = "solve --instance net1 --problem pcenter -k 2 --existing 12 --units model --out out --json"
    (result,) = cli(command).json["results"]
    rows = pd.read_csv("out/field-sheet.csv", dtype={"sensor": str})
    assert rows.loc[0, ["sensor", "kind", "x", "y", "elevation (ft)", "unit"]].tolist() == [
        "12",
        "existing",
        50,
        70,
        700,
        "psi",
    ]
    assert rows["value so far"].iloc[-1] == pytest.approx(result["objective"] / 0.3048 * 0.4333, rel=1e-5)
    again = cli("evaluate --instance net1 --criterion pcenter --sensors out/field-sheet.csv --json").json
    assert again["results"][0]["objective"] == pytest.approx(result["objective"])


def test_a_sheet_of_several_layouts_is_read_back_as_several(cli):
    Path("odd.inp").write_text(LOOP.replace("D 8", "=1+1 8").replace(" D ", " =1+1 "))
    results = cli("solve --instance odd.inp --problem pcenter --problem coverage -k 3 --out out --json").json["results"]
    assert "'=1+1" in pd.read_csv("out/field-sheet.csv")["sensor"].tolist()
    layouts = cli("evaluate --instance odd.inp --criterion pcenter --no-best --sensors out/field-sheet.csv --json").json
    expected = {f"{each['problem']} milp": set(each["solution"]["sensors"]) for each in results}
    assert {name: set(sensors) for name, sensors in layouts["layouts"].items()} == expected


def test_an_edge_list_has_a_sheet_without_units(cli):
    Path("graph.csv").write_text("from,to,length\n=a,b,2\nb,c,3\nc,d,1\n")
    assert "within 4 of a sensor." in cli("solve --instance graph.csv -k 1 --out out").out
    (row,) = pd.read_csv("out/field-sheet.csv").to_dict("records")
    assert [row[name] for name in ("sensor", "stand-in 1", "stand-in 1 distance", "stand-in 1 loss (%)")] == [
        "b",
        "c",
        3,
        25,
    ]


def test_every_point_of_a_front_has_an_order_and_stand_ins(cli, monkeypatch):
    def orders():
        layers = [json.loads(path.read_text()) for path in sorted(Path("out").glob("results-layout-*"))]
        return [[each["properties"]["order"] for each in layer["features"]] for layer in layers]

    command = "front --instance net1 --problem coverage --method greedy -k 1:2 --out out"
    assert cli(command).status == 0 and orders() == [[1], [1, 2]]
    assert "%, far)" in Path("out/results.html").read_text("utf-8")  # Net1's pipes are a mile long
    monkeypatch.setattr("wdsmodels.reporting.map_files._SECONDS_FOR_OTHERS", 0)
    assert "no time for the order and stand-ins of coverage greedy" in cli(command).err
    assert sorted(layer[0] is None for layer in orders()) == [False, True]


@pytest.mark.parametrize(("criterion", "excluded"), [("coverage", "13"), ("localisation", "13,22")])
def test_a_given_layout_is_ordered_by_the_first_criterion_even_on_a_barred_site(cli, criterion, excluded):
    flags = f"--criterion entropy --criterion {criterion} --criterion pcenter --exclude {excluded}"
    assert cli(f"evaluate --instance net1 --sensors 12,22,32 --no-best --out out {flags}").status == 0
    sheet = pd.read_csv("out/field-sheet.csv", dtype={"sensor": str, "stand-in 1": str})
    sensors = sheet["sensor"].tolist()
    swapped = [
        [each if each != old else new for each in sensors] for old, new in sheet[["sensor", "stand-in 1"]].values
    ]
    layouts = [sensors[:1], sensors[:2], sensors, *swapped]
    card = wdsmodels.evaluate("net1", *layouts, criteria=[criterion], best=False, exclude=excluded.split(","))
    assert sheet["order"].tolist() == [1, 2, 3] and not sheet["stand-in 1"].isin(excluded.split(",")).any()
    assert [*sheet["value so far"], *sheet["stand-in 1 value"]] == pytest.approx(card.to_frame().iloc[0], rel=1e-5)


def test_a_layout_that_is_named_for_a_problem_is_ordered_by_it(cli):
    Path("plans.csv").write_text("layout,sensor\npcenter milp,12\npcenter milp,31\nmine,13\nmine,22\n")
    flags = "--criterion coverage --criterion pcenter --no-best --out out"
    assert cli(f"evaluate --instance net1 --sensors plans.csv {flags}").status == 0
    measures = pd.read_csv("out/field-sheet.csv").groupby("layout")["measure"].first().to_dict()
    assert measures == {"mine": "coverage", "pcenter milp": "farthest junction from a sensor"}


def test_the_sheet_says_what_each_loss_would_cost_and_marks_the_dearest(cli):
    assert cli("solve --instance net3 --problem coverage -k 4 --existing 15 --out o").status == 0
    with Path("o/field-sheet.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    problem = wdsmodels.build_problem("net3", "coverage")
    for row in rows:
        others = [problem.ids.index(each["sensor"]) for each in rows if each is not row]
        assert float(row["value if lost"]) == pytest.approx(problem.objective(others), rel=1e-5)
    ranked = sorted(rows, key=lambda row: float(row["value if lost"]))
    assert [row["key sensor"] for row in ranked] == ["yes", "yes", "no", "no", "no"]
