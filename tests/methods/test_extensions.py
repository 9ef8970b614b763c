"""Users' own heuristics and problems."""

import functools
import itertools
import json
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from support import all_layouts, assert_proved, random_budget, random_network, random_site_options

import wdsmodels
from wdsmodels import InputError

MINE = """
import wdsmodels

def darts(problem, search):
    for _ in range(300):
        search.offer(search.rng.choice(problem.candidates, problem.k, replace=False))

def broken(problem, search):
    return 1 / 0

class Highest(wdsmodels.SensorProblem):
    sense = "max"
    def objective(self, layout):
        return self.network.elevation[layout].sum()
"""


def darts(problem, search, throws=300):
    for _ in range(throws):
        search.offer(search.rng.choice(problem.candidates, problem.k, replace=False))


class Apart(wdsmodels.SensorProblem):
    """Has no value for a single sensor."""

    sense = "max"

    def objective(self, layout):
        return min(abs(a - b) for a, b in itertools.combinations(self.network.elevation[layout], 2))


class Rugged(wdsmodels.SensorProblem):
    def objective(self, layout):
        return np.sin(self.network.elevation[layout].sum()) + 2


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MINE)
    yield
    sys.modules.pop("mine", None)


def test_a_function_is_a_method():
    exact, found = wdsmodels.solve("net1", "coverage", k=2), wdsmodels.solve("net1", "coverage", darts, k=2)
    assert (found.method, found.status, found.bound, found.evaluations) == ("darts", "feasible", None, 300)
    assert found.objective == pytest.approx(exact.objective)
    assert [len(each.sensors) for each in wdsmodels.front("net1", "pcenter", darts, k=[1, 2, 3])] == [1, 2, 3]


def test_one_that_runs_until_it_is_stopped():
    def forever(problem, search):
        while not search.stopped:
            darts(problem, search, 1)

    assert wdsmodels.solve("net1", "coverage", forever, k=2, time_limit=0.3).stopped_by == "time-limit"


@pytest.mark.slow
def test_local_functions_reach_the_workers_and_failures_lose_nothing():
    def crashing(problem, search):
        raise KeyError("lost")

    def doubled(problem, search):
        search.offer([problem.candidates[0]] * problem.k)

    def by_id(problem, search):
        search.offer(problem.ids[:2])

    def quitting(problem, search):
        sys.exit(3)

    few = functools.partial(darts, throws=3)
    methods = [crashing, doubled, by_id, quitting, few, "greedy"]
    runs = wdsmodels.compare("net1", "coverage", k=2, methods=methods, seeds=2, workers=2)
    assert [run.method for run in runs] == ["milp", "darts(throws=3)", "darts(throws=3)", "greedy"]
    assert runs[2].sensors == wdsmodels.solve("net1", "coverage", few, k=2, seed=1).sensors
    causes = ("KeyError: 'lost'", "a site twice", "indices, not IDs", "SystemExit")
    for warning, method, cause in zip(runs[0].warnings, methods, causes, strict=False):
        assert method.__name__ in warning
        assert cause in warning
    assert sum("failed" in warning for warning in runs[0].warnings) == 4


def test_what_cannot_be_sent_to_a_worker_runs_here():
    lock = threading.Lock()

    def locked(problem, search):
        with lock:
            darts(problem, search)

    assert len(wdsmodels.compare("net1", "coverage", k=2, methods=[locked], seeds=2, workers=2)) == 3


def test_a_heuristic_proves_nothing_and_hears_of_infeasible_offers():
    def boastful(problem, search):
        search.offer(problem.candidates[:3])
        search.offer(problem.candidates[:2])
        search.prove(search.objective)

    boastful.seeded = False
    _, result = wdsmodels.compare("net1", "coverage", k=2, methods=[boastful], workers=1)
    assert (result.status, result.gap > 0.01) == ("feasible", True)
    assert "boastful on coverage offered 1 infeasible solution, such as one where it has 3" in result.warnings[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_problem_of_ones_own_is_enumerated_and_gets_every_heuristic(seed):
    net = random_network(seed)
    options = (random_site_options if seed < 4 else random_budget)(seed, net.junction_ids)
    values = {
        frozenset(net.junction_ids[site] for site in layout): np.sin(net.elevation[layout].sum()) + 2
        for layout in all_layouts(net.junction_ids, **options)
    }
    exact, *others = wdsmodels.compare(net, Rugged, seeds=1, workers=1, generations=5, time_limit=1, **options)
    assert_proved(exact, min(values.values()))
    assert [(each.problem, each.method) for each in others] == [
        ("Rugged", name) for name in ("ga", "sa", "greedy", "random")
    ]
    assert all(each.objective == pytest.approx(values[frozenset(each.sensors)]) for each in others)


@pytest.mark.parametrize("method", ["greedy", "sa"])
def test_an_objective_need_not_be_defined_on_partial_layouts(method):
    assert 0 < wdsmodels.solve("net3", Apart, method, k=3).objective <= wdsmodels.load("net3").elevation.max()


def test_too_many_layouts_leave_the_heuristics():
    with pytest.raises(InputError, match="Use a heuristic"):
        wdsmodels.solve("net3", Apart, k=10)
    (result,) = wdsmodels.compare("net3", Apart, k=10, methods=["greedy"])
    assert (result.gap, "scoring every layout" in result.warnings[0]) == (None, True)


def test_a_slow_first_call_is_not_taken_for_a_slow_objective():
    class Gathering(Rugged):
        data = functools.cached_property(lambda _: time.sleep(0.5))

        def objective(self, layout):
            return self.data or super().objective(layout)

    assert wdsmodels.solve("net3", Gathering, k=2, time_limit=30).status == "optimal"


def test_a_changed_objective_does_not_inherit_a_proof():
    class Blind(wdsmodels.Coverage):
        def objective(self, layout):
            return -self.response[layout].max(axis=0).sum()

    problem = wdsmodels.build_problem("net1", "coverage", k=2)
    least = min(problem.objective(pair) for pair in itertools.combinations(range(9), 2))
    assert_proved(wdsmodels.solve("net1", Blind, k=2), -least)
    assert wdsmodels.solve("net1", Blind, "greedy", k=2).objective == pytest.approx(-least)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({}, "with an objective"),
        ({"objective": lambda *_: np.nan}, "is NaN at 10, 11"),
        ({"objective": lambda *_: [][0]}, "Mine raised IndexError"),
        ({"objective": lambda *_: 1, "sense": "maximise"}, "'min' or 'max'"),
        ({"objective": lambda *_: 1, "name": "coverage"}, "is taken"),
    ],
)
def test_a_faulty_problem_is_named(members, cause):
    with pytest.raises(InputError, match=cause):
        wdsmodels.solve("net1", type("Mine", (wdsmodels.SensorProblem,), members), k=2)


