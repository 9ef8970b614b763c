"""Every index of Simone et al. 2016, against the printed formulas and brute force."""

import itertools
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from oracles import devices_of, printed_index
from support import assert_bound_holds, assert_proved, random_network

import wdsmodels
from wdsmodels.exact.partitions import districts as exact_districts
from wdsmodels.exact.partitions.frontier import plan_sweep
from wdsmodels.exact.partitions.sweeping import SweepSearch
from wdsmodels.heuristics import moga

FORMS = {"by count": ("pressure-dma", False), "by degree": ("pressure-dma", True), "cuts": ("segmentation", None)}
APULIAN = [0.313041, 0.386978, 0.436250, 0.487800, 0.520745, 0.542008]


def optima(net, form, index, existing=(), exclude=(), **definition):
    """The best value for each number of new devices, and under None for any."""
    free = [name for name in devices_of(net, form) if name not in (*existing, *exclude)]
    best = {
        k: max(
            printed_index(net, form, index, {*new, *existing}, **definition) for new in itertools.combinations(free, k)
        )
        for k in range(len(free) + 1)
    }
    return best | {None: max(best.values())}


def small_case(form, seed):
    net = random_network(seed, junctions=4 if form == "cuts" else 8, loops=2 if form == "cuts" else 4)
    shuffled = np.random.default_rng(seed).permutation(devices_of(net, form)).tolist()
    return net, {"existing": shuffled[: seed % 2], "exclude": shuffled[1 : 1 + seed % 3]}


@pytest.fixture(params=["in turns", "pricing alone", "regions alone"])
def provers(request, monkeypatch):
    if request.param == "in turns":
        monkeypatch.setattr(exact_districts, "_FIRST_STEPS", 0)
        monkeypatch.setattr(exact_districts, "_STEPS_PER_ROW", 1)
    elif request.param == "pricing alone":
        monkeypatch.setattr(exact_districts, "_FEW_DEVICES", 0)
    else:
        monkeypatch.setattr(exact_districts, "_FIRST_STEPS", np.inf)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("index", ["q", "iq", "qa", "iqa"])
@pytest.mark.parametrize("form", FORMS)
def test_brute_force_agrees(form, index, seed):
    (net, rules), (problem, by_degree) = small_case(form, seed), FORMS[form]
    weights, min_length = ("length", "demand", "elevation", "length")[seed], (0.05, 12, 25, 0)[seed]
    best = optima(net, form, index, weights=weights, min_length=min_length, **rules)
    options = {"index": index, "by_degree": by_degree, "link_weights": weights, "min_length": min_length, **rules}
    for k, formulation in itertools.product((None, 0, 1, 2, 4), ("scalable", "textbook")):
        if formulation == "scalable" or (not index.endswith("a") and k in (None, 2)):
            result = wdsmodels.solve(net, problem, k=k, formulation=formulation, **options)
            assert_proved(result, best[k])
            devices = result.solution["cuts" if form == "cuts" else "sensors"]
            assert printed_index(net, form, index, devices, weights, min_length) == pytest.approx(
                result.objective, abs=1e-12
            )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_the_proofs_need_no_local_search(form, provers, monkeypatch):
    monkeypatch.setattr(exact_districts, "descend", lambda problem, search, layout: layout)
    monkeypatch.setattr(exact_districts, "find_partition", lambda graph, search: np.zeros(len(graph.weight), dtype=int))
    (net, rules), (problem, by_degree) = small_case(form, 5), FORMS[form]
    for index, min_length, given in (("q", 0, {}), ("iq", 15, {}), ("iq", 0, rules), ("iq", 30, rules)):
        best = optima(net, form, index, min_length=min_length, **given)
        for k in (None, 2, 3, 5):
            options = {"index": index, "by_degree": by_degree, "min_length": min_length, **given}
            assert_proved(wdsmodels.solve(net, problem, k=k, **options), best[k])


def test_a_few_meters_are_proved_under_siting_rules(monkeypatch):
    monkeypatch.setattr(exact_districts, "_MOST_RULED_LINKS", 0)
    net = random_network(3, junctions=9, loops=6)
    free = wdsmodels.solve(net, "pressure-dma", k=3)
    options = {"k": 3, "spacing": 1.01 * max(net.length)}
    problem = wdsmodels.build_problem(net, "pressure-dma", **options)
    layouts = (np.array(each) for each in itertools.combinations(problem.candidates, 3))
    best = max(problem.objective(layout) for layout in layouts if not problem.why_infeasible(layout))
    assert best < free.objective - 1e-6
    assert_proved(wdsmodels.solve(net, "pressure-dma", **options), best)


