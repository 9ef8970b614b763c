"""Each kind of certificate is forged in several ways, and none passes."""

import copy
import functools
import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import random_edges, random_network

import wdsmodels
from wdsmodels.checking.bounds import check_bound
from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.pricing import Term, best_sets
from wdsmodels.exact.design import branching
from wdsmodels.exact.partitions import districts, modularity


def table(seed):
    rng = np.random.default_rng(seed)
    pairs = np.argwhere(rng.random((40, 14)) < 0.4)
    return pd.DataFrame(pairs, columns=["scenario", "sensor"]).assign(impact=rng.random(len(pairs)), unseen=2.0)


def on_network(name, junctions=20, **options):
    return lambda seed: wdsmodels.build_problem(random_network(seed, junctions=junctions, loops=7), name, **options)


def on_table(**options):
    return lambda seed: wdsmodels.build_problem(None, "impact", impacts=table(seed), k=4, **options)


def on_graph(nodes=24, **options):
    def build(seed):
        return wdsmodels.build_problem(
            nx.Graph(random_edges(np.random.default_rng(seed), nodes, nodes - 2)), "modularity", **options
        )

    return build


KINDS = {
    "modularity": on_graph(),
    "modularity with a count": on_graph(communities=3),
    "modularity by triangles": on_graph(12),
    "pcenter": on_network("pcenter", k=4),
    "pcenter with rules": on_network("pcenter", k=4, spacing=900),
    "dispersion": on_network("dispersion", k=4),
    "coverage": on_network("coverage", k=4),
    "coverage with rules": on_network("coverage", k=4, spacing=900),
    "coverage with failures": on_network("coverage", k=4, failures=1),
    "coverage-entropy": on_network("coverage-entropy", k=4),
    "mean impact": on_table(),
    "worst impact": on_table(risk="worst"),
    "cvar": on_table(risk="cvar", tail=0.2),
    "a-optimal": on_network("a-optimal", k=3),
    "d-optimal": on_network("d-optimal", k=3),
    "v-optimal": on_network("v-optimal", k=3),
    "localisation": on_network("localisation", junctions=10, k=3),
    "calibration": on_network("calibration", junctions=10, k=3),
    "pressure-dma": on_network("pressure-dma"),
    "pressure-dma with a count": on_network("pressure-dma", k=5, index="iq", min_length=4),
    "pressure-dma with rules": on_network("pressure-dma", spacing=500),
    "pressure-dma by enumeration": on_network("pressure-dma", k=2, index="qa", link_weights="diameter"),
    "segmentation": on_network("segmentation"),
    "grouping": on_network("grouping", sensors=[f"J{each}" for each in range(1, 13)], groups=3),
}
WITH_TREES = (
    "modularity",
    "coverage with failures",
    "coverage-entropy",
    "mean impact",
    "d-optimal",
    "localisation",
    "pressure-dma",
)


@functools.cache
def proof(kind, seed=0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(branching, "_ENUMERATED", 30)  # or so small a design would have no tree
        patch.setattr(districts, "_FEW_DEVICES", 0)
        if "triangles" in kind:
            patch.setattr(modularity, "exact_pricer", lambda *_: None)
        problem = KINDS[kind](seed)
        result = wdsmodels.solve(problem)
    assert result.status == "optimal"
    return problem, result


def passes(problem, certificate, bound):
    try:
        check_bound(problem, certificate, bound, seconds=60)
    except (NotShown, ValueError, LookupError):
        return False
    return True


def too_good(problem, result):
    """A bound that the optimum itself beats, by a little."""
    return result.objective - problem.sign * 1e-4 * abs(result.objective)


def shaken(part, rng):
    """With each of its numbers that is no index changed."""
    if isinstance(part, dict):
        return {name: shaken(value, rng) for name, value in part.items()}
    if isinstance(part, list):
        return [shaken(each, rng) for each in part]
    return part * rng.uniform(0.5, 1.5) if isinstance(part, float) else part


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_certificate_passes_a_false_bound(kind):
    """A true one beside a poorer solution; another instance's; with its prices changed; with nothing in it."""
    problem, result = proof(kind)
    assert passes(problem, result.certificate, result.bound)
    rng = np.random.default_rng(0)
    emptied = {name: [] if isinstance(part, list) else part for name, part in result.certificate.items()}
    forgeries = [result.certificate, proof(kind, 1)[1].certificate, emptied, emptied | {"nodes": [{}]}]
    for forged in (*forgeries, *(shaken(result.certificate, rng) for _ in range(3))):
        assert not passes(problem, forged, too_good(problem, result))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["modularity", "pressure-dma", "segmentation", "mean impact", "cvar"])
def test_changed_prices_no_longer_give_even_the_true_bound(kind):
    problem, result = proof(kind)
    assert not passes(problem, shaken(result.certificate, np.random.default_rng(0)), result.bound)


