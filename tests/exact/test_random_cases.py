"""No bound is ever invalid: every problem, formulation and solver against brute force.

A good start hides an invalid bound, so most cases start from a random solution and get no help from local search.
Each case draws its options and siting rules, and half have data whose scales differ by nine orders.
WDSMODELS_CASES sets how many run.
"""

import itertools
import os
import shutil

import networkx as nx
import numpy as np
import oracles
import pytest
from support import RandomRules, all_layouts, all_partitions, network, random_edges, random_network

import wdsmodels
from wdsmodels.exact.design import branching
from wdsmodels.exact.partitions import districts, grouping, modularity
from wdsmodels.exact.sites import coverage, dispersion, entropy, interchange, pcenter
from wdsmodels.heuristics.grouping import random_groups
from wdsmodels.heuristics.sampling import fill_at_random

CASES = int(os.environ.get("WDSMODELS_CASES", 120))
PROGRAMS = {"glpk": "glpsol", "cbc": "cbc"}
LINEAR, NONLINEAR = (None, "highs", "scip", "glpk", "cbc"), (None, None, None, "scip")  # None: the scalable method


def wide_network(rng, junctions):
    """Demands, and so head losses, from a city main's to a dripping tap's; and sometimes a pump's head beside them."""
    orders = rng.choice([0, 4.5])
    names = ["R", *(f"J{number}" for number in range(junctions))]
    lines = ["[RESERVOIRS]", "R 90", "[JUNCTIONS]"]
    lines += [
        f"{name} 0 {4 * 10 ** -(orders * rng.choice([0.1, 0.8, 0.9, 1]) + rng.random()):.6g}" for name in names[1:]
    ]
    edges = random_edges(rng, junctions + 1, 3)
    if rng.random() < orders / 9:
        lines += ["hill 0 0.01", "[PUMPS]", f"lift {names[-1]} hill HEAD c", "[CURVES]", "c 1 45"]
    lines.append("[PIPES]")
    for number, (start, end) in enumerate(edges):
        size = f"{rng.integers(50, 900)} {rng.choice([80, 150, 300])} {rng.choice([90, 110, 130])}"
        lines.append(f"P{number} {names[start]} {names[end]} {size}")
    return network("\n".join([*lines, "[OPTIONS]", "Units LPS"]))


def site_options(rng, ids):
    shuffled = rng.permutation(ids).tolist()
    options = {"existing": shuffled[: rng.choice([0, 0, 1, 2])], "exclude": shuffled[2 : 2 + rng.integers(2)]}
    if rng.random() < 0.25:
        options["candidates"] = shuffled[:-1]
    if rng.random() < 0.7:
        return options | {"k": int(rng.integers(2, 4))}
    # Some layouts miss the budget by less than a solver's tolerance.
    unit, costs = (
        10.0 ** rng.integers(-4, 6),
        rng.integers(1, 4, len(ids)) * (1 + 1e-9 * rng.integers(2, size=len(ids))),
    )
    return options | {"costs": dict(zip(ids, (unit * costs).tolist(), strict=True)), "budget": 7 * unit * (1 + 1e-13)}


def best_layout(value, best, ids, sites, rules, fill_budget=False):
    """Infinite where the rules leave none."""
    layouts = list(all_layouts(ids, **sites))
    if not layouts:
        raise NoSolutionError
    existing = [ids.index(name) for name in sites["existing"]]
    allowed = set().union(*map(set, layouts))
    kept = [each for each in layouts if rules.kept_by(each, existing, allowed)]
    most = max(map(len, kept), default=0)
    return best((value(each) for each in kept if not fill_budget or len(each) == most), default=np.inf)


def of_matrix(rng):
    matrix = rng.random((8, 10)) * 10.0 ** -(
        rng.choice([0, 9]) * (rng.random((8, 10)) < rng.random()) + rng.integers(4)
    )
    ids = [str(site) for site in range(8)]
    sites, rules = site_options(rng, ids), RandomRules(rng, ids)
    if rng.random() < 0.5:
        optimum = best_layout(lambda layout: matrix[layout].min(axis=0).max(), min, ids, sites, rules)
        return wdsmodels.PCenter.from_matrix(matrix, **sites, **rules.options), optimum, LINEAR
    optimum = best_layout(lambda layout: matrix[layout].max(axis=0).sum() / matrix.max(), max, ids, sites, rules)
    return wdsmodels.Coverage.from_matrix(matrix, **sites, **rules.options), optimum, LINEAR


