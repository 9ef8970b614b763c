"""Brute force, the textbook model and the scalable method agree."""

import numpy as np
import pytest
from oracles import SENSOR_ORACLES, brute_force, responses
from support import all_layouts, assert_bound_holds, assert_proved, random_budget, random_network, random_site_options

import wdsmodels
from wdsmodels.exact.sites import coverage as exact_coverage
from wdsmodels.exact.sites import entropy as exact_entropy
from wdsmodels.problems.search import Search


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("problem", SENSOR_ORACLES)
def test_all_three_agree(problem, seed):
    net = random_network(seed, junctions=9)
    options = random_site_options(seed, net.junction_ids)
    optimum = brute_force(net, problem, options)
    allowed = {frozenset(layout) for layout in all_layouts(net.junction_ids, **options)}
    for formulation in ("scalable", "textbook"):
        result = wdsmodels.solve(net, problem, formulation=formulation, **options)
        assert_proved(result, optimum)
        assert frozenset(map(net.junction_ids.index, result.solution["sensors"])) in allowed


@pytest.mark.parametrize("seed", range(20))
def test_matrices_without_structure(seed):
    """Their relaxations are weak, so these reach the integer phases that water networks seldom need."""
    matrix = np.random.default_rng(seed).random((16, 30)) ** (1 + seed % 4) * 10.0 ** (seed % 5 * 3 - 8)
    ids = [str(site) for site in range(16)]
    options = random_site_options(seed, ids)
    layouts = list(all_layouts(ids, **options))
    covered = max(matrix[layout].max(axis=0).sum() for layout in layouts) / matrix.max()
    assert_proved(wdsmodels.solve(wdsmodels.Coverage.from_matrix(matrix, **options)), covered)
    radius = min(matrix[layout].min(axis=0).max() for layout in layouts)
    for formulation in ("scalable", "textbook"):
        assert_proved(
            wdsmodels.solve(wdsmodels.PCenter.from_matrix(matrix, **options), formulation=formulation), radius
        )


@pytest.mark.parametrize("seed", range(6))
def test_benders_finds_the_optimum_without_the_swap_search(seed, monkeypatch):
    monkeypatch.setattr(exact_coverage, "first_layout", lambda problem, search: search.offer(np.arange(3)))
    monkeypatch.setattr(exact_coverage, "_polish", lambda *_: None)
    net = random_network(seed, junctions=14)
    assert_proved(wdsmodels.solve(net, "coverage", k=3), brute_force(net, "coverage", {"k": 3}))


@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
@pytest.mark.parametrize("problem", SENSOR_ORACLES)
@pytest.mark.slow
def test_a_bound_is_valid_wherever_the_time_runs_out(problem, formulation, run_out_after):
    cut_short = 0
    for seed in range(3):
        net = random_network(seed, junctions=14 if formulation == "scalable" else 7)
        options = random_site_options(seed, net.junction_ids)
        optimum = brute_force(net, problem, options)
        for checks in (0, 1, 2, 4, 7, 12, 20, 35, 60):
            run_out_after(checks)
            result = wdsmodels.solve(net, problem, formulation=formulation, **options)
            assert_bound_holds(result, optimum)
            cut_short += result.status == "feasible"
    assert cut_short >= 3


def test_a_contradicted_bound_is_an_error():
    search = Search(wdsmodels.Coverage.from_matrix(np.eye(3), k=2))
    search.offer([0, 1])
    with pytest.raises(wdsmodels.SolverError, match="contradicted"):
        search.prove(1.9)


def test_an_infeasible_layout_is_not_kept():
    search = Search(wdsmodels.Coverage.from_matrix(np.eye(4), k=2, exclude=[3]))
    assert not any(search.offer(layout) for layout in ([0], [0, 0], [0, 3], [0, 1, 2]))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("problem", SENSOR_ORACLES)
def test_all_three_agree_under_a_budget(problem, seed):
    net = random_network(seed, junctions=9)
    options = random_budget(seed, net.junction_ids)
    most = max(map(len, all_layouts(net.junction_ids, **options))) - len(options.get("existing", ()))
    optimum = brute_force(net, problem, options | ({"k": most} if problem == "dispersion" else {}))
    for formulation in ("scalable", "textbook"):
        result = wdsmodels.solve(net, problem, formulation=formulation, **options)
        assert_proved(result, optimum)
        assert result.solution["cost"] <= options["budget"]


@pytest.mark.parametrize("weights", [(0, 1), (0.05, 0.95), (0.3, 0.3), (0.5, 0.5), (0.9, 0.1), (1, 0)])
@pytest.mark.parametrize("parameter", ["roughness", "demand"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_entropy_equals_enumeration_with_a_poor_start(seed, parameter, weights, monkeypatch):
    monkeypatch.setattr(exact_entropy, "head_start", lambda problem, search: search.offer(problem.sites.candidates[:3]))
    monkeypatch.setattr(exact_entropy, "improve", lambda *_: None)
    monkeypatch.setattr(exact_entropy, "_ENUMERATED", 1)
    net = random_network(seed, junctions=22, loops=7)
    sites = random_site_options(seed, net.junction_ids) | {"k": 3}
    optimum = brute_force(net, "coverage-entropy", sites, parameter=parameter, weights=weights)
    assert_proved(wdsmodels.solve(net, "coverage-entropy", parameter=parameter, weights=weights, **sites), optimum)


@pytest.mark.parametrize("seed", range(6))
def test_directed_pcenter(seed):
    net = random_network(seed, junctions=10)
    optima = {k: brute_force(net, "pcenter", {"k": k}, directed=True) for k in range(1, 6)}
    needed = min(k for k, radius in optima.items() if radius < np.inf)
    for formulation in ("scalable", "textbook"):
        assert_proved(wdsmodels.solve(net, "pcenter", k=5, directed=True, formulation=formulation), optima[5])
    if needed > 1:
        with pytest.raises(wdsmodels.InputError, match=f"at least {needed} new sensors"):
            wdsmodels.solve(net, "pcenter", k=needed - 1, directed=True)


def test_several_loadings_count_alike():
    net = wdsmodels.load("net1")
    both = np.hstack([responses(net, time=time) for time in ("night", "peak")])
    optimum = max(both[layout].max(axis=0).sum() for layout in all_layouts(net.junction_ids, k=2))
    assert_proved(wdsmodels.solve(net, "coverage", k=2, time=["night", "peak"]), optimum)
