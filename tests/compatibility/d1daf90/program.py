"""A program on the documented API of commit d1daf90, run among its `inputs`. Never adapt it.

What is estimated from readings is held only to the planted truth, and loosely.
"""

import copy
import functools
import json
import pickle
from collections import Counter
from datetime import datetime
from math import isclose
from pathlib import Path

import pandas as pd

import wdsmodels


def is_plain(value):
    """Whether it comes back equal from JSON, from a pickle and from a copy."""
    through_json = json.loads(json.dumps(value))
    return through_json == value == pickle.loads(pickle.dumps(value)) == copy.deepcopy(value) and value == through_json


def is_record(value, keys):
    """Whether it does all that a dictionary with at least these keys does."""
    assert isinstance(value, dict)
    assert value.keys() >= set(keys.split())
    assert all(key in value and value.get(key) == value[key] for key in value)
    assert "absent" not in value and value.get("absent") is None and value.get("absent", 7) == 7
    assert value == dict(value) == {**value} == dict(value.items()) == value.copy()
    assert (value | {"note": "mine"})["note"] == "mine"
    return is_plain(value)


def are_warnings(warnings):
    assert isinstance(warnings, list) and warnings
    assert all(isinstance(text, str) and text == str(text) == f"{text}" == text.strip() for text in warnings)
    assert set(warnings) == set("\n".join(warnings).splitlines())
    return is_plain(warnings)


town = wdsmodels.load("town.inp")

# Monitoring: 4 L/s leak from pipe 2324 on 8 to 10 January, and logger 31 slips by 1 m on the 12th.
rows = pd.read_csv("weeks.csv", index_col="time", parse_dates=True)
live = wdsmodels.monitor("town.inp", rows[:"2024-01-09"], demand_error=0.1, roughness_error=0.1)
assert isinstance(live, wdsmodels.Monitor)
assert [(event["kind"], event["end"]) for event in live.events] == [("leak", None)]
alarms = live.update(rows["2024-01-10":])
assert isinstance(alarms, list) and [event["kind"] for event in alarms] == ["repair", "logger"]

assert isinstance(live.events, list) and is_plain(live.events)
leak, repair, slip = live.events
common = "id kind start detected end"
assert is_record(leak, f"{common} flow flow_range ranking search_area volume growing pipe first_pipe seen_at")
assert is_record(repair, f"{common} flow ranking search_area pipe leak seen_at")
assert is_record(slip, f"{common} sensor fault offset")
assert "pipe" not in slip and slip.get("flow") is None and "fault" not in leak
assert Counter(event["kind"] for event in live.events) == {"leak": 1, "repair": 1, "logger": 1}
assert f"{leak['kind']} on {leak['pipe']}" == "{kind} on {pipe}".format(**leak) == "leak on 2324"
assert leak["start"].startswith("2024-01-08T") and leak["end"][:10] in ("2024-01-10", "2024-01-11")
assert datetime.fromisoformat(leak["start"]) <= datetime.fromisoformat(leak["detected"])
least, most = leak["flow_range"]
assert least < leak["flow"] < most and isclose(leak["flow"], 4, rel_tol=0.3) and leak["volume"] > 0
assert not leak["growing"] and "24" in leak["seen_at"]
assert isinstance(leak["ranking"], list) and is_record(leak["ranking"][0], "pipe flow probability")
assert "2324" in [row["pipe"] for row in leak["ranking"][:3]]
assert is_record(leak["search_area"], "pipes length probability") and "2324" in leak["search_area"]["pipes"]
assert (repair["leak"], repair["pipe"]) == (leak["id"], "2324")
assert (slip["sensor"], slip["fault"], slip["end"]) == ("31", "slip", None) and isclose(slip["offset"], 1, abs_tol=0.3)
table = pd.DataFrame(live.events)
assert (
    table["kind"].tolist() == ["leak", "repair", "logger"] and table.set_index("id").loc[slip["id"], "sensor"] == "31"
)
assert pd.DataFrame(leak["ranking"])["probability"].is_monotonic_decreasing
assert is_record(live.span, "from learnt_until until gaps sensors least_flow least_flow_90")
assert live.span["gaps"] == [] and "flow:111" in live.span["sensors"]