def of_sites(rng):
    net, name = wide_network(rng, 7), rng.choice(list(oracles.SENSOR_ORACLES))
    sites, (oracle, best) = site_options(rng, net.junction_ids), oracles.SENSOR_ORACLES[name]
    definition = {"parameter": str(rng.choice(["roughness", "demand"]))} if name.startswith("coverage") else {}
    if name == "coverage-entropy":
        definition["weights"] = rng.choice([0.05, 0.5, 1], 2).tolist()
    if name == "pcenter":
        definition["directed"] = bool(rng.random() < 0.2)
    rules = RandomRules(rng, net.junction_ids, net)
    optimum = best_layout(oracle(net, **definition), best, net.junction_ids, sites, rules, name == "dispersion")
    solvers = NONLINEAR if name == "coverage-entropy" else LINEAR
    return built(optimum, net, name, **sites, **rules.options, **definition), optimum, solvers


def of_design(rng):
    net, name = wide_network(rng, 6), rng.choice(["a-optimal", "d-optimal", "v-optimal"])
    sites, groups = site_options(rng, net.junction_ids), rng.integers(2, size=len(net.pipe_ids))
    definition = {
        "pipe_groups": dict(zip(net.pipe_ids, map(str, groups), strict=True)),
        "loadings": int(rng.integers(1, 3)),
    }
    definition |= {"sigma": 10.0 ** rng.integers(-3, 2), "prior": rng.choice([None, 0.05, 0.5])}
    fosm = built(None, net, name, k=len(net.junction_ids), **definition).fosm
    prior = [] if fosm.prior_deviation is None else np.diag(1 / fosm.prior_deviation)
    size = len(fosm.groups)

    def value(layout):
        """By singular values, which lose half the digits that the information matrix does."""
        rows = np.vstack((*(fosm.jacobian[layout] / fosm.sigma), *prior, np.zeros((size, size))))
        _, strength, axes = np.linalg.svd(rows @ fosm.basis, full_matrices=False)
        if strength[-1] ** 2 <= 1e-13:  # singular, as defined
            return 0 if name == "d-optimal" else np.inf
        if name == "d-optimal":
            return (strength.prod() / abs(np.linalg.det(fosm.basis))) ** (1 / size)
        targets = np.eye(size) if name == "a-optimal" else fosm.jacobian.reshape(-1, size)
        return np.linalg.norm(targets @ fosm.basis @ axes.T / strength, axis=1).mean()

    rules = RandomRules(rng, net.junction_ids, net)
    optimum = best_layout(value, max if name == "d-optimal" else min, net.junction_ids, sites, rules)
    return built(optimum or np.inf, net, name, **sites, **rules.options, **definition), optimum, NONLINEAR


def of_modularity(rng):
    graph, count = nx.Graph(random_edges(rng, 7, int(rng.integers(8)))), rng.choice([None, None, 2, 3, 5])
    partitions = (parts for parts in all_partitions(list(graph)) if count in (None, len(parts)))
    optimum = max(nx.community.modularity(graph, parts) for parts in partitions)
    return wdsmodels.build_problem(graph, "modularity", communities=count), optimum, LINEAR


def of_districts(rng):
    form, index = rng.choice(["by count", "by degree", "cuts"]), str(rng.choice(["q", "iq"]))
    net = random_network(rng.integers(10**6), junctions=3 if form == "cuts" else 6, loops=2)
    weights = dict(
        zip(net.link_ids, (10.0 ** -(rng.choice([1, 9]) * rng.random(len(net.link_ids)))).tolist(), strict=True)
    )
    shuffled, k = rng.permutation(oracles.devices_of(net, form)).tolist(), rng.choice([None, 2, 3])
    existing, exclude, length = shuffled[: rng.integers(2)], shuffled[1 : 1 + rng.integers(2)], rng.choice([0, 12, 26])
    free = [name for name in shuffled if name not in (*existing, *exclude)]
    layouts = (
        new for count in (range(len(free) + 1) if k is None else [k]) for new in itertools.combinations(free, count)
    )
    ids = oracles.devices_of(net, form)
    rules, fixed = RandomRules(rng, ids, None if form == "cuts" else net), [ids.index(name) for name in existing]
    allowed = {*fixed, *map(ids.index, free)}
    layouts = (new for new in layouts if rules.kept_by([*fixed, *map(ids.index, new)], fixed, allowed))
    values = (oracles.printed_index(net, form, index, {*new, *existing}, weights, length) for new in layouts)
    optimum = max(values, default=np.inf)
    options = {"k": k, "existing": existing, "exclude": exclude, "index": index, "min_length": length}
    options |= {"link_weights": weights} | ({} if form == "cuts" else {"by_degree": form == "by degree"})
    return (
        built(optimum, net, "segmentation" if form == "cuts" else "pressure-dma", **options, **rules.options),
        optimum,
        LINEAR,
    )