def test_by_import_path_on_the_command_line(cli, mine):
    (result,) = cli("solve --instance net1 --problem mine:Highest --method mine.darts -k 2 --json --out o").json[
        "results"
    ]
    assert (result["problem"], result["method"]) == ("Highest", "darts")
    assert wdsmodels.read_results("o")[0].to_frame()["sensor"].tolist() == result["solution"]["sensors"]
    assert "by darts" in cli("front --instance net1 --problem pcenter -k 1:3 --method mine.py:darts").out
    for method, cause in (
        ("mine:broken", "raised ZeroDivisionError: division by zero (mine.py, line 9)"),
        ("mine:absent", "Cannot import mine:absent"),
    ):
        run = cli(f"solve --instance net1 --problem pcenter --method {method}")
        assert (run.status, cause in run.err) == (2, True), run.err


@pytest.mark.slow
def test_by_import_path_in_a_suite_across_processes(cli, mine):
    Path("suite.toml").write_text(
        'seeds = 2\n[[runs]]\ninstances = ["net1"]\nproblems = ["coverage", "mine:Highest"]\n'
        'methods = ["milp", "mine:darts", "mine:broken", "ga"]\noptions = { k = 2 }\nsettings = { generations = 2 }'
    )
    run = cli("benchmark --suite suite.toml --workers 2 --out o")
    assert "broken on coverage raised ZeroDivisionError" in run.err
    outcomes = [json.loads(line)["outcome"] for line in Path("o/runs.jsonl").read_text().splitlines()]
    assert sorted(each["method"] for each in outcomes) == ["darts"] * 4 + ["ga(generations=2)"] * 4 + ["milp"] * 2
    assert "### Highest (max)" in Path("o/gaps.md").read_text("utf-8")


@pytest.mark.slow
def test_from_a_notebook():
    call = "print([run.method for run in wdsmodels.compare('net1', Highest, k=2, methods=[darts], seeds=2, workers=2)])"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(text) for text in (MINE, call)])
    NotebookClient(notebook, timeout=120).execute()
    assert notebook.cells[1].outputs[0].text == "['milp', 'darts', 'darts']\n"


@pytest.mark.parametrize(
    ("problem", "method"), [("coverage", "ga"), ("modularity", "ga"), ("pressure-dma", "moga"), ("grouping", "ga")]
)
def test_population_and_generations_set_the_effort(problem, method):
    options = {"sensors": wdsmodels.load("net3").junction_ids[:12]} if problem == "grouping" else {}
    small, longer, wider = (
        wdsmodels.solve("net3", problem, method, population=population, generations=generations, **options)
        for population, generations in ((6, 3), (6, 150), (100, 3))
    )
    assert small.evaluations < min(longer.evaluations, wider.evaluations)
    assert small.options.items() >= {"population": 6, "generations": 3}.items()


def test_cooling_sets_the_effort_and_other_settings_are_named():
    fast, slow = (wdsmodels.solve("net3", "coverage", "sa", cooling=factor, population=9) for factor in (0.1, 0.9))
    assert fast.evaluations < slow.evaluations
    assert "'population' does not apply to sa" in fast.warnings[0]
    with pytest.raises(InputError, match="between 0 and 1"):
        wdsmodels.solve("net3", "coverage", "sa", cooling=1)


@pytest.mark.slow
def test_mypy_checks_the_options(tmp_path):
    pytest.importorskip("mypy", reason="the lowest versions are tested without the linters")
    calls = (
        'solve("a", "b", k=3, existing=["1"], time="night")',
        'solve("a", k="3")',
        'solve("a", exlude="1")',
        "slove",
    )
    (tmp_path / "user.py").write_text("\n".join(["import wdsmodels", *(f"wdsmodels.{call}" for call in calls)]))
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    printed = subprocess.run(command, cwd=Path(wdsmodels.__file__).parents[1], capture_output=True, text=True).stdout
    assert re.findall(r":(\d+): error", printed) == ["3", "4", "5"], printed