fresh = wdsmodels.Monitor(town, learn_until="2024-01-04 00:00", pressure_unit="m", flow_unit="L/s")
assert fresh.events == []
gappy = rows[:"2024-01-05"].copy()
gappy.loc["2024-01-01 05:00":, "33"] = float("nan")
assert fresh.update(gappy) == []
assert are_warnings(fresh.warnings) and any("33" in text for text in fresh.warnings)

# Calibration: pipe 1213 is shut, and logger 31 reads 0.8 m too high.
done = wdsmodels.calibrate("town.inp", "survey.csv", suspects=1, fit_until="2024-01-01 11:00")
assert isinstance(done.suspects, list) and is_plain(done.suspects)
(suspect,) = done.suspects
assert is_record(suspect, "link state alike effect evidence weak loss loss_deviation")
assert (suspect["link"], suspect["state"]) == ("1213", "closed")
assert not suspect["weak"] and isinstance(suspect["alike"], list) and suspect["evidence"] > 0
assert pd.DataFrame(done.suspects)["link"].tolist() == ["1213"]
assert is_record(done.offsets, "13 14 22 24 31 33 34") and isclose(done.offsets["31"], 0.8, abs_tol=0.3)
assert is_record(done.validation, "fitted times loggers held_out") and done.validation["held_out"] is None
assert done.validation["times"]["after"]["rmse"] < done.validation["times"]["before"]["rmse"] / 3
assert is_record(done.validation["fitted"]["after"], "rmse largest within")
assert is_record(done.closures[0], "link ruled_out evidence effect")
assert is_record(done.pipes[0], "pipe before after deviation low high determined")
assert is_record(done.groups[0], "group before after deviation low high determined")
assert is_record(done.sensors[0], "sensor offset offset_deviation before after left_out")
assert done.heads == [] == done.zones
assert isinstance(done.warnings, list) and is_plain(done.warnings)
assert done.to_frame()["pipe"].tolist() == list(town.pipe_ids)
assert isinstance(done.network, wdsmodels.Network)
Path("mended.inp").write_bytes(done.network.file)
assert wdsmodels.load("mended.inp").link_ids == town.link_ids

# Leak location, on the calibrated model: the same leak.
found = wdsmodels.locate(done.network, "later.csv", baseline="survey.csv", loggers=done.loggers)
assert is_record(found.solution, "ranking search_area explanation leak_detected faulty_loggers")
assert found.solution["explanation"] == "leak" and found.solution["leak_detected"]
assert found.solution["faulty_loggers"] == []
ranking = found.solution["ranking"]
assert isinstance(ranking, list) and is_record(ranking[0], "pipe flow probability")
assert ranking[0]["pipe"] == "2324" and isclose(ranking[0]["flow"], 4, rel_tol=0.3)
assert pd.DataFrame(ranking)["pipe"].tolist() == found.to_frame()["pipe"].tolist()
Path("found.json").write_text(json.dumps({"schema": 1, "results": [found.to_dict()]}))
assert wdsmodels.read_results("found.json")[0].solution == found.solution
parts = wdsmodels.locate(
    done.network, "later.csv", baseline="survey.csv", method="sa", leak_flow=4, units=2, seeds=1, workers=1
)
assert parts.solution["ranking"][0]["pipe"] in town.pipe_ids

