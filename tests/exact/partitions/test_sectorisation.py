"""Sectorisation's methods and certificates, against enumeration."""

import itertools
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pytest
from sectored_towns import every_plan, tight_pressure, town
from support import DATA, assert_proved, network, outside

import wdsmodels
from wdsmodels.exact.partitions import closure_tree
from wdsmodels.hydraulics.ceilings import Ceilings

slow = pytest.mark.slow


@cache
def case(seed):
    text, zones = town(seed)
    pressure = tight_pressure(text)
    return network(text), {"zones": zones, "min_pressure": pressure}, *every_plan(text, zones, pressure)


def fewest_meters(links, passes):
    return min(len(links) - len(shut) for shut, does in passes.items() if does)


@pytest.fixture
def eager_ceilings(monkeypatch):
    """On towns so small, few nodes would be worth one."""
    monkeypatch.setattr(closure_tree.ClosureTree, "_is_worth_a_ceiling", lambda *_: True)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=slow) for seed in range(4, 16))])
def test_the_proof_agrees_with_enumeration_and_is_checked(seed, eager_ceilings):
    net, options, links, passes = case(seed)
    result = wdsmodels.solve(net, "sectorisation", **options)
    assert_proved(result, fewest_meters(links, passes))
    assert passes[frozenset(result.solution["valves"])]
    assert wdsmodels.verify(result).findings[0].bound_holds


def test_some_of_those_towns_have_plans_that_fail_when_a_link_is_opened():
    plans = [case(seed)[3] for seed in range(4)]
    assert any(passes[shut] and not passes[shut - {link}] for passes in plans for shut in passes for link in shut)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=slow) for seed in range(2, 8))])
def test_costs_and_rules_agree_with_enumeration(seed, eager_ceilings):
    net, options, links, passes = case(seed)
    rng, zones, feeds = np.random.default_rng(seed), options["zones"], 1 + seed % 2
    costs = {link: {"meter": rng.uniform(1, 5), "valve": rng.uniform(0, 2)} for link in links}
    kept, metered, valved = rng.permutation(links)[:3].tolist()
    rules = {"link_costs": costs, "keep_open": kept, "flow_meters": metered, "valves": valved, "feeds": feeds}

    def cost(shut):
        paid = [costs[link]["valve"] for link in shut - {valved}]
        return sum(paid) + sum(costs[link]["meter"] for link in set(links) - shut - {metered})

    def is_fed(shut):
        pairs = zip(net.link_ids, net.ends, strict=True)
        graph = nx.MultiGraph([[net.node_ids[node] for node in ends] for link, ends in pairs if link not in shut])

        def feeds_of(zone):
            outside = graph.subgraph(node for node in graph if zones[node] != zone)
            wet = {node for part in nx.connected_components(outside) if part & {"R", "S"} for node in part}
            ways_in = sum(
                zones[one] == zone and other in wet for pair in graph.edges() for one, other in (pair, pair[::-1])
            )
            return ways_in + [zones["R"], zones["S"]].count(zone)

        return all(feeds_of(zone) >= feeds for zone in set(zones.values()))

    result = wdsmodels.solve(net, "sectorisation", **options, **rules)
    assert_proved(result, min(cost(shut) for shut in passes if passes[shut] and kept not in shut and is_fed(shut)))
    assert wdsmodels.verify(result).findings[0].bound_holds


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2))])
def test_a_fire_agrees_with_enumeration(seed, eager_ceilings):
    text, zones = town(seed)
    fire = {"fire_flow": {"J03": 12}, "fire_pressure": 10}
    result = wdsmodels.solve(network(text), "sectorisation", zones=zones, min_pressure=5, **fire)
    assert_proved(result, fewest_meters(*every_plan(text, zones, 5, ("J03", 12, 10))))


@slow
@pytest.mark.parametrize("seed", [0, 2])
def test_scip_agrees_with_enumeration(seed):
    net, options, links, passes = case(seed)
    result = wdsmodels.solve(net, "sectorisation", formulation="textbook", **options)
    assert_proved(result, fewest_meters(links, passes))


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("[PUMPS]\nU R J01 POWER 1\n", r"pumps \(U\)"),
        ("[VALVES]\nV J00 J11 100 PRV 30\n", r"valves \(V\)"),
        ("[CONTROLS]\nLINK P0 CLOSED AT TIME 5\n", r"controls and rules \(P0\)"),
        ("[EMITTERS]\nJ00 0.1\n", "emitters"),
        ("[OPTIONS]\nHeadloss D-W\n", "Darcy-Weisbach"),
        ("[DEMANDS]\nJ00 -3\n", r"negative demands \(J00\)"),
    ],
)
def test_the_textbook_model_names_what_it_lacks(more, named):
    text, zones = town(0)
    with pytest.raises(wdsmodels.InputError, match=named):
        wdsmodels.formulate(network(text + more), "sectorisation", zones=zones)