@pytest.mark.parametrize("index", ["q", "iq"])
def test_a_bound_is_valid_wherever_the_time_runs_out(index, provers, run_out_after):
    net = random_network(3, junctions=9, loops=6)
    best = optima(net, "by count", index, min_length=10)
    for k, checks in itertools.product((None, 3), (0, 30, 60, 80, 100, 140, 200)):
        run_out_after(checks)
        assert_bound_holds(wdsmodels.solve(net, "pressure-dma", k=k, index=index, min_length=10), best[k])


@pytest.mark.parametrize("form", FORMS)
def test_the_one_pass_gains_equal_rescoring(form):
    problem = wdsmodels.build_problem("net3", FORMS[form][0], index="iq", min_length=1, by_degree=FORMS[form][1])
    layout = np.random.default_rng(0).choice(problem.sites.candidates, 20, replace=False)
    expected = [problem.objective(np.setxor1d(layout, [site])) for site in problem.sites.candidates]
    np.testing.assert_allclose(problem.score_additions(layout, problem.sites.candidates), expected, atol=1e-12)


@pytest.mark.slow
def test_the_front_of_apulian_is_proved_and_the_moga_finds_it(cli):
    document = cli("front --instance apulian --problem pressure-dma --method milp --method moga --json").json
    exact, evolved = document["results"][1:7], document["results"][8:]
    assert [result["objective"] for result in exact] == pytest.approx(APULIAN, abs=5e-7)
    assert [result["objective"] for result in evolved] == pytest.approx(APULIAN, abs=5e-7)
    assert {result["status"] for result in exact} == {"optimal"}
    assert exact[-1]["solution"]["sensors"] == ["1", "6", "8", "9", "15", "18", "21"]
    assert max(result["gap"] for result in evolved) <= 1e-6
    assert document["hypervolume"][1]["share_of_exact"] == pytest.approx(1)
    assert document["hypervolume"][0]["hypervolume"] == pytest.approx(sum(APULIAN), abs=1e-5)


@pytest.mark.parametrize(("index", "least", "gap"), [("q", 0.951355, 0), ("iq", 1.126593, 1e-3)])
@pytest.mark.slow
def test_exnet(index, least, gap):
    net = wdsmodels.load("exnet")
    result = wdsmodels.solve(net, "pressure-dma", index=index, gap=gap)
    assert result.gap <= max(gap, 1e-6)
    assert printed_index(net, "by count", index, set(result.solution["sensors"])) == pytest.approx(result.objective)
    assert result.objective >= least


@pytest.mark.parametrize("form", FORMS)
def test_heuristics_keep_the_rules_and_claim_no_bound(form, monkeypatch):
    monkeypatch.setattr(moga, "MOST_GENERATIONS", 30)
    (net, rules), (problem, by_degree) = small_case(form, 5), FORMS[form]
    best = optima(net, form, "iqa", **rules)
    for method, k in (("moga", None), ("moga", 3), ("sa", 3), ("greedy", 3)):
        result = wdsmodels.solve(net, problem, method, k=k, index="iqa", by_degree=by_degree, **rules)
        devices = set(result.solution["cuts" if form == "cuts" else "sensors"])
        assert devices >= {*rules["existing"]}
        assert not devices & {*rules["exclude"]}
        assert result.objective <= best[k] + 1e-12
        assert result.bound is None


