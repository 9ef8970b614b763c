"""A program on the documented API of commit 7e65c59, with the values that it got there. Never adapt it."""

import json
from math import isclose
from pathlib import Path

import networkx as nx
import pyomo.environ as pyo

import wdsmodels

network = wdsmodels.load("net3")
assert isinstance(network, wdsmodels.Network)
assert (len(network.node_ids), len(network.junction_ids), len(network.link_ids), len(network.pipe_ids)) == (
    97,
    92,
    119,
    117,
)
assert network.ends.shape == (119, 2)
assert network.length.shape == network.diameter.shape == network.roughness.shape == (119,)
assert network.elevation.shape == network.base_demand.shape == network.coordinates.shape[:1] == (97,)

result = wdsmodels.solve(network, "pcenter", k=10, time="0:00", time_limit=60, gap=0, seed=1)
assert isinstance(result, wdsmodels.Result)
assert (result.status, result.sense, result.method, result.stopped_by) == ("optimal", "min", "milp", None)
assert isclose(result.objective, 1.35846, rel_tol=1e-5) and result.gap <= 1e-6 and result.bound <= result.objective
assert type(result.solution) is dict and len(result.solution["sensors"]) == 10
assert "optimal" in result.summary()
result.plot().savefig("sensors.png")

Path("results.json").write_text(json.dumps({"schema": 1, "results": [result.to_dict()]}))
assert wdsmodels.read_results("results.json") == [result] == wdsmodels.read_results(".")
assert wdsmodels.read_results("results.json")[0].plot(network).axes

bought = wdsmodels.solve("net1", "coverage", costs={"11": 2.5, "22": 1, "32": 1}, budget=2, status={"9": "closed"})
assert bought.solution["sensors"] == ["22", "32"]
textbook = wdsmodels.solve("net1", problem="pcenter", method="exact", formulation="textbook", solver="highs", k=2)
assert isclose(textbook.objective, wdsmodels.solve(network="net1", problem="pcenter", k=2).objective)
assert wdsmodels.solve("net1", "pcenter", "sa", k=2, existing=["10"], seed=3).bound is None
assert isclose(wdsmodels.solve(nx.karate_club_graph(), "modularity").objective, 0.419790, rel_tol=1e-5)

runs = wdsmodels.compare("eight-node", "modularity", seeds=2, workers=1, time_limit=20, seed=5, communities=2)
assert isinstance(runs, list)
assert [run.method for run in runs] == ["milp", "spectral", "kl", "ga", "ga", "leiden", "leiden"]
assert isclose(runs[0].objective, 0.22) and isclose(runs[1].gap, 0.025 / 0.195) and runs[-1].seed == 6

points = wdsmodels.front("apulian", "pressure-dma", "milp", k=[2, 3], time_limit=20, gap=0, seed=0)
assert [round(point.objective, 6) for point in points] == [0.313041, 0.386978]

model = wdsmodels.formulate("net1", "coverage", k=3)
model.not_both = pyo.Constraint(expr=model.placed["22"] + model.placed["32"] <= 1)
pyo.SolverFactory("highs").solve(model)
assert round(sum(pyo.value(placed) for placed in model.placed.values())) == 3

card = wdsmodels.evaluate("eight-node", ["2", "5", "6"], criteria=["coverage", "entropy"], best=True, time_limit=5)
assert [round(each.objective, 2) for each in card.results] == [2.84, 1.63]

response = wdsmodels.sensitivity("net1", "demand", time="3:00", status={"9": "open"})
assert response.matrix.shape == (len(response.junctions), len(response.columns)) == (9, 9)
assert wdsmodels.scaling("two-pumps", tolerance=5, stationary=True).parameters[0].parameter == "pump speed"

with wdsmodels.Assimilator("eight-node", pressure_noise=0.1, flow_noise=1.0) as estimator:
    before = estimator.step("0:00", {}, {}).pressure
    estimate = estimator.step(time="1:00", pressures={"5": before[3]}, flows={})
    assert len(estimate.demand) == len(estimate.demand_deviation) == len(before)

response = wdsmodels.sensitivity("eight-node", "demand")
after = before + response.matrix[:, response.columns.index("8")]
readings, baseline = (dict(zip(response.junctions, each, strict=True)) for each in (after, before))
found = wdsmodels.locate("eight-node", readings, baseline=baseline, method="bayes", leak_flow=1.0, leaks=1)
assert found.solution["ranking"][0].keys() >= {"pipe", "flow", "probability"}

assert wdsmodels.solve(wdsmodels.PCenter.from_matrix([[0, 3], [2, 0]], ["a", "b"], k=1)).solution["sensors"] == ["b"]
assert wdsmodels.solve(wdsmodels.Coverage.from_matrix([[1, 0], [0, 2], [1, 1]], k=2)).objective == 1.5

try:
    wdsmodels.solve("net1", "pcenter", k=99)
except wdsmodels.InputError as refusal:
    finished = isinstance(refusal, ValueError) and issubclass(wdsmodels.SolverError, RuntimeError)
