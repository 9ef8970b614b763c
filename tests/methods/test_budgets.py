"""Fair contests: budgets of evaluations, a clock that leaves out loading, and whole fronts in one run."""

import sys
import time

import numpy as np
import pytest
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.util.ref_dirs import get_reference_directions

import wdsmodels
from wdsmodels.methods.registry import REGISTRY

SENSORS = ["15", "35", "101", "123", "147", "167", "199", "215", "255"]
CASES = {
    "coverage": {"k": 5},
    "pcenter": {"costs": dict.fromkeys(SENSORS, 1.0) | {"10": 2.5}, "budget": 4},
    "modularity": {"communities": 4},
    "pressure-dma": {"k": 5},
    "grouping": {"sensors": SENSORS, "groups": 3},
}
OURS = [(problem, heuristic.name) for problem in CASES for heuristic in REGISTRY[problem].heuristics]


def outcome(result):
    return result.solution, result.evaluations, result.history_evaluations


@pytest.mark.parametrize(("name", "method"), OURS)
@pytest.mark.parametrize("budget", [1, 77, 900])
def test_ours_keep_to_a_budget_however_slow_the_machine(name, method, budget, monkeypatch):
    problem = wdsmodels.build_problem("net3", name, **CASES[name])
    usual = wdsmodels.solve(problem, method=method, evaluations=budget)
    assert 0 < usual.evaluations <= budget
    clock = time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1e7 * clock())
    assert outcome(wdsmodels.solve(problem, method=method, evaluations=budget)) == outcome(usual)


@pytest.mark.parametrize("method", ["ga", "random"])
def test_a_budget_beyond_the_papers_is_spent(method):
    result = wdsmodels.solve("net3", "coverage", method, k=3, evaluations=26_000)
    assert (result.evaluations, result.stopped_by) == (26_000, "evaluations")
    assert not [each for each in result.warnings if each.code == "time-limit"]


class Tallied(wdsmodels.SensorProblem):
    sense = "max"

    def objective(self, layout):
        self.values.append(float(np.sin(layout @ layout) + 2))
        return self.values[-1]


def draw(problem, search):
    return search.rng.choice(problem.candidates, problem.k, replace=False)


def offering(problem, search):
    while not search.stopped:
        search.offer(draw(problem, search))


def scoring_and_offering(problem, search):
    while not search.stopped:
        problem.objective(layout := draw(problem, search))
        search.offer(layout)


def counting_by_hand(problem, search):
    while not search.stopped:
        search.evaluations += 1
        problem.objective(layout := draw(problem, search))
        search.offer(layout)


def in_batches(problem, search):
    while not search.stopped:
        layout = draw(problem, search)[1:]
        options = problem.additions(layout)
        search.offer([*layout, options[problem.score_additions(layout, sites=options).argmax()]])


def heedless(problem, search):
    search.offer(max((draw(problem, search) for _ in range(10**9)), key=problem.objective))


@pytest.mark.parametrize("method", [offering, scoring_and_offering, counting_by_hand, in_batches, heedless])
def test_a_users_method_gets_the_best_of_just_its_budget(method):
    problem = wdsmodels.build_problem("net3", Tallied, k=3)
    problem.values = []
    result = wdsmodels.solve(problem, method=method, evaluations=250)
    assert result.evaluations == 250
    assert result.objective == max(problem.values)
    assert 250 <= len(problem.values) <= 250 + 2 * len(result.history) + 3  # a new best is scored again
    assert result.history_evaluations == sorted(result.history_evaluations)


def test_evaluations_are_counted_without_a_budget_too():
    def scoring(problem, search):
        layouts = [draw(problem, search) for _ in range(40)]
        best = max(layouts, key=problem.objective)
        problem.score_additions(best[1:], problem.candidates[:7])
        assert search.evaluations == 47
        assert search.offer(best)

    assert wdsmodels.solve("net3", "coverage", scoring, k=3).evaluations == 47


def test_an_offer_says_the_same_under_a_budget():
    def climbing(problem, search):
        for _ in range(60):
            layout = draw(problem, search)
            is_better = problem.objective(layout) > search.objective
            assert search.offer(layout) == is_better

    assert wdsmodels.solve("net3", "coverage", climbing, k=3, evaluations=100).evaluations == 60


def test_a_bound_by_hand_is_not_dropped_in_silence():
    def boastful(problem, search):
        search.offer(problem.candidates[:2])
        search.prove(search.objective)

    result = wdsmodels.solve("net1", "coverage", boastful, k=2)
    assert (result.bound, "bound-not-taken" in [each.code for each in result.warnings]) == (None, True)


@pytest.mark.parametrize("name", ["modularity", "grouping"])
def test_moves_and_swaps_score_as_the_objective_does(name):
    problem, rng = wdsmodels.build_problem("net3", name, **CASES[name]), np.random.default_rng(0)
    size = len(problem.ids)
    labels, members, parts = rng.integers(3, size=size), rng.integers(size, size=300), rng.integers(4, size=300)
    moved = [
        problem.objective(np.where(np.arange(size) == i, part, labels)) for i, part in zip(members, parts, strict=True)
    ]
    assert problem.score_moves(labels, members, parts) == pytest.approx(moved)
    for one in range(0, size, 8):
        swapped = np.tile(labels, (size, 1))
        swapped[:, one], swapped[range(size), range(size)] = labels, labels[one]
        assert problem.score_swaps(labels, one, range(size)) == pytest.approx([*map(problem.objective, swapped)])
    with pytest.raises(wdsmodels.InputError, match="numbered from 0"):
        problem.score_moves(labels, -1, 0)


