import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from support import DATA, needs_data, network, random_network

import wdsmodels
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.evaluation import leak_trials
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.leaks.ranking import search_area
from wdsmodels.network.catalogue import catalogue
from wdsmodels.problems.pipe_distances import PipeDistances

NIGHT = wdsmodels.load("night-100")
SENSORS = [f"J{number}" for number in range(5, 101, 8)]


def readings_with(net, leaks, sensors, edit=lambda text: text):
    """From a rewritten input file, so that no code of the search makes them."""
    ends = [(net.node_ids[end], flow / 2) for pipe, flow in leaks.items() for end in net.ends[net.link_ids.index(pipe)]]
    extra = [f"{node} {flow}" for node, flow in ends if node in net.junction_ids]
    own = [f"{node} {demand * 1e3}" for node, demand in zip(net.junction_ids, net.base_demand, strict=False)]
    leaking = network(edit(net.inp).replace("[OPTIONS]", "\n".join(["[DEMANDS]", *own, *extra, "[OPTIONS]"])))
    pressure = dict(zip(net.junction_ids, snapshot(leaking).pressure.round(3).tolist(), strict=True))
    return {sensor: pressure[sensor] for sensor in sensors}


def write_wide(path, rows):
    lines = [
        ",".join(["time", *rows[0]]),
        *(",".join([f"0:{n:02}", *map(str, row.values())]) for n, row in enumerate(rows)),
    ]
    Path(path).write_text("\n".join(lines))


@pytest.mark.parametrize(
    ("method", "leak_flow"), [("bayes", None), ("bayes", 1.0), ("milp", 1.0), ("sa", 1.0), ("milp", None)]
)
def test_each_method_finds_one_leak(method, leak_flow):
    result = wdsmodels.locate(
        NIGHT, readings_with(NIGHT, {"P40": 1.0}, SENSORS), method=method, leak_flow=leak_flow, seeds=3, workers=1
    )
    top = result.solution["ranking"][0]
    assert (top["pipe"], top["flow"]) == ("P40", pytest.approx(1.0, rel=0.02))
    assert (result.status == "optimal") == (method == "milp")


@pytest.mark.parametrize("method", ["bayes", "milp", pytest.param("sa", marks=pytest.mark.slow)])
def test_two_leaks(method):
    readings = readings_with(NIGHT, {"P40": 1.0, "P90": 1.0}, SENSORS)
    result = wdsmodels.locate(NIGHT, readings, method=method, leak_flow=2.0, leaks=2, seeds=4, workers=2)
    if method != "sa":  # which starts cool, and can stay near its greedy start
        assert result.solution["leaks"] == pytest.approx({"P40": 1.0, "P90": 1.0}, rel=0.02)
    assert (result.bound, result.status) == (None, "feasible")
    if method == "milp":
        assert result.details["linear_bound"] <= result.details["linear_objective"]
        assert any("linearised model only" in warning for warning in result.warnings)
    if method == "sa":
        assert result.details["gap_to_single_leak"] < 0
        assert result.details["runs"] == 4


def test_the_single_leak_optimum_is_that_of_brute_force():
    net = random_network(2)
    readings = readings_with(net, {"P3": 1.0, "P8": 0.7}, net.junction_ids[::2])
    misfits = [
        sum(abs(value - readings[name]) for name, value in readings_with(net, {pipe: 1.7}, readings).items())
        for pipe in net.pipe_ids
    ]
    for method in ("milp", "sa"):
        result = wdsmodels.locate(net, readings, method=method, leak_flow=1.7, leaks=1, seeds=2, workers=1)
        assert (result.objective, result.bound) == pytest.approx((min(misfits),) * 2, abs=3e-3)


def test_a_baseline_cancels_model_error():
    def rougher(text):
        return text.replace(" 140\n", " 115\n").replace(" 85 3 0", " 85 4.5 0")

    after, before = (readings_with(NIGHT, leaks, SENSORS, rougher) for leaks in ({"P40": 0.5}, {}))
    solution = wdsmodels.locate(NIGHT, after, baseline=before).solution
    assert "P40" in solution["search_area"]["pipes"]
    assert solution["search_area"]["length"] < 0.1 * NIGHT.length.sum()


def test_readings_without_a_leak_say_so():
    result = wdsmodels.locate(NIGHT, readings_with(NIGHT, {}, SENSORS))
    assert not result.solution["leak_detected"]
    assert "do not show a leak" in result.warnings[0]


def test_the_search_area_is_the_shortest_that_holds_90_percent():
    rng = np.random.default_rng(0)
    for _ in range(20):
        probability, length = rng.dirichlet(np.full(10, 0.5)), rng.uniform(20, 200, 10)
        subsets = np.array(list(itertools.product((0, 1), repeat=10)))
        area = search_area(probability, length)
        assert probability[area].sum() >= 0.9 - 1e-12
        assert length[area].sum() == pytest.approx((subsets @ length)[subsets @ probability >= 0.9].min())


