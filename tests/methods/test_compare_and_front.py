import threading
from pathlib import Path

import pytest
from failing_work import square_or_fail

import wdsmodels
from wdsmodels.methods.workers import run_all


@pytest.mark.slow
def test_compare_across_processes_equals_single_runs(cli):
    document = cli("compare --instance net3 --problem modularity --seeds 3 --workers 2 --json").json
    exact, *others = document["results"]
    runs = [("spectral", 0), ("kl", 0), *((method, seed) for method in ("ga", "leiden") for seed in range(3))]
    assert [(result["method"], result["seed"]) for result in others] == runs
    for result in others:
        assert (
            result["solution"] == wdsmodels.solve("net3", "modularity", result["method"], seed=result["seed"]).solution
        )
        assert result["gap"] == pytest.approx((exact["bound"] - result["objective"]) / result["objective"])
    leiden, gaps = document["comparison"][-1], sorted(result["gap"] for result in others[-3:])
    assert [leiden[name] for name in ("best_gap", "median_gap", "worst_gap", "hits")] == [*gaps, gaps.count(0)]


def test_gaps_against_a_bound_say_so(cli):
    out = cli("compare --instance net3 --problem coverage --seeds 1 --workers 1 --time-limit 0").out
    assert "not proved, so gaps are to the bound" in out
    assert "?/1" in out


def test_one_failed_run_does_not_lose_the_others(monkeypatch):
    monkeypatch.setattr("wdsmodels.heuristics.bisection.kernighan_lin", lambda *_: 1 / 0)
    results = wdsmodels.compare("eight-node", "modularity", seeds=1, workers=1)
    assert [result.method for result in results] == ["milp", "spectral", "ga", "leiden"]
    assert "kl on modularity with seed 0 failed: division by zero" in results[0].warnings


def test_a_dead_worker_does_not_lose_the_others():
    outcomes = dict(run_all(square_or_fail, 4, range(7), 2, threading.Event()))
    assert isinstance(outcomes.pop(2), ZeroDivisionError)
    assert "process died" in str(outcomes.pop(4))
    assert outcomes == {number: number**2 for number in (0, 1, 3, 5, 6)}


@pytest.mark.parametrize("problem", ["pcenter", "dispersion", "coverage", "coverage-entropy"])
def test_a_front_equals_separate_solves(problem):
    for k, result in enumerate(wdsmodels.front("net3", problem, k=range(2, 8), exclude="15"), start=2):
        assert (result.status, result.options["k"]) == ("optimal", k)
        assert result.objective == pytest.approx(
            wdsmodels.solve("net3", problem, k=k, exclude="15").objective, rel=1e-6
        )


def test_the_knee_and_counts_that_cannot_be_met(cli):
    # Three tight clusters, far apart: the radius collapses at the third sensor.
    edges = [f"{hub},{hub}{leaf},1" for hub in "abc" for leaf in "12"] + ["a,b,100", "b,c,100"]
    Path("clusters.csv").write_text("\n".join(["from,to,length", *edges]))
    document = cli("front --instance clusters.csv --problem pcenter -k 1:11 --json").json
    assert [result["objective"] for result in document["results"]] == [101, 101, 1, 1, 1, 1, 1, 1, 0]
    assert document["knee"] == 3
    assert "Left out k = 10, 11" in document["warnings"][0]
    assert "k = 3 (knee)" in cli("front --instance clusters.csv --problem pcenter -k 1:9").out


def test_the_sweep_trades_entropy_for_coverage(cli):
    results = cli("front --instance net3 --problem coverage-entropy -k 3 --sweep-weights 4 --json").json["results"]
    assert [result["options"]["weights"][0] for result in results] == [0, 0.25, 0.5, 0.75, 1]
    coverage, entropy = ([result["solution"][name] for result in results] for name in ("coverage", "entropy"))
    assert coverage == sorted(coverage)
    assert entropy == sorted(entropy, reverse=True)
    assert coverage[-1] == pytest.approx(wdsmodels.solve("net3", "coverage", k=3).objective)


@pytest.mark.parametrize(
    ("costs", "arguments", "cause"),
    [
        ("id,cost\n10,5\n11,-1\n", "--budget 9", "cost of 11"),
        ("id,cost\n10,5\n11,dear\n", "--budget 9", "line 3: the cost 'dear' is not a number"),
        ("id,cost\n10,5\n10,6\n", "--budget 9", "10 is on line 2 already"),
        ("id,cost\n100,5\n", "--budget 9", "Unknown junction '100'"),
        ("id,colour\n10,5\n", "--budget 9", "needs the header 'id,cost'"),
        ("id,cost\n10,5\n", "--budget 4", "buys no sensor: the cheapest costs 5"),
        ("id,cost\n10,5\n", "--budget 9 --candidates 10,11", "No cost is given for the candidates 11"),
        ("id,cost\n10,5\n", "--budget 9 -k 1", "in place of k"),
        ("id,cost\n10,5\n", "", "together"),
        ("id,cost\n10,5\n", "--budget 9 --weights 1.5", "from 0 to 1"),
        ("id,cost\n10,5\n", "--budget 9 --weights 0,0", "not both 0"),
        ("id,cost\n10,5\n", "--budget 9 --weights half", "not a list of numbers"),
    ],
)
def test_bad_costs_and_weights(costs, arguments, cause, cli):
    Path("costs.csv").write_text(costs)
    run = cli(f"solve --instance net1 --problem coverage-entropy --costs costs.csv {arguments}")
    assert (run.status, cause in run.err) == (2, True), run.err