def test_importing_and_compiling_are_off_the_clock(tmp_path, monkeypatch):
    """The clock here moves only when it is told to."""
    import numba

    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0] + 1)
    monkeypatch.setattr(sys, "now", now, raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "slow_to_load.py").write_text("import sys; sys.now[0] += 100")

    def compiled_slowly():
        pass

    @numba.extending.overload(compiled_slowly)
    def _():
        now[0] += 100
        return lambda: None

    def loading(problem, search):
        import slow_to_load  # noqa: F401

        numba.njit(lambda: compiled_slowly())()
        now[0] += 2
        search.offer(problem.candidates[:2])

    result = wdsmodels.solve(wdsmodels.build_problem("net1", "coverage", k=2), method=loading)
    assert now[0] > 200
    assert (result.seconds, result.stopped_by) == (2, None)


def growing(problem, search):
    layout = []
    while len(options := problem.additions(layout)):
        layout.append(options[problem.score_additions(layout, options).argmax()])
        search.offer(layout)


growing.whole_front = True


def test_one_run_gives_a_whole_front():
    counts = [2, 4, 5]
    exact, own = (wdsmodels.front("net3", "coverage", method, k=counts) for method in ("milp", growing))
    assert [len(each.sensors) for each in own] == counts
    assert set(own[0].sensors) < set(own[1].sensors) < set(own[2].sensors)
    assert {each.evaluations for each in own} == {92 + 91 + 90 + 89 + 88}
    assert not [each for each in own[0].warnings if each.code == "infeasible-offers"]
    assert 0.8 < wdsmodels.hypervolume(own, exact) <= 1
    assert wdsmodels.solve("net3", "coverage", growing, k=4).sensors == own[1].sensors

    cut_short = wdsmodels.front("net3", "coverage", growing, k=counts, evaluations=200)
    assert len(cut_short) == 1
    assert "gave no solution for k = 4, 5" in cut_short[0].warnings[-1]


@pytest.mark.parametrize("name", ["coverage", "pcenter", "dispersion"])
def test_the_hypervolume_is_pymoos(name):
    exact = wdsmodels.front("net3", name, k=[2, 3, 5, 8])
    rival = wdsmodels.front("net3", name, "random", k=[2, 5, 8], evaluations=300)
    signs = np.array([-1 if name == "dispersion" else 1, 1 if name == "pcenter" else -1])
    best, own = (signs * [(each.options["k"], each.objective) for each in front] for front in (exact, rival))
    area = HV(ref_point=best.max(axis=0) + np.array([1, 0.1 * np.ptp(best[:, 1])]))
    assert wdsmodels.hypervolume(rival, exact) == pytest.approx(area(own) / area(best))
    assert 0 < wdsmodels.hypervolume(rival, exact) < 1
    with pytest.raises(wdsmodels.InputError, match="same options"):
        wdsmodels.hypervolume(wdsmodels.front("net3", name, "greedy", k=[2, 3], existing=["15"]), exact)


DIRECTIONS = get_reference_directions("das-dennis", 2, n_partitions=11)
BINARY = {"sampling": BinaryRandomSampling(), "crossover": TwoPointCrossover(), "mutation": BitflipMutation()}


@pytest.mark.parametrize(
    "algorithm",
    [NSGA2(20), NSGA2(20, **BINARY), MOEAD(DIRECTIONS, n_neighbors=4), RVEA(DIRECTIONS)],
    ids=["real", "binary", "moead", "rvea"],
)
def test_a_pymoo_algorithm_traces_a_front_as_it_is(algorithm):
    exact = wdsmodels.front("net1", "coverage", k=range(1, 5))
    own = wdsmodels.front("net1", "coverage", algorithm, k=range(1, 5), evaluations=600)
    assert own[0].method == type(algorithm).__name__
    assert 580 < own[0].evaluations <= 600  # RVEA turns the budget into whole generations
    assert wdsmodels.hypervolume(own, exact) > 0.9
    assert wdsmodels.verify(own).ok


@pytest.mark.parametrize(
    ("name", "options"),
    [*CASES.items(), ("modularity", {}), ("pressure-dma", {}), ("coverage", {"k": 4, "spacing": 2000})],
)
@pytest.mark.parametrize("algorithm", [GA(10), DE(10), PSO(10), NSGA2(10)], ids=lambda each: type(each).__name__)
def test_a_pymoo_algorithm_takes_any_problem(name, options, algorithm):
    problem = wdsmodels.build_problem("net3", name, **options)
    first, again = (wdsmodels.solve(problem, method=algorithm, evaluations=45, seed=1) for _ in range(2))
    assert (first.evaluations, outcome(first)) == (45, outcome(again))
    assert not [each for each in first.warnings if each.code == "infeasible-offers"]


def test_a_pymoo_algorithm_is_entered_by_its_path(cli):
    methods = "--method milp --method pymoo.algorithms.moo.nsga2:NSGA2"
    document = cli(f"front --instance net1 --problem pcenter -k 1:4 {methods} --evaluations 500 --json").json
    assert [(each["method"], each["share_of_exact"] > 0.9) for each in document["hypervolume"]] == [
        ("milp", True),
        ("NSGA2", True),
    ]
    assert (
        "needs settings" in cli("solve --instance net1 --problem pcenter --method pymoo.algorithms.moo.rvea:RVEA").err
    )