# Siting rules, certificates and warnings.
ruled = wdsmodels.solve(
    town, "coverage", k=3, spacing=400, installable=True, constraints=lambda m: [m.placed["13"] == 1]
)
assert ruled.status == "optimal" and "13" in ruled.sensors and ruled.sensors == ruled.solution["sensors"]
assert wdsmodels.solve(town, "coverage", k=3, spacing=400, constraints=ruled.options["constraints"]).sensors == (
    ruled.sensors
)
result = wdsmodels.solve(town, "pcenter", k=3, sigma=2)
assert are_warnings(result.warnings) and any("sigma" in text for text in result.warnings)
assert result.solution_kind and result.proved_by and "hard_junctions" in result.certificate
assert is_plain(result.to_dict()) and pickle.loads(pickle.dumps(result)) == result
Path("results.json").write_text(json.dumps({"schema": 1, "results": [result.to_dict()]}))
assert wdsmodels.read_results("results.json") == [result]
assert "optimal" in result.summary(units="model") and len(result.to_frame()) == 3

checked = wdsmodels.verify(result)
(finding,) = checked.findings
assert checked.ok and finding.feasible and finding.objective_holds and finding.bound_holds and finding.faults == []
Path("wrong.json").write_text(json.dumps({"results": [result.to_dict() | {"objective": result.objective / 2}]}))
wrong = wdsmodels.verify("wrong.json", "town.inp", time_limit=20)
assert not wrong.ok and is_plain(wrong.findings[0].faults) and is_plain(wrong.findings[0].notes)

assert len(wdsmodels.front(town, "dispersion", k=[2, 3]).to_frame()) == 2
assert len(wdsmodels.evaluate(town, ["13", "31"], criteria=["pcenter"]).to_frame()) == 1
assert wdsmodels.sensitivity(town).to_frame().shape == (12, 18)


# A heuristic and a problem of one's own.
def darts(problem, search, throws=20):
    assert isinstance(search, wdsmodels.Search)
    for _ in range(throws):
        if not search.stopped:
            search.offer(search.rng.choice(problem.candidates, problem.k, replace=False))
    assert isclose(search.objective, problem.objective(search.best))


def stepwise(problem, search):
    layout = []
    while len(layout) < problem.k:
        sites = problem.additions(layout)
        scores = problem.score_additions(layout, sites)
        layout.append(sites[scores.argmax() if problem.sense == "max" else scores.argmin()])
    assert search.offer(layout)


stepwise.seeded = False


class Demanding(wdsmodels.SensorProblem):
    sense = "max"

    @functools.cached_property
    def response(self):
        return abs(wdsmodels.sensitivity(self.network, "demand").matrix)

    def objective(self, layout):
        return self.response[layout].max(axis=0).min()


methods = [functools.partial(darts, throws=5), stepwise, "greedy"]
runs = wdsmodels.compare(town, "coverage", k=2, methods=methods, seeds=2, workers=1, time_limit=20)
assert [name.split("(")[0] for name in runs.to_frame()["method"]] == ["milp", "darts", "darts", "stepwise", "greedy"]
assert all(0 < run.objective <= runs[0].objective * (1 + 1e-6) for run in runs)

built = wdsmodels.build_problem(town, "pcenter", k=3)
assert (built.k, built.sense, list(built.ids)) == (3, "min", list(town.junction_ids))
assert isclose(built.objective([list(built.ids).index(name) for name in result.sensors]), result.objective)
assert built.plain_data()["distances"].shape == (12, 12)
assert wdsmodels.solve(built, method=darts).objective >= result.objective * (1 - 1e-9)

own = wdsmodels.build_problem(town, Demanding, k=2, existing=["11"])
best = wdsmodels.solve(own)
assert best.status == "optimal" and len(best.sensors) == 3 and wdsmodels.verify(best, own).ok
assert wdsmodels.solve(town, Demanding, "greedy", k=2, existing=["11"]).objective <= best.objective * (1 + 1e-9)

try:
    wdsmodels.solve(town, "coverage", lambda problem, search: 1 / 0, k=2)
except wdsmodels.InputError as refusal:
    assert refusal.args == (str(refusal),) and str(pickle.loads(pickle.dumps(refusal))) == str(refusal)
    finished = True
