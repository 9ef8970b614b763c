"""Inputs on which a solver's word was once taken for more than it was."""

import shutil
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assert_bound_holds, assert_proved, network

import wdsmodels
from wdsmodels.exact.engines.highs import Program
from wdsmodels.exact.engines.verdicts import Outcome

SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"{name} is not installed"))
    for name, program in (("cbc", "cbc"), ("glpk", "glpsol"))
] + ["highs", "scip"]


def chain(demands, pipes, more=""):
    junctions = "".join(f"{name} 0 {demand}\n" for name, demand in demands.items())
    return network(f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 60\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits LPS\n{more}")


@pytest.mark.slow
def test_a_partial_start_gives_no_bound_of_its_own():
    options = {"index": "iq", "k": 8, "min_length": 26, "formulation": "textbook", "time_limit": 3}
    result = wdsmodels.solve("apulian", "segmentation", **options)
    assert result.bound >= 0.584178


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("problem", "k"), [("pcenter", 4), ("pcenter", 6), ("dispersion", 6)])
def test_a_pumps_head_beside_micrometres(problem, k, solver):
    lengths = [300, 100, 200, 100, 300, 200, 100, 300, 200, 100, 200, 300]
    pipes = "".join(f"p{i} n{i} n{i + 1} {length} 300 130\n" for i, length in enumerate(lengths))
    demands = {f"n{i}": 0.005 for i in range(13)} | {"hill": 0.01}
    net = chain(demands, f"in R n0 100 300 130\n{pipes}", "[PUMPS]\nbooster n12 hill HEAD c\n[CURVES]\nc 1 45")
    found = wdsmodels.solve(net, problem, k=k, formulation="textbook", solver=solver)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(wdsmodels.solve(net, problem, k=k).objective, rel=1e-9)


@pytest.mark.parametrize("prior", [0.19, 0.2, 0.3])
def test_a_group_that_no_target_shows(prior):
    pipes = "1 R a 500 150 100\n2 a b 500 100 100\n3 b c 500 100 120\n4 c d 100 100 80\n5 a e 700 80 120"
    net = chain({"a": 2, "b": 3, "c": 1, "d": 0, "e": 2}, pipes)
    options = {"k": 2, "prior": prior, "time": "0:00", "time_limit": 60}
    optimum = wdsmodels.solve(net, "v-optimal", **options).objective
    assert_proved(wdsmodels.solve(net, "v-optimal", formulation="textbook", **options), optimum)


LONG_LOG = """
import ctypes, pyscipopt, wdsmodels

class Talkative(pyscipopt.Model):
    def optimize(self):
        for descriptor in (1, 2):  # PyDLL keeps the interpreter's lock, as SCIP does
            ctypes.PyDLL(None).write(descriptor, b"x" * 2**21, 2**21)
        super().optimize()

pyscipopt.Model = Talkative
print(wdsmodels.solve("net1", "pcenter", k=2, solver="scip").status)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library of Unix")
def test_a_solvers_long_log_neither_blocks_it_nor_shows():
    run = subprocess.run([sys.executable, "-c", LONG_LOG], capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("optimal\n", "")


def test_a_users_constraint_meets_no_cut_off():
    model = wdsmodels.formulate("eight-node", "a-optimal", k=3, loadings=1)
    model.forced = pyo.Constraint(expr=sum(model.placed[site] for site in "278") == 3)
    pyo.SolverFactory("scip_direct").solve(model)
    card = wdsmodels.evaluate("eight-node", ["2", "7", "8"], criteria=["a-optimal"], best=False, loadings=1)
    assert pyo.value(model.mean_deviation) == pytest.approx(card.value("a-optimal"), rel=1e-3)


def test_laminar_flow_with_a_prior():
    pipes = "1 R a 500 150 0.1\n2 a b 500 100 0.1\n3 b c 500 100 0.5"
    with pytest.raises(wdsmodels.InputError, match="laminar"):
        wdsmodels.solve(chain({"a": 0.02, "b": 0.03, "c": 0.01}, pipes, "Headloss D-W"), "v-optimal", k=2, prior=0.2)


def test_a_failed_greedy_search_does_not_prove_a_design_singular():
    net = chain(dict.fromkeys("abcd", 2), "1 R a 500 150 100\n2 a b 500 100 100\n3 b c 500 100 100\n4 c d 500 100 120")
    options = {"costs": {"a": 1, "b": 1, "c": 1, "d": 100}, "time": "0:00"}
    assert wdsmodels.solve(net, "d-optimal", budget=101, **options).sensors == ["c", "d"]
    with pytest.raises(wdsmodels.InputError, match="singular"):
        wdsmodels.solve(net, "d-optimal", budget=100.5, **options)


@pytest.mark.parametrize("formulation", ["scalable", "textbook"])
def test_a_cover_just_over_the_budget(formulation):
    problem = wdsmodels.PCenter.from_matrix([[0, 9], [9, 0]], ["a", "b"], costs={"a": 0.5, "b": 0.500000001}, budget=1)
    assert_proved(wdsmodels.solve(problem, formulation=formulation, time_limit=20), 9)


@pytest.mark.parametrize("problem", ["pcenter", "dispersion"])
def test_a_solver_that_merely_stops_proves_nothing(problem, monkeypatch):
    optimum = wdsmodels.solve("net3", problem).objective
    monkeypatch.setattr(Program, "solve", lambda *_: Outcome(None, np.inf))
    result = wdsmodels.solve("net3", problem)
    assert result.status == "feasible"
    assert_bound_holds(result, optimum)


def test_a_result_says_what_gave_its_bound(monkeypatch):
    calls, solve = [], Program.solve
    monkeypatch.setattr(Program, "solve", lambda *given, **more: calls.append(1) or solve(*given, **more))
    for problem in ("pcenter", "coverage", "coverage-entropy", "d-optimal"):
        calls.clear()
        assert ("HiGHS" in wdsmodels.solve("net3", problem, k=4).proved_by) == bool(calls)
    assert "textbook Pyomo model, solved by scip" in wdsmodels.solve("net1", "pcenter", solver="scip").proved_by
    assert wdsmodels.solve("net1", "pcenter", "greedy").proved_by is None
