"""A user's own problem with a Pyomo model: it is proved, or else the model's fault is named."""

import functools
import json
import sys
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import all_layouts, assert_proved, random_budget, random_network, random_site_options

import wdsmodels
from wdsmodels import InputError
from wdsmodels.exact.engines.solvers import find_solver


class Twice(wdsmodels.SensorProblem):
    """The weight of the targets that two sensors see."""

    sense = "max"
    needed = 2

    @functools.cached_property
    def sees(self):
        return np.random.default_rng(len(self.ids)).random((len(self.ids), 30)) < 0.3

    @functools.cached_property
    def weight(self):
        return np.linspace(1, 2, 30)

    def objective(self, layout):
        return self.weight @ (self.sees[layout].sum(axis=0) >= 2)

    def formulate(self, m):
        m.seen = pyo.Var(range(30), domain=pyo.Binary)

        @m.Constraint(range(30))
        def enough(m, target):
            watchers = [self.ids[site] for site in np.flatnonzero(self.sees[:, target])]
            return self.needed * m.seen[target] <= sum(m.placed[site] for site in watchers)

        return sum(self.weight[target] * m.seen[target] for target in m.seen)


class Concave(Twice):
    def objective(self, layout):
        return np.log1p(self.sees[layout].sum(axis=0)[:6]).sum()

    def formulate(self, m):
        seen = [sum(m.placed[self.ids[site]] for site in np.flatnonzero(column)) for column in self.sees.T[:6]]
        return sum(pyo.log(1 + each) for each in seen)


class Unseen(Twice):
    """Its optimum is 0 with enough sensors."""

    sense = "min"

    def objective(self, layout):
        return (self.sees[layout].sum(axis=0)[self.sees.any(axis=0)] == 0).sum()

    def formulate(self, m):
        targets = np.flatnonzero(self.sees.any(axis=0)).tolist()
        m.unseen = pyo.Var(targets, domain=pyo.NonNegativeReals)
        m.cover = pyo.Constraint(
            targets,
            rule=lambda m, j: m.unseen[j] + sum(m.placed[self.ids[i]] for i in np.flatnonzero(self.sees[:, j])) >= 1,
        )
        m.total = pyo.Objective(expr=sum(m.unseen.values()))


def variant(change, base=Twice):
    class Variant(base):
        def formulate(self, m):
            expression = super().formulate(m)
            changed = change(self, m, expression)
            return expression if changed is None else changed

    return Variant


def optimum(problem, **options):
    layouts = all_layouts(problem.ids, **options or {"k": problem.k})
    return problem.sign * max(problem.sign * problem.objective(layout) for layout in layouts)


@pytest.mark.parametrize("kind", [Twice, Concave, Unseen])
@pytest.mark.parametrize("seed", range(4))
def test_a_model_gives_the_optimum_of_brute_force(kind, seed):
    network = random_network(seed)
    options = (random_budget if seed == 1 else random_site_options)(seed, network.junction_ids)
    problem = wdsmodels.build_problem(network, kind, **options)
    result = wdsmodels.solve(problem)
    assert_proved(result, optimum(problem, **options))
    assert result.options["solver"] == ("scip_direct" if kind is Concave else "highs")


@pytest.mark.parametrize("solver", ["highs", "scip", "glpk", "cbc"])
def test_any_solver_keeps_the_siting_rules(solver):
    try:
        find_solver(solver)
    except InputError:
        pytest.skip(f"{solver} is not installed")
    rules = {"k": 3, "existing": ["5"], "exclude": ["12"], "spacing": 1500}
    problem = wdsmodels.build_problem(
        "hanoi", Twice, constraints=lambda m: m.placed["2"] + m.placed["20"] >= 1, **rules
    )
    enumerated = wdsmodels.solve(problem, formulation="scalable")
    assert enumerated.proved_by == "scoring every layout"
    assert_proved(wdsmodels.solve(problem, solver=solver), enumerated.objective)


def test_an_optimum_of_0_is_proved():
    result = wdsmodels.solve("net3", Unseen, k=10)
    assert (result.status, result.objective, result.bound) == ("optimal", 0, 0)


@pytest.mark.parametrize("scale", [1e-7, 1e8])
def test_the_size_of_the_objective_does_not_matter(scale):
    class Scaled(Twice):
        weight = scale * np.linspace(1, 2, 30)

    assert_proved(wdsmodels.solve("hanoi", Scaled, k=3), scale * optimum(wdsmodels.build_problem("hanoi", Twice, k=3)))