@pytest.mark.slow
@pytest.mark.parametrize("kind", WITH_TREES)
def test_a_dropped_branch_is_missed(kind):
    problem, result = next(
        each for seed in range(40) if "children" in (each := proof(kind, seed))[1].certificate["nodes"][0]
    )
    for branch in result.certificate["nodes"][0]["children"]:
        forged = copy.deepcopy(result.certificate)
        del forged["nodes"][0]["children"][branch]
        with pytest.raises(NotShown, match="lacks a branch"):
            check_bound(problem, forged, result.bound, seconds=60)
    forged["nodes"][0]["children"] = dict.fromkeys("0123", 0)
    assert not passes(problem, forged, result.bound)


@pytest.mark.slow
def test_what_a_certificate_states_of_the_network_is_not_taken_on_trust():
    def refusal(kind, **change):
        problem, result = proof(kind)
        with pytest.raises(NotShown) as cause:
            check_bound(problem, result.certificate | change, too_good(problem, result), seconds=60)
        return str(cause.value)

    assert "too close that are not" in refusal("coverage with rules", cliques=[list(range(20))])
    assert "no point of the network" in refusal("dispersion", balls=[{"nodes": [0, 9], "distances": [0, 0]}])
    assert "for short that is not" in refusal("pressure-dma with a count", short=[list(range(12))])
    assert "positive definite" in refusal("grouping", diagonal=[-50] * 12)
    assert "leave out a value at risk" in refusal("cvar", intervals=[])
    step = {"levels": [2] * 40, "certain": [3]}
    assert "a sensor that some layouts lack" in refusal("mean impact", nodes=[{"steps": [step]}])
    step = {"sites": [1, 2], "weights": [1, 1], "rank_price": 1e-9}
    assert "too low" in refusal("calibration", nodes=[{"steps": [step]}])
    step = {"coverage": 1, "entropy": 0, "levels": [0] * proof("coverage-entropy")[0].response.shape[1], "passed": 1e9}
    assert "need not pass" in refusal("coverage-entropy", nodes=[{"steps": [step]}])


@pytest.mark.parametrize("seed", range(6))
def test_the_pricing_pass_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    edges, weight, order = random_edges(rng, 9, 5), rng.random(9), rng.permutation(9)
    terms = [Term([node], [], rng.normal()) for node in range(9)]
    terms += [Term(list(edge), [], rng.random()) for edge in edges]
    terms += [Term([edges[0][0]], [edges[0][1]], -np.inf)]

    def value(nodes):
        matched = (each.value for each in terms if set(each.inside) <= nodes and not set(each.outside) & nodes)
        return sum(matched) - 0.2 * weight[list(nodes)].sum() ** 2

    sets = [set(each) for size in range(1, 10) for each in itertools.combinations(range(9), size)]
    claim, graph = BoundClaim(0, 1, np.inf), nx.Graph(edges)
    assert best_sets(order, weight, 0.2, terms, False, claim)[-1] == pytest.approx(max(0, *map(value, sets)))
    best = best_sets(order, weight, 0.2, terms, True, claim)
    for nodes in (each for each in sets if nx.is_connected(graph.subgraph(each))):
        assert value(nodes) <= best[max(nodes, key=order.tolist().index)] + 1e-12


def rescaled(part, factor):
    if isinstance(part, dict):
        return {name: rescaled(value, factor) for name, value in part.items()}
    if isinstance(part, list):
        return [rescaled(each, factor) for each in part]
    return part * factor if isinstance(part, float) else part


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_extreme_numbers_pass_a_false_bound(kind):
    problem, result = proof(kind)
    for factor in (1e-320, 1e-200, 1e-40, -1, 1e12, 1e40, 1e200, 1e308, np.nan):
        assert not passes(problem, rescaled(result.certificate, factor), too_good(problem, result))


@pytest.mark.slow
def test_the_ways_in_which_rounding_or_text_could_be_abused():
    def root(**step):
        return {"nodes": [{"steps": [step]}]}

    forgeries = {
        "calibration": root(sites=[1], weights=[1e12]),
        "localisation": root(sites=[1], weights=[1e40]),
        "coverage with rules": {"cliques": [[0], [1]], "prices": [{"clique_prices": [1e308] * 2}]},
        "coverage-entropy": root(
            coverage=0, entropy=5e-324, levels=[0] * proof("coverage-entropy")[0].response.shape[1]
        ),
        "pressure-dma with a count": {"short": [["25.0"], ["25.00"], ["25.000"]]},
    }
    for kind, change in forgeries.items():
        problem, result = proof(kind)
        assert not passes(problem, result.certificate | change, too_good(problem, result))
    fewer = wdsmodels.solve("net1", "pcenter", k=2)
    assert not wdsmodels.verify(replace(fewer, method="given", options=fewer.options | {"k": 3}), strict=True).ok