@pytest.mark.parametrize("centrality", ["hops", "length"])
def test_districts_list_their_pipes_boundary_and_central_node(centrality):
    net = wdsmodels.load("ky3")
    solution = wdsmodels.solve(net, "pressure-dma", k=5, method="greedy", centrality=centrality).solution
    assert sorted(pipe for district in solution["districts"] for pipe in district["pipes"]) == sorted(net.link_ids)
    for district in solution["districts"]:
        links = sorted((net.link_ids.index(pipe) for pipe in district["pipes"]), key=lambda link: -net.length[link])
        graph = nx.Graph()
        graph.add_weighted_edges_from(
            (*(net.node_ids[n] for n in net.ends[link]), net.length[link] + 1e-9) for link in links
        )
        central = nx.betweenness_centrality(graph, weight="weight" if centrality == "length" else None)
        inside = graph.nodes - solution["sensors"]
        assert district["length"] == pytest.approx(net.length[links].sum())
        assert set(district["boundary"]) == graph.nodes - inside
        assert central.get(district["central_node"]) == pytest.approx(max(map(central.get, inside), default=None))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--instance bare.csv", "gives no length"),
        ("--instance bare.csv --link-weights count --index iq", "has no lengths"),
        ("--instance bare.csv --link-weights negative.csv", "cannot be negative"),
        ("--instance bare.csv --link-weights missing.csv", "No weight is given for the pipes 2"),
        ("--instance apulian --link-weights count --index qa", "same on every link"),
        ("--instance apulian --link-weights colour", "Unknown link weight"),
        ("--instance apulian --index z", "Unknown index"),
        ("--instance apulian --method sa", "needs a number of devices"),
        ("--instance net3 --index qa", "Use --method moga"),
    ],
)
def test_bad_input(arguments, cause, cli):
    Path("bare.csv").write_text("from,to\na,b\nb,c\n")
    Path("negative.csv").write_text("link,weight\n1,4\n2,-1\n")
    Path("missing.csv").write_text("link,weight\n1,4\n")
    run = cli(f"solve --problem pressure-dma {arguments}")
    assert (run.status, cause in run.err) == (2, True), run.err


@pytest.mark.parametrize(("index", "k"), [("q", 1), ("iq", 1), ("qa", 2), ("iqa", 2)])
def test_an_enumeration_that_is_cut_short_has_a_bound(index, k, run_out_after):
    net = random_network(0)
    best = wdsmodels.solve(net, "pressure-dma", k=k, index=index, spacing=1).objective
    run_out_after(0)
    result = wdsmodels.solve(net, "pressure-dma", k=k, index=index, spacing=1)
    assert result.stopped_by == "time-limit"
    assert_bound_holds(result, best)


@pytest.mark.parametrize("index", ["q", "iq"])
def test_a_minimum_length_that_the_index_does_not_use_gets_a_warning(index):
    result = wdsmodels.solve("net1", "pressure-dma", k=1, index=index, min_length=10)
    assert any("--min-length is ignored" in warning for warning in result.warnings) == (index == "q")


@pytest.mark.parametrize("option", ["existing", "candidates", "exclude"])
def test_a_node_in_place_of_a_cut_is_told_how_cuts_are_named(option):
    with pytest.raises(wdsmodels.InputError, match=r"Unknown cut '32'.*link@node"):
        wdsmodels.solve("net1", "segmentation", k=1, **{option: ["32"]})


def test_an_optimum_of_zero_is_proved():
    ring = nx.cycle_graph(4)
    nx.set_edge_attributes(ring, 100.0, "length")
    best = optima(wdsmodels.load(ring), "cuts", "q")[None]
    assert best == pytest.approx(0, abs=1e-12)
    assert wdsmodels.solve(ring, "segmentation", time_limit=20).status == "optimal"


@pytest.mark.parametrize("seed", range(int(os.environ.get("WDSMODELS_CASES", 6))))
def test_the_sweep_alone_agrees_with_scoring_every_layout(seed):
    rng, name = np.random.default_rng(seed), ("segmentation", "pressure-dma")[seed % 2]
    net = random_network(seed, junctions=(5, 12)[seed % 2], loops=3)
    options = {"index": "iq", "min_length": rng.choice([8, 20, 35]), "link_weights": rng.choice(["length", "count"])}
    ids = rng.permutation(wdsmodels.build_problem(net, name).ids).tolist()
    options |= {
        "k": rng.choice([None, 4, 6]),
        "existing": ids[: rng.integers(2)],
        "exclude": ids[1 : rng.integers(1, 4)],
    }
    if seed % 3 == 0:
        options["constraints"] = lambda m: [m.placed[ids[-1]] + m.placed[ids[-2]] == 1]
    problem = wdsmodels.build_problem(net, name, **options)
    counts = range(problem.sites.fewest, problem.sites.most + 1)
    layouts = (np.array(each, int) for count in counts for each in itertools.combinations(problem.candidates, count))
    optimum = max(problem.objective(each) for each in layouts if not problem.why_infeasible(each))
    search = wdsmodels.Search(problem)
    SweepSearch(problem, search, plan_sweep(problem.index, problem.sites), lambda layout: None).advance(np.inf)
    assert (search.objective, search.bound) == (pytest.approx(optimum), pytest.approx(optimum))


def test_a_proof_over_regions_gets_a_certificate_by_prices():
    result = wdsmodels.solve("apulian", "segmentation", k=6)
    assert "regions" in result.proved_by
    assert wdsmodels.verify(result, strict=True).ok
