import itertools

import networkx as nx
import numpy as np
import pytest
from support import all_partitions, assert_bound_holds, assert_proved, random_edges

import wdsmodels
from wdsmodels.exact.partitions import branch_and_price, elimination, narrowing, pricing
from wdsmodels.exact.partitions import modularity as exact_modularity
from wdsmodels.exact.partitions.elimination import improved_plan, plan_elimination
from wdsmodels.exact.partitions.pricing import Pricer, Terms


def random_graph(seed, nodes=8):
    rng = np.random.default_rng(seed)
    graph = nx.Graph(random_edges(rng, nodes, loops=seed % 7))
    if seed % 5 == 4:  # in several parts
        graph.remove_edges_from(list(nx.bridges(graph))[:2])
    return graph


def optima(graph):
    """The best Q for each number of communities, and under None for any."""
    best = {}
    for parts in all_partitions(list(graph)):
        best[len(parts)] = max(best.get(len(parts), -1), nx.community.modularity(graph, parts))
    return best | {None: max(best.values())}


def parts_of(result):
    communities = result.solution["communities"]
    return [{int(node) for node in communities if communities[node] == number} for number in set(communities.values())]


@pytest.mark.parametrize("seed", range(14))
def test_all_three_agree(seed):
    graph = random_graph(seed)
    best = optima(graph)
    for communities, formulation in itertools.product((None, 1, 2, 3, 5, 8), ("scalable", "textbook")):
        result = wdsmodels.solve(graph, "modularity", communities=communities, formulation=formulation)
        assert_proved(result, best[communities])
        assert nx.community.modularity(graph, parts_of(result)) == pytest.approx(result.objective)
        assert communities in (None, len(parts_of(result)))


@pytest.mark.parametrize(
    ("graph", "communities"),
    [
        (nx.cycle_graph(11), None),
        (nx.cycle_graph(9), 2),
        (nx.petersen_graph(), None),
        (nx.disjoint_union_all([nx.complete_graph(3)] * 3), 2),
        (nx.disjoint_union_all([nx.path_graph(2)] * 5), 3),
        *((nx.random_regular_graph(3, 18, seed=seed), None) for seed in range(4)),
    ],
)
def test_graphs_that_need_branching(graph, communities):
    textbook = wdsmodels.solve(graph, "modularity", communities=communities, formulation="textbook")
    assert textbook.status == "optimal"
    assert_proved(wdsmodels.solve(graph, "modularity", communities=communities), textbook.objective)


@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
def test_a_bound_is_valid_wherever_the_time_runs_out(formulation, run_out_after):
    cases = [(graph, optima(graph)) for graph in map(random_graph, (3, 5, 6))]
    for (graph, best), communities, checks in itertools.product(cases, (None, 3), (0, 10, 40, 50, 60, 80, 120)):
        run_out_after(checks)
        result = wdsmodels.solve(graph, "modularity", communities=communities, formulation=formulation)
        assert_bound_holds(result, best[communities])


def test_a_wide_graph_falls_back_to_the_textbook_model(monkeypatch):
    graph = nx.connected_caveman_graph(3, 24)
    monkeypatch.setattr(branch_and_price.BranchAndPrice, "run", None)
    caves = [range(start, start + 24) for start in (0, 24, 48)]
    assert_proved(wdsmodels.solve(graph, "modularity"), nx.community.modularity(graph, caves))


def test_a_wide_and_large_graph_still_gets_a_valid_bound(monkeypatch):
    optimum = wdsmodels.solve("ky3", "modularity").objective
    monkeypatch.setattr(exact_modularity, "_MOST_TEXTBOOK_NODES", 0)
    monkeypatch.setattr(narrowing, "_row_limit", lambda modules: 3.5 * modules.size)
    assert wdsmodels.solve("ky3", "modularity").status == "optimal"  # there is time for a few exact passes
    monkeypatch.setattr(narrowing, "_SECONDS_A_ROW", 1e3)
    result = wdsmodels.solve("ky3", "modularity")
    assert any("treewidth is too large" in warning for warning in result.warnings)
    assert result.status == "feasible"
    assert optimum < result.bound < 1.1 * optimum


@pytest.mark.parametrize(("widest", "warning"), [(4, "bound is a looser one"), (1, "too dense for pricing")])
def test_a_graph_too_wide_to_plan_and_too_large_for_the_textbook_keeps_its_answer(monkeypatch, widest, warning):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))
    optimum = wdsmodels.solve(graph, "modularity")
    monkeypatch.setattr(narrowing, "_WIDEST", widest)
    monkeypatch.setattr(narrowing, "_SECONDS_A_ROW", 1e3)
    monkeypatch.setattr(exact_modularity, "has_room", lambda constraints: False)
    result = wdsmodels.solve(graph, "modularity")
    assert (optimum.status, result.status) == ("optimal", "feasible")
    assert result.objective - 1e-12 <= optimum.objective < result.bound
    assert any(warning in each for each in result.warnings)