def forbid_the_best_pair(problem, m, _):
    m.apart = pyo.Constraint(expr=m.placed["10"] + m.placed["275"] <= 1)


def cap_the_value(problem, m, expression):
    """It is right on every poor layout."""
    m.value = pyo.Var(bounds=(0, 0.97 * wdsmodels.solve("net3", Twice, k=5).objective))
    m.earned = pyo.Constraint(expr=m.value <= expression)
    return m.value


def leave_unbounded(problem, m, expression):
    m.free = pyo.Var()
    return expression + m.free


class Once(Twice):
    needed = 1


class Thrice(Twice):
    needed = 3


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (Once, "the model gives"),
        (Thrice, "the model gives"),
        (variant(lambda problem, m, expression: expression + 1e-3), "the model gives"),
        (variant(forbid_the_best_pair), "belongs in `constraints`"),
        (variant(cap_the_value), "the model"),
        (variant(leave_unbounded), "no optimum with its sites fixed"),
        (variant(lambda problem, m, expression: 1.01 * expression, Concave), "the model gives"),
    ],
    ids=["looser", "tighter", "a constant", "a hidden rule", "a cap", "unbounded", "nonlinear"],
)
def test_a_model_that_disagrees_claims_nothing(kind, words):
    result = wdsmodels.solve("net3", kind, k=5)
    assert (result.status, result.bound, result.gap, result.proved_by) == ("feasible", None, None, None)
    (warning,) = [each for each in result.warnings if each.code == "model-disagrees"]
    assert words in warning
    problem = wdsmodels.build_problem("net3", kind, k=5)
    assert result.objective == problem.objective([problem.ids.index(name) for name in result.sensors])


def test_a_rule_that_the_objective_has_too_is_no_disagreement():
    class Ruled(Twice):
        def objective(self, layout):
            return Twice.objective(self, layout) if {0, 1, 2} <= set(layout) else -np.inf

        def formulate(self, m):
            m.all_three = pyo.Constraint(expr=sum(m.placed[site] for site in self.ids[:3]) == 3)
            return super().formulate(m)

    problem = wdsmodels.build_problem("net1", Ruled, k=5)
    assert_proved(wdsmodels.solve(problem), optimum(problem))


def test_a_rival_that_beats_the_bound_refutes_the_model():
    class Needle(Twice):
        """The model misses one layout, which no swap leads to."""

        def objective(self, layout):
            return 1000.0 if sorted(layout) == [3, 30, 60, 70, 80] else Twice.objective(self, layout)

    def knowing(problem, search):
        search.offer([3, 30, 60, 70, 80])

    exact, rival = wdsmodels.compare("net3", Needle, k=5, methods=[knowing], seeds=1, workers=1)
    assert (exact.status, exact.bound, rival.bound) == ("feasible", None, None)
    assert any("knowing has found 1000" in warning for warning in exact.warnings)


def test_a_front_is_proved_at_every_count_or_at_none():
    points = wdsmodels.front("net1", Twice, k=[2, 3, 4], time_limit=float("inf"))
    for point, k in zip(points, [2, 3, 4], strict=True):
        assert_proved(point, optimum(wdsmodels.build_problem("net1", Twice, k=k)))
    wrong_at_three = variant(lambda problem, m, expression: expression + int(problem.k == 3))
    assert [each.bound for each in wdsmodels.front("net1", wrong_at_three, k=[2, 3, 4])] == [None] * 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda problem, m, _: m.placed["10"].setub(0), r"changes m.placed\['10'\]"),
        (lambda problem, m, _: setattr(m, "sites", pyo.Set(initialize=[1])), "replaces m.sites"),
        (lambda problem, m, expression: setattr(m, "own", pyo.Objective(expr=expression)), "has 2 objectives"),
        (lambda problem, m, expression: m.placed[0], r"raised KeyError.*test_own_models.py, line"),
    ],
)
def test_a_model_that_cannot_be_used_is_named(change, words):
    for call in (wdsmodels.solve, wdsmodels.formulate):
        with pytest.raises(InputError, match=words):
            call("net1", variant(change), k=2)


def test_a_huge_big_m_gets_a_warning():
    def add_big_m(problem, m, _):
        m.spare = pyo.Var(bounds=(0, 1))
        m.big = pyo.Constraint(expr=m.spare <= 4e9 * m.placed["10"])

    (warning,) = [each for each in wdsmodels.solve("net1", variant(add_big_m), k=2).warnings if "big-M" in each]
    assert (warning.code, warning.quantities["constraint"]) == ("model-badly-scaled", "big")


