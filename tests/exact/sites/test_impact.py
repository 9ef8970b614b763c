"""Impact, and sensors that fail, against enumeration. Each bound is checked from its certificate too."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest
from support import RandomRules, all_layouts, random_network

import wdsmodels
from wdsmodels.exact.sites import impact, impact_tree
from wdsmodels.heuristics.sampling import fill_at_random

CASES = int(os.environ.get("WDSMODELS_CASES", 24))


def risk_by_hand(values, weights, risk, tail):
    if risk == "worst":
        return max(values)
    left = share = 1.0 if risk == "mean" else tail
    total = 0.0
    for value, weight in sorted(zip(values, weights / weights.sum(), strict=True), reverse=True):
        total, left = total + value * min(weight, left), max(left - weight, 0)
    return total / share


def survivors(layout, failures):
    return [list(kept) for kept in itertools.combinations(layout, max(len(layout) - failures, 0))]


def random_sites(rng, ids, net):
    shuffled = rng.permutation(ids).tolist()
    sites = {"existing": shuffled[: rng.choice([0, 0, 1, 2])], "exclude": shuffled[2 : 2 + rng.integers(2)]}
    if rng.random() < 0.7:
        sites["k"] = int(rng.integers(3, 5))
    else:
        sites |= {"costs": dict(zip(ids, rng.integers(1, 4, len(ids)).tolist(), strict=True)), "budget": 7}
    rules = RandomRules(rng, ids, net)
    layouts, existing = list(all_layouts(ids, **sites)), [ids.index(name) for name in sites["existing"]]
    allowed = set().union(*map(set, layouts))
    return sites | rules.options, [list(each) for each in layouts if rules.kept_by(each, existing, allowed)]


def start_at_random(monkeypatch):
    def random_layout(problem, search, sites, layout):
        return fill_at_random(problem, layout[:0], search.rng)

    monkeypatch.setattr(impact, "polished", random_layout)
    monkeypatch.setattr(impact_tree, "polished", random_layout)


def assert_proved(problem, optimum, solver):
    result = wdsmodels.solve(problem, solver=solver)
    assert result.objective == pytest.approx(optimum, rel=1.2e-6, abs=1e-12)
    assert problem.sign * result.bound >= problem.sign * optimum - 2e-7 * abs(optimum)
    assert result.status == "optimal" or solver
    checked = wdsmodels.verify(result, problem)
    assert checked.findings[0].faults == []
    assert checked.findings[0].bound_holds or solver
    return result


@pytest.mark.parametrize("seed", range(CASES))
def test_each_risk_agrees_with_enumeration(seed, monkeypatch):
    rng, layouts = np.random.default_rng(seed), []
    net = random_network(seed, junctions=9)
    ids = list(net.junction_ids)
    while not layouts:
        options, layouts = random_sites(rng, ids, net)
    risk, failures, tail = ("mean", "worst", "cvar")[seed % 3], seed // 3 % 3, rng.choice([0.05, 0.25, 0.5, 1])
    table = rng.integers(0, rng.choice([4, 1000]), (len(ids), 12)) * 10.0 ** rng.integers(-4, 4)
    unseen = table.max() * rng.choice([0.8, 1, 1e4, 1e18]) * rng.uniform(0.8, 1, 12)
    weights = np.append(rng.integers(0, rng.choice([2, 9]), 11), 1) if rng.random() < 0.7 else np.ones(12)
    is_listed = (rng.random(table.shape) < rng.choice([0.3, 0.9])) | np.eye(*table.shape, dtype=bool)
    rows = [(scenario, ids[site], table[site, scenario]) for site, scenario in np.argwhere(is_listed)]
    frames = {
        "impacts": pd.DataFrame(rows, columns=["Scenario", "Sensor", "Impact"]),
        "scenarios": pd.DataFrame({"Scenario": range(12), "Undetected Impact": unseen, "Probability": weights}),
    }
    table = np.where(is_listed, table, np.inf)

    def value(layout, risk):
        worst = np.max([np.vstack((table[kept], unseen)).min(axis=0) for kept in survivors(layout, failures)], axis=0)
        return risk_by_hand(worst, weights, risk, tail)

    problem = wdsmodels.build_problem(net, "impact", risk=risk, tail=tail, failures=failures, **frames, **options)
    solver = "highs" if unseen.max() < 1e12 else None
    if rng.random() < 0.7:
        start_at_random(monkeypatch)
    result = assert_proved(problem, min(value(each, risk) for each in layouts), rng.choice([None, None, solver]))
    layout = [ids.index(name) for name in result.sensors]
    for each in ("mean", "worst", "cvar"):
        assert result.solution[each] == pytest.approx(value(layout, each))
    is_seen = is_listed[layout].sum(axis=0) > failures
    assert result.solution["seen_share"] == pytest.approx(weights[is_seen].sum() / weights.sum())
    partial = problem.read(result.solution)[1:]
    others = np.setdiff1d(problem.candidates, partial)
    expected = [value([*problem.sensors(partial), site], risk) for site in others]
    assert problem.score_additions(partial, others) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_coverage_and_pcenter_with_failures_agree_with_enumeration(seed, monkeypatch):
    rng, ids, layouts = np.random.default_rng(seed), [str(site) for site in range(8)], []
    while not layouts:
        options, layouts = random_sites(rng, ids, None)
    matrix, failures = rng.random((8, 10)) ** rng.choice([1, 5]), 1 + seed // 2 % 2
    if seed % 2:
        problem = wdsmodels.Coverage.from_matrix(matrix, failures=failures, **options)

        def value(layout):
            strongest = [matrix[kept].max(axis=0, initial=0) for kept in survivors(layout, failures)]
            return np.min(strongest, axis=0).sum() / matrix.max()
    else:
        problem = wdsmodels.PCenter.from_matrix(matrix, failures=failures, **options)

        def value(layout):
            return max(matrix[kept].min(axis=0, initial=np.inf).max() for kept in survivors(layout, failures))

    if np.isinf(optimum := (max if seed % 2 else min)(map(value, layouts))):
        with pytest.raises(wdsmodels.InputError, match=r"from \d sensors"):
            wdsmodels.solve(problem)
        return
    start_at_random(monkeypatch)
    result = assert_proved(problem, optimum, rng.choice([None, None, "highs"]))
    partial = problem.read(result.solution)[1:]
    others = np.setdiff1d(problem.candidates, partial)
    expected = [value([*problem.sensors(partial), site]) for site in others]
    assert problem.score_additions(partial, others) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["localisation", "calibration"])
@pytest.mark.parametrize(("failures", "existing"), [(1, []), (2, ["J1"])])
def test_inference_is_the_worst_over_which_sensors_fail(name, failures, existing):
    net = random_network(3, junctions=7)
    intact = wdsmodels.build_problem(net, name, k=3, installable=False)
    layouts = all_layouts(list(net.junction_ids), k=3, existing=existing)
    optimum = min(max(map(intact.objective, survivors(each, failures))) for each in layouts)
    result = wdsmodels.solve(net, name, k=3, failures=failures, existing=existing, installable=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.objective > wdsmodels.solve(net, name, k=3, existing=existing, installable=False).objective


def test_the_textbook_model_names_a_cost_that_is_too_large_for_its_solver():
    impacts = pd.DataFrame({"Scenario": [0, 1, 1], "Sensor": ["a", "a", "b"], "Impact": [1.0, 5.0, 3.0]})
    scenarios = pd.DataFrame({"Scenario": [0, 1], "Undetected Impact": [1e18, 1e18]})
    with pytest.raises(wdsmodels.SolverError, match=r"coefficient of .*limit"):
        wdsmodels.solve(None, "impact", impacts=impacts, scenarios=scenarios, k=1, risk="worst", formulation="textbook")