@pytest.mark.parametrize(("memory", "relaxations"), [(1e12, 3), (1e6, 1)])
@pytest.mark.slow
def test_a_wider_relaxation_is_tried_only_where_it_fits_the_memory(monkeypatch, memory, relaxations):
    solved = []
    monkeypatch.setattr(branch_and_price.BranchAndPrice, "run", lambda _, modules, *rest: solved.append(modules))
    monkeypatch.setattr(narrowing, "_MOST_ROWS", 5000)
    monkeypatch.setattr("wdsmodels.arrays.machine_memory", lambda: memory)
    wdsmodels.solve(nx.convert_node_labels_to_integers(nx.grid_2d_graph(21, 21)), "modularity")
    assert len(solved) == relaxations
    assert all(len(each.edges) < len(solved[-1].edges) for each in solved[:-1])


@pytest.mark.parametrize("core", [600, 60])
def test_a_searched_order_has_fewer_rows_and_prices_alike(monkeypatch, core):
    monkeypatch.setattr(elimination, "_CORE", core)
    rng = np.random.default_rng(0)
    edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10)).edges)
    by_min_fill = plan_elimination(100, edges, rng, 20, lambda: False)
    searched = improved_plan(by_min_fill, edges, 200, rng, lambda: False)
    assert searched.rows < 0.8 * by_min_fill.rows
    assert np.diff(searched.separator_start).max() >= 10  # the lattice's treewidth
    terms = Terms(rng.normal(size=100), rng.random(100), rng.normal(size=(len(edges), 3)), 0.01)
    values = [Pricer(plan).price(terms, connected=False).value.max() for plan in (by_min_fill, searched)]
    assert values[0] == pytest.approx(values[1])


def rising_values(rng, side):
    """A lattice on which light nodes are worth more for their weight, so that the hulls are long."""
    edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(*side)).edges)
    weight = rng.integers(1, 30, np.prod(side)).astype(float)
    return edges, Terms(np.sqrt(weight), weight, rng.normal(0, 0.1, (len(edges), 3)), rng.choice([0, 2e-4, 2e-3]))


@pytest.mark.parametrize("seed", range(12))
def test_pricing_joins_long_hulls_exactly_however_little_room_it_starts_with(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    edges, terms = rising_values(rng, (4, 4))
    sets = np.arange(1, 2**16)[:, None] >> np.arange(16) & 1
    weight, held = sets @ terms.node_weight, sets[:, edges[:, 0]] + 2 * sets[:, edges[:, 1]]
    value = sets @ terms.node_value - terms.curvature * weight**2
    value += np.column_stack((np.zeros(len(edges)), terms.edge_value))[np.arange(len(edges)), held].sum(axis=1)

    monkeypatch.setattr(pricing, "_STAGE_ROWS", 8)
    pricer = Pricer(plan_elimination(16, edges, rng, 20, lambda: False))
    pricer._points, pricer._scratch = np.empty((1, 4)), np.empty((2, 2, 4))
    assert pricer.price(terms, connected=False, stopped=lambda: True) is None
    found = pricer.price(terms, connected=False)
    for price in np.linspace(0, 1, 40):
        best = (found.value - price * found.weight).argmax()
        row = (1 << pricer.members(found.point[[best]])[1]).sum() - 1
        assert (weight[row], value[row]) == pytest.approx((found.weight[best], found.value[best]))
        assert value[row] - price * weight[row] == pytest.approx((value - price * weight).max())


@pytest.mark.parametrize("seed", range(10))
def test_pricing_finds_the_best_set_at_every_price_of_weight(seed):
    rng, nodes = np.random.default_rng(seed), 10
    edges = np.array(random_edges(rng, nodes, loops=8))
    edge_value = np.where(rng.random((len(edges), 3)) < 0.05, -np.inf, rng.normal(size=(len(edges), 3)))
    terms = Terms(rng.normal(0.5, 1, nodes), rng.random(nodes) * 3, edge_value, 0.02)
    sets = np.array(list(itertools.product((0, 1), repeat=nodes))[1:])
    held = sets[:, edges[:, 0]] + 2 * sets[:, edges[:, 1]]
    weight = sets @ terms.node_weight
    value = sets @ terms.node_value - terms.curvature * weight**2
    value += np.column_stack((np.zeros(len(edges)), edge_value))[np.arange(len(edges)), held].sum(axis=1)

    pricer = Pricer(plan_elimination(nodes, edges, rng, 20, lambda: False))
    found = pricer.price(terms, connected=False)
    for price in (0, 0.2, 1, 5):
        assert (found.value - price * found.weight).max() == pytest.approx((value - price * weight).max())
    members = pricer.members(found.point[[found.value.argmax()]])[1]
    assert sorted(members) == np.flatnonzero(sets[value.argmax()]).tolist()