@pytest.mark.parametrize("method", ["greedy", "sa", "ga"])
def test_a_heuristic_gives_a_plan_that_passes_and_keeps_to_its_budget(method):
    net, options, _, passes = case(0)
    result, again = (wdsmodels.solve(net, "sectorisation", method, evaluations=120, **options) for _ in range(2))
    assert passes[frozenset(result.solution["valves"])] and result.solution["valves"] == again.solution["valves"]
    assert result.solution["valves"] and result.evaluations <= 120


PLANT = """[TANKS]
T 45 3 0 6 12 0
[PIPES]
PT T J13 300 100 110
PC J10 J21 300 100 110 0 CV
[PUMPS]
U S J22 HEAD C
[VALVES]
V J00 J11 100 PRV 38
[CURVES]
C 5 6
[CONTROLS]
LINK U CLOSED IF NODE T ABOVE 4
LINK U OPEN IF NODE T BELOW 2
[PATTERNS]
1 0.5 0.9 1.4 0.7
[TIMES]
Duration 6:00
Pattern Timestep 2:00
"""


@pytest.mark.parametrize("time", [None, "4:00"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_no_ceiling_bars_a_plan_that_passes_with_pumps_valves_and_tanks(seed, time):
    text, zones = town(seed)
    options = {"zones": zones | {"T": "south"}, "min_pressure": 32, "time": time}
    problem = wdsmodels.build_problem(net := network(text + PLANT), "sectorisation", **options)
    boundary, ceilings = problem.boundary, Ceilings(problem.service.circuit, problem.service.loadings[0])
    choices = map(np.array, itertools.product([False, True], repeat=len(boundary.free)))
    passing = [choice for choice in choices if problem.why_infeasible(boundary.plan(choice)) is None]
    for choice in passing:
        is_shut, is_undecided = np.zeros((2, len(net.link_ids)), dtype=bool)
        is_undecided[boundary.free[choice.sum() + 1 :]] = True
        is_shut[boundary.free[choice]] = True
        assert ceilings.below_need(is_shut & ~is_undecided, is_undecided) is None
    assert_proved(wdsmodels.solve(problem), min(map(boundary.cost, passing)))


def test_forged_certificates_are_refused(eager_ceilings):
    results = [wdsmodels.solve(case(seed)[0], "sectorisation", **case(seed)[1]) for seed in range(4)]
    result = max(results, key=lambda each: len(each.certificate["too_low"]))
    own = result.certificate
    best = "".join("s" if link in result.solution["valves"] else "m" for link in own["links"])
    higher = {"bound": result.bound + 1, "objective": result.objective + 1}
    higher["solution"] = next(
        result.solution | {"valves": list(shut), "meters": list(set(own["links"]) - shut)}
        for shut, passes in case(results.index(result))[3].items()
        if passes and len(shut) == len(result.solution["valves"]) - 1
    )
    forgeries = [
        replace(result, certificate=own | {"too_low": [], "failed": []}),
        replace(result, certificate=own | {"too_low": [["", 0]]}),
        replace(result, certificate=own | {"links": own["links"][1:]}),
        replace(result, certificate=own | {"links": [*own["links"][1:], own["links"][1]]}),
        replace(result, certificate=min(results, key=lambda each: each.objective).certificate),
        replace(result, certificate=own | {"failed": [*own["failed"], best]}, **higher),
    ]
    assert [wdsmodels.verify(each).findings[0].bound_holds for each in forgeries] == [False] * 6


def test_a_bound_holds_whenever_time_runs_out(run_out_after):
    net, options, links, passes = case(1)
    problem = wdsmodels.build_problem(net, "sectorisation", **options)
    for looks in (0, 10, 300):
        run_out_after(looks)
        result = wdsmodels.solve(problem)
        assert result.bound <= fewest_meters(links, passes) <= result.objective


@slow
def test_modena_needs_eight_meters_for_four_districts():
    modena = outside("networks/modena.inp")
    result = wdsmodels.solve(modena, "sectorisation", zones=DATA / "sectors/modena-4.csv", min_pressure=15)
    assert_proved(result, 8)
    assert wdsmodels.verify(result).findings[0].bound_holds
