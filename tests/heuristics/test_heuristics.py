import networkx as nx
import numpy as np
import pytest
from oracles import SENSOR_ORACLES, simple_graph
from support import LOOP, all_layouts, network, random_budget, random_network, random_site_options

import wdsmodels
from wdsmodels.heuristics import bisection, genetic, sampling
from wdsmodels.heuristics.cooling import Cooling
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.search import Search

SENSOR_METHODS = ("ga", "sa", "greedy", "random")
COMMUNITY_METHODS = ("spectral", "kl", "ga", "leiden")


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(genetic, "GENERATIONS", 25)
    monkeypatch.setattr(sampling, "_DRAWS", 300)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("problem", SENSOR_ORACLES)
def test_no_sensor_heuristic_passes_the_bound_or_breaks_a_rule(problem, seed):
    net = random_network(seed, junctions=10)
    options = (random_site_options if seed < 4 else random_budget)(seed, net.junction_ids)
    exact, oracle = wdsmodels.solve(net, problem, **options), SENSOR_ORACLES[problem][0](net)
    allowed = {frozenset(layout) for layout in all_layouts(net.junction_ids, **options)}
    sign = 1 if exact.sense == "max" else -1
    for method in SENSOR_METHODS:
        result = wdsmodels.solve(net, problem, method, seed=seed, **options)
        sensors = [net.junction_ids.index(name) for name in result.solution["sensors"]]
        assert frozenset(sensors) in allowed
        assert result.objective == pytest.approx(oracle(sensors))
        assert sign * result.objective <= sign * exact.bound + 1e-9 * abs(exact.bound)
        assert (result.status, result.bound, result.gap) == ("feasible", None, None)


@pytest.mark.parametrize("communities", [None, 1, 3, 7, 26])
@pytest.mark.parametrize("seed", range(3))
def test_no_community_heuristic_passes_the_bound_or_breaks_the_count(seed, communities):
    net = random_network(seed, junctions=25, loops=8)
    bound = wdsmodels.solve(net, "modularity", communities=communities).bound
    for method in COMMUNITY_METHODS:
        result = wdsmodels.solve(net, "modularity", method, communities=communities, seed=seed)
        parts = nx.utils.groups(result.solution["communities"]).values()
        assert communities in (None, len(parts))
        assert result.objective == pytest.approx(nx.community.modularity(simple_graph(net), parts))
        assert result.objective <= bound


@pytest.mark.parametrize(
    ("problem", "method"),
    [*(("pcenter", method) for method in SENSOR_METHODS), *(("modularity", method) for method in COMMUNITY_METHODS)],
)
def test_a_seed_repeats_and_a_run_keeps_its_record(problem, method):
    first, again = (wdsmodels.solve("net3", problem, method, seed=3) for _ in range(2))
    assert (first.solution, first.evaluations, first.seed) == (again.solution, again.evaluations, 3)
    times, values = np.array(first.history).T
    assert (np.diff(times) >= 0).all()
    assert (np.diff(values) * (1 if first.sense == "max" else -1) > 0).all()
    assert values[-1] == first.objective
    assert first.evaluations > 0


@pytest.mark.parametrize("method", ["ga", "sa"])
def test_the_papers_heuristics_search_better_than_chance(method, monkeypatch):
    monkeypatch.setattr(genetic, "GENERATIONS", 100)
    monkeypatch.setattr(sampling, "_DRAWS", 5000)
    chance, result = (wdsmodels.solve("ky3", "dispersion", name) for name in ("random", method))
    assert result.objective > 1.2 * chance.objective
    assert result.evaluations != wdsmodels.solve("ky3", "dispersion", method, seed=1).evaluations


@pytest.mark.parametrize("method", SENSOR_METHODS)
def test_corner_cases(method):
    net = network(LOOP)
    assert wdsmodels.solve(net, "pcenter", method, k=4).objective == 0
    assert wdsmodels.solve(net, "coverage", method, k=0, existing="A").solution["sensors"] == ["A"]
    zones = wdsmodels.solve(net, "pcenter", method, k=2, status={"BD": "closed", "CD": "closed"})
    assert "D" in zones.solution["sensors"]
    assert wdsmodels.solve(wdsmodels.Coverage.from_matrix(np.eye(5), k=2), method=method).objective == 2
    assert len(wdsmodels.solve("net3", "coverage", method, time_limit=0).solution["sensors"]) == 10


def test_the_eight_node_story():
    """Klapcsik et al. 2018, §3: from the paper's first split, moving node 4 and then node 5."""
    net = wdsmodels.load("eight-node")
    problem = Modularity(net.ends, net.node_ids)
    whole = bisection._Community(np.arange(8), problem.adjacency(), problem.degree * 1.0, 10)
    start = np.where(np.isin(net.node_ids, ["1", "2", "3", "4", "5"]), 1.0, -1.0)
    stages = [start, *bisection._fine_tuning(whole, Search(problem), start)]
    assert [problem.objective((side > 0) * 1) for side in stages] == pytest.approx([0.155, 0.195, 0.22])
    assert [set(np.array(net.node_ids)[side > 0]) for side in stages[1:]] == [set("1235"), set("123")]


def test_the_leading_eigenvector_of_eight_node_gives_the_papers_second_split_not_its_first():
    graph = simple_graph(wdsmodels.load("eight-node"))
    leading = np.linalg.eigh(nx.modularity_matrix(graph))[1][:, -1]
    assert {node for node, entry in zip(graph, leading, strict=True) if entry * leading[0] > 0} == set("1235")
    found = [
        wdsmodels.solve("eight-node", "modularity", method, communities=2).objective for method in COMMUNITY_METHODS
    ]
    assert found == pytest.approx([0.195, 0.22, 0.22, 0.22])


def test_newmans_published_values_for_the_karate_club():
    found = [wdsmodels.solve(nx.karate_club_graph(), "modularity", method).objective for method in ("spectral", "kl")]
    assert found == pytest.approx([0.393, 0.419], abs=5e-4)


def test_the_cooling_schedule_of_table_1():
    cooling = Cooling(2.0)
    assert np.exp(-0.2 / cooling.temperature) == pytest.approx(0.5)
    for accepted, factor, effort in ((0.81, 0.6, 40), (0.8, 0.75, 60), (0.5, 0.9, 80), (0.2, 0.95, 100)):
        before = cooling.temperature
        cooling.next_level(accepted, improved=True)
        assert (cooling.temperature / before, cooling.effort) == (pytest.approx(factor), effort)
    cooling.next_level(0.04, improved=False)
    assert not cooling.frozen
    cooling.next_level(0.04, improved=False)
    assert cooling.frozen