@needs_data
@pytest.mark.slow
def test_the_bursts_of_l_town():
    net, folder = wdsmodels.load("l-town"), DATA / "bursts"
    distances, misses, areas = PipeDistances(net), {}, {}
    for burst in csv.DictReader((folder / "bursts.csv").read_text().splitlines()):
        pipe, state = burst["pipe"], {"time": burst["model_time"], "status": {"PUMP_1": burst["PUMP_1"]}}
        found = wdsmodels.locate(
            net, folder / f"{pipe}_after.csv", baseline=folder / f"{pipe}_before.csv", **state
        ).solution
        misses[pipe] = distances.of(net.pipe_ids.index(pipe))[net.pipe_ids.index(found["ranking"][0]["pipe"])]
        areas[pipe] = found["search_area"]["length"]
    assert max(misses.values()) <= 300
    assert areas["p710"] == max(areas.values()) > 1000


def test_units_are_the_models_own_unless_given(cli):
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel(str(catalogue()["net1"].path()))
    model.options.time.duration = 0
    for node in ("21", "22"):
        model.get_node(node).add_demand(0.005, None)
    metres = wntr.sim.WNTRSimulator(model).run_sim().node["pressure"].iloc[0][model.junction_name_list]
    write_wide("psi.csv", [(metres / 0.70344).to_dict()])
    write_wide("bar.csv", [(metres / 10.2025).to_dict()])
    for arguments, unit in (("psi.csv", "psi"), ("bar.csv --pressure-unit BAR", "bar")):
        (result,) = cli(f"locate --instance net1 --json --readings {arguments}").json["results"]
        top = result["solution"]["ranking"][0]
        assert (result["options"]["pressure_unit"], top["pipe"], top["flow"]) == (
            unit,
            "21",
            pytest.approx(10, rel=0.1),
        )
    assert "read in psi" in " ".join(cli("locate --instance net1 --readings psi.csv").out.split())
    run = cli("locate --instance net1 --readings bar.csv")
    assert (run.status, "--pressure-unit bar" in run.err) == (2, True)


def test_heads_in_place_of_pressures_are_named():
    heads = {
        name: value + NIGHT.elevation[NIGHT.node_ids.index(name)]
        for name, value in readings_with(NIGHT, {}, SENSORS).items()
    }
    with pytest.raises(wdsmodels.InputError, match="looks like head-m"):
        wdsmodels.locate(NIGHT, heads)


def test_faulty_loggers_are_named_and_left_out(tmp_path):
    clean = readings_with(NIGHT, {"P40": 1.0}, SENSORS)
    rows = [{name: round(value + swing, 3) for name, value in clean.items()} for swing in (-0.1, 0.1, -0.1, 0.1, 0, 0)]
    for row in rows:
        row |= {"J5": 60.0, "J13": row["J13"] - 40}
    rows[4]["J21"], rows[5]["J29"] = -9999, 0
    write_wide(tmp_path / "r.csv", rows)
    result = wdsmodels.locate(NIGHT, tmp_path / "r.csv")
    said = " ".join(result.warnings)
    assert all(text in said for text in ("J5 is stuck", "J13 is far from", "2 impossible readings, at J21, J29"))
    assert "P40" in result.solution["search_area"]["pipes"]


def test_both_simulators_plant_the_same_leaks():
    loggers, planted = np.arange(0, 90, 9), [[30], [60, 70]]
    with leak_trials.probe_at(wdsmodels.load("net3"), loggers, "5:00") as probe:
        readings = [
            list(
                leak_trials.planted_readings(
                    probe, loggers, planted, 20, ErrorModel(noise=0), truth, np.random.default_rng(0)
                )
            )
            for truth in ("wntr", "epanet")
        ]
    np.testing.assert_allclose(*readings, atol=4e-3)
    assert np.abs(readings[0]).max() > 0.1


@pytest.mark.slow
def test_a_trial_reports_hits_and_an_area_that_means_what_it_says(cli):
    (trial,) = cli("locate --instance night-100 --trial 60 --planted-flow 0.5 --json").json["trials"]
    summary = trial["summary"]
    assert summary["on_the_pipe"] == np.mean([case["found"] == case["pipe"] for case in trial["cases"]])
    assert all((case["distance"] == 0) == (case["pipes_away"] == 0) for case in trial["cases"])
    assert 0.8 <= summary["in_search_area"] < 1


def test_spread_sensors_locate_and_assimilate_better_than_bunched_ones():
    bunched = [
        NIGHT.node_ids[node] for node in np.argsort(np.hypot(*(NIGHT.coordinates - NIGHT.coordinates[-1]).T))[1:13]
    ]
    card = wdsmodels.evaluate(NIGHT, SENSORS, bunched, criteria=["leak-location", "assimilation"])
    for criterion in ("leak-location", "assimilation"):
        assert card.value(criterion) < card.value(criterion, "layout 2")