def of_grouping(rng):
    net, groups = wide_network(rng, 6), int(rng.integers(2, 4))
    problem = wdsmodels.build_problem(net, "grouping", sensors=net.junction_ids, groups=groups)
    splits = (
        p for p in all_partitions(list(range(len(problem.ids)))) if len(p) == groups and np.ptp([*map(len, p)]) <= 1
    )
    optimum = min(
        sum(problem.correlation[pair] for part in p for pair in itertools.combinations(part, 2)) for p in splits
    )
    return problem, optimum, LINEAR


class NoSolutionError(Exception):
    """Refused, and brute force agrees that there is nothing to find."""


def built(optimum, net, name, **options):
    try:
        return wdsmodels.build_problem(net, str(name), **options)
    except wdsmodels.InputError:
        if optimum is None or np.isinf(optimum):
            raise NoSolutionError from None
        raise


def start_at_random(monkeypatch):
    def random_layout(problem, search):
        search.offer(fill_at_random(problem, problem.required_start(), search.rng))

    def random_labels(graph, search, count=None):
        return search.rng.permutation(len(graph.weight)) % (count or min(3, len(graph.weight)))

    for module in (branching, interchange, dispersion, entropy):
        monkeypatch.setattr(module, "head_start", random_layout)
        monkeypatch.setattr(module, "improve", lambda *_: None)
    monkeypatch.setattr(coverage, "first_layout", random_layout)
    monkeypatch.setattr(interchange, "_swap", lambda response, floor, sites, *_: (0, len(sites)))
    monkeypatch.setattr(
        pcenter, "first_layout", lambda problem, search: fill_at_random(problem, problem.required_start(), search.rng)
    )
    monkeypatch.setattr(branching, "_ENUMERATED", 2)
    monkeypatch.setattr(entropy, "_ENUMERATED", 1)
    monkeypatch.setattr(districts, "descend", lambda problem, search, layout: layout)
    monkeypatch.setattr(districts, "find_partition", random_labels)
    monkeypatch.setattr(modularity, "find_partition", random_labels)
    monkeypatch.setattr(grouping, "anneal_groups", random_groups)


FAMILIES = (of_matrix, of_sites, of_design, of_sites, of_modularity, of_districts, of_grouping)


@pytest.mark.parametrize("seed", range(CASES))
def test_the_bound_holds_and_optimal_is_optimal(seed, monkeypatch, record_property):
    rng = np.random.default_rng(seed)
    while True:
        try:
            problem, optimum, solvers = FAMILIES[seed % len(FAMILIES)](rng)
            break
        except NoSolutionError:
            continue
    if np.isinf(optimum) or (problem.name == "d-optimal" and not optimum):
        with pytest.raises(wdsmodels.InputError):
            wdsmodels.solve(problem)
        return
    solver = solvers[rng.integers(len(solvers))]
    if solver in PROGRAMS and not shutil.which(PROGRAMS[solver]):
        pytest.skip(f"{solver} is not installed")
    if rng.random() < 0.8:
        start_at_random(monkeypatch)
    result = wdsmodels.solve(
        problem, solver=solver, formulation=solver and "textbook", seed=seed, time_limit=solver and 5
    )
    record_property("outcome", f"{problem.name} {solver} {result.status}")
    slack = 2e-7 * abs(optimum) + 1e-14
    assert problem.sign * result.objective <= problem.sign * optimum + slack
    assert problem.sign * result.bound >= problem.sign * optimum - slack
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=1.2e-6, abs=1e-14)
    else:  # only a nearly singular design, or a solver's tolerance, may leave a gap; and at 0 there is no relative one
        assert solver or not optimum or any("nearly singular" in warning for warning in result.warnings)
    (checked,) = wdsmodels.verify(result, problem).findings
    assert checked.faults == []
    assert checked.bound_holds or solver or "textbook" in result.proved_by, result.certificate
