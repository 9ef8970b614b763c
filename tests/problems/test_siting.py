"""Siting rules for the heuristics, their messages, and advice. test_random_cases.py has the exact methods."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from support import (
    LOOP,
    RandomRules,
    all_layouts,
    assert_proved,
    network,
    random_budget,
    random_network,
    random_site_options,
)

import wdsmodels
from wdsmodels import InputError

# A, B and C lie 100 m apart. A pump lifts to D and E, a valve lets down to F and G, and H is cut off.
TOWN = network(
    "[JUNCTIONS]\nA 0 2\nB 0 2\nC 0 1\nD 20 1\nE 20 2\nF 0 1\nG 0 1\nH 0 0\nTOP 48 1\n[RESERVOIRS]\nR 50\n[PIPES]\n"
    "RA R A 100 200 120\nAB A B 100 100 120\nBC B C 100 150 120\nDE D E 100 100 120\nFG F G 100 100 120\n"
    "GH G H 100 100 120 0 Closed\nAT A TOP 500 50 120\n[PUMPS]\nP C D HEAD c\n[VALVES]\nV E F 100 PRV 30\n"
    "[CURVES]\nc 5 30\n[OPTIONS]\nUnits LPS"
)


@pytest.mark.parametrize("seed", range(10))
def test_every_heuristic_keeps_the_rules(seed, monkeypatch):
    monkeypatch.setattr("wdsmodels.heuristics.sampling._DRAWS", 20)
    net, problem = (
        random_network(seed, 12),
        ("pcenter", "coverage", "dispersion", "d-optimal", "pressure-dma")[seed % 5],
    )
    ids = net.node_ids if problem == "pressure-dma" else net.junction_ids
    options = (random_budget if seed in (5, 6, 8) else random_site_options)(seed, net.junction_ids)
    layouts, existing = list(all_layouts(ids, **options)), [ids.index(name) for name in options.get("existing", ())]
    for draw in itertools.count():
        rules = RandomRules(np.random.default_rng([seed, draw]), ids, net, chance=1)
        kept = {frozenset(each) for each in layouts if rules.kept_by(each, existing, set().union(*layouts))}
        if 0 < len(kept) < len(layouts) / 4:
            break
    options |= {"prior": 0.2} if problem == "d-optimal" else {}
    exact, *others = wdsmodels.compare(
        net, problem, seeds=1, workers=1, generations=4, cooling=0.1, **options, **rules.options
    )
    assert len(others) == 4 + (problem == "pressure-dma"), exact.warnings
    assert {frozenset(map(ids.index, each.sensors)) for each in (exact, *others)} <= kept
    assert wdsmodels.verify([exact, *others]).ok


def test_coverage_without_its_matrix_keeps_the_rules(monkeypatch):
    options = {"k": 4, "spacing": 4000, "existing": ["15"], "constraints": lambda m: m.placed["123"] == 1}
    optimum = wdsmodels.solve("net3", "coverage", **options).objective
    monkeypatch.setattr("wdsmodels.problems.coverage.DENSE_BYTES", 0)
    assert_proved(wdsmodels.solve("net3", "coverage", **options), optimum)


def test_zones_are_bounded_by_pumps_valves_and_closed_links():
    sensors = set(wdsmodels.solve(TOWN, "coverage", k=4, per_zone=1).sensors)
    assert [len(sensors & zone) for zone in ({"A", "B", "C", "TOP"}, set("DE"), set("FG"), set("H"))] == [1] * 4
    with pytest.raises(InputError, match=r"per_zone=1 \(in 4 zones\) with k = 3. The nearest that can be met: k=4"):
        wdsmodels.solve(TOWN, "coverage", k=3, per_zone=1)


def test_a_budget_buys_as_many_dispersed_sensors_as_the_rules_allow():
    costs = dict.fromkeys(wdsmodels.load("net1").junction_ids, 2) | {"10": 1, "11": 1, "12": 1}
    result = wdsmodels.solve("net1", "dispersion", costs=costs, budget=4, zones={"31": "A", "32": "B"})
    assert (result.sensors, wdsmodels.verify(result).ok) == (["31", "32"], True)


def test_installable_sites():
    problem = wdsmodels.build_problem(TOWN, "pcenter", k=2, installable=True)
    assert [problem.ids[site] for site in problem.candidates] == ["A", "B", "G"]
    result = wdsmodels.solve(problem)
    assert result.status == "optimal"
    assert re.search(r"reaches 1 junction \(H\)", " ".join(result.warnings))
    assert wdsmodels.verify(result).findings[0].bound_holds
    with pytest.raises(InputError, match=r"only 3 sites .* Left out 6 sites, which installable=False"):
        wdsmodels.solve(TOWN, "coverage", k=4, installable=True)


def test_rules_that_cannot_be_met_name_the_nearest_that_can():
    with pytest.raises(InputError, match=r"keeps spacing=900 with k = 3. .*: spacing=(\d+); or k=2") as refusal:
        wdsmodels.solve(TOWN, "coverage", k=3, spacing=900, constraints=lambda m: m.placed["A"] <= 0)
    assert 398 <= int(re.findall(r"spacing=(\d+)", str(refusal.value))[1]) <= 400
    with pytest.raises(InputError, match=r"keeps the constraint that placed\[A\] is at least 1"):
        wdsmodels.solve(
            TOWN, "coverage", k=2, exclude="A", constraints=lambda m: [m.placed["B"] == 0, m.placed["A"] >= 1]
        )
    with pytest.raises(InputError, match="budget=4"):
        wdsmodels.solve(TOWN, "coverage", costs=dict.fromkeys(TOWN.junction_ids, 1), budget=2, per_zone=1)
    assert [each.options["k"] for each in wdsmodels.front(TOWN, "coverage", k=range(2, 6), per_zone=1)] == [4, 5]


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (lambda m: [m.placed["A"] * m.placed["B"] == 0], "must be linear"),
        (lambda m: [m.placed["Z"] == 0], "Unknown site 'Z'"),
        (lambda m: [m.sensor["A"] == 0], "raised AttributeError"),
        (lambda m: None, "gave none"),
        (["A"], "must be a function"),
        ([{"terms": {"A": 1}, "ub": 0}], "This has terms, ub"),
    ],
)
def test_bad_constraints(constraints, cause):
    with pytest.raises(InputError, match=cause):
        wdsmodels.solve(TOWN, "coverage", k=2, constraints=constraints)


def test_rules_on_the_command_line_are_stored_and_verified(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("net.inp").write_text(LOOP)
    Path("zones.csv").write_text("Node;Zone\nA;west\nB;east\nC;west\nD;east\n")
    Path("own_rules.py").write_text("def no_d(m):\n    m.placed['D'].fix(0)")
    run = cli(
        "solve --instance net.inp -k 2 --zones zones.csv --spacing 600 --constraints own_rules:no_d --out o --json"
    )
    assert [each["solution"]["sensors"] for each in run.json["results"][1:]] == [["B", "C"]] * 2
    assert "modularity ignores -k and " in run.err
    assert cli("verify o").status == 0
    Path("zones.csv").write_text("id,zone\nA,west\nB,east\n")
    assert "too few sensors in a zone: west" in " ".join(cli("verify o").out.split())


@pytest.mark.parametrize(
    ("name", "problem", "complaint", "mend"),
    [
        ("l-town", "d-optimal", "within 2 links of another", {"spacing": 300}),
        ("l-town", "d-optimal", "no sensor in", {"per_zone": 1}),
        ("net3", "pcenter", "would be of little use", {"installable": True}),
    ],
)
@pytest.mark.slow
def test_a_poor_optimum_is_said_to_be_so(name, problem, complaint, mend):
    def complaints(**rules):
        return [text for text in wdsmodels.solve(name, problem, "greedy", **rules).warnings if complaint in text]

    (warning,) = complaints()
    assert f"--{next(iter(mend)).replace('_', '-')}" in warning
    assert complaints(**mend) == []


@pytest.mark.parametrize(("k", "idle"), [(2, 0), (3, 1), (4, 0)])
def test_sensors_that_a_radius_does_not_need_are_named(k, idle):
    two_pairs = np.abs(np.subtract.outer([0, 1, 10, 11], [0, 1, 10, 11]))
    warnings = wdsmodels.solve(wdsmodels.PCenter.from_matrix(two_pairs, k=k)).warnings
    assert sum("1 sensor that its radius does not need" in each for each in warnings) == idle


def test_one_pipe_that_makes_up_much_of_the_coverage():
    pipes = "".join(f"P{i} J{i} J{i + 1} 10 300 130\n" for i in range(45))
    junctions = "".join(f"J{i} 0 0.1\n" for i in range(46))
    net = network(
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 90\n[PIPES]\nMAIN R J0 900 80 100\n{pipes}[OPTIONS]\nUnits LPS"
    )
    assert "of its objective to the pipe MAIN" in " ".join(wdsmodels.solve(net, "coverage", k=1).warnings)