def test_a_swap_search_that_is_cut_short_is_said_to_be(monkeypatch):
    def interrupted(problem, swaps, layout):
        swaps.time_limit = 0
        return layout

    monkeypatch.setattr("wdsmodels.exact.sites.own_model.improve", interrupted)
    assert "model-partly-checked" in [each.code for each in wdsmodels.solve("net1", Twice, k=2).warnings]


def test_the_field_sheet_of_a_comparison_is_of_its_best_layout(cli, mine):
    methods = "--method greedy --method random --evaluations 60 --seeds 3 --workers 1"
    results = cli(f"compare --instance net3 --problem models:Plain {methods} --out out --json").json["results"]
    best = min(results, key=lambda each: each["objective"])
    assert best["method"] == "random"
    assert set(pd.read_csv("out/field-sheet.csv", dtype=str)["sensor"]) == set(best["solution"]["sensors"])


def test_a_suite_does_not_mix_runs_from_before_and_after_an_edit(cli, mine):
    Path("s.toml").write_text('[[runs]]\ninstances = ["net1"]\nproblems = ["models:Twice"]\nmethods = ["milp"]')
    command = "benchmark --suite s.toml --out runs --workers 1 --json"
    assert cli(command).json["warnings"] == cli(command).json["warnings"] == []
    Path("models.py").write_text(Path("models.py").read_text("utf-8").replace("0.3", "0.4"), "utf-8")
    assert [each["code"] for each in cli(command).json["notices"]] == ["code-changed"]
    assert len(Path("runs/runs.jsonl").read_text().splitlines()) == 2


def test_a_linear_solver_refuses_a_nonlinear_model():
    with pytest.raises(InputError, match=r"the objective is not\. Use solver='scip'"):
        wdsmodels.solve("net1", Concave, k=2, solver="highs")


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = Path(__file__).read_text("utf-8")
    classes = source[source.index("class Twice") : source.index("def variant")]
    imports = "import functools, numpy as np, pyomo.environ as pyo, wdsmodels\n"
    unmodelled = (
        "class Plain(wdsmodels.SensorProblem):\n    def objective(self, layout): return 2 + np.sin(layout.sum())"
    )
    (tmp_path / "models.py").write_text(f"{imports}{classes}{unmodelled}\n", "utf-8")
    yield
    sys.modules.pop("models", None)


def test_it_is_exported_and_verified(cli, mine):
    best = optimum(wdsmodels.build_problem("net1", Twice, k=3))
    assert cli("export --instance net1 --problem models:Twice -k 3 --out twice.lp").status == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("twice.lp")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(best)
    assert ".nl file" in cli("export --instance net1 --problem models:Concave -k 3 --out c.lp").err
    assert cli("export --instance net1 --problem models:Concave -k 3 --out c.nl").status == 0

    stored = cli("solve --instance net1 --problem models:Twice -k 3 --json").json
    Path("twice.json").write_text(json.dumps(stored))
    assert "--problem" in cli("verify twice.json").err
    assert cli("verify twice.json --problem models:Twice").status == 0
    stored["results"][0]["objective"] += 1
    Path("twice.json").write_text(json.dumps(stored))
    assert not wdsmodels.verify("twice.json", problem=Twice).ok


@pytest.mark.slow
def test_a_suite_keeps_a_problem_with_no_bound_in_its_tables(cli, mine):
    Path("s.TOML").write_text("""
        seeds = 3
        evaluations = 200
        [[runs]]
        instances = ["net3"]
        problems = ["models:Twice", "models:Plain", "pcenter"]
        methods = ["milp", "sa", "random"]
        options = { k = 8 }
    """)
    done = cli("benchmark --suite s.TOML --out runs --workers 1")
    assert done.status == 0
    assert "gaps are to the best value found" in done.err
    gaps = Path("runs/gaps.md").read_text("utf-8")
    assert "(best found)" in gaps.partition("### Plain")[2]
    assert "proved" in gaps.partition("### Twice")[2].partition("###")[0]
    assert "Plain,sa,3" in Path("runs/standings.csv").read_text()
    assert r"\ddagger" in Path("runs/comparison.tex").read_text()
    assert Path("runs/Plain-convergence.pdf").exists()

    findings = cli("verify runs --problem models:Twice --problem models:Plain --json").json["verification"]
    assert [each["objective_holds"] for each in findings] == [True] * 20
    assert [each["bound_holds"] for each in findings if (each["problem"], each["method"]) == ("pcenter", "milp")] == [
        True
    ]
